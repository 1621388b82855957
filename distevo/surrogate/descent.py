"""The model's own minimum within a trust region."""

import numpy as np
from scipy.optimize import minimize

from distevo._types import Array, Indices
from distevo.surrogate.model import Model

STEPS = 25
TOLERANCE = 1e-6  # of the fall that is to be had


def descend(
    model: Model, start: Array, free: Indices, room: tuple[Array, Array], radius: float, margin: float
) -> Array:
    """The change to the `free` features of `start`, which must stay within `room` (below, above).

    Constraints are kept `margin` times the model's typical error inside their limits.
    """
    origin = model.place(start)
    if model.transform.ndim == 1:
        return _along_gradient(model, origin, free, room, radius)

    # A step p, of length at most 1, moves the model's point by p @ moves and the features by p @ changes.
    basis, triangle = np.linalg.qr(model.transform[free].T)
    moves, changes = radius * basis.T, radius * np.linalg.inv(triangle).T
    reach = np.linalg.norm(changes, axis=0)
    walls = np.concatenate([changes.T, -changes.T]) / np.tile(reach, 2)[:, None]
    gaps = np.concatenate([-room[0], room[1]]) / np.tile(reach, 2)
    walls, gaps = walls[gaps < 1], gaps[gaps < 1]
    offsets = (model.means + margin * model.errors)[1:]
    latest: dict[bytes, tuple[Array, Array]] = {}

    def at(step: Array) -> tuple[Array, Array]:
        if (key := step.tobytes()) not in latest:
            latest.clear()
            values, gradients = model.process.value_and_gradient(origin + step @ moves, model.weights)
            latest[key] = values, gradients @ moves.T
        return latest[key]

    zero = np.zeros(len(free))
    base, gradient = at(zero)[0][0], at(zero)[1][0]
    slope = float(np.linalg.norm(gradient)) or 1.0
    # SLSQP begins as if the curvature were 1, and needs far fewer steps where that is so.
    curvature = float(np.linalg.norm(at(-0.1 * gradient / slope)[1][0] - gradient)) / 0.1
    scale = max(slope, curvature)
    solution = minimize(
        lambda step: (at(step)[0][0] - base) / scale,
        zero,
        jac=lambda step: at(step)[1][0] / scale,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda step: np.concatenate([[1 - step @ step], gaps + walls @ step, -at(step)[0][1:] - offsets]),
            "jac": lambda step: np.concatenate([[-2 * step], walls, -at(step)[1][1:]]),
        },
        options={"maxiter": STEPS, "ftol": TOLERANCE * (slope / scale) ** 2},
    )
    step = np.nan_to_num(solution.x)
    return np.asarray(np.clip(step / max(1.0, float(np.linalg.norm(step))) @ changes, *room))


def _along_gradient(model: Model, origin: Array, free: Indices, room: tuple[Array, Array], radius: float) -> Array:
    """With many features, one line search is all that can be afforded."""
    gradient = model.process.value_and_gradient(origin, model.weights)[1][0, free]
    lengths = radius * np.geomspace(1e-3, 1, 24)[:, None]
    changes = np.clip(-lengths * gradient / (np.linalg.norm(gradient) or 1) / model.transform[free], *room)
    placed = np.tile(origin, (len(changes), 1))
    placed[:, free] += changes * model.transform[free]
    predicted = model.predict(placed)
    return np.asarray(changes[np.lexsort((predicted[:, 0], np.maximum(predicted[:, 1:], 0).sum(axis=1)))[0]])
