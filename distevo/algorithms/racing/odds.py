"""The odds of designs against each other, from samples of the parts that they lack."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.racing.design import Design
from distevo.algorithms.racing.estimates import Estimator
from distevo.algorithms.search import score_columns
from distevo.problem.conditions import Part
from distevo.support.arrays import Array


class Odds:
    """`Odds` measures each loss in its spread among the best designs, and limits in their usual violation of late."""

    def __init__(self, estimator: Estimator, ranking: Sequence[Design], objectives: int, rng: Generator) -> None:
        self._estimator, self._objectives, self._rng = estimator, objectives, rng
        losses = np.array([design.score.values for design in ranking[: tuning.SPREAD_RANK]] or [(1.0,) * objectives])
        self._spreads = np.maximum(np.ptp(losses, axis=0), 1e-12 * np.abs(losses).max(axis=0) + 1e-100)
        latest = sorted(ranking, key=lambda design: design.number)[-2 * tuning.SPREAD_RANK :]
        self._violation = np.median([each.score.violation for each in latest if each.score.violation] or [0.01])

    def leads(self, designs: Sequence[Design], rivals: Sequence[Design], under_way: Sequence[Design] = ()) -> Array:
        """Return samples (samples, designs) of how far each is from being beaten in every objective by some rival.

        Those `under_way` are rivals too, but now and then one is taken to miss the deadline.
        """
        merits = self._merits([*designs, *rivals, *under_way])
        last = np.full_like(merits[:, :1], merits.max() + 1)
        is_lost = self._rng.random((len(merits), len(under_way), 1)) < tuning.LOST_SHARE
        own, others, pending = np.split(merits, [len(designs), len(designs) + len(rivals)], axis=1)
        others = np.concatenate([others, np.where(is_lost, last, pending), last], axis=1)
        return np.asarray((others[:, None] - own[:, :, None]).max(axis=-1).min(axis=-1))

    def most_telling(self, design: Design, parts: Sequence[Part]) -> tuple[Part, float]:
        """Return the part whose evaluation could change a design's standing most, and by how much."""
        losses, excesses = np.split(self._estimator.samples_by_part(design, parts, self._rng), [self._objectives], -1)
        near_limits = (excesses / self._violation).clip(-1).sum(axis=-1, keepdims=True)
        changes = np.ma.masked_invalid(np.concatenate([losses / self._spreads, near_limits], axis=-1))
        failures = np.ma.getmaskarray(changes).any(axis=-1).mean(axis=1)
        doubts = np.ma.filled(changes.std(axis=1), 0).sum(axis=-1) + tuning.FAILURE_DOUBT * failures
        return parts[int(doubts.argmax())], float(doubts.max())

    def _merits(self, designs: Sequence[Design]) -> Array:
        """Return samples (samples, designs, objectives) of scaled losses, with the infeasible behind the feasible."""
        count, rows = self._objectives, [row for row, design in enumerate(designs) if not design.is_final]
        columns = score_columns([design.score for design in designs], count)
        violations, losses = (np.repeat(each[None], tuning.RACE_SAMPLES, axis=0) for each in columns)
        samples = self._estimator.samples([designs[row] for row in rows], self._rng)
        losses[:, rows], violations[:, rows] = samples[..., :count], samples[..., count:].clip(0).sum(axis=-1)
        losses /= self._spreads
        violations = np.where(np.isfinite(losses).all(axis=-1), violations / self._violation, np.inf)
        worst = losses[violations == 0].max() if (violations == 0).any() else 0.0
        behind = worst + 1 + np.log1p(np.nan_to_num(violations, nan=1e9, posinf=1e9))
        return np.where((violations == 0)[..., None], losses, behind[..., None])
