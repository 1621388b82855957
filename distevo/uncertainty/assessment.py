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
from distevo.problem.response import ENDED, FAILURES
from distevo.problem.trial import Trial, is_sample, vector_of
from distevo.support.arrays import Array
from distevo.surrogate.numerics import one_thread
from distevo.uncertainty.estimators import SUREST, Allows, Chance, Deviation, Draws, Estimator, Figure, Mean, Sample
from distevo.uncertainty.measurements import Measurements, TooFewResults, name_formula
from distevo.uncertainty.model import Model, Quantity, combined

MOST_OUTPUTS, MOST_LIMITS = 30, 30


class Assessment:
    """An assessment holds the estimators for one design, by the names that users know them by."""

    def __init__(self, problem: Problem, trials: Sequence[Trial], design: Array, looks_back: bool = True) -> None:
        self.design, self._goal = design, problem.goal
        self._all_cases = frozenset(part.case for part in problem.conditions.true_parts)
        self.model = model = Model(Measurements(problem, trials, design))
        margins = dict(itertools.islice(self._margins(), MOST_LIMITS))
        self.limits = {text: Chance(model, model.quantity(margin)) for text, margin in margins.items()}
        self.any_limit = Chance(model, self._worst_margin())
        outputs = ((text, model.quantity(each)) for text, each in itertools.islice(self._outputs(), MOST_OUTPUTS))
        self.spreads = {text: (Mean(model, each), Deviation(model, each)) for text, each in outputs}
        self.figure: Callable[[Estimator], Figure] = cache(self._figure)
        self._earlier: dict[Estimator, Estimator] = {}
        latest = [trial for trial in trials if is_sample(trial) and trial.state in ENDED][-tuning.LOOKED_BACK :]
        if looks_back and latest:
            with suppress(TooFewResults):
                before = [trial for trial in trials if trial not in latest]
                earlier = Assessment(problem, before, design, looks_back=False).by_name()
                self._earlier = {each: earlier[key] for key, each in self.by_name().items() if key in earlier}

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

    def untried(self, pending: Sequence[Sample], allows: Allows) -> Array:
        """Return the inputs' extremes that may be evaluated, and have not been."""
        vectors = self.model.measured.extremes(self.design, [each.vector for each in pending])
        return np.asarray(vectors[allows(vectors)])

    def untried_inputs(self, record: Record) -> list[str]:
        """Name the inputs that have an extreme which the run could have evaluated, and has not."""
        failed = [Sample(vector_of(trial), self._all_cases) for trial in record.trials if trial.state in FAILURES]
        is_moved = self.untried(failed[-tuning.MOST_UNANSWERED :], record.problem.rules.allow_as_built) != self.design
        return list(itertools.compress(record.space.names, is_moved.any(axis=0)))

    def samples(self, pending: Sequence[Sample], allows: Allows) -> Iterator[Sample]:
        """Yield the untried extremes, or else a sample for each doubtful limit and one for the spreads."""
        if len(extremes := self.untried(pending, allows)):
            riskiest = max(self.limits.values(), key=self.figure, default=None)
            sample = riskiest.best_sample(self.design, pending, allows) if riskiest else None
            yield from (Sample(vector, sample.cases if sample else self._all_cases) for vector in extremes)
            return
        pending, doubtful = list(pending), [estimator for _, estimator in self.doubtful()]
        for estimator in doubtful[: 1 + sum(isinstance(each, Chance) for each in doubtful)]:
            if sample := estimator.best_sample(self.design, pending, allows):
                pending.append(sample)
                yield sample

    def by_name(self) -> dict[tuple[str, int], Estimator]:
        groups = {**self.spreads, **{text: [each] for text, each in self.limits.items()}, "": [self.any_limit]}
        return {(text, place): each for text, group in groups.items() for place, each in enumerate(group)}

    def _figure(self, estimator: Estimator) -> Figure:
        """Widen the error by how far the latest samples have moved the estimate, since the model may be too sure."""
        value, error = estimator.figure(self.design)
        moved = 0.0
        if (earlier := self._earlier.get(estimator)) and estimator.quantity.columns:
            with suppress(TooFewResults):
                draws = estimator.draws(self.design, tuning.ROUND_DRAWS)
                pair = (each.values(self.design[None], draws) for each in (estimator, earlier))
                moved = float(np.ptp(list(pair)))
        return Figure(value, float(np.hypot(error, moved / 2)))

    def _worst_margin(self) -> Quantity:
        """Return the greatest of the limits' margins, each over its own spread so that none hides another."""
        margins = [each.quantity for each in self.limits.values()]
        few = Draws.plain(len(self.model.variation), tuning.SCREENING_DRAWS)
        units = [Deviation(self.model, each).values(self.design[None], few) for each in margins]
        return combined(margins, lambda values: np.max(np.broadcast_arrays(*map(np.divide, values, units)), axis=0))

    def _margins(self) -> Iterator[tuple[str, Formula]]:
        """Yield each limit with a number that is above zero where it is broken. A curve is broken by any entry."""
        measured, names, goal = self.model.measured, self.model.names, self._goal
        varying = set(self.model.variation.names)
        rules = (each for each in goal.rules if each.relation != "==" and names.variables_in(each.margin) & varying)
        found = [limit for constraint in (*goal.constraints, *rules) for limit in self._limits_in(constraint)]
        for text, margin in (*found, *((str(each), each) for each in measured.own_limits)):
            yield text, margin.applying("max") if measured.length(margin) else margin

    def _limits_in(self, constraint: Constraint) -> Iterator[tuple[str, Formula]]:
        """Yield a constraint's margins. For a chance that is its event's, and for a quantile its quantity's."""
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
        found = Assessment(record.problem, record.trials, design)
        return any(found.doubtful()) or bool(found.untried_inputs(record))
    return True
