"""Which fidelity scouts follows from what each costs, and from how well it has foretold the truth."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from distevo import tuning
from distevo.algorithms.racing.design import Design
from distevo.algorithms.racing.estimates import Estimator
from distevo.problem.costs import Costs
from distevo.problem.goal import Goal
from distevo.surrogate.numerics import NUMERICAL_ERRORS
from distevo.surrogate.part_model import PartModel


class Trust:
    """`Trust` begins with the coarsest fidelity, and judges them all by the designs that have the truth too."""

    def __init__(self, goal: Goal, costs: Costs, estimator: Estimator) -> None:
        conditions, self._objectives = goal.conditions, len(goal.objectives)
        self._conditions, self._costs, self._estimator = conditions, costs, estimator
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
            unexplained, pairs = self._unexplained(designs, level)
            self._pairs[level] = pairs
            unexplained *= pairs / (pairs + tuning.TRUSTING_PAIRS)
            burdens[level] = float(np.sqrt(unexplained) + np.sqrt(self._costs[level] * (1 - unexplained)))
        burdens[self.level] -= tuning.SWITCHING_MARGIN
        self.level = min(burdens, key=burdens.__getitem__)

    def _unexplained(self, designs: Sequence[Design], level: str | None) -> tuple[float, int]:
        """Return the share of the truth's variance that a fidelity does not foretell, and the designs that show it.

        That is a mean over the objectives and the limits that have been broken, where the two differ at all.
        """
        coarse, true = self._conditions.parts_at(level), self._conditions.true_parts
        tried = [each for each in designs if each.has_read(true) and each.results.keys() >= {*coarse}]
        tried = tried[-tuning.PART_POINTS :]
        both, share = [each for each in tried if each.has_read(coarse)], 0.0
        if len(both) > 2:
            Y, parents = (self._estimator.measured(both, parts) for parts in (true, coarse))
            matters = (np.arange(Y.shape[1]) < self._objectives) | (np.fmax(Y, parents) > 0).any(axis=0)
            matters &= (parents != Y).any(axis=0) & np.isfinite(Y - parents).all(axis=0)
            places, theta = np.array([each.place for each in both]), np.log(tuning.FIRST_PART_HYPERPARAMETERS)
            with suppress(*NUMERICAL_ERRORS):
                Y, parents = Y[:, matters], parents[:, matters, None]
                model = PartModel(places - places[-1], Y, parents, theta, tuning.NARROWEST_MESH_MODEL)
                share = float(model.unexplained.sum() / max(1, matters.sum()))
        failures = 1 - len(both) / len(tried) if tried else 0.0
        return failures + (1 - failures) * share, len(tried)
