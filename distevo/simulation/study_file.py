"""The parts of a study file, each read with every mistake named."""

import json
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from distevo.algorithms.settings import NAMED, resolve
from distevo.problem.variables import Choice, Integer, Real, Variable
from distevo.simulation import placeholders
from distevo.simulation.goal import Limit, OutputGoal
from distevo.simulation.outputs import READERS, STDOUT, Output
from distevo.support import checks
from distevo.support.decoding import read_text

LARGEST_FILE = 1_000_000
KINDS = ("real", "integer", "choice")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(read_text(path, LARGEST_FILE))
        except ValueError as error:
            if "UTF-8" not in str(error):
                raise
            # A Windows code page does no harm if it is only in comments.
            content = tomllib.loads(read_text(path, LARGEST_FILE, fallback="cp1252"))
            if not json.dumps(content, ensure_ascii=False, default=str).isascii():
                raise
            return content
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = ". Put patterns and Windows paths in single quotes" if "\\" in str(error) or "hex" in str(error) else ""
        raise ValueError(f"{path} is not valid TOML: {error}{hint}") from None


@contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def read_table(
    entry: Any, known: Collection[str] = (), required: Collection[str] = (), kind: str = "key"
) -> dict[str, Any]:
    if not isinstance(entry, Mapping) or not entry:
        raise ValueError(f"expected a table with at least one key, not {entry!r}")
    for key in entry if known else ():
        checks.one_of(kind, key, known)
    for key in required:
        if key not in entry:
            raise ValueError(f"the {kind} {key!r} is missing")
    return dict(entry)


def read_words(key: str, given: Any) -> list[str]:
    if not isinstance(given, list | tuple) or not all(isinstance(word, str | int | float) for word in given):
        raise ValueError(f'{key} must be a list of words, such as ["a", "b"], not {given!r}')
    return [placeholders.written(word, None) for word in given]


def read_variable(name: str, entry: Any) -> Variable:
    with within(name):
        if not re.fullmatch(placeholders.NAME, name):
            raise ValueError("a name is made of letters, digits, dots, - and _, and starts with a letter")
        table = read_table(entry, ("low", "high", "log", "type", "choices"))
        kind = checks.one_of("type", table.pop("type", "choice" if "choices" in table else "real"), KINDS)
        if kind == "choice":
            return Choice(read_table(table, ("choices",), required=("choices",))["choices"])
        return (Integer if kind == "integer" else Real)(**read_table(table, ("low", "high", "log"), ("low", "high")))


def read_output(name: str, entry: Any) -> Output:
    with within(name):
        table = read_table(entry, (*READERS, "file"))
        kinds = [key for key in READERS if key in table]
        if len(kinds) != 1 or not all(isinstance(text, str) for text in table.values()):
            raise ValueError("give either a pattern or a JSON key, as text, and a file if it is not standard output")
        file = PurePosixPath(table.get("file", STDOUT).replace("\\", "/"))
        if file.is_absolute() or ".." in file.parts:
            raise ValueError(f"file {str(file)!r} must be inside the trial's folder, or trials would share it")
        return READERS[kinds[0]](str(file), table[kinds[0]])


def read_goal(run: Mapping[str, Any], outputs: Collection[str]) -> OutputGoal:
    if ("minimize" in run) == ("maximize" in run):
        raise ValueError('give either minimize or maximize, as in minimize = "drag"')
    constraints = run.get("constraints", [])
    limits = tuple(
        Limit.read(text, outputs) for text in (constraints if isinstance(constraints, list) else [constraints])
    )
    return OutputGoal(
        checks.one_of("output", run.get("minimize", run.get("maximize")), outputs), "maximize" in run, limits
    )


def read_algorithm(entry: Any) -> Any:
    """A name, or a table such as { name = "tde", population = 20 }."""
    if not isinstance(entry, Mapping):
        return resolve(entry) or "auto"
    with within("algorithm"):
        defaults = NAMED[checks.one_of("algorithm", entry.get("name"), NAMED)]
        settings = read_table(entry, ("name", *(vars(defaults) if defaults else ())))
        del settings["name"]
        return type(defaults)(**settings) if defaults else "auto"
