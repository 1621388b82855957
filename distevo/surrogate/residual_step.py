"""A fit steps to the least expected sum of squares. The model's own uncertainty takes the place of a trust region.

    minimise |r + changes(s)|^2 + caution error^2 variance(s)  within the bounds, the rules and the constraints

The notation is that of residual_model.py. SLSQP works on p, where s = p @ to_step, and the curvature is about 1.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from distevo import tuning
from distevo.support.arrays import Array
from distevo.surrogate.residual_model import Prediction, ResidualModel
from distevo.surrogate.trust_region import LinearisedRules, rules_within_reach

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

    def room(p: Array) -> Array:
        changes, _, variance, _ = predicted(p.tobytes())
        excesses = constraints + changes[m:] + margin * model.constraint_errors * np.sqrt(variance)
        return np.concatenate([p @ box_slopes.T + box_room, -excesses / units])

    def room_slopes(p: Array) -> Array:
        _, slopes, variance, variance_slope = predicted(p.tobytes())
        deviation_slope = variance_slope / (2 * np.sqrt(variance)) if variance else 0 * variance_slope
        excess_slopes = slopes[m:] + margin * np.outer(model.constraint_errors, deviation_slope)
        return np.vstack([box_slopes, -excess_slopes @ to_step.T / units[:, None]])

    limits = [{"type": "ineq", "fun": room, "jac": room_slopes}, *(rules_within_reach(rules, to_step) if rules else ())]
    left_over = residuals @ residuals / scale - 0.5  # by the Gauss-Newton step. The less, the more precision pays
    tolerance = np.clip(tuning.FIT_PRECISION * left_over, *tuning.FIT_SLSQP_TOLERANCES)
    options = {"maxiter": tuning.FIT_SLSQP_STEPS, "ftol": tolerance}
    p = minimize(expected_change, np.zeros(len(lower)), jac=True, method="SLSQP", constraints=limits, options=options).x
    return np.asarray(np.clip(np.nan_to_num(p) @ to_step, lower, upper))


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
