"""A `Result` is what a run found, as its user holds it."""

import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from distevo.journal import format
from distevo.journal.problems import objects_of
from distevo.problem.budget import Reason
from distevo.problem.layout import Point
from distevo.problem.record import Generation, Record
from distevo.problem.trial import Trial, vector_of
from distevo.problem.variation import Variation
from distevo.report import quantities
from distevo.report.robustness import Robustness
from distevo.report.sensitivity import Sensitivity
from distevo.report.summary import Summary
from distevo.report.table import columns
from distevo.results.prediction import Prediction, predicted, read_vectors
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.durations import clock_text
from distevo.support.text import counted, point_text, printable, shortened, with_error

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from distevo.report.surfaces import Surfaces

MOST_CHECKING = 60  # evaluations, by default
# This evaluates up to so many samples round a design. It gives the run as it then is, and how many it took.
Sampler: TypeAlias = Callable[[Array, int], tuple[Record, int]]


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A result holds the best point that a run found, and all its trials.

    `minimize`, `run_study` and `load` return one.

    Attributes:
        x: The point of the best trial, or None if no evaluation gave a value, as in a sweep with no objective.
            Under noise or roughness, the best is the one that a smoothing model is surest of. Under a goal with
            statistics, it is the nominal design.
        fun: The value at `x`, or NaN. With several objectives it is the first. Under noise it is an estimate.
        fun_error: The standard error of `fun`, under noise or with statistics. Otherwise 0, and NaN if there are too
            few results to tell.
        nfev: The evaluations that ended: done, failed or timed out. Results that were `known` are not among them.
            With cases or fidelities, a trial has several.
        success: Whether the best trial meets every constraint, and under noise is expected to on average. With no
            objective, whether any trial does.
        message: Why the run stopped, and any reason to trust the result less, such as roughness or a doubtful limit.
        elapsed: Seconds on the run's clock.
        best: The best trial. With several objectives it is the balanced member of the Pareto front: the nearest to
            the ideal, when each objective runs from 0 at its best on the front to 1 at its worst there.
        trials: Every trial, by number.
        generations: For each generation: `evals`, `best`, `diversity`, `difference` and `violations`.
    """

    x: Point
    fun: float
    nfev: int
    success: bool
    message: str
    elapsed: float
    best: Trial | None
    trials: list[Trial]
    generations: list[Generation]
    _summary: Summary = field(kw_only=True)
    fun_error: float = field(kw_only=True, default=0.0)
    _check: Sampler | None = field(kw_only=True, default=None)

    @classmethod
    def of(cls, record: Record) -> Self:
        """Build the result from distevo's own record of a run. To read a run from its folder, use `load`."""
        summary = Summary(record)
        return cls(
            x=summary.x,
            fun=summary.fun,
            nfev=summary.nfev,
            success=summary.success,
            message=summary.message,
            elapsed=record.elapsed,
            best=summary.best,
            trials=list(summary.record.trials),
            generations=list(record.generations),
            _summary=summary,
            fun_error=summary.fun_error,
        )

    def __getstate__(self) -> dict[str, Any]:
        """Return the rows of the run's journal, which every later release can read, and no class of ours."""
        record = self._latest
        return {"format": format.VERSION, "tables": format.tables_of(record), "objects": objects_of(record.space)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "tables" not in state or state["format"] > format.VERSION:
            raise ValueError("this Result was pickled by another release of distevo: load its run_dir, or upgrade")
        vars(self).update(vars(self.of(format.record_of(state["tables"], state["objects"]))))

    @property
    def interrupted(self) -> bool:
        """Return whether Ctrl-C, SIGTERM or `distevo stop` ended the run. A program of several runs should end too."""
        return self._summary.stop.reason is Reason.INTERRUPTED

    @property
    def front(self) -> list[Trial]:
        """Return the Pareto front: the feasible trials that no other dominates, sorted by the first objective.

        With one objective the list holds only the best trial, or nothing if that is not feasible.
        """
        if front := self._summary.front:
            return front.members
        return [self.best] if self.best and self.success else []

    def predict(self, points: Any) -> Prediction:
        """Predict every numeric output at new points, by a model of the trials. The first call fits the model.

        `points` is one point, a list of them, a data frame, or the path of a table.

        Examples:
            >>> result.predict([{"width": 9, "height": 40}])["mass"]
        """
        return predicted(self._surfaces, read_vectors(points, self._summary.record.space))

    def sensitivity(self, output: str | None = None) -> Sensitivity:
        """Return the Sobol indices of an output, a derived value or an objective. By default it is the first objective.

        They are of a model of the trials, with each variable spread evenly over its range or by its distribution.

        Examples:
            >>> result.sensitivity("drag").total
        """
        record, surfaces = self._summary.record, self._surfaces
        objective = str(record.goal.objectives[0])
        if output is None and objective not in surfaces.names and surfaces.names:
            raise ValueError(f"say which output, as in sensitivity({surfaces.names[0]!r})")
        return Sensitivity.of(surfaces, record.space, objective if output is None else output)

    def robustness(self, x: Point = None, *, max_evals: int = MOST_CHECKING) -> Robustness:
        """Return each output's spread, and each limit's chance of being broken, when a design is built.

        Where the model of the trials is unsure, this evaluates more, with the run's own objective, workers and journal.
        A result from `load` or from an `Optimizer` has no objective, so it uses only the trials that it has.

        Args:
            x: The nominal design. By default it is the best. A dict need only have the variables that differ from that.
            max_evals: The most evaluations to make.

        Examples:
            >>> result.robustness().limits["stress <= 235"].chance
        """
        record, nfev = self._latest, 0
        if not Variation(record.space):
            raise ValueError("no input varies: give a variable a scatter, or make one Uncertain")
        if x is None and not self.best and record.space.size > 1:
            raise ValueError("the run has no best design: say which one to check")
        design = vector_of(self.best) if self.best else record.space.lowest
        if x is not None:
            x = {**self.x, **x} if isinstance(x, Mapping) and self.best and record.space.named else x
            design = record.space.parse(x, anywhere=True)
        for index in (i for i in Variation(record.space).uncertain if design[i] != record.space.lowest[i]):
            raise ValueError(f"{record.space.names[index]} is uncertain, so it is no part of a design: leave it out")
        if checks.whole_number("max_evals", max_evals, 0) and self._check:
            record, nfev = self._check(design, max_evals)
            vars(self)["_latest"] = record
        return Robustness.of(record, design, nfev)

    @cached_property
    def _latest(self) -> Record:
        """This is the run with the samples of any check, which were paid for too."""
        return self._summary.stored

    @cached_property
    def _surfaces(self) -> "Surfaces":
        from distevo.report.surfaces import Surfaces  # SciPy, which is slow to import

        return Surfaces(self._summary)

    def to_frame(self) -> "pandas.DataFrame":
        """Return a pandas data frame with one row for each trial. pandas must be installed."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(columns(self._summary))

    def plot(self, kind: str = "convergence") -> "Figure":
        """Return one of the report's plots as a Matplotlib figure.

        The kinds are convergence, front, fit, timeline, variables, importance, constraints, population, prediction,
        effects and fidelities. One for which the run has nothing to show raises `ValueError`.
        """
        from distevo.report.plots import plot  # Matplotlib, which is slow to import

        return plot(self._summary, kind)

    def __repr__(self) -> str:
        rows = (f"{name:>8}: {text.replace(chr(10), chr(10) + ' ' * 10)}" for name, text in self._rows())
        return "\n".join(rows)

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left;white-space:pre-wrap">'
        rows = (f"<tr><th>{name}</th>{cell}{html.escape(text)}</td></tr>" for name, text in self._rows())
        return f"<table>{''.join(rows)}</table>"

    def _rows(self) -> list[tuple[str, str]]:
        goal = self._summary.record.goal
        limits = quantities.readings(self._summary.record, self.best) if self.best else []
        best = [
            (
                "fun",
                with_error(self.fun, self.fun_error)
                + (f" ({shortened(str(goal.objective), 200)})" if goal.objective else ""),
            ),
            ("x", point_text(self.x)),
        ]
        if self.best and goal.is_a_trade_off:
            best[0] = ("values", quantities.values_text(self.best))
        if front := self._summary.front:
            best.insert(0, ("front", f"{counted(len(front), 'design')}, of which x is the balanced one"))
        rows = [
            ("success", str(self.success)),
            *(best if self.best or not goal.is_sweep else []),
            *[("limits", shortened(", ".join(limits), 500))] * bool(limits),
            ("nfev", f"{self.nfev:,} ({self._summary.state_counts})"),
            ("elapsed", clock_text(self.elapsed)),
            ("message", self.message),
        ]
        return [(name, printable(text, keep="\n")) for name, text in rows]


Result.__module__ = "distevo"  # so that a pickle outlives any move of this file


def summary_of(result: Result) -> Summary:
    """Return a result's summary, for reports. This is a function so that it is no part of the public class."""
    return result._summary  # noqa: SLF001


def with_check(result: Result, check: Sampler) -> Result:
    """Return a result whose `robustness` can make more evaluations."""
    return replace(result, _check=check)
