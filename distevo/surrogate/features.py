"""Features are what a model sees of a point of the cube."""

import numpy as np

from distevo import tuning
from distevo.problem.space import Space
from distevo.support.arrays import Array


class Features:
    """`Features` turns each choice into one-hot columns, so its options have no order. The other axes come first."""

    def __init__(self, space: Space) -> None:
        is_one_hot = (space.options > 2) & (space.options <= tuning.MOST_ONE_HOT)
        self.plain_axes = np.flatnonzero(~is_one_hot)
        self._choices = [(axis, int(space.options[axis])) for axis in np.flatnonzero(is_one_hot)]
        one_hot = np.repeat(np.flatnonzero(is_one_hot), space.options[is_one_hot].astype(int))
        self.variables = np.concatenate([self.plain_axes, one_hot])  # the axis that each feature stands for
        # Each feature's step between neighbouring values, which is zero where it is continuous.
        self.steps = np.concatenate([space.steps[self.plain_axes], np.ones(len(one_hot))])

    def __len__(self) -> int:
        return len(self.steps)

    def __call__(self, points: Array) -> Array:
        if not self._choices:
            return points
        columns = [points[:, self.plain_axes]]
        for axis, options in self._choices:
            chosen = np.clip((points[:, axis] + 1) * options / 2, 0, options - 1).astype(int)
            columns.append(np.eye(options)[chosen])
        return np.hstack(columns)
