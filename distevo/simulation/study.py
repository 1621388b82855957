"""A study: a solver, its variables and a goal, checked as a whole and run."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distevo.engine.minimize import minimize
from distevo.journal.format import FILE
from distevo.journal.reader import read_folder
from distevo.pools.task import GRACE
from distevo.problem.budget import ARGUMENTS, Budget
from distevo.problem.space import Space
from distevo.problem.variables import Real
from distevo.results.result import Result
from distevo.simulation import placeholders
from distevo.simulation.command import located, refuse_shell_text
from distevo.simulation.goal import OutputGoal
from distevo.simulation.outputs import Output
from distevo.simulation.rounding import Rounding
from distevo.simulation.solver import KEEP, Solver
from distevo.simulation.study_file import (
    read_algorithm,
    read_goal,
    read_output,
    read_table,
    read_toml,
    read_variable,
    read_words,
    within,
)
from distevo.simulation.template import Template
from distevo.support import checks
from distevo.support.durations import pause, seconds
from distevo.support.fingerprints import Advisory

VERSION = 1
TABLES = ("variables", "simulation", "outputs", "run")
PYTHON_ONLY = {"objective", "space", "callback", "files", "maximize", "depends_on"}
RUN_KEYS = {*inspect.signature(minimize).parameters} - PYTHON_ONLY


def run_study(study: str | os.PathLike[str] | Mapping[str, Any], **overrides: Any) -> Result:
    """Run a study file, or a dict of the same form. `overrides` are arguments of `minimize`.

    Examples:
        >>> result = run_study("study.toml", workers=16)
    """
    return Study(study, overrides).run()


class Study:
    def __init__(self, source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        path = None if isinstance(source, Mapping) else Path(source)
        content = source if isinstance(source, Mapping) else read_toml(Path(source))
        self._file = path
        self._folder = path.absolute().parent if path else Path.cwd()
        with within(str(path or "study")):
            if content.get("version", VERSION) != VERSION:
                raise ValueError(f"version {content['version']!r} is not {VERSION}: a newer distevo may read it")
            read_table(content, ("version", *TABLES), required=TABLES, kind="table")
            with within("[variables]"):
                self.variables = {
                    name: read_variable(name, entry) for name, entry in read_table(content["variables"]).items()
                }
                self.space = Space(self.variables)
            with within("[outputs]"):
                outputs = {name: read_output(name, entry) for name, entry in read_table(content["outputs"]).items()}
            with within("[run]"):
                run = read_table(content["run"], ("minimize", "maximize", "constraints", *sorted(RUN_KEYS)))
                goal = read_goal(run, outputs)
                self.options = {key: run[key] for key in RUN_KEYS & run.keys()}
                self.options["algorithm"] = read_algorithm(run.get("algorithm", "auto"))
                if run_dir := run.get("run_dir", path and f"{path.stem}-run"):
                    self.options["run_dir"] = self._path("run_dir", run_dir)
                self.options |= overrides
                budgets = [self.options.get(key) for key in ARGUMENTS]
                if any(budget is not None for budget in budgets):  # so that `check` finds a bad one too
                    Budget.read(*budgets)
            with within("[simulation]"):
                self.solver = self._solver(content["simulation"], outputs, goal)
                self._content = content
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
        with within("x0"):
            first = x0[0] if isinstance(x0, list) and x0 else x0
            values = self.space.parse(first) if first else self.space.decode(np.zeros(self.space.dimension))
        return dict(self.space.present(values))

    def _roundings(self) -> dict[str, Rounding]:
        roundings = {}
        for name, variable in self.variables.items():
            if isinstance(variable, Real) and variable.low < variable.high:
                with within(name):
                    roundings[name] = Rounding(variable, {form for used, form in self._used if used == name})
        return roundings

    def _parts(self) -> dict[str, Any]:
        """What the results depend on, apart from the variables and the goal."""
        solver = self.solver
        parts = {"the command": self._content["simulation"]["command"]}
        if os.path.isabs(solver.command[0]) and os.access(program := Path(solver.command[0]), os.R_OK):
            parts["the command's program"] = program if program.is_file() else None
        for entry in solver.template.entries:
            parts[f"{entry.name} in the template"] = entry.content, entry.link, entry.encoding
        return parts | {f"the output {name}": entry for name, entry in self._content["outputs"].items()}

    def _check_folder(self, run_dir: Path) -> None:
        if not (run_dir / FILE).exists():
            if taken := [name for name in ("best", "trials") if (run_dir / name).exists()]:
                raise ValueError(f"the run would overwrite {run_dir / taken[0]}: move it, or choose another run_dir")
        # Old values must not be ranked against new ones that mean something else.
        elif not all(
            self.solver.goal.explains(trial) for trial in read_folder(run_dir).trials if trial.value is not None
        ):
            raise ValueError(
                f"the run in {run_dir} optimises another output, or has other constraints. "
                "Restore them to resume, or choose another run_dir."
            )

    def _solver(self, entry: Any, outputs: dict[str, Output], goal: OutputGoal) -> Solver:
        table = read_table(entry, ("template", "command", "timeout", "keep", "verbatim"), required=("command",))
        example, run_dir = self.example(), self.options.get("run_dir")
        template = Template(
            self._path("template", table["template"]) if "template" in table else None,
            example,
            {output.file for output in outputs.values()},
            read_words("verbatim", table.get("verbatim", [])),
            [Path(path).expanduser() for path in (run_dir, self._file) if path],
        )
        command = located(read_words("command", table["command"]), template, self._folder)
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
