"""A study file states a problem, whether a solver or a laboratory is to evaluate it. That part is read here."""

import inspect
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distevo.algorithms.settings import Design, resolve
from distevo.engine.minimize import minimize
from distevo.known.sources import KEYS as KNOWN_KEYS
from distevo.pools.request import WorkerRequest
from distevo.pools.slurm.options import read_options
from distevo.problem.budget import ARGUMENTS, Budget, Patience
from distevo.problem.conditions import Conditions
from distevo.problem.formulas.functions import Kind
from distevo.problem.names import Names
from distevo.problem.problem import Problem
from distevo.problem.space import Space
from distevo.simulation import sources, study_file
from distevo.simulation.study_file import read_table
from distevo.support import checks
from distevo.support.checks import within
from distevo.support.text import invisible_characters

VERSION = 1
CONDITIONS = ("cases", "fidelities")
TABLES = ("variables", "simulation", "outputs", "run", "derived", "data", "slurm", *CONDITIONS)
PYTHON_ONLY = {"objective", "objectives", "space", "callback", "files", "maximize", "depends_on", "slurm", *CONDITIONS}
RUN_OPTIONS = {*inspect.signature(minimize).parameters} - PYTHON_ONLY - {"keep", "prune"}  # those are in [simulation]
JUDGING_KEYS = ("require", "forbid", "exit_codes", "fail_if")
KEYS = {
    "simulation": (
        "template", "command", "commands", "env", "timeout", "keep", "verbatim", "prune", "warm_start", "retry_on",
        *JUDGING_KEYS,
    ),
    "run": ("minimize", "maximize", *sorted(RUN_OPTIONS)),
    "slurm": (),  # any option of sbatch
}  # fmt: skip


class Statement(ABC):
    """A statement holds a study's names, its problem, and its options for `minimize`. Its mistakes name their table."""

    REQUIRED: tuple[str, ...]

    def __init__(self, source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        self._file = path = None if isinstance(source, Mapping) else Path(source)
        self._content = content = source if isinstance(source, Mapping) else study_file.read_toml(Path(source))
        self._folder = path.absolute().parent if path else Path.cwd()
        with within(str(path or "study")):
            if content.get("version", VERSION) != VERSION:
                raise ValueError(f"version {content['version']!r} is not {VERSION}: a newer distevo may read it")
            study_file.refuse_misplaced_keys(content, KEYS)
            read_table(content, ("version", *TABLES), kind="table")
            self._refuse_the_other_kind()
            read_table(content, required=self.REQUIRED, kind="table")
            self._read_names(self._read_conditions(overrides))
            with within("[slurm]"):
                read_options(content.get("slurm", {}))
            with within("[run]"):
                self.options = self._run_options(overrides)
                self.problem = self._read_problem()
                self.problem.goal.check_options(self.options.get("target"), self.options.get("patience") is not None)
            self._read_the_rest()

    @abstractmethod
    def _refuse_the_other_kind(self) -> None:
        """Say which command to use, if the file is a laboratory's and a solver's is wanted, or the other way round."""

    @abstractmethod
    def _read_outputs(self, table: Any) -> Mapping[str, Kind] | None:
        """Read [outputs], and return their kinds. With None, any name that means nothing else is an output."""

    @abstractmethod
    def _read_the_rest(self) -> None: ...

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
            kinds = self._read_outputs(content.get("outputs", {}))
        taken = dict.fromkeys(self._variables, "[variables]") | dict.fromkeys(content.get("outputs", ()), "[outputs]")
        with within("[data]"):
            data = sources.read_data(study_file.read_new_names(content.get("data", {}), taken), self._folder)
        taken |= dict.fromkeys(data, "[data]")
        for name in (name for name in conditions.values if name in taken):
            raise ValueError(f"{name} is a constant of the cases or fidelities, so remove it from {taken[name]}")
        with within("[derived]"):
            self._derived = study_file.read_new_names(content.get("derived", {}), taken)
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
    WorkerRequest.parse(run.get("workers"), run.get("resources"), run.get("address"), (), run.get("slurm"))
    for key in run.keys() & {"noisy", "reproducible", "finish_running", "progress", "amend", "retry_failed"}:
        if not (key == "amend" and isinstance(run[key], str) and has_parts):
            checks.flag(key, run[key])
    for key in run.keys() & {"seed", "retries"}:
        checks.whole_number(key, run[key], 0)
