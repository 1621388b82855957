"""Fingerprints are short digests of what a problem is made of, by which a resumed run notices a change."""

import hashlib
import logging
from collections.abc import Mapping, Set
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Self

import numpy as np

from distevo.support.text import lasting_repr, shortened

DEEPEST = 30
NO_MATTER = {"n_jobs", "nthread", "verbose", "verbosity", "memory", "cache_size", "pre_dispatch"}  # to an estimator


class Advisory(dict[str, Any]):
    """An `Advisory` holds parts of a problem whose change is reported, and not refused."""


@dataclass(frozen=True)
class Fingerprint:
    """A `Fingerprint` holds a digest of each part of a problem, and says whether a change stops a run from resuming."""

    digests: dict[str, str]  # by the name of a part, as a message gives it
    refuses: bool

    @classmethod
    def of(cls, parts: Any) -> Self:
        if not isinstance(parts, Mapping | None):
            raise ValueError(f'depends_on must be a dict such as {{"mesh": mesh}}, not a {type(parts).__name__}')
        digests = {str(name): digest(part) for name, part in (parts or {}).items()}
        return cls(digests, refuses=not isinstance(parts, Advisory))

    def changes(self, stored: Mapping[str, str]) -> str:
        """Return a phrase that lists the parts which differ from the stored digests, or empty text.

        Where a change is refused, a new part is not listed: what was not recorded is not known to have changed.
        """
        changes = [
            f"{name} {'has changed' if name in self.digests else 'is gone'}"
            for name, old in stored.items()
            if self.digests.get(name) != old
        ]
        if stored and not self.refuses:
            changes += [f"{name} is new" for name in self.digests if name not in stored]
        rest = [f"{len(changes) - 8:,} more parts differ"] * (len(changes) > 8)
        return ", ".join([shortened(change, 200) for change in changes[:8]] + rest)


def digest(item: Any) -> str:
    """Return a digest of the item's content, which unlike a pickle is the same in another process.

    A `Path` stands for its file.
    """
    return _digest(_file_digest(item) if isinstance(item, Path) else item, {}, DEEPEST, reads_files=True)


def _file_digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _digest(item: Any, seen: dict[int, tuple[Any, str]], depth: int, reads_files: bool) -> str:
    if reads_files and isinstance(item, Path) and item.is_file():
        item = _file_digest(item)
    if isinstance(item, np.generic):
        item = item.item()
    if isinstance(item, int | float | complex | str | Path | None):
        return _hashed(ascii(item).encode())
    if isinstance(item, bytes):
        return _hashed(item)
    if isinstance(item, np.ndarray) and not item.dtype.hasobject:
        content = np.ascontiguousarray(np.ma.filled(item)).reshape(-1).view(np.uint8)
        return _hashed(f"{item.dtype} {item.shape} {_hashed(content)}".encode())
    if id(item) not in seen:
        seen[id(item)] = item, type(item).__name__  # stands if it contains itself, or cannot be looked into
        with suppress(Exception):
            reads_files &= isinstance(item, list | tuple | Mapping)  # an object's own paths may be logs or caches
            inner = (_digest(part, seen, depth - 1, reads_files) for part in (_parts(item) if depth else ()))
            seen[id(item)] = item, _hashed(f"[{' '.join(inner)}]".encode())
    return seen[id(item)][1]


def _hashed(data: Any) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _parts(item: Any) -> list[Any]:
    if isinstance(item, np.ndarray):
        return [item.shape, *item.ravel().tolist()]
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, Mapping):
        return sorted(item.items(), key=lambda pair: repr(pair[0]))
    if isinstance(item, Set):
        return sorted(map(digest, item))
    if isinstance(item, type | ModuleType):
        return [item.__name__]
    if isinstance(item, logging.Logger):  # it leads to every other
        return [item.name]
    if isinstance(item, FunctionType | MethodType | CodeType | partial):
        return _function_parts(item)
    return [type(item).__name__, *_object_parts(item)]


def _function_parts(item: Any) -> list[Any]:
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, CodeType):
        return [item.co_code, item.co_consts, item.co_names]
    if "-packages" in item.__code__.co_filename:  # an upgrade rewrites it, and does not change what it means
        return [item.__qualname__]
    # What else it has captured may be a counter or a cache, which changes as it runs.
    captured = [cell.cell_contents for cell in item.__closure__ or ()]
    constants = [value for value in captured if isinstance(value, int | float | str | np.ndarray)]
    return [item.__code__, item.__defaults__, item.__kwdefaults__, constants]


def _object_parts(item: Any) -> list[Any]:
    if hasattr(item, "get_params"):  # an estimator, of which a clone has nothing else
        return [{name: value for name, value in item.get_params(deep=False).items() if name not in NO_MATTER}]
    if hasattr(item, "tocsr"):
        matrix = item.tocsr().sorted_indices()
        return [matrix.shape, matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)]
    if hasattr(item, "columns") and hasattr(item, "__array__"):  # a data frame
        return [(name, item[name]) for name in item.columns]
    if hasattr(item, "iloc"):  # a series
        return [np.asarray(item.index), np.asarray(item)]
    if hasattr(item, "__array__"):
        return [np.asarray(item.detach().cpu() if hasattr(item, "detach") else item)]
    if attributes := getattr(item, "__dict__", None):
        return [attributes]
    return [lasting_repr(item)]
