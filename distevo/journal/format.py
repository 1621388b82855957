"""Format 1 of the journal: its tables, and the translation of rows to and from our values."""

import ast
import json
import math
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from distevo.space import Space
from distevo.trial import State, Trial
from distevo.variables import Choice, Integer, Real, Variable

FILE = "journal.sqlite"
VERSION = 1
APPLICATION_ID = int.from_bytes(b"DEvo")

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE trials (
    number INTEGER PRIMARY KEY, x BLOB NOT NULL, state TEXT NOT NULL, value REAL, constraints TEXT,
    info TEXT, error TEXT, started REAL, finished REAL, cpu REAL NOT NULL, worker TEXT
);
CREATE TABLE generations (
    number INTEGER PRIMARY KEY, evals INTEGER NOT NULL, best REAL, diversity REAL, difference REAL,
    violations INTEGER NOT NULL
);
"""


class JournalError(OSError):
    """A run's folder cannot be read, written or resumed. What it held is left as it was."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn what SQLite or the system raises into a message that says what to do."""
    try:
        yield
    except JournalError:
        raise
    except (sqlite3.Error, OSError) as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise damaged(path, error) from None
        raise JournalError(
            f"cannot use {path}: {error}. Check that the disk is not full and that the folder is writable. "
            "What was stored is intact, and the same call resumes from it."
        ) from None


def damaged(path: Path, cause: object) -> JournalError:
    return JournalError(
        f"{path} is damaged or is not a distevo journal ({cause}). It has been left as it is: restore it from "
        "a backup, try the sqlite3 shell's .recover on a copy, or choose another run_dir."
    )


def trial_row(trial: Trial) -> tuple[Any, ...]:
    return (
        trial.number,
        _little_endian(trial._values),
        trial.state.value,
        trial.value,
        json.dumps(trial.constraints) if trial.constraints else None,
        json.dumps(trial._info) if trial._info else None,
        trial.error,
        trial.started,
        trial.finished,
        trial.cpu,
        trial.worker,
    )


def row_trial(row: tuple[Any, ...], space: Space) -> Trial:
    number, values, state, value, constraints, info, error, started, finished, cpu, worker = row
    trial = Trial(number, _little_endian(values), space)
    trial.state, trial.cpu = State(state), float(cpu)
    trial.value, trial.started, trial.finished = (v if v is None else float(v) for v in (value, started, finished))
    trial.error, trial.worker = error and str(error), worker and str(worker)
    trial.constraints = tuple(map(float, json.loads(constraints))) if constraints else ()
    trial._info = dict(json.loads(info)) if info else None
    if len(values) != 8 * len(space.names) or (trial.state is State.DONE) != (value is not None):
        raise ValueError(f"trial {number} is malformed")
    return trial


def describe(space: Space) -> dict[str, Any]:
    variables = [{"name": name, **_describe(v)} for name, v in zip(space.names, space.variables, strict=True)]
    return {"named": space.named, "variables": variables}


def rebuild(description: dict[str, Any]) -> Space:
    variables = {entry["name"]: _rebuild(entry) for entry in description["variables"]}
    return Space(variables if description["named"] else list(variables.values()))


def difference(stored: dict[str, Any], given: dict[str, Any]) -> str | None:
    """The first way in which two described spaces differ."""
    if stored["named"] != given["named"]:
        return "it was a dict, and is now a list" if stored["named"] else "it was a list, and is now a dict"
    old, new = ({entry["name"]: entry for entry in side["variables"]} for side in (stored, given))
    if not stored["named"] and len(old) != len(new):
        return f"it had {len(old)} variables, and now has {len(new)}"
    for name in old | new:
        if name not in old or name not in new:
            return f"the variable {name!r} is {'missing' if name in old else 'new'}"
        if json.dumps(old[name]) != json.dumps(new[name]):
            return f"{name!r} was {_rebuild(old[name])}, and is now {_rebuild(new[name])}"
    return None if list(old) == list(new) else f"its variables were in the order {', '.join(old)}"


class Label(str):
    """Stands for an option that was an arbitrary object, of which only the repr is stored."""

    __repr__ = str.__str__


def _describe(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Choice):
        return {"type": "choice", "options": [_describe_option(option) for option in variable.options]}
    return {"type": "real" if isinstance(variable, Real) else "integer", **asdict(variable)}


def _describe_option(option: Any) -> Any:
    if type(option) in (str, int, bool, type(None)) or (type(option) is float and math.isfinite(option)):
        return option
    return {"repr": re.sub(r" at 0x[0-9a-fA-F]+", "", repr(option))}


def _rebuild(entry: dict[str, Any]) -> Variable:
    if entry["type"] == "choice":
        return Choice(map(_rebuild_option, entry["options"]))
    if entry["type"] == "integer":
        return Integer(entry["low"], entry["high"], entry["log"])
    return Real(entry["low"], entry["high"], entry["log"], entry["bounded"])


def _rebuild_option(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    try:
        return ast.literal_eval(stored["repr"][:10_000])  # reads a tuple or a list, and runs nothing
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        return Label(stored["repr"])


def _little_endian(values: bytes) -> bytes:
    return values if np.little_endian else np.frombuffer(values).byteswap().tobytes()
