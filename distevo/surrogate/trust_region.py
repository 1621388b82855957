"""This module finds the local model's minimum within a trust region.

Notation, for d features of which f are free to move, and c constraints:

    origin       (d,)    the start, as the model's input
    lower, upper (f,)    the least and greatest change to each free feature that stays within the bounds
    p            (f,)    a step in the unit ball, which stands for the trust region
    to_input     (f, d)  p moves the model's input by p @ to_input, whose length is radius |p|
    to_features  (f, f)  and the free features by p @ to_features

    minimise mean_0(origin + p @ to_input)  subject to  |p| <= 1,  the bounds,  the rules,  and  mean_j <= limit_j
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from distevo import tuning
from distevo.support.arrays import Array, Indices
from distevo.surrogate.local_model import LocalModel

# It takes a change to the free features, and returns the rules' excesses (k,) there and their slopes (k, f).
LinearisedRules: TypeAlias = Callable[[Array], tuple[Array, Array]]


def best_step(
    model: LocalModel,
    start: Array,
    free: Indices,
    box: tuple[Array, Array],
    radius: float,
    margin: float,
    rules: LinearisedRules | None = None,
) -> Array:
    """Return the change to the `free` features of `start` that minimises the model within `radius`.

    Constraints are kept `margin` typical errors inside.
    """
    origin, (lower, upper) = model.inputs(start), box
    if model.transform.ndim == 1:
        return _line_search(model, origin, free, lower, upper, radius)

    Q, R = np.linalg.qr(model.transform[free].T)
    to_input = radius * Q.T
    to_features = radius * np.linalg.inv(R).T
    normals, distances = _bounds_within_reach(to_features, lower, upper)
    limits = model.limits(margin)

    @lru_cache(1)  # SLSQP asks for four things at each step
    def predicted(p: bytes) -> tuple[Array, Array]:
        means, gradients = model.centred_mean_and_gradient(origin + np.frombuffer(p) @ to_input)
        return means, gradients @ to_input.T

    def means(p: Array) -> Array:
        return predicted(p.tobytes())[0]

    def gradients(p: Array) -> Array:
        return predicted(p.tobytes())[1]

    # SLSQP begins as if the curvature were 1, and needs far fewer steps where the objective is scaled to that.
    no_step = np.zeros(len(free))
    start_value, start_gradient = means(no_step)[0], gradients(no_step)[0]
    slope = float(np.linalg.norm(start_gradient)) or 1.0
    probe = -tuning.CURVATURE_PROBE * start_gradient / slope
    curvature = float(np.linalg.norm(gradients(probe)[0] - start_gradient)) / tuning.CURVATURE_PROBE
    scale = max(slope, curvature)

    constraints = {
        "type": "ineq",
        "fun": lambda p: np.concatenate([[1 - p @ p], distances + normals @ p, limits - means(p)[1:]]),
        "jac": lambda p: np.concatenate([[-2 * p], normals, -gradients(p)[1:]]),
    }
    solution = minimize(
        lambda p: (means(p)[0] - start_value) / scale,
        no_step,
        jac=lambda p: gradients(p)[0] / scale,
        method="SLSQP",
        constraints=[constraints, *(rules_within_reach(rules, to_features) if rules else ())],
        options={"maxiter": tuning.SLSQP_STEPS, "ftol": tuning.SLSQP_TOLERANCE * (slope / scale) ** 2},
    )
    p = np.nan_to_num(solution.x)
    p = p / max(1.0, float(np.linalg.norm(p)))
    return np.asarray(np.clip(p @ to_features, lower, upper))


def _bounds_within_reach(to_features: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the bounds that cut the unit ball, as planes. p is within them where distances + normals @ p >= 0."""
    lengths = np.tile(np.linalg.norm(to_features, axis=0), 2)
    normals = np.concatenate([to_features.T, -to_features.T]) / lengths[:, None]
    distances = np.concatenate([-lower, upper]) / lengths
    return normals[distances < 1], distances[distances < 1]


def rules_within_reach(rules: LinearisedRules, to_features: Array) -> list[dict[str, object]]:
    """Return the nearby rules as constraints for SLSQP, each scaled to the distance from its edge.

    Rules are exact, so they need no margin.
    """

    @lru_cache(1)
    def linearised(p: bytes) -> tuple[Array, Array]:
        excesses, slopes = rules(np.frombuffer(p) @ to_features)
        return excesses, slopes @ to_features.T

    excesses, slopes = linearised(np.zeros(len(to_features)).tobytes())
    lengths = np.linalg.norm(slopes, axis=1)
    near = np.flatnonzero(np.abs(excesses) < tuning.RULE_REACH * lengths)
    room = {
        "type": "ineq",
        "fun": lambda p: -linearised(p.tobytes())[0][near] / lengths[near],
        "jac": lambda p: -linearised(p.tobytes())[1][near] / lengths[near, None],
    }
    return [dict(room)] if len(near) else []


def _line_search(model: LocalModel, origin: Array, free: Indices, lower: Array, upper: Array, radius: float) -> Array:
    """Return the best step down the gradient. With many features, that is all that can be afforded."""
    gradient = model.centred_mean_and_gradient(origin)[1][0, free]
    lengths = radius * np.geomspace(tuning.SHORTEST_LINE_STEP, 1, tuning.LINE_SEARCH_POINTS)[:, None]
    moves = -lengths * gradient / (np.linalg.norm(gradient) or 1)
    changes = np.clip(moves / model.transform[free], lower, upper)

    inputs = np.tile(origin, (len(changes), 1))
    inputs[:, free] += changes * model.transform[free]
    predicted = model.predict(inputs)
    violations = np.maximum(predicted[:, 1:], 0).sum(axis=1)
    return np.asarray(changes[np.lexsort((predicted[:, 0], violations))[0]])
