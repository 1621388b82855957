"""A fit steps to the least expected sum of squares. The model's own uncertainty takes the place of a trust region.

    minimise |r + changes(s)|^2 + caution error^2 variance(s)  within the bounds, the rules and the constraints

The notation is that of residual_model.py. SLSQP works on p, where s = p @ to_step, and the curvature is about 1.
"""

from functools import lru_cache

import numpy as np

from distevo import tuning
from distevo.support.arrays import Array
from distevo.surrogate.residual_model import Prediction, ResidualModel
from distevo.surrogate.trust_region import LinearisedRules, rules_within_reach, solved

FLATTEST = 1e-14  # curvature, of the greatest


def least_squares_step(
    model: ResidualModel,
    residuals: Array,
    constraints: Array,
    box: tuple[Array, Array],
    caution: float,
    margin: float,
    rules: LinearisedRules | None,
) -> Array:
    """Return the step with the least expected sum of squares, from the centre's `residuals` and `constraints`.

    Constraints are kept `margin` deviations inside.
    """
    m, (lower, upper) = len(residuals), box
    doubt = caution * model.residual_error**2
    slopes = model.at(np.zeros(len(lower))).slopes
    to_step, scale = _preconditioner(slopes[:m], doubt * model.slope_covariance(), residuals, slopes[m:], constraints)
    units = np.linalg.norm(slopes[m:] @ to_step.T, axis=1) + np.finfo(float).tiny ** 0.5
    reach = np.linalg.norm(to_step, axis=0)
    box_room, box_slopes = np.hstack([-lower / reach, upper / reach]), np.hstack([to_step / reach, -to_step / reach]).T

    @lru_cache(1)  # SLSQP asks for several things at each step
    def predicted(p: bytes) -> Prediction:
        return model.at(np.frombuffer(p) @ to_step)

    def expected_change(p: Array) -> tuple[float, Array]:
        changes, slopes, variance, variance_slope = predicted(p.tobytes())
        change = changes[:m] @ (2 * residuals + changes[:m]) + doubt * variance
        slope = 2 * (residuals + changes[:m]) @ slopes[:m] + doubt * variance_slope
        return float(change / scale), to_step @ slope / scale

    @lru_cache(1)
    def room(packed: bytes) -> Array:
        """Return what must be >= 0, followed by its slopes."""
        p, (changes, slopes, variance, variance_slope) = np.frombuffer(packed), predicted(packed)
        deviation_slope = variance_slope / (2 * np.sqrt(variance)) if variance else 0 * variance_slope
        excesses = constraints + changes[m:] + margin * model.constraint_errors * np.sqrt(variance)
        excess_slopes = (slopes[m:] + margin * np.outer(model.constraint_errors, deviation_slope)) @ to_step.T
        within_box = np.column_stack([p @ box_slopes.T + box_room, box_slopes])
        return np.vstack([within_box, -np.column_stack([excesses, excess_slopes]) / units[:, None], rule_room(p)])

    rule_room = rules_within_reach(rules, to_step)
    left_over = residuals @ residuals / scale - 0.5  # by the Gauss-Newton step. The less, the more precision pays
    tolerance = np.clip(tuning.FIT_PRECISION * left_over, *tuning.FIT_SLSQP_TOLERANCES)
    p = solved(expected_change, room, len(lower), tuning.FIT_SLSQP_STEPS, float(tolerance))
    return np.asarray(np.clip(p @ to_step, lower, upper))


def _preconditioner(
    jacobian: Array, doubt: Array, residuals: Array, normals: Array, constraints: Array
) -> tuple[Array, float]:
    """Return to_step, and the objective's unit: its change over the Gauss-Newton step or on the way to feasibility."""
    curvatures, axes = np.linalg.eigh(jacobian.T @ jacobian + doubt)
    whitening = (axes / np.sqrt(np.maximum(curvatures, FLATTEST * curvatures.max()))).T
    lengths = np.linalg.norm(normals @ whitening.T, axis=1)
    to_feasibility = (constraints[lengths > 0] / lengths[lengths > 0]).max(initial=0)
    length = max(float(np.linalg.norm(whitening @ (residuals @ jacobian))), to_feasibility)
    return length * whitening, 2 * length**2
