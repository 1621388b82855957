"""Study files: reading one, with every mistake named, and running it."""

import inspect
import json
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from distevo import checks
from distevo.algorithms.settings import NAMED, resolve
from distevo.budget import Budget, pause, seconds
from distevo.decoding import read_text
from distevo.fingerprints import Advisory
from distevo.journal.format import FILE
from distevo.journal.reader import load
from distevo.pools.base import GRACE
from distevo.result import Result
from distevo.run import minimize
from distevo.simulation import placeholders
from distevo.simulation.command import located, refuse_shell_text
from distevo.simulation.goal import Goal, Limit
from distevo.simulation.outputs import STDOUT, Output
from distevo.simulation.rounding import Rounding
from distevo.simulation.solver import KEEP, Solver
from distevo.simulation.template import Template
from distevo.space import Space
from distevo.variables import Choice, Integer, Real, Variable

VERSION = 1
LARGEST_FILE = 1_000_000
TABLES = ("variables", "simulation", "outputs", "run")
RUN_KEYS = {*inspect.signature(minimize).parameters} - {
    "objective",
    "space",
    "callback",
    "files",
    "maximize",
    "depends_on",
}
KINDS = ("real", "integer", "choice")


def run_study(study: str | os.PathLike[str] | Mapping[str, Any], **overrides: Any) -> Result:
    """Run a study file, or a dict of the same form. `overrides` are arguments of `minimize`.

    >>> result = run_study("study.toml", workers=16)
    """
    return Study(study, overrides).run()


class Study:
    def __init__(self, source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        path = None if isinstance(source, Mapping) else Path(source)
        content = source if isinstance(source, Mapping) else _parse(Path(source))
        self._file = path
        self._folder = path.absolute().parent if path else Path.cwd()
        with _within(str(path or "study")):
            if content.get("version", VERSION) != VERSION:
                raise ValueError(f"version {content['version']!r} is not {VERSION}: a newer distevo may read it")
            _table(content, ("version", *TABLES), required=TABLES, kind="table")
            with _within("[variables]"):
                self.variables = {name: _variable(name, entry) for name, entry in _table(content["variables"]).items()}
                self.space = Space(self.variables)
            with _within("[outputs]"):
                outputs = {name: _output(name, entry) for name, entry in _table(content["outputs"]).items()}
            with _within("[run]"):
                run = _table(content["run"], ("minimize", "maximize", "constraints", *sorted(RUN_KEYS)))
                goal = _goal(run, outputs)
                self.options = {key: run[key] for key in RUN_KEYS & run.keys()}
                self.options["algorithm"] = _algorithm(run.get("algorithm", "auto"))
                if run_dir := run.get("run_dir", path and f"{path.stem}-run"):
                    self.options["run_dir"] = self._path("run_dir", run_dir)
                self.options |= overrides
                budgets = [self.options.get(key) for key in ("time_limit", "cpu_limit", "max_evals", "target")]
                if any(budget is not None for budget in budgets):  # so that `check` finds a bad one too
                    Budget.read(*budgets)
            with _within("[simulation]"):
                self.solver = self._solver(content["simulation"], outputs, goal)
                self._words = content["simulation"]["command"]
                self.space = Space(self.variables, self._roundings())

    def run(self) -> Result:
        if run_dir := self.options.get("run_dir"):
            self._check_folder(Path(run_dir).expanduser())
        options: dict[str, Any] = self.options | {
            "depends_on": Advisory(self._parts(), **self.options.get("depends_on") or {})
        }
        return minimize(self.solver, self.space, maximize=self.solver.goal.maximize, **options)

    def full_length_example(self) -> dict[str, Any]:
        """The example, moved so little that only the length of its numbers changes. A run's are seldom short."""
        x = self.example()
        for name, variable in self.variables.items():
            if isinstance(variable, Real) and variable.low < variable.high:
                step = 1e-9 * (x[name] if variable.log else variable.high - variable.low)
                nearby = x[name] + step * np.sqrt(np.arange(2, 30)) * np.resize([1, -1], 28)
                inside = np.clip(nearby, variable.low, variable.high).tolist()
                x[name] = max(inside, key=lambda value: len(placeholders.written(value, None)))
        return dict(self.space.present(self.space.rounded(self.space.parse(x))))

    def example(self) -> dict[str, Any]:
        """The first of x0, or else the middle of the space."""
        x0 = self.options.get("x0")
        with _within("x0"):
            first = x0[0] if isinstance(x0, list) and x0 else x0
            values = self.space.parse(first) if first else self.space.decode(np.zeros(self.space.dimension))
        return dict(self.space.present(values))

    def _roundings(self) -> dict[str, Rounding]:
        roundings = {}
        for name, variable in self.variables.items():
            if isinstance(variable, Real) and variable.low < variable.high:
                with _within(name):
                    roundings[name] = Rounding(variable, {form for used, form in self._used if used == name})
        return roundings

    def _parts(self) -> dict[str, Any]:
        """What the results depend on, apart from the variables and the goal."""
        solver = self.solver
        parts = {"the command": self._words}
        if os.path.isabs(solver.command[0]) and os.access(program := Path(solver.command[0]), os.R_OK):
            parts["the command's program"] = program if program.is_file() else None
        for entry in solver.template.entries:
            parts[f"{entry.name} in the template"] = entry.content, entry.link, entry.encoding
        for name, output in solver.outputs.items():
            parts[f"the output {name}"] = output.pattern and output.pattern.pattern, output.key, output.file
        return parts

    def _check_folder(self, run_dir: Path) -> None:
        if not (run_dir / FILE).exists():
            if taken := [name for name in ("best", "trials") if (run_dir / name).exists()]:
                raise ValueError(f"the run would overwrite {run_dir / taken[0]}: move it, or choose another run_dir")
        # Old values must not be ranked against new ones that mean something else.
        elif not all(self.solver.goal.explains(trial) for trial in load(run_dir).trials if trial.value is not None):
            raise ValueError(
                f"the run in {run_dir} optimises another output, or has other constraints. "
                "Restore them to resume, or choose another run_dir."
            )

    def _solver(self, entry: Any, outputs: dict[str, Output], goal: Goal) -> Solver:
        table = _table(entry, ("template", "command", "timeout", "keep", "verbatim"), required=("command",))
        example, run_dir = self.example(), self.options.get("run_dir")
        template = Template(
            self._path("template", table["template"]) if "template" in table else None,
            example,
            {output.file for output in outputs.values()},
            _words("verbatim", table.get("verbatim", [])),
            [Path(path).expanduser() for path in (run_dir, self._file) if path],
        )
        command = located(_words("command", table["command"]), template, self._folder)
        self._used = template.used.union(*(placeholders.found_in(word, example, "command") for word in command))
        used = {placeholder.name for placeholder in self._used}
        refuse_shell_text(command, self.variables, example)
        if unused := [name for name in self.variables if name not in used]:
            raise ValueError(f"neither the template nor the command has {{{{{unused[0]}}}}}, so it would do nothing")
        # The solver keeps eval_timeout too, since the logs do not come back from a worker that is killed.
        limits = {"timeout": table.get("timeout"), "eval_timeout": self.options.pop("eval_timeout", None)}
        timeout = min((seconds(key, given) for key, given in limits.items() if given is not None), default=None)
        keep = checks.one_of("keep", table.get("keep", "best"), KEEP)
        return Solver(template, command, outputs, goal, timeout, keep, pause("grace", self.options.get("grace", GRACE)))

    def _path(self, key: str, given: Any) -> Path:
        if not isinstance(given, str | os.PathLike) or not str(given).isprintable():
            raise ValueError(f"{key} must be a path, with / between folders, not {given!r}")
        return self._folder / Path(os.fspath(given).replace("\\", "/")).expanduser()


def _parse(path: Path) -> dict[str, Any]:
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
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _table(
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


def _words(key: str, given: Any) -> list[str]:
    if not isinstance(given, list | tuple) or not all(isinstance(word, str | int | float) for word in given):
        raise ValueError(f'{key} must be a list of words, such as ["a", "b"], not {given!r}')
    return [placeholders.written(word, None) for word in given]


def _variable(name: str, entry: Any) -> Variable:
    with _within(name):
        if not re.fullmatch(placeholders.NAME, name):
            raise ValueError("a name is made of letters, digits, dots, - and _, and starts with a letter")
        table = _table(entry, ("low", "high", "log", "type", "choices"))
        kind = checks.one_of("type", table.pop("type", "choice" if "choices" in table else "real"), KINDS)
        if kind == "choice":
            return Choice(_table(table, ("choices",), required=("choices",))["choices"])
        return (Integer if kind == "integer" else Real)(**_table(table, ("low", "high", "log"), ("low", "high")))


def _output(name: str, entry: Any) -> Output:
    with _within(name):
        table = _table(entry, ("pattern", "key", "file"))
        if ("pattern" in table) == ("key" in table) or not all(isinstance(text, str) for text in table.values()):
            raise ValueError("give either a pattern or a JSON key, as text, and a file if it is not standard output")
        file = PurePosixPath(table.get("file", STDOUT).replace("\\", "/"))
        if file.is_absolute() or ".." in file.parts:
            raise ValueError(f"file {str(file)!r} must be inside the trial's folder, or trials would share it")
        try:
            pattern = re.compile(table["pattern"], re.MULTILINE) if "pattern" in table else None
        except re.error as error:
            raise ValueError(f"the pattern is not a regular expression: {error}") from None
        if pattern and pattern.groups > 1:
            raise ValueError("the pattern must have one group, round the number. Write others as (?:...)")
        return Output(pattern, table.get("key"), str(file))


def _goal(run: Mapping[str, Any], outputs: Collection[str]) -> Goal:
    if ("minimize" in run) == ("maximize" in run):
        raise ValueError('give either minimize or maximize, as in minimize = "drag"')
    constraints = run.get("constraints", [])
    limits = tuple(
        Limit.read(text, outputs) for text in (constraints if isinstance(constraints, list) else [constraints])
    )
    return Goal(checks.one_of("output", run.get("minimize", run.get("maximize")), outputs), "maximize" in run, limits)


def _algorithm(entry: Any) -> Any:
    """A name, or a table such as { name = "tde", population = 20 }."""
    if not isinstance(entry, Mapping):
        return resolve(entry) or "auto"
    with _within("algorithm"):
        defaults = NAMED[checks.one_of("algorithm", entry.get("name"), NAMED)]
        settings = _table(entry, ("name", *(vars(defaults) if defaults else ())))
        del settings["name"]
        return type(defaults)(**settings) if defaults else "auto"
