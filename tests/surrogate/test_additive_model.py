import numpy as np
import pytest

from distevo.surrogate.additive_model import GRID, AdditiveModel


def test_the_curves_are_those_of_a_sum():
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (150, 2))
    effects = AdditiveModel(points, np.sin(9 * points[:, 0]) + points[:, 0] + np.abs(points[:, 1] - 0.4))
    lowest = GRID[effects.curves().argmin(axis=1)]
    assert effects.is_trusted
    assert lowest == pytest.approx([-(2 * np.pi + np.arccos(-1 / 9)) / 9, 0.4], abs=0.03)


def test_it_is_not_trusted_where_variables_only_act_together():
    points = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    assert not AdditiveModel(points, np.sin(9 * points).prod(axis=1)).is_trusted
