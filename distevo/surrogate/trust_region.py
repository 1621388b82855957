"""This module finds the local model's minimum within a trust region.

Notation, for f free variables, and the k pieces and c constraints of local_model.py:

    lower, upper (f,)    the least and greatest change to each free variable that stays within the bounds
    p            (f,)    a step in the unit ball, which stands for the trust region
    to_features  (f, f)  p changes the free variables by p @ to_features, and the model's input by radius |p|

The greatest of the pieces has kinks. So SLSQP minimises the one that is greatest at the start, plus a slack s >= 0:

    minimise piece_0 + s  subject to  piece_j <= piece_0 + s,  |p| <= 1,  the bounds,  the rules and the constraints
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from distevo import tuning
from distevo.support.arrays import Array, Indices
from distevo.surrogate.local_model import LocalModel

# It takes a change to the free variables, and returns the rules' excesses (r,) there and their slopes (r, f).
LinearisedRules: TypeAlias = Callable[[Array], tuple[Array, Array]]
Objective: TypeAlias = Callable[[Array], tuple[float, Array]]  # it gives a value and its gradient


class Models:
    """`Models` joins the models of the objectives that a step is to lower, and that of the constraints.

    Each objective is measured from its value at the start, in units of its slope there. So to lower the greatest of
    their pieces is to lower them all.
    """

    def __init__(self, objectives: Sequence[LocalModel], constraints: LocalModel, start: Array) -> None:
        self.objectives, self.constraints = objectives, constraints
        self.pieces = sum(model.pieces for model in objectives)
        tops = [max(model.linearised(start)[: model.pieces], key=lambda piece: piece[0]) for model in objectives]
        self._origins = [(top[0], np.linalg.norm(top[1:]) or 1.0) for top in tops]

    def linearised(self, point: Array) -> Array:
        """Return a row for each piece and then for each constraint, with its value and its slopes."""
        rows = {model: model.linearised(point) for model in {*self.objectives, self.constraints}}
        for model, (value, slope) in zip(self.objectives, self._origins, strict=True):
            rows[model][: model.pieces, 0] -= value
            rows[model][: model.pieces] /= slope
        pieces = (rows[model][: model.pieces] for model in self.objectives)
        return np.vstack([*pieces, rows[self.constraints][self.constraints.pieces :]])


def best_step(
    models: Models,
    start: Array,
    axes: Indices,
    box: tuple[Array, Array],
    radius: float,
    margin: float,
    rules: LinearisedRules | None = None,
) -> Array:
    """Return the change to the point `start`, along its `axes`, that minimises the model within `radius`.

    Constraints are kept `margin` typical errors inside.
    """
    model, (lower, upper), k = models.objectives[0], box, models.pieces
    free = model.features.plain_axes.searchsorted(axes)
    if model.transform.ndim == 1:
        return _line_search(models, start, axes, free, box, radius)
    to_features = radius * np.linalg.inv(np.linalg.qr(model.transform[free].T)[1]).T
    normals, distances = _bounds_within_reach(to_features, lower, upper)

    @lru_cache(1)  # SLSQP asks for four things at each step
    def linearised(p: bytes) -> Array:
        """Return each target's value, followed by its slopes."""
        rows = models.linearised(moved(start, axes, np.frombuffer(p) @ to_features))
        return np.column_stack([rows[:, 0], rows[:, 1 + free] @ to_features.T])

    # SLSQP begins as if the curvature were 1, and needs far fewer steps where the objective is scaled to that.
    at_start = linearised(np.zeros(len(free)).tobytes())
    first = int(at_start[:k, 0].argmax())
    start_value, start_gradient, others = at_start[first, 0], at_start[first, 1:], np.arange(k) != first
    slope = float(np.linalg.norm(start_gradient)) or 1.0
    probed_gradient = linearised((-tuning.CURVATURE_PROBE * start_gradient / slope).tobytes())[first, 1:]
    scale = max(slope, float(np.linalg.norm(probed_gradient - start_gradient)) / tuning.CURVATURE_PROBE)

    def objective(variables: Array) -> tuple[float, Array]:
        piece = linearised(variables[:-1].tobytes())[first]
        return (piece[0] - start_value) / scale + variables[-1], np.append(piece[1:] / scale, 1)

    @lru_cache(1)
    def room(variables: bytes) -> Array:
        """Return what must be >= 0, followed by its slopes by p and by s."""
        p, slack = np.frombuffer(variables)[:-1], np.frombuffer(variables)[-1]
        targets = linearised(p.tobytes())
        below = np.vstack([0 * targets[first], targets[first] - targets[:k][others]]) / scale
        within = [np.append(1 - p @ p, -2 * p), np.column_stack([distances + normals @ p, normals])]
        rows = np.vstack([below, -targets[k:], *within, rule_room(p)])
        rows[:k, 0] += slack
        rows[k : len(targets), 0] -= margin * models.constraints.typical_errors
        return np.column_stack([rows, np.arange(len(rows)) < k])

    rule_room = rules_within_reach(rules, to_features)
    p = solved(objective, room, len(free) + 1, tuning.SLSQP_STEPS, tuning.SLSQP_TOLERANCE * (slope / scale) ** 2)[:-1]
    return np.asarray(np.clip(p / max(1.0, float(np.linalg.norm(p))) @ to_features, lower, upper))


def solved(objective: Objective, room: Callable[[bytes], Array], size: int, steps: int, tolerance: float) -> Array:
    """Minimise by SLSQP, from zero. Each row that `room` gives is a number that must be >= 0, and then its slopes."""
    limits = {"type": "ineq", "fun": lambda v: room(v.tobytes())[:, 0], "jac": lambda v: room(v.tobytes())[:, 1:]}
    options = {"maxiter": steps, "ftol": tolerance}
    found = minimize(objective, np.zeros(size), jac=True, method="SLSQP", constraints=limits, options=options)
    return np.asarray(np.nan_to_num(found.x))


def moved(point: Array, axes: Indices, changes: Array) -> Array:
    """Return the point with a change along its axes, or a row for each of several changes."""
    points = np.tile(point, (*changes.shape[:-1], 1))
    points[..., axes] += changes
    return points


def _bounds_within_reach(to_features: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the bounds that cut the unit ball, as planes. p is within them where distances + normals @ p >= 0."""
    lengths = np.tile(np.linalg.norm(to_features, axis=0), 2)
    normals = np.concatenate([to_features.T, -to_features.T]) / lengths[:, None]
    distances = np.concatenate([-lower, upper]) / lengths
    return normals[distances < 1], distances[distances < 1]


def rules_within_reach(rules: LinearisedRules | None, to_features: Array) -> Callable[[Array], Array]:
    """Return a function of p that gives a row for each nearby rule: the distance from its edge, and that one's slopes.

    Rules are exact, so they need no margin.
    """
    if rules is None:
        return lambda p: np.empty((0, 1 + len(p)))

    def room(p: Array) -> Array:
        excesses, slopes = rules(p @ to_features)
        return -np.column_stack([excesses, slopes @ to_features.T])

    at_start = room(np.zeros(len(to_features)))
    lengths = np.linalg.norm(at_start[:, 1:], axis=1)
    near = np.abs(at_start[:, 0]) < tuning.RULE_REACH * lengths
    return lambda p: room(p)[near] / lengths[near, None] if near.any() else at_start[:0]


def _line_search(
    models: Models, start: Array, axes: Indices, free: Indices, box: tuple[Array, Array], radius: float
) -> Array:
    """Return the best step down the gradient. With many features, that is all that can be afforded."""
    pieces, scales = models.linearised(start)[: models.pieces], models.objectives[0].transform[free]
    gradient = pieces[pieces[:, 0] == 0][:, 1 + free].sum(axis=0) / scales
    lengths = radius * np.geomspace(tuning.SHORTEST_LINE_STEP, 1, tuning.LINE_SEARCH_POINTS)[:, None]
    changes = np.clip(-lengths * gradient / (np.linalg.norm(gradient) or 1) / scales, *box)
    targets = np.array([models.linearised(point)[:, 0] for point in moved(start, axes, changes)])
    values, constraints = np.split(targets, [models.pieces], axis=1)
    return np.asarray(changes[np.lexsort((values.max(axis=1), np.maximum(constraints, 0).sum(axis=1)))[0]])
