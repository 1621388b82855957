"""`OpenMDAODriver` states an OpenMDAO problem in our terms, and runs `minimize` on it."""

import copy
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from openmdao.core.driver import Driver, RecordingDebugging

from distevo.algorithms.settings import Algorithm
from distevo.compat.openmdao_model import Model, Naming
from distevo.engine.minimize import minimize
from distevo.problem.trial import Trial
from distevo.problem.variables import Integer, Real
from distevo.results.result import Result
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.systems import is_unix

# These arguments of `minimize` are the problem's to give, or mean nothing for one.
NOT_OPTIONS = (
    "objective", "space", "objectives", "constraints", "maximize", "x0", "cases", "fidelities", "costs", "prune",
)  # fmt: skip
ARGUMENTS = {name: p.default for name, p in inspect.signature(minimize).parameters.items() if name not in NOT_OPTIONS}
NO_BOUND = 1e30  # and anything beyond it


class OpenMDAODriver(Driver):  # type: ignore[misc]
    """This driver optimises an OpenMDAO problem on distevo's workers, and leaves the model at the optimum.

    Its options are the arguments of `minimize` that a problem does not state itself, such as the budgets, `workers` and
    `run_dir`. An equality is met within `equality_tolerance`, in scaled units.

    Examples:
        >>> problem.driver = OpenMDAODriver(time_limit="1h", workers=8, run_dir="runs/wing")

    Attributes:
        search_result: The `Result` of the latest run, whose values are not scaled.
    """

    def __init__(self, algorithm: Algorithm = "auto", **options: Any) -> None:
        for name in options:
            checks.one_of("option", name, [*ARGUMENTS, "equality_tolerance", "debug_print", "invalid_desvar_behavior"])
        super().__init__(algorithm=algorithm, **options)
        kinds = ("inequality_constraints", "equality_constraints", "two_sided_constraints", "linear_constraints")
        for ability in ("optimization", "multiple_objectives", "integer_design_vars", *kinds):
            self.supports[ability] = True
        self.supports["gradients"] = self.supports["distributed_design_vars"] = False
        self.supports._read_only = True  # noqa: SLF001
        self.search_result: Result | None = None

    def run(self) -> bool:
        """Optimise, and return whether that failed to give a feasible design, as OpenMDAO expects."""
        self.result.reset()
        self.search_result = None
        self._check_for_missing_objective()
        if self._problem().comm.size > 1:
            raise ValueError("OpenMDAODriver has workers of its own: run the script without mpirun")
        for name in (name for name, meta in self._responses.items() if meta["discrete"]):
            raise ValueError(f"{name} is a discrete output: an objective or a constraint must be a continuous one")
        naming, space, start = self._design_space()
        model, options = Model(self._problem(), naming), {name: self.options[name] for name in ARGUMENTS}

        def record(trial: Trial) -> object:
            model.show(trial.x, trial.outputs)
            with RecordingDebugging(self._get_name(), self.iter_count, self):
                self.iter_count += 1
            return self.options["callback"] and self.options["callback"](trial)

        constants = self._constants(model, start)
        options |= {"callback": record, "depends_on": constants | dict(options["depends_on"] or {})}
        options |= {"objectives": dict(self._objectives(naming)), "constraints": list(self._limits(naming))}
        result = minimize(model, space, x0=start, **options)
        self.search_result, self.result.model_evals = result, self.iter_count
        model.place_at(result.x if result.best else start)
        if result.interrupted:
            raise KeyboardInterrupt(result.message)
        if result.best:
            with RecordingDebugging(self._get_name(), self.iter_count, self):
                self._run_solve_nonlinear()
            self.iter_count += 1
        return not result.success

    def _declare_options(self) -> None:
        for name, default in (ARGUMENTS | ({} if is_unix() else {"workers": 0})).items():
            self.options.declare(name, default=default, desc="As in distevo.minimize.", recordable=False)
        self.options.declare("equality_tolerance", default=1e-3, lower=0.0, desc="How closely an equality is met.")

    def _get_name(self) -> str:
        return "distevo"

    def _constants(self, model: Model, start: dict[str, Any]) -> dict[str, Any]:
        """Return the inputs that results depend on. With `indices`, they include a part of a design variable."""
        model.place_at(dict.fromkeys(start, 0))
        inputs = self._problem().list_indep_vars(include_design_vars=True, out_stream=None)
        constants = {f"the input {name}": copy.deepcopy(meta["val"]) for name, meta in inputs}
        model.place_at(start)
        return constants

    def _design_space(self) -> tuple[Naming, dict[str, Real | Integer], dict[str, Any]]:
        """Return the names, a variable for each entry of each design variable, and the model's present values."""
        naming, space, start = Naming({}, {}), {}, {}
        for name, values in self.get_design_var_values(driver_scaling=False).items():
            meta, values = self._designvars[name], np.ravel(values)
            naming.variables[name] = entries = _entries(name, len(values))
            bounds = (_each(meta[end], len(values)) for end in ("lower", "upper"))
            for entry, value, low, high in zip(entries, values.tolist(), *bounds, strict=True):
                if np.isnan([low, high]).any():
                    raise ValueError(f"the design variable {entry} needs both a lower and an upper bound")
                with checks.within(f"the design variable {entry}"):
                    space[entry] = variable = (Integer if meta["discrete"] else Real)(low, high)
                start[entry] = min(max(value, variable.low), variable.high)
        naming.responses.update(
            {name: f"{name}.value" if name in naming.variables else name for name in self._responses}
        )
        return naming, space, start

    def _objectives(self, naming: Naming) -> Iterator[tuple[str, str]]:
        """Yield each objective with its direction. OpenMDAO maximises by a negative scaler."""
        for name, meta in self._objs.items():
            formulas = _entries(_quoted(naming.responses[name]), meta["size"])
            yield from zip(formulas, ("max" if scaler < 0 else "min" for scaler in _scalers(meta)), strict=True)

    def _limits(self, naming: Naming) -> Iterator[str]:
        """Yield the constraints as formulas. An array whose entries have the same limits is one curve."""
        for name, meta in self._cons.items():
            size, scalers, output = meta["size"], np.abs(_scalers(meta)), _quoted(naming.responses[name])
            low, high, equals = (_each(meta[key], size) for key in ("lower", "upper", "equals"))
            band = self.options["equality_tolerance"] / scalers
            for sign, limits in ((">=", np.fmax(low, equals - band)), ("<=", np.fmin(high, equals + band))):
                rows = list(zip(_entries(output, size), limits.tolist(), scalers.tolist(), strict=True))
                is_uniform = len({row[1:] for row in rows}) == 1
                for formula, limit, scaler in [(output, *rows[0][1:])] if is_uniform else rows:
                    # An excess is measured as a share of its limit, so only a limit of zero needs the scaler.
                    weight = f"{scaler!r} * " if limit == 0 and scaler != 1 else ""
                    if not np.isnan(limit):
                        yield f"{weight}{formula} {sign} {limit!r}"


def _entries(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)] if size > 1 else [name]


def _quoted(name: str) -> str:
    return name if all(map(str.isidentifier, name.split("."))) else f"`{name}`"


def _each(given: Any, size: int) -> Array:
    """Return a bound for each entry, which is NaN where there is none."""
    bounds = np.broadcast_to(np.ravel(np.asarray(given, dtype=float)), size)
    return np.where(np.abs(bounds) < NO_BOUND, bounds, np.nan)


def _scalers(meta: dict[str, Any]) -> Array:
    return np.nan_to_num(_each(meta["total_scaler"], meta["size"]), nan=1.0)
