"""The slopes of a fit's residuals at its best point tell how closely the data pin down its variables.

It is the usual sigma^2 (J^T J)^-1, where J comes from a model of the trials and not from further evaluations. So
whatever of J^T J may be that model's own error is taken off, and the box stands in for what the data leave open.
"""

import numpy as np

from distevo import tuning
from distevo.support.arrays import Array, Indices
from distevo.surrogate.numerics import NUMERICAL_ERRORS, one_thread, squared_norms
from distevo.surrogate.residual_model import ResidualModel, compressed

BOX_WIDTH = 2  # the standard error along a direction of which the data say nothing


def telling_rows(steps: Array) -> Indices:
    """Return the rows of the shortest steps from the best point, skipping those that a converged run has crowded.

    The steps of a crowd tell no more than one of them does.
    """
    lengths, rows = squared_norms(steps), list[int]()
    is_left = lengths > tuning.SHORTEST_TELLING_STEP**2
    while is_left.any() and len(rows) < tuning.NEIGHBOURS_PER_VARIABLE * steps.shape[1]:
        rows.append(row := int(np.where(is_left, lengths, np.inf).argmin()))
        is_left &= squared_norms(steps - steps[row]) > tuning.TELLING_SPACING**2 * lengths
    return np.array(rows, dtype=np.intp)


def standard_errors(residuals: Array, steps: Array, changes: Array) -> Array | None:
    """Return the standard errors (d,) in the cube, from the residuals' changes over the steps.

    Return None if the slopes are too unsure.
    """
    dimension = steps.shape[1]
    if len(steps) <= 2 * dimension or not changes.any():
        return None
    try:
        with one_thread():
            unit = np.abs(changes).max()
            rows = compressed(changes / unit)
            model = ResidualModel(steps, rows, rows.shape[1], steps[:0])
            J, doubt = model.at(np.zeros(dimension)).slopes, model.residual_error**2 * model.slope_covariance()
            if np.trace(doubt) > tuning.UNSURE_SLOPES**2 * (J**2).sum():
                return None
            information, directions = np.linalg.eigh(J.T @ J - tuning.SLOPE_DEVIATIONS**2 * doubt)
            scatter = ((residuals / unit) ** 2).sum() / max(1, len(residuals) - dimension)
            scatter = max(scatter, tuning.LEAST_SCATTER**2 * (J**2).sum())
            variances = 1 / (np.maximum(information, 0) / scatter + 1 / BOX_WIDTH**2)
            return np.asarray(np.sqrt(directions**2 @ variances))
    except NUMERICAL_ERRORS:
        return None
