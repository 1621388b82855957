"""A name with wildcards means one file: of the matches that the solver wrote, the last by the numbers in its name."""

import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple

from distevo.pools.workspace import STDERR, STDOUT
from distevo.support.text import invisible_characters

_NUMBERING = re.compile(r"((?<![^/])-)?[_.-]?(\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)", re.ASCII)


class Stamp(NamedTuple):
    """A stamp records a file as it was before the solver ran, to tell later whether the solver wrote it."""

    modified: int
    size: int
    digest: bytes


def has_wildcards(file: str) -> bool:
    """Return whether a name has *, ? or a set in square brackets."""
    return bool(re.search(r"[*?]|\[.+\]", file))


def matches(folder: Path, file: str) -> list[Path]:
    """Return the files that a name matches. A wildcard skips hidden files, as in a shell, and distevo's own logs."""
    if not has_wildcards(file) or os.path.isfile(folder / file):
        return [folder / file] if os.path.isfile(folder / file) else []
    wants_hidden = "/." in f"/{file}"
    found = (path for path in folder.glob(file) if os.path.isfile(path) and path.name not in (STDOUT, STDERR))
    return sorted(path for path in found if wants_hidden or "/." not in f"/{path.relative_to(folder).as_posix()}")


def stamps(folder: Path, file: str) -> dict[int, Stamp]:
    """Stamp the matches before the solver runs. The keys are inodes, which a link or a new name does not change."""
    found = ((path, path.stat()) for path in _own(folder, file))
    return {s.st_ino: Stamp(s.st_mtime_ns, s.st_size, _digest(path, s.st_size)) for path, s in found}


def written(folder: Path, file: str, before: dict[int, Stamp]) -> list[Path]:
    """Return the matches that are new or rewritten. Refuse a template's file that the solver only added to."""
    if not has_wildcards(file):
        return matches(folder, file)
    fresh = []
    for path in _own(folder, file):
        status = path.stat()
        old = before.get(status.st_ino)
        if old and 0 < old.size < status.st_size and _digest(path, old.size) == old.digest:
            cure = "so it starts with stale results: remove it from the template"
            raise ValueError(f"the solver added to the template's {path.relative_to(folder)}, {cure}")
        if not old or (old.modified, old.size) != (status.st_mtime_ns, status.st_size):
            fresh.append(path)
    return fresh


def last(paths: list[Path], folder: Path, file: str) -> Path:
    """Return the last path by its numbers: 2 comes before 10, and 1e-05 before 0.5.

    Names that differ in more than their numbers have no order, and are refused.
    """
    names = {os.path.relpath(path, folder): path for path in paths}
    kinds = {_NUMBERING.sub("", name): name for name in names}
    if len(kinds) > 1:
        one, other, *_ = kinds.values()
        raise ValueError(f"{file} matches {one} and {other}, which are not numbered alike: narrow it")
    return names[max(names, key=lambda name: [float(sign + number) for sign, number in _NUMBERING.findall(name)])]


def not_written(file: str) -> ValueError:
    """Return the error to raise when the solver has not written a file."""
    what = f"no file that matches {file} was" if has_wildcards(file) else f"{file} was not"
    return ValueError(f"{what} written{invisible_characters(file)}")


def _own(folder: Path, file: str) -> list[Path]:
    """Return the matches inside the folder. What a link leads out to is shared with other trials."""
    top = os.path.realpath(folder)
    return [path for path in matches(folder, file) if Path(os.path.realpath(path)).is_relative_to(top)]


def _digest(path: Path, size: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while size > 0 and (block := file.read(min(size, 2**20))):
            digest.update(block)
            size -= len(block)
    return digest.digest()
