"""An assessment estimates how one design fares when it is built: each output's spread, and each limit's chance."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from distevo import tuning
from distevo.problem.constraint import Constraint
from distevo.problem.formulas.formula import Formula
from distevo.problem.problem import Problem
from distevo.problem.record import Record
from distevo.problem.trial import Trial
from distevo.support.arrays import Array, Mask
from distevo.surrogate.numerics import one_thread
from distevo.uncertainty.estimators import SUREST, Chance, Deviation, Draws, Estimator, Figure, Mean, Sample
from distevo.uncertainty.measurements import Measurements, TooFewResults, name_formula
from distevo.uncertainty.model import Model, Quantity, combined

MOST_OUTPUTS, MOST_LIMITS = 30, 30


class Assessment:
    """An assessment holds the estimators for one design, by the names that users know them by."""

    def __init__(self, problem: Problem, trials: Sequence[Trial], design: Array) -> None:
        self.design, self._goal = design, problem.goal
        self.model = model = Model(Measurements(problem, trials, design))
        if not model.variation.is_shown_by(model.measured.vectors):
            unseen = ", ".join(problem.space.names[index] for index in model.variation.constants)
            raise TooFewResults(f"too few trials vary {unseen} for a model to know the effect")
        margins = dict(itertools.islice(self._margins(), MOST_LIMITS))
        self.limits = {text: Chance(model, model.quantity(margin)) for text, margin in margins.items()}
        self.any_limit = Chance(model, self._worst_margin())
        outputs = ((text, model.quantity(each)) for text, each in itertools.islice(self._outputs(), MOST_OUTPUTS))
        self.spreads = {text: (Mean(model, each), Deviation(model, each)) for text, each in outputs}
        self.figure: Callable[[Estimator], Figure] = cache(lambda estimator: estimator.figure(design))

    def doubtful(self) -> Iterator[tuple[str, Estimator]]:
        """Yield the estimators whose errors are still too large, with their names. The limits come first."""
        for text, estimator in self.limits.items():
            score, error = self.figure(estimator)
            allowed = tuning.CHANCE_ERROR * max(1, abs(score) / 3) ** 3  # a remote chance need not be exact
            if error > allowed and abs(score) - tuning.NEAR_LIMIT * error < SUREST:
                yield text, estimator
        for text, (of_mean, of_deviation) in self.spreads.items():
            mean, deviation = self.figure(of_mean), self.figure(of_deviation)
            allowed = max(tuning.SPREAD_ERROR * deviation.value, tuning.NEGLIGIBLE_ERROR * abs(mean.value))
            if max(mean.error, deviation.error) > allowed:
                yield text, of_mean if mean.error > deviation.error else of_deviation

    def samples(self, pending: Sequence[Sample], allows: Callable[[Array], Mask]) -> Iterator[Sample]:
        """Yield a sample for each doubtful limit. The spreads mostly gain from those, so they get one more."""
        pending, doubtful = list(pending), [estimator for _, estimator in self.doubtful()]
        for estimator in doubtful[: 1 + sum(isinstance(each, Chance) for each in doubtful)]:
            if sample := estimator.best_sample(self.design, pending, allows):
                pending.append(sample)
                yield sample

    def _worst_margin(self) -> Quantity:
        """Return the greatest of the limits' margins, each over its own spread so that none hides another."""
        margins = [each.quantity for each in self.limits.values()]
        few = Draws.plain(len(self.model.variation), tuning.SCREENING_DRAWS)
        units = [Deviation(self.model, each).values(self.design[None], few) for each in margins]
        return combined(margins, lambda values: np.max(np.broadcast_arrays(*map(np.divide, values, units)), axis=0))

    def _margins(self) -> Iterator[tuple[str, Formula]]:
        """Yield each limit with a number that is above zero where it is broken. A curve is broken by any entry."""
        measured, names, goal = self.model.measured, self.model.names, self._goal
        varying = set(self.model.variation.names) if names.space.named else names.columns.keys()
        rules = (each for each in goal.rules if each.relation != "==" and names.variables_in(each.margin) & varying)
        found = [limit for constraint in (*goal.constraints, *rules) for limit in self._limits_in(constraint)]
        for text, margin in (*found, *((str(each), each) for each in measured.own_limits)):
            yield text, margin.applying("max") if measured.length(margin) else margin

    def _limits_in(self, constraint: Constraint) -> Iterator[tuple[str, Formula]]:
        """A limit on a chance stands for its event, and a limit on a quantile for that limit on the quantity."""
        names = self.model.names
        if not (used := names.statistics_in(constraint.margin)):
            yield str(constraint), constraint.margin
        for name in used:
            function, quantity, _ = names.statistics[name]
            is_alone = names.written_out(constraint.quantity).only_name == name and len(used) == 1
            if function == "prob":
                is_wanted = is_alone and constraint.relation in (">=", ">")
                yield str(constraint) if is_alone else name, quantity.applying("negative") if is_wanted else quantity
            elif function == "quantile" and is_alone:
                yield str(constraint), Constraint(quantity, constraint.relation, constraint.limit, True, False).margin

    def _outputs(self) -> Iterator[tuple[str, Formula]]:
        """Yield each number that the goal uses, and then the other outputs and derived values."""
        measured, names, goal = self.model.measured, self.model.names, self._goal
        formulas = [each.formula for each in goal.objectives if each.formula] + [c.quantity for c in goal.constraints]
        formulas += map(name_formula, [*measured.outputs, *names.derived])
        for text, formula in {
            str(each): each for each in formulas if each.text not in map(str, measured.own_limits)
        }.items():
            with suppress(ValueError):
                is_number = not (names.statistics_in(formula) or names.is_constant(formula) or measured.length(formula))
                if is_number and np.isfinite(measured.of(formula)).sum() >= tuning.FEWEST_MODELLED:
                    yield text, formula


def is_in_doubt(record: Record, design: Array) -> bool:
    """Return whether a design's assessment needs more results than the run has."""
    with suppress(TooFewResults), one_thread(strict=False):
        return any(Assessment(record.problem, record.trials, design).doubtful())
    return True
