"""Features are what a model sees of a point of the cube, or of a vector as it was built."""

import numpy as np

from distevo import tuning
from distevo.problem.space import Space
from distevo.problem.variables import Choice
from distevo.problem.variation import Variation
from distevo.support.arrays import Array, Mask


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


class Inputs:
    """`Inputs` gives the features of vectors that may lie off the steps, beyond the bounds, or off a nominal constant.

    Each number runs from -1 to 1 over its range and its scatter, either as it is or in its logarithm.
    """

    def __init__(self, space: Space, variation: Variation) -> None:
        self._space, self._features = space, Features(space)
        varying = {*space.free[(space.lowest < space.highest)[space.free]].tolist(), *variation.indices}
        self._numbers = sorted(varying - space.choices.keys())
        self._constants = sorted({*range(len(space.names))} - varying)
        self._of_choices = np.isin(space.free[self._features.variables], [*varying & space.choices.keys()])
        scores = np.outer([-tuning.FEATURE_REACH, tuning.FEATURE_REACH], np.ones(len(variation)))
        corners = variation.built(np.array([space.lowest, space.highest]), scores)[..., self._numbers]
        self._ends = np.array([corners[0, 0], corners[1, 1]])
        variables = [space.variables[index] for index in self._numbers]
        self._is_log = np.array([not isinstance(each, Choice) and each.log for each in variables], dtype=bool)
        self._is_positive = self._ends[0] > 0
        self.has_logarithms = bool((self._is_positive & ~self._is_log).any())

    def __call__(self, vectors: Array, in_logarithms: bool = False) -> Array:
        values = np.vstack([self._ends, vectors[:, self._numbers]])
        is_log = self._is_positive if in_logarithms else self._is_log
        values[:, is_log] = np.log(np.maximum(values[:, is_log], self._ends[0, is_log] / 1e6))
        numbers = 2 * (values[2:] - values[0]) / (values[1] - values[0]) - 1
        if not self._of_choices.any():
            return np.asarray(numbers)
        return np.hstack([numbers, self._features(np.nan_to_num(self._space.encode(vectors)))[:, self._of_choices]])

    def covers(self, vectors: Array) -> Mask:
        """Mark the vectors that have features: not those with another constant or a former option, or a wild value."""
        space, choices = self._space, list(self._space.choices)
        has_place = (vectors == space.lowest)[:, self._constants].all(axis=1)
        has_place &= (vectors <= space.highest)[:, choices].all(axis=1)
        has_place[has_place] = (np.abs(self(vectors[has_place])) < tuning.FARTHEST_OBSERVED).all(axis=1)
        return np.asarray(has_place)
