"""One fit: the objective and its constraints, near the best points."""

import numpy as np

from distevo._types import Array, Mask
from distevo.surrogate.metric import times
from distevo.surrogate.process import Process

MOST_CONSTRAINTS = 30
MATERN_EMPHASIS = 2.0  # in learning the metric; the rates in metric.py were tuned with this


class Model:
    """Column 0 of every prediction ranks like the objective, and the others hold where they are <= 0."""

    def __init__(
        self, features: Array, values: Array, constraints: Array, centre: Array, transform: Array, settings: Array
    ) -> None:
        radius = np.sqrt(np.median((times(features - centre, transform) ** 2).sum(axis=1)))
        self.centre, self.transform = centre, transform / radius
        self.process = Process(self.place(features), settings)

        broken = np.argsort(-(constraints > 0).sum(axis=0), kind="stable")[:MOST_CONSTRAINTS]
        columns = [self._warped_objective(values)]
        columns += [self._warped_constraint(c) for c in constraints.T[broken] if c.min() < c.max()]
        targets = np.column_stack(columns)
        self.means = targets.mean(axis=0)
        self.weights, errors = self.process.solve(targets - self.means)
        self.variances = (self.weights * (targets - self.means)).mean(axis=0)
        self.errors = np.quantile(np.abs(errors), 0.25, axis=0)
        # A constraint that is never broken nearby has no say in the model's shape.
        self.telling: Mask = (self.variances > 0) & (targets.max(axis=0) > 0)
        self.telling[0] = self.variances[0] > 0
        if not (np.isfinite(self.weights).all() and self.telling.any()):
            raise np.linalg.LinAlgError("there is nothing to model")

    def place(self, features: Array) -> Array:
        return times(features - self.centre, self.transform)

    def predict(self, placed: Array, optimism: float = 0.0) -> Array:
        """The objective is lowered by `optimism` standard deviations."""
        if not optimism:
            return np.asarray(self.process.predict(placed, self.weights) + self.means)
        predicted, doubt = self.process.predict_with_doubt(placed, self.weights)
        predicted[:, 0] -= optimism * np.sqrt(max(self.variances[0], 0)) * doubt
        return np.asarray(predicted + self.means)

    def likelihood_gradient(self) -> tuple[Array, Array]:
        weights, variances = self.weights[:, self.telling], self.variances[self.telling]
        return self.process.likelihood_gradient(weights, variances, self.transform.ndim == 2, MATERN_EMPHASIS)

    def _warped_objective(self, values: Array) -> Array:
        """The values, their root, logarithm or square: whichever ranks the better half best when left out."""
        heights: Array = values - values.min()
        if not heights.any():
            return heights
        heights /= np.median(heights) or heights.max()
        low = max(float(np.quantile(heights, 0.1)), 1e-9)
        warps = np.column_stack([heights, np.sqrt(heights + low / 10), np.log(heights + low), (heights + low) ** 2])
        left_out = warps - self.process.solve(warps - warps.mean(axis=0))[1]
        better = heights.argsort()[: max(3, len(heights) // 2)]
        ranks = left_out[better].argsort(axis=0).argsort(axis=0)
        return warps[:, int(np.abs(ranks - np.arange(len(better))[:, None]).sum(axis=0).argmin())]

    def _warped_constraint(self, constraint: Array) -> Array:
        """The constraint, or a form with its extremes flattened. Both keep its sign."""
        scaled = constraint / (np.median(np.abs(constraint)) or np.abs(constraint).max())
        warps = np.column_stack([np.clip(scaled, -1e9, 1e9), np.arcsinh(scaled)])
        errors = self.process.solve(warps - warps.mean(axis=0))[1]
        return warps[:, np.median(np.abs(errors[np.abs(scaled) <= 1]), axis=0).argmin()]
