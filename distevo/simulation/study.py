"""A study joins a solver, its variables and a goal. It is checked as a whole, and then run."""

import inspect
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distevo.algorithms.settings import Design, resolve
from distevo.engine.folders import FOLDERS, numbered
from distevo.engine.minimize import minimize
from distevo.journal.format import FILE
from distevo.known.sources import KEYS as KNOWN_KEYS
from distevo.pools.request import WorkerRequest
from distevo.pools.slurm.options import read_options
from distevo.pools.task import GRACE
from distevo.pools.workspace import KEEP
from distevo.problem.budget import ARGUMENTS, Budget, Patience
from distevo.problem.conditions import Conditions
from distevo.problem.formulas.names import Names
from distevo.problem.problem import Problem
from distevo.problem.space import Space
from distevo.results.result import Result
from distevo.simulation import sources, study_file
from distevo.simulation.command import (
    located,
    point_away_from_sbatch,
    read_commands,
    read_environment,
    refuse_shell_text,
)
from distevo.simulation.monitoring import FailIf
from distevo.simulation.placeholders import Placeholders
from distevo.simulation.rounding import overflow, roundings
from distevo.simulation.solver import Solver, files_read
from distevo.simulation.study_file import read_table, read_words
from distevo.simulation.template import Template
from distevo.simulation.warm_start import WarmStart
from distevo.support import checks
from distevo.support.checks import within
from distevo.support.durations import pause, seconds
from distevo.support.fingerprints import Advisory
from distevo.support.text import invisible_characters

log = logging.getLogger("distevo")

VERSION = 1
REQUIRED_TABLES, OTHER_TABLES = ("variables", "simulation", "outputs", "run"), ("derived", "data", "slurm")
CONDITIONS = ("cases", "fidelities")
PYTHON_ONLY = {"objective", "objectives", "space", "callback", "files", "maximize", "depends_on", "slurm", *CONDITIONS}
RUN_OPTIONS = {*inspect.signature(minimize).parameters} - PYTHON_ONLY - {"keep", "prune"}  # those are in [simulation]
JUDGING_KEYS = ("require", "forbid", "exit_codes", "fail_if")
KEYS = {
    "simulation": (
        "template", "command", "commands", "env", "timeout", "keep", "verbatim", "prune", "warm_start", *JUDGING_KEYS,
    ),
    "run": ("minimize", "maximize", *sorted(RUN_OPTIONS)),
    "slurm": (),  # any option of sbatch
}  # fmt: skip


def run_study(study: str | os.PathLike[str] | Mapping[str, Any], **overrides: Any) -> Result:
    """Optimise the outside program that a study describes, and return the `Result`.

    `study` is the path of a TOML file, or a dict of the same form. `overrides` are arguments of `minimize`, and replace
    the study's own.

    Examples:
        >>> result = run_study("study.toml", workers=16)
    """
    return Study(study, overrides).run()


class Study:
    """A study is a study file that has been read and checked into a problem, a solver and options for `minimize`."""

    def __init__(self, source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        self._file = path = None if isinstance(source, Mapping) else Path(source)
        self._content = content = source if isinstance(source, Mapping) else study_file.read_toml(Path(source))
        self._folder = path.absolute().parent if path else Path.cwd()
        with within(str(path or "study")):
            if content.get("version", VERSION) != VERSION:
                raise ValueError(f"version {content['version']!r} is not {VERSION}: a newer distevo may read it")
            study_file.refuse_misplaced_keys(content, KEYS)
            read_table(
                content, ("version", *REQUIRED_TABLES, *OTHER_TABLES, *CONDITIONS), REQUIRED_TABLES, kind="table"
            )
            self._read_names(self._read_conditions(overrides))
            with within("[slurm]"):
                read_options(content.get("slurm", {}))
            with within("[run]"):
                self.options = self._run_options(overrides)
                timeout = self.options.pop("eval_timeout", None)
                timeout = None if timeout is None else seconds("eval_timeout", timeout)
                grace = pause("grace", self.options.get("grace", GRACE))
                self.problem = self._read_problem()
                self.problem.goal.check_options(self.options.get("target"), self.options.get("noisy", False))
            with within("[simulation]"):
                self.solver = self._solver(timeout, grace)
                self._refuse_idle_variables()
                self._round_as_written()
            with within("[run]"):
                self.problem = self._read_problem()

    def run(self) -> Result:
        run_dir = self.options.get("run_dir")
        if run_dir and not (folder := Path(run_dir).expanduser()).joinpath(FILE).exists():
            ours = [name for name in FOLDERS if name != "front" or self.problem.goal.is_a_trade_off]
            for taken in filter(Path.exists, (folder / name for name in ours)):
                raise ValueError(f"the run would overwrite {taken}: move it, or choose another run_dir")
        parts = Advisory(self._parts(), **self.options.get("depends_on") or {})
        options: dict[str, Any] = self.options | {"depends_on": parts}
        if mistake := overflow(self.solver.placeholders, self.problem):
            log.warning("distevo: %s. Such trials will fail.", mistake)
        self._report_gaps()
        self._report_overwritten_placeholders()
        result = minimize(self.solver, self.names, **options)
        if run_dir and options["keep"] != "none":
            self._report_missing_folders(result, Path(run_dir).expanduser())
        if self.solver.is_pruned and result.best and not any(each.progress for each in result.best.evaluations):
            log.warning("distevo: nothing can be pruned, since no output is read from a file that grows line by line.")
        return result

    def _report_gaps(self) -> None:
        for name, datum in self.names.declared.data.items():
            if gaps := np.isnan(datum).sum():
                log.warning(
                    "distevo: %s has gaps at %d of its %d points, which are left out.", name, gaps, np.size(datum)
                )

    def _report_overwritten_placeholders(self) -> None:
        solver, space = self.solver, self.names.space
        free, names = {space.names[index] for index in space.free}, solver.placeholders.names
        for place, text in solver.template.texts():
            found = solver.placeholders.find_in(text, {}, place) if place in solver.warm_start.places.values() else []
            if lost := sorted(free & {name for formula, _ in found for name in names.variables_in(formula)}):
                log.warning(
                    "distevo: warm_start replaces %s, which depends on %s. A design then gets its neighbour's value "
                    "there, which is wrong unless it is only a first guess. See docs/guides/solver-restarts.md",
                    place, lost[0],
                )  # fmt: skip

    def _report_missing_folders(self, result: Result, run_dir: Path) -> None:
        """Warn if the folder of the best trial, or of one on the front, is missing. A `known` result never had one."""
        places = {run_dir / "best": result.best} if result.best else {}
        if self.problem.goal.is_a_trade_off:
            places |= {numbered(run_dir / "front", member.number): member for member in result.front}
        places = {place / str(p): trial for place, trial in places.items() for p in self.problem.conditions.true_parts}
        missing = [(place, trial) for place, trial in places.items() if trial.source is None and not place.is_dir()]
        if missing:
            (place, trial), others = missing[0], len(missing) - 1
            log.warning(
                "distevo: there is no %s%s: the folder of trial %d was not kept, or the master was stopped as it "
                "stored it. To make it again, give that trial's point as x0 to `distevo check`.",
                place, f", nor {others} more" * bool(others), trial.number,
            )  # fmt: skip

    def _read_conditions(self, overrides: Mapping[str, Any]) -> Conditions:
        run = self._content["run"] if isinstance(self._content["run"], Mapping) else {}
        cases, fidelities = (overrides.get(key, self._content.get(key)) for key in CONDITIONS)
        if "cases" not in overrides and isinstance(cases, Mapping) and isinstance(cases.get("file"), str | os.PathLike):
            with within("[cases]"):
                cases = self._path("file", read_table(cases, ("file",))["file"])
        return Conditions.read(cases, fidelities, overrides.get("costs", run.get("costs")))

    def _read_names(self, conditions: Conditions) -> None:
        content = self._content
        with within("[variables]"):
            self._variables = study_file.read_variables(content["variables"])
            space = Space(self._variables)
        with within("[outputs]"):
            self._outputs = {n: sources.read_output(n, e) for n, e in read_table(content["outputs"]).items()}
        taken = dict.fromkeys(self._variables, "[variables]") | dict.fromkeys(self._outputs, "[outputs]")
        with within("[data]"):
            data = sources.read_data(study_file.read_new_names(content.get("data", {}), taken), self._folder)
        taken |= dict.fromkeys(data, "[data]")
        for name in (name for name in conditions.values if name in taken):
            raise ValueError(f"{name} is a constant of the cases or fidelities, so remove it from {taken[name]}")
        with within("[derived]"):
            self._derived = study_file.read_new_names(content.get("derived", {}), taken)
            kinds = {name: output.kind for name, output in self._outputs.items()}
            self.names = Names(space, kinds, data, self._derived, conditions)

    def _run_options(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        if isinstance(self._content["run"], Mapping) and "slurm" in self._content["run"]:
            raise ValueError("the options of sbatch belong in a table of their own, [slurm]")
        run = read_table(self._content["run"], KEYS["run"])
        options = {key: run[key] for key in RUN_OPTIONS & run.keys()}
        options["algorithm"] = study_file.read_algorithm(run.get("algorithm", "auto"))
        self._is_sweep = isinstance(resolve(overrides.get("algorithm", options["algorithm"])), Design)
        options["objectives"] = study_file.read_objectives(run, self._is_sweep)
        if "slurm" in self._content:
            options["slurm"] = self._content["slurm"]
        if self._file and "known" in run:
            known = run["known"] if isinstance(run["known"], list) else [run["known"]]
            options["known"] = list(map(self._known, known))
        if run_dir := run.get("run_dir", self._file and f"{self._file.stem}-run"):
            options["run_dir"] = self._path("run_dir", run_dir)
        own = {key: value for key, value in options.items() if key not in overrides and value is not None}
        _check_values(own, has_parts=bool(self.names.conditions))
        return options | dict(overrides)

    def _read_problem(self) -> Problem:
        options = self.options
        problem = Problem.read(
            self.names, objectives=options["objectives"], constraints=options.get("constraints"), x0=options.get("x0")
        )
        return problem.as_sweep() if self._is_sweep else problem

    def _solver(self, eval_timeout: float | None, grace: float) -> Solver:
        table = read_table(self._content["simulation"], KEYS["simulation"])
        placeholders, example = Placeholders(self.names), self.problem.example()
        example |= self.problem.conditions.constants(self.problem.conditions.parts[-1])
        phrases = [phrase for key in ("require", "forbid") for phrase in sources.read_phrases(key, table.get(key, []))]
        template = Template(
            self._path("template", table["template"]) if "template" in table else None,
            lambda text, where: bool(placeholders.find_in(text, example, where)),
            files_read(self._outputs, phrases),
            read_words("verbatim", table.get("verbatim", [])),
            [Path(path).expanduser() for path in (self.options.get("run_dir"), self._file) if path],
        )
        commands = [located(command, template, self._folder) for command in read_commands(table)]
        with within("env"):
            env = read_environment(table.get("env", {}))
        for where, text in [*env.items(), *(("command", word) for command in commands for word in command)]:
            placeholders.find_in(text, example, where)
        for command in commands:
            refuse_shell_text(command, self._variables, placeholders, example)
        point_away_from_sbatch(commands, template, has_slurm=self.options.get("slurm") is not None)
        # The solver keeps eval_timeout too, since the logs do not come back from a worker that is killed.
        limits = (seconds("timeout", table["timeout"]) if table.get("timeout") is not None else None, eval_timeout)
        timeout = min((limit for limit in limits if limit is not None), default=None)
        self.options.setdefault("keep", checks.one_of("keep", table.get("keep", "best"), KEEP))
        prune = self.options.setdefault("prune", checks.flag("prune", table.get("prune", False)))
        fail_if = FailIf(table.get("fail_if", []), self.names)
        warm_start = WarmStart(table.get("warm_start", {}), files_read(self._outputs, phrases))
        exit_codes = study_file.read_exit_codes(table.get("exit_codes", [0]))
        return Solver(
            template, placeholders, commands, env, self._outputs, fail_if, warm_start, timeout, grace, phrases,
            exit_codes, prune,
        )  # fmt: skip

    def _refuse_idle_variables(self) -> None:
        placeholders, goal, space = self.solver.placeholders, self.problem.goal, self.names.space
        binding = (*goal.constraints, *(rule for rule in goal.rules if rule.relation == "=="))
        formulas = [objective.formula for objective in goal.objectives]
        formulas += [side for rule in binding for side in (rule.quantity, rule.limit)]
        used = set().union(
            *(placeholders.names.variables_in(formula) for formula, _ in placeholders.found.values()),
            *(self.names.variables_in(formula) for formula in formulas if formula),
        )
        for name, low, high in zip(space.names, space.lowest, space.highest, strict=True):
            if low < high and name not in used:
                raise ValueError(f"neither the template nor the command has {{{{{name}}}}}, so it would do nothing")
        written = set().union(*(placeholders.names.needs(formula) for formula, _ in placeholders.found.values()))
        for kind, group in zip(CONDITIONS, (goal.conditions.cases, goal.conditions.fidelities), strict=True):
            if len(group) > 1 and written.isdisjoint(constants := list(next(iter(group.values())))):
                raise ValueError(
                    f"neither the template nor the command has {{{{{constants[0]}}}}}, so all {kind} would be alike"
                )

    def _round_as_written(self) -> None:
        space = Space(self._variables, roundings(self._variables, self.solver.placeholders))
        self.names = Names(space, *self.names.declared, self.names.conditions)

    def _parts(self) -> dict[str, Any]:
        """Return what the results depend on, apart from the variables and the goal."""
        solver, simulation = self.solver, self._content["simulation"]
        parts = {"the command": simulation.get("command", simulation.get("commands"))}
        for number, (program, *_) in enumerate(solver.commands):
            if os.path.isabs(program) and os.access(program, os.R_OK):
                name = f"the program {Path(program).name}" if number else "the command's program"
                parts[name] = Path(program) if os.path.isfile(program) else None
        for entry in solver.template.entries:
            parts[f"{entry.name} in the template"] = entry.content, entry.link, entry.encoding
        parts |= {key: simulation[key] for key in JUDGING_KEYS if key in simulation}
        parts |= {f"{name} in env": value for name, value in solver.env.items()}
        names = solver.placeholders.names
        written = set().union(*(names.needs(formula) for formula, _ in solver.placeholders.found.values()))
        parts |= {
            f"the formula of {name}": names.derived[name].essence for name in sorted(written & names.derived.keys())
        }
        parts |= {f"the data {name}": names.data[name] for name in sorted(written & names.data.keys())}
        return parts | {f"the output {name}": entry for name, entry in self._content["outputs"].items()}

    def _known(self, entry: Any) -> Any:
        """Resolve the path in an entry of `known`. A table's file may come with names for its columns."""
        if isinstance(entry, Mapping):
            return {**entry, "file": self._path("known", read_table(entry, KNOWN_KEYS, ("file",))["file"])}
        return self._path("known", entry)

    def _path(self, key: str, given: Any) -> Path:
        if not isinstance(given, str | os.PathLike) or not str(given).isprintable():
            raise ValueError(
                f"{key} must be a path, with / between folders, not {given!r}{invisible_characters(str(given))}"
            )
        return self._folder / Path(os.fspath(given).replace("\\", "/")).expanduser()


def _check_values(run: Mapping[str, Any], has_parts: bool) -> None:
    """Check the values in [run]. `minimize` would too, but it cannot name the table, and `check` does not call it."""
    if run.keys() & ARGUMENTS:
        Budget.read(*map(run.get, ARGUMENTS))
    if "patience" in run:
        Patience.read(run["patience"], run.get("min_gain", 0))
    WorkerRequest.read(run.get("workers"), run.get("resources"), run.get("address"), (), run.get("slurm"))
    for key in run.keys() & {"noisy", "reproducible", "finish_running", "progress", "amend", "retry_failed"}:
        if not (key == "amend" and isinstance(run[key], str) and has_parts):
            checks.flag(key, run[key])
    for key in run.keys() & {"seed", "retries"}:
        checks.whole_number(key, run[key], 0)
