"""A study joins a solver, its variables and a goal. It is checked as a whole, and then run."""

import logging
import os
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from distevo.engine.assessing import Check
from distevo.engine.folders import FOLDERS
from distevo.engine.history import History
from distevo.engine.minimize import drive, minimize
from distevo.engine.plan import Plan
from distevo.journal.amending import OUTPUT_PART, read_amend
from distevo.journal.format import FILE
from distevo.journal.layout import numbered
from distevo.journal.reader import journal_in
from distevo.pools.request import WorkerRequest
from distevo.pools.task import GRACE, Task
from distevo.pools.workspace import KEEP
from distevo.problem.budget import Budget
from distevo.problem.formulas.functions import Kind
from distevo.problem.names import Names
from distevo.problem.record import Record
from distevo.problem.space import Space
from distevo.problem.variation import Variation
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
from distevo.simulation.rereading import Rereading
from distevo.simulation.rounding import overflow, roundings
from distevo.simulation.solver import Solver, files_read
from distevo.simulation.statement import CONDITIONS, JUDGING_KEYS, KEYS, Statement
from distevo.simulation.study_file import read_table, read_words
from distevo.simulation.template import Template
from distevo.simulation.warm_start import WarmStart
from distevo.support import checks
from distevo.support.checks import within
from distevo.support.durations import pause, seconds
from distevo.support.fingerprints import Advisory, Fingerprint
from distevo.support.systems import need_unix

log = logging.getLogger("distevo")

STUDY_NOTE = ".distevo-study"  # in a run's folder: the way from there to its study file


def run_study(study: str | os.PathLike[str] | Mapping[str, Any], *, reread: bool = False, **overrides: Any) -> Result:
    """Optimise the outside program that a study describes, and return the `Result`.

    `study` is the path of a TOML file, or a dict of the same form. `overrides` are arguments of `minimize`, and replace
    the study's own. `reread` amends the stored run, and first reads its outputs again from the folders that were kept.

    Examples:
        >>> result = run_study("study.toml", workers=16)
    """
    return Study(study, overrides).run(checks.flag("reread", reread))


def study_of(run_dir: Path) -> Path | None:
    """Return the study file that was last run in a folder, if that is known and still there."""
    with suppress(OSError, ValueError):
        path = Path(os.path.normpath(run_dir.resolve() / (run_dir / STUDY_NOTE).read_text(encoding="utf-8").strip()))
        return path if path.is_file() else None
    return None


def _note_study(run_dir: Path, study: Path) -> None:
    with suppress(OSError, ValueError):  # it only saves typing
        (run_dir / STUDY_NOTE).write_text(os.path.relpath(study.resolve(), run_dir.resolve()) + "\n", encoding="utf-8")


class Study(Statement):
    """A study is a study file that has been read and checked into a problem, a solver and options for `minimize`."""

    REQUIRED = ("variables", "simulation", "outputs", "run")

    def run(self, reread: bool = False) -> Result:
        run_dir = self.options.get("run_dir")
        if run_dir and not (folder := Path(run_dir).expanduser()).joinpath(FILE).exists():
            ours = [name for name in FOLDERS if name != "front" or self.problem.goal.is_a_trade_off]
            for taken in filter(Path.exists, (folder / name for name in ours)):
                raise ValueError(f"the run would overwrite {taken}: move it, or choose another run_dir")
        parts = Advisory(self._parts(), **self.options.get("depends_on") or {})
        options: dict[str, Any] = self.options | {"depends_on": parts}
        if mistake := overflow(self.solver.placeholders, self.problem):
            log.warning("distevo: %s. Such trials will fail.", mistake)
        if reread:
            self._reread(parts)
        self._report_gaps()
        self._report_overwritten_placeholders()
        result = minimize(self.solver, self.names, **options)
        if run_dir and self._file:
            _note_study(Path(run_dir).expanduser(), self._file)
        if run_dir and options["keep"] != "none":
            self._report_missing_folders(result, Path(run_dir).expanduser())
        if self.solver.is_pruned and result.best and not any(each.progress for each in result.best.evaluations):
            log.warning("distevo: nothing can be pruned, since no output is read from a file that grows line by line.")
        return result

    def check(self, stored: Record) -> tuple[Check, Record]:
        """Return the means to evaluate more for a stored run, and that run with this study's scatter."""
        options, folder = self.options, journal_in(self.options["run_dir"]).parent
        parts, goal = Advisory(self._parts()), replace(self.problem.goal, is_sweep=stored.goal.is_sweep)
        problem = replace(self.problem, goal=goal, noisy=stored.problem.noisy, fingerprint=Fingerprint.of(parts))
        plan = Plan(problem, None, None, Budget(), None, reproducible=False, amend=False, retry_failed=False)
        with closing(plan.open_history(folder)) as history:
            space, goal = history.problem.space, history.problem.goal
        workers, resources, address, slurm = map(options.get, ("workers", "resources", "address", "slurm"))
        task = Task(self.solver, space, goal, grace=self.solver.grace, keep=options["keep"])
        request = WorkerRequest.read(workers, resources, address, (), slurm)
        driver = partial(
            drive, task=task, request=request, progress=options.get("progress"), retries=options.get("retries", 2)
        )
        return Check(plan, driver, folder), history.snapshot()

    def _reread(self, parts: Advisory) -> None:
        """Amend the stored run with its outputs as they are now to be read. That is one transaction."""
        if not (run_dir := self.options.get("run_dir")):
            raise ValueError("reread needs the run_dir of a stored run")
        folder, noisy = journal_in(run_dir).parent, self.options.get("noisy", False)
        problem = replace(self.problem, noisy=noisy, fingerprint=Fingerprint.of(parts))
        amend = read_amend(self.options.get("amend") or True, problem)
        History.amend(folder, problem, amend, Rereading(self.solver, problem, folder))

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

    def _refuse_the_other_kind(self) -> None:
        if "simulation" not in self._content:
            cure = "If you make the evaluations yourself, use `distevo ask` and `distevo tell`"
            raise ValueError(f"the table 'simulation' is missing. {cure}")

    def _read_outputs(self, table: Any) -> Mapping[str, Kind]:
        self._outputs = {name: sources.read_output(name, entry) for name, entry in read_table(table).items()}
        return {name: output.kind for name, output in self._outputs.items()}

    def _read_the_rest(self) -> None:
        need_unix("a study's solver needs", otherwise="run the solver yourself, with `distevo ask` and `distevo tell`")
        with within("[run]"):
            timeout = self.options.pop("eval_timeout", None)
            timeout = None if timeout is None else seconds("eval_timeout", timeout)
            grace = pause("grace", self.options.get("grace", GRACE))
        with within("[simulation]"):
            self.solver = self._solver(timeout, grace)
            self._refuse_idle_variables()
            self._round_as_written()
        with within("[run]"):
            self.problem = self._read_problem()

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
            refuse_shell_text(command, placeholders, example)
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
            exit_codes, prune, sources.read_retry_on(table["retry_on"], exit_codes) if "retry_on" in table else None,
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
        used |= {name for _, condition in space.branches for name in self.names.variables_in(condition)}
        varying = Variation(space).names
        for name, low, high in zip(space.names, space.lowest, space.highest, strict=True):
            if (low < high or name in varying) and name not in used:
                raise ValueError(f"neither the template nor the command has {{{{{name}}}}}, so it would do nothing")
        written = set().union(*(placeholders.names.needs(formula) for formula, _ in placeholders.found.values()))
        for kind, group in zip(CONDITIONS, (goal.conditions.cases, goal.conditions.fidelities), strict=True):
            if len(group) > 1 and written.isdisjoint(constants := list(next(iter(group.values())))):
                raise ValueError(
                    f"neither the template nor the command has {{{{{constants[0]}}}}}, so all {kind} would be alike"
                )

    def _round_as_written(self) -> None:
        space = Space(self._variables, roundings(self.names.space, self.solver.placeholders))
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
        return parts | {OUTPUT_PART + name: entry for name, entry in self._content["outputs"].items()}
