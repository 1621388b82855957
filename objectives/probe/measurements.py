"""Measurements are a probe's readings at known flow conditions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from objectives.network import Array

Mask = NDArray[np.bool_]

FEWEST_ANGLES = 12
JITTER = 0.4  # degrees: angles further apart than this are distinct, however coarse the rest of the grid


@dataclass(frozen=True, eq=False)
class Measurements:
    """`Measurements` holds port pressures with the flow that gave them, and can be split for training and testing."""

    pressures: Array  # a row for each sample, the centre port first
    flow: Array  # rows of pitch, yaw, total pressure and static pressure
    source: str = "measurements"
    port_names: tuple[str, ...] = ()
    unit: str = ""  # of the pressures, if it is known

    def __len__(self) -> int:
        return len(self.flow)

    def take(self, rows: Mask) -> Self:
        """Return the measurements of the rows that the mask selects."""
        return replace(self, pressures=self.pressures[rows], flow=self.flow[rows])

    def nodes(self) -> NDArray[np.intp]:
        """Return, for each sample, the index of its pitch and of its yaw among the distinct ones."""
        reach = np.ptp(self.flow[:, :2], axis=0).max()
        return np.column_stack([_levels(angles, reach) for angles in self.flow[:, :2].T])

    def groups(self) -> NDArray[np.intp]:
        """Return a number for each sample, which the samples of one angle share. They run from zero, without gaps."""
        return np.unique(self.nodes(), axis=0, return_inverse=True)[1].ravel()

    def split(self, holdout: float, seed: int = 0) -> tuple[Self, Self]:
        """Return the samples to train on, and the `holdout` share of angles to test on.

        Half of a full grid is split as a checkerboard.
        """
        if not 0 <= holdout < 1:
            raise ValueError(f"the holdout must be a fraction from 0 to below 1, not {holdout}")
        nodes, groups = self.nodes(), self.groups()
        count = groups.max() + 1
        if holdout == 0.5 and count >= 0.7 * np.prod(nodes.max(axis=0) + 1):
            held = nodes.sum(axis=1) % 2 == 1
        else:
            held = np.random.default_rng(seed).permutation(count)[groups] < max(round(holdout * count), holdout > 0)
        if (left := len(np.unique(groups[~held]))) < FEWEST_ANGLES:
            raise ValueError(
                f"{self.source} leaves {left} distinct angles to train on, and at least {FEWEST_ANGLES} are needed"
            )
        return self.take(~held), self.take(held)

    def averaged(self) -> Self:
        """Return one sample for each angle and speed, which is the mean of its repeats."""
        dynamic = np.abs(self.flow[:, 2] - self.flow[:, 3])
        speeds = np.rint(np.log(dynamic / (np.median(dynamic) or 1.0) + 1e-9) / 0.3)
        groups = np.unique(np.column_stack([self.groups(), speeds]), axis=0, return_inverse=True)[1].ravel()
        return replace(self, pressures=group_means(groups, self.pressures), flow=group_means(groups, self.flow))


def group_means(groups: NDArray[np.intp], table: Array) -> Array:
    """Return the mean of the table's rows in each group."""
    return np.column_stack([np.bincount(groups, column) for column in table.T]) / np.bincount(groups)[:, None]


def _levels(angles: Array, reach: float) -> NDArray[np.intp]:
    """Number the distinct angles. Those that differ by an encoder's jitter, far less than a step, count as one."""
    order = angles.argsort()
    gaps = np.diff(angles[order])
    span = np.ptp(angles)
    if span <= min(2 * JITTER, reach / 20):  # held still while the other angle swept its reach: all gaps are jitter
        return np.zeros(len(angles), dtype=np.intp)
    # The typical step: most of the range is made of gaps at least this wide.
    step = np.sort(gaps)[np.searchsorted(np.sort(gaps).cumsum(), span / 4)]
    levels = np.empty(len(angles), dtype=np.intp)
    levels[order] = np.concatenate([[0], (gaps > min(step / 5, JITTER)).cumsum()])
    return levels
