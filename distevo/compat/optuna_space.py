"""An Optuna objective defines its space as it runs. This module works out ours from the trials so far."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from distevo.known.branches import with_conditions
from distevo.problem.variables import LARGEST_INTEGER, Choice, Integer, Real, Variable, number_of

Range = FloatDistribution | IntDistribution


class StudySpace:
    """This holds a variable for each parameter of a study, and translates values between the two.

    A parameter has its latest distribution. One whose range keeps changing, as where it depends on another parameter,
    is searched as a share of whatever range it has. So is an integer that a double cannot hold.
    """

    def __init__(self, trials: Sequence[FrozenTrial]) -> None:
        histories: dict[str, list[BaseDistribution]] = {}
        for name, distribution in (pair for trial in trials for pair in trial.distributions.items()):
            if (history := histories.setdefault(name, []))[-1:] != [distribution]:
                history.append(distribution)
        self._keys = {name: f"p{index}" for index, name in enumerate(histories)}  # any text can name a parameter
        self.shares = {name for name, history in histories.items() if len(history) > 2 or _is_vast(history[-1])}
        self.distributions = {name: history[-1] for name, history in histories.items() if name not in self.shares}
        variables = {
            key: Real(0, 1) if name in self.shares else _variable(self.distributions[name])
            for name, key in self._keys.items()
        }
        complete = [self.point_of(trial) for trial in trials if trial.state is TrialState.COMPLETE]
        self.variables = with_conditions(variables, complete)

    def point_of(self, trial: FrozenTrial) -> dict[str, Any]:
        """Return the values that a trial has so far, as we know them."""
        x = {}
        for name, distribution in trial.distributions.items():
            value, key = trial.params[name], self._keys[name]
            if isinstance(distribution, CategoricalDistribution):
                x[key] = _options(distribution)[int(distribution.to_internal_repr(value))]
            else:
                x[key] = _share(distribution, value) if name in self.shares else value
        return x

    def agrees(self, trial: FrozenTrial, x: Mapping[str, Any]) -> bool:
        """Return whether a trial has taken all its values from a point."""
        return all(self.value_in(x, name, each) == trial.params[name] for name, each in trial.distributions.items())

    def value_in(self, x: Mapping[str, Any], name: str, distribution: BaseDistribution) -> Any:
        """Return a parameter's value at a point, or `LACKING` if the point has none for this distribution."""
        if (key := self._keys.get(name, "")) not in x or (
            name not in self.shares and distribution != self.distributions[name]
        ):
            return LACKING
        if isinstance(distribution, CategoricalDistribution):
            return distribution.choices[_options(distribution).index(x[key])]
        return value_at(distribution, x[key]) if name in self.shares else x[key]


LACKING = object()  # since None can be an option


def value_at(distribution: Any, share: float) -> Any:
    """Return the value that lies a share of the way through a distribution."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[int(share * len(distribution.choices))]
    start, stop = _ends(distribution)
    value = start + share * (stop - start) if math.isfinite(stop - start) else (1 - share) * start + share * stop
    value = math.exp(value) if distribution.log else value
    if step := distribution.step:
        value = distribution.low + step * round((value - distribution.low) / step)
    return min(max(value, distribution.low), distribution.high)


def _share(distribution: Any, value: float) -> float:
    start, stop = _ends(distribution)
    return ((math.log(value) if distribution.log else value) - start) / (stop - start) if stop > start else 0.5


def _ends(distribution: Range) -> tuple[float, float]:
    """Half a step beyond each end gives the outer values as much room as the others."""
    low, high = distribution.low - (distribution.step or 0) / 2, distribution.high + (distribution.step or 0) / 2
    return (math.log(low), math.log(high)) if distribution.log else (low, high)


def _is_vast(distribution: BaseDistribution) -> bool:
    return isinstance(distribution, IntDistribution) and max(-distribution.low, distribution.high) > LARGEST_INTEGER


def _variable(distribution: Any) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(_options(distribution))
    if isinstance(distribution, IntDistribution):
        return Integer(distribution.low, distribution.high, distribution.log, distribution.step)
    return Real(distribution.low, distribution.high, distribution.log, step=distribution.step)


def _options(distribution: CategoricalDistribution) -> Sequence[Any]:
    """Return options that a formula can name. Numbers stay as they are, so that they are searched in order of size."""
    choices = distribution.choices
    are_numbers = all(type(each) in (int, float) and math.isfinite(number_of(each)) for each in choices)
    is_plain = are_numbers and len(set(choices)) == len(choices)
    return choices if is_plain else [f"option {index}" for index in range(len(choices))]
