"""Which fidelity scouts follows from what each costs, and from how well it has foretold the truth."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from distevo import tuning
from distevo.algorithms.racing.design import Design
from distevo.problem.conditions import Conditions, Part
from distevo.problem.costs import Costs
from distevo.surrogate.numerics import NUMERICAL_ERRORS
from distevo.surrogate.part_model import PartModel


class Trust:
    """`Trust` begins with the coarsest fidelity, and judges them all by the designs that have the truth too."""

    def __init__(self, conditions: Conditions, costs: Costs) -> None:
        self._conditions, self._costs = conditions, costs
        self.level = conditions.levels[0]
        self._pairs = dict.fromkeys(conditions.levels[:-1], 0)

    @property
    def scouts_coarsely(self) -> bool:
        return self.level != self._conditions.truth

    def companions(self) -> list[str | None]:
        """Return the fidelities that a design gets beside the truth: that which scouts, and those still on trial."""
        enough = {level: np.clip(tuning.TRIAL_COST / self._costs[level], *tuning.TRIAL_PAIRS) for level in self._pairs}
        return [level for level, pairs in self._pairs.items() if level == self.level or pairs < enough[level]]

    def review(self, designs: Sequence[Design]) -> None:
        """Choose the fidelity whose errors and cost together are least.

        The sum is that by which Peherstorfer, Willcox and Gunzburger choose models in "Optimal Model Management for
        Multifidelity Monte Carlo Estimation".
        """
        burdens = {self._conditions.truth: tuning.BURDEN_OF_TRUTH}
        for level in self._pairs:
            found = [
                _unexplained(designs, part, level) for part in self._conditions.true_parts[: tuning.CASES_REVIEWED]
            ]
            self._pairs[level] = pairs = max(count for _, count in found)
            unexplained = sum(share * count for share, count in found) / max(1, sum(count for _, count in found))
            unexplained *= pairs / (pairs + tuning.TRUSTING_PAIRS)
            burdens[level] = float(np.sqrt(unexplained) + np.sqrt(self._costs[level] * (1 - unexplained)))
        burdens[self.level] -= tuning.SWITCHING_MARGIN
        self.level = min(burdens, key=burdens.__getitem__)


def _unexplained(designs: Sequence[Design], true: Part, level: str | None) -> tuple[float, int]:
    """Return the share of a true part's variance that a fidelity does not foretell, and the designs that show it."""
    coarse = true._replace(fidelity=level)
    tried = [each for each in designs if true in each.readings and coarse in each.results][-tuning.PART_POINTS :]
    both, share = [each for each in tried if coarse in each.readings], 0.0
    if len(both) > 2:
        Y, parents = (np.array([each.readings[part] for each in both]) for part in (true, coarse))
        places, differs = np.array([each.place for each in both]) - both[-1].place, (parents != Y).any(axis=0)
        with suppress(*NUMERICAL_ERRORS):
            model = PartModel(places, Y, parents[..., None], np.log(tuning.FIRST_PART_HYPERPARAMETERS))
            share = float(model.unexplained[differs].mean()) if differs.any() else 0.0
    failures = 1 - len(both) / len(tried) if tried else 0.0
    return failures + (1 - failures) * share, len(tried)
