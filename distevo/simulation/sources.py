"""The entries of [outputs] and [data], which say where numbers come from, are read here."""

from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from distevo.pools.workspace import STDOUT
from distevo.problem.outputs import MOST_NUMBERS, Outputs, Value
from distevo.problem.response import Retry
from distevo.simulation import wildcards
from distevo.simulation.outputs import ColumnOutput, JsonOutput, Output, PatternOutput, Phrase, RetryOn
from distevo.simulation.study_file import read_exit_codes, read_table
from distevo.support import checks
from distevo.support.checks import within
from distevo.support.durations import pause
from distevo.support.text import invisible_characters


def read_output(name: str, entry: Any) -> Output:
    """Read one entry of [outputs]. Its file must lie inside the trial's folder."""
    with within(name):
        output = _read_reader(entry, is_from_solver=True)
        _inside_the_trial(output.file)
        return output


def read_phrases(key: str, given: Any) -> list[Phrase]:
    """Read `require` or `forbid`: a pattern, a table of a pattern and its file, or a list of those."""
    phrases = []
    with within(key):
        for entry in given if isinstance(given, list | tuple) else [given]:
            table = (
                read_table(entry, ("pattern", "file"), ("pattern",))
                if isinstance(entry, Mapping)
                else {"pattern": entry}
            )
            if not all(isinstance(text, str) and text for text in table.values()):
                raise ValueError(
                    f'expected a pattern such as "converged", or {{ pattern = "...", file = "log" }}, not {entry!r}'
                )
            file = read_place(table["file"]) if "file" in table else None
            phrases.append(Phrase(table["pattern"], file, is_required=key == "require"))
    return phrases


def read_retry_on(given: Any, successes: Sequence[int]) -> RetryOn:
    """Read `retry_on`, which has exit codes, a pattern with perhaps its file, or both."""
    with within("retry_on"):
        table = read_table(given, ("exit_codes", "pattern", "file", "after"))
        if not table.keys() & {"exit_codes", "pattern"}:
            raise ValueError('give exit_codes or a pattern, as in { exit_codes = [75], pattern = "no licen[cs]e" }')
        codes = read_exit_codes(table["exit_codes"]) if "exit_codes" in table else []
        for code in (code for code in codes if code in successes):
            raise ValueError(f"the exit code {code} means success, so it cannot call for a retry")
        after = pause("after", table.get("after", Retry().after))
    entry = {key: table[key] for key in ("pattern", "file") if key in table}
    return RetryOn(codes, read_phrases("retry_on", entry)[0] if entry else None, after)


def read_place(given: str) -> str:
    """Read the name of a file, which must lie inside the trial's folder."""
    return _inside_the_trial(_file_name(given))


def read_data(entries: Mapping[str, Any], folder: Path) -> Outputs:
    """Read [data], whose entries are numbers, lists, or places in files relative to the study's folder."""
    data: Outputs = {}
    for name, entry in entries.items():
        with within(name):
            data[name] = datum = _read_datum(entry, folder)
            if np.isnan(datum).all():
                raise ValueError("it has nothing but gaps")
            if sum(map(np.size, data.values())) > MOST_NUMBERS:
                raise ValueError(f"the data are beyond the limit of {MOST_NUMBERS:,} numbers in all")
    return data


def _file_name(given: str) -> str:
    file = str(PurePosixPath(given.replace("\\", "/")))
    if any("**" in part and part != "**" for part in file.split("/")):
        raise ValueError(f"in file {file!r}, ** must stand alone between slashes, for any number of folders")
    return file


def _inside_the_trial(file: str) -> str:
    if file.startswith("/") or ".." in file.split("/"):
        raise ValueError(f"file {file!r} must be inside the trial's folder, or trials would share it")
    return file


def _read_reader(entry: Any, is_from_solver: bool) -> Output:
    if isinstance(entry, str):
        raise ValueError(
            f"expected a table such as {{ pattern = '...' }}, not {entry!r}. A formula belongs in [derived]"
        )
    table = read_table(entry, ("pattern", "key", "column", "file", "all", "after"))
    ways = [key for key in ("pattern", "key", "column") if key in table]
    if len(ways) != 1 or not all(isinstance(table.get(key, ""), str) for key in ("pattern", "key", "file", "after")):
        raise ValueError(
            "give either a pattern or a JSON key, as text, or a column; and a file if it is not standard output"
        )
    for key, way in (("all", "pattern"), ("after", "column")):
        if key in table and way not in table:
            raise ValueError(f"{key} goes with a {way}, and not with a {ways[0]}")
    file = _file_name(table.get("file", STDOUT))
    if "pattern" in table:
        return PatternOutput(file, table["pattern"], checks.flag("all", table.get("all", False)))
    if "key" in table:
        return JsonOutput(file, table["key"], is_from_solver)
    column = table["column"] if isinstance(table["column"], str) else checks.whole_number("column", table["column"], 1)
    return ColumnOutput(file, column, table.get("after"), is_from_solver)


def _is_gap(entry: Any) -> bool:
    return entry is None or entry is np.ma.masked or (isinstance(entry, float | np.floating) and bool(np.isnan(entry)))


def _read_datum(entry: Any, folder: Path) -> Value:
    if isinstance(entry, list | tuple | np.ndarray) and len(entry):
        return np.array([np.nan if _is_gap(number) else checks.number("each entry", number) for number in entry])
    if not isinstance(entry, Mapping | str):
        return checks.number("it", entry)
    reader = _read_reader(entry, is_from_solver=False)
    read_table(entry, required=("file",))
    path = folder / Path(reader.file).expanduser()
    fixed = next(parent for parent in path.parents if parent.is_dir())
    if not (paths := wildcards.matches(fixed, str(path.relative_to(fixed)))):
        raise ValueError(f"there is no file {path}{invisible_characters(reader.file)}")
    return reader.read(wildcards.last(paths, fixed, reader.file), folder)
