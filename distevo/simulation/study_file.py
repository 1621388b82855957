"""These functions read the parts of a study file, and name each mistake."""

import json
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from distevo.algorithms.settings import NAMED, Design, resolve
from distevo.problem import definition
from distevo.problem.formulas.functions import CONSTANTS, FUNCTIONS
from distevo.problem.variables import Choice, Integer, Real, Uncertain, Variable
from distevo.simulation.placeholders import NAME, written
from distevo.support import checks
from distevo.support.checks import within
from distevo.support.decoding import read_text
from distevo.support.text import character_name, invisible_characters

LARGEST_FILE = 1_000_000
NEVER_NAMES = ("time_limit", "cpu_limit", "max_evals", "run_dir", "minimize", "maximize", "constraints", "commands")
KINDS = ("real", "integer", "choice")
OF_NUMBERS, OF_ANY = ("low", "high", "log", "step", "scatter"), ("size", "when")  # the keys of a variable


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file. An error hints at its likely cause, such as a backslash or an invisible character."""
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
        raise ValueError(f"{path} is not valid TOML: {error}{_stray_character(path, error) or hint}") from None


def refuse_misplaced_keys(content: Mapping[str, Any], keys: Mapping[str, Collection[str]]) -> None:
    """Refuse a key under the wrong heading. In TOML it belongs to the last heading above it, however far that is."""
    for holder, entries in [(None, content), *content.items()]:
        for key, entry in entries.items() if isinstance(entries, Mapping) else ():
            home = next((table for table, known in keys.items() if key in known), holder)
            # It may be an output, or a variable, that happens to have such a name.
            is_a_name = isinstance(entry, Mapping) or (holder != "outputs" and key not in NEVER_NAMES)
            if home != holder and (holder is None or holder in keys or not is_a_name):
                place = f"in [{holder}]" if holder else "above the first table"
                raise ValueError(f"the key {key!r} is {place}, and belongs in [{home}]")


def read_table(
    entry: Any, known: Collection[str] = (), required: Collection[str] = (), kind: str = "key"
) -> dict[str, Any]:
    """Return a copy of a table that is not empty, has the `required` keys, and only `known` ones if any are given."""
    if not isinstance(entry, Mapping) or not entry:
        raise ValueError(f"expected a table with at least one key, not {entry!r}")
    for key in entry if known else ():
        checks.one_of(kind, key, known)
    for key in required:
        if key not in entry:
            raise ValueError(f"the {kind} {key!r} is missing")
    return dict(entry)


def read_words(key: str, given: Any) -> list[str]:
    """Read a list of words, in which numbers are turned into text."""
    if not isinstance(given, list | tuple) or not all(isinstance(word, str | int | float) for word in given):
        raise ValueError(f'{key} must be a list of words, such as ["a", "b"], not {given!r}')
    return [written(word, None) for word in given]


def read_exit_codes(given: Any) -> list[int]:
    """Read the exit code, or the list of them, that means success."""
    codes = given if isinstance(given, list | tuple) else [given]
    if not codes:
        raise ValueError("exit_codes lists those that mean success, such as [0, 4], and cannot be empty")
    return [checks.whole_number("each of exit_codes", code, 0, 255) for code in codes]


def read_new_names(entry: Any, taken: Mapping[str, str]) -> dict[str, Any]:
    """Read a table, which may be empty, whose names must be new. `taken` has the table of each name in use."""
    entries = read_table(entry) if entry != {} else {}
    for name in entries:
        _check_name(name)
        if name in taken:
            raise ValueError(f"{name} is already in {taken[name]}: give it another name")
    return entries


def read_variables(entry: Any) -> dict[str, Variable]:
    """Read [variables], in which each entry is a constant, a range or a list of choices."""
    entries = read_table(entry)
    return {name: _read_variable(name, given, entries) for name, given in entries.items()}


def _read_variable(name: str, entry: Any, names: Collection[str]) -> Variable:
    _check_name(name)
    with within(name):
        words = set(re.findall(r"\b[^\W\d]\w*", entry)) - FUNCTIONS.keys() if isinstance(entry, str) else set()
        if words and words <= {*names, *CONSTANTS} - {name}:
            raise ValueError(f"{entry!r} looks like a formula, which belongs in [derived]")
        if isinstance(entry, bool) or (isinstance(entry, str) and re.fullmatch(r"[^\W\d].*|[./~].*", entry)):
            return Choice([entry])
        if not isinstance(entry, Mapping):
            try:
                return definition.read_variable(entry, may_be_constant=True)
            except ValueError as error:
                forms = "expected a constant, [low, high], { low = 1, high = 2 } or { choices = [1, 2, 5] }"
                raise error if definition.is_range(entry) else ValueError(f"{forms}, not {entry!r}") from None
        if "distribution" in entry:
            return _read_uncertain(dict(entry))
        table = read_table(entry, (*OF_NUMBERS, *OF_ANY, "type", "choices", "distribution"))
        shared = {key: table.pop(key) for key in OF_ANY if key in table}
        kind = checks.one_of("type", table.pop("type", "choice" if "choices" in table else "real"), KINDS)
        if kind == "choice":
            return Choice(read_table(table, ("choices",), required=("choices",))["choices"], **shared)
        read_table(table, OF_NUMBERS, ("low", "high"))
        if kind == "integer" and "scatter" in table:
            raise ValueError('an integer takes no scatter: leave out type = "integer", and give a step')
        return (Integer if kind == "integer" else Real)(**table, **shared)


def _read_uncertain(table: dict[str, Any]) -> Uncertain:
    """Read a distribution of scipy.stats, by its name and with its own parameters."""
    from scipy import stats  # which is slow to import

    families = {name: each for name, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
    family = families[checks.one_of("distribution", table.pop("distribution"), families)]
    shapes = re.findall(r"\w+", family.shapes or "")
    parameters = read_table(table or {"loc": 0}, (*shapes, "loc", "scale"), shapes, kind="parameter")
    return Uncertain(family(**{key: checks.number(key, value) for key, value in parameters.items()}))


def read_objectives(run: Mapping[str, Any], is_sweep: bool) -> dict[str, str] | None:
    """Return "min" or "max" for each objective, in the order of the file, or None for a sweep that has none."""
    if is_sweep and not run.keys() & {"minimize", "maximize"}:
        return None
    objectives = {}
    for key in (key for key in run if key in ("minimize", "maximize")):
        for text in run[key] if isinstance(run[key], list) else [run[key]]:
            if not isinstance(text, str):
                raise ValueError(f'{key} must be a formula in quotes, such as "drag", not {text!r}')
            if text in objectives:
                raise ValueError(f"{text} is given twice as an objective")
            objectives[text] = key[:3]
    if not objectives:
        raise ValueError('give minimize or maximize, as in minimize = "drag"')
    return objectives


def read_algorithm(entry: Any) -> Any:
    """Read an algorithm from its name, or from a table such as { name = "tde", population = 20 }."""
    if not isinstance(entry, Mapping):
        return resolve(entry) or "auto"
    with within("algorithm"):
        defaults = NAMED[checks.one_of("algorithm", entry.get("name"), NAMED)]
        if defaults is None or isinstance(defaults, Design):
            return read_table(entry, ("name",))["name"]
        settings = read_table(entry, ("name", *vars(defaults)))
        del settings["name"]
        return type(defaults)(**settings)


def _check_name(name: Any) -> None:
    if not re.fullmatch(NAME, str(name)):
        rule = "a name is made of letters, digits, dots, - and _, and starts with a letter"
        raise ValueError(f"{name}: {rule}{invisible_characters(str(name))}")


def _stray_character(path: Path, error: Exception) -> str:
    """Name a character that an editor hides, or shows like a quote, on the line that the TOML error names."""
    if not (place := re.search(r"line (\d+), column (\d+)", str(error))):
        return ""
    line = read_text(path, LARGEST_FILE, fallback="cp1252").split("\n")[int(place[1]) - 1]
    found = line[int(place[2]) - 1 :][:1]
    return f". The character there is {character_name(found)}" if not found.isascii() else invisible_characters(line)
