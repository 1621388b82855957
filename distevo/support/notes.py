"""A trial's `info` is turned into JSON. Notes that cannot be kept must cost neither the value nor the other notes."""

import dataclasses
import json
import os
import sys
from collections import deque
from collections.abc import Mapping, Set, ValuesView
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Real
from types import SimpleNamespace
from typing import Any
from uuid import UUID

import numpy as np

from distevo.support.text import described

LARGEST_INFO = 16_000_000


def plain_info(info: Any) -> tuple[dict[str, Any] | None, tuple[str, ...]]:
    """Return the notes as JSON holds them, and a phrase for each thing that could not be kept."""
    if info is None:
        return None, ()
    omissions: list[str] = []
    texts: dict[str, str] = {}
    dropped = []
    try:
        entries = _entries(_opened(info) if isinstance(_opened(info), Mapping) else {"info": info}, "info", omissions)
    except Exception as error:
        entries, dropped = {}, [f"info could not be turned into JSON: {type(error).__name__}"]
    for key, item in entries.items():
        try:
            texts[key] = json.dumps(_plain(item, f"info[{key!r}]", omissions))
        except Exception as error:
            dropped.append(f"info[{key!r}] could not be turned into JSON: {type(error).__name__}")

    size = sum(len(key) + len(text) for key, text in texts.items())
    for key in sorted(texts, key=lambda key: len(texts[key]), reverse=True) if size > LARGEST_INFO else ():
        if size > LARGEST_INFO:
            size -= len(key) + len(texts.pop(key))
            dropped.append(f"info[{key!r}] would take it beyond the limit of {LARGEST_INFO:,} bytes of JSON")
    kept = {key: json.loads(text) for key, text in texts.items()}
    if dropped:
        kept["unstored"] = "; ".join(dropped[:10])
    return kept, tuple(dict.fromkeys(omissions + dropped))[:10]


def _plain(item: Any, place: str, omissions: list[str]) -> Any:
    if type(item) in (str, int, float, bool, type(None)):
        return item
    item = _opened(item)
    if isinstance(item, Mapping):
        return {key: _plain(value, place, omissions) for key, value in _entries(item, place, omissions).items()}
    if isinstance(item, list | tuple):
        return [_plain(entry, place, omissions) for entry in item]
    if isinstance(item, str | int | float | None):
        return item
    omissions.append(f"{place} holds a {type(item).__name__}, of which only the start of its repr is kept")
    return described(item)


def _entries(mapping: Mapping[Any, Any], place: str, omissions: list[str]) -> dict[str, Any]:
    entries = {str(key): value for key, value in mapping.items()}
    if len(entries) < len(mapping):
        omissions.append(f"{place} has keys that are the same as text, of which only the last is kept")
    return entries


def _opened(item: Any) -> Any:
    """Take an item one step towards JSON: return the same content as a dict, a list, text or a number."""
    if pandas := sys.modules.get("pandas"):
        if isinstance(item, pandas.DataFrame):
            return dict(item.items()) if item.columns.is_unique else item.to_dict("split")
        if isinstance(item, pandas.Series):
            if item.index.equals(pandas.RangeIndex(len(item))):
                return item.tolist()
            return item.to_dict() if item.index.is_unique else {"index": item.index, "data": item.tolist()}
        if item is pandas.NA or item is pandas.NaT:
            return None
    if isinstance(item, np.ndarray | np.generic) and item.dtype.kind in "Mm":  # `tolist` gives bare nanoseconds
        return (item.astype(str) if item.dtype.kind == "M" else np.divide(item, np.timedelta64(1, "s"))).tolist()
    if isinstance(item, np.longdouble | Decimal) or (isinstance(item, Real) and not isinstance(item, int | np.generic)):
        return float(item)
    if isinstance(item, type):
        return item
    if callable(getattr(type(item), "tolist", None)):  # arrays and scalars of NumPy, PyTorch, JAX and the like
        return _opened(listed) if type(listed := item.tolist()) is not type(item) else item
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    if isinstance(item, SimpleNamespace):
        return vars(item)
    if isinstance(item, Enum):
        return _opened(item.value)
    if isinstance(item, Set | ValuesView | range | deque):
        return sorted(item, key=described) if isinstance(item, set | frozenset) else list(item)
    if isinstance(item, complex):
        return {"real": item.real, "imag": item.imag}
    if isinstance(item, date | time):
        return item.isoformat()
    if isinstance(item, timedelta):
        return item.total_seconds()
    return os.fsdecode(item) if isinstance(item, os.PathLike) else str(item) if isinstance(item, UUID) else item
