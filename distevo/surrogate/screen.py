"""Keeps a model fitted near the best results, and says which candidate deserves the evaluation."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from distevo._types import Array, Indices, Mask
from distevo.algorithms.search import Child, Context
from distevo.surrogate import corners
from distevo.surrogate.archive import Archive
from distevo.surrogate.calculating import BREAKDOWNS, calculating
from distevo.surrogate.descent import descend
from distevo.surrogate.metric import MOST_ROTATED, Features, Metric, times
from distevo.surrogate.model import Model
from distevo.surrogate.process import first_settings
from distevo.trial import Score

LEAST_EFFORT = 0.02  # below this there is no model at all
MEMO_INTERVAL = 64  # asks
PENALTY_GAP = 1e6  # values beyond a jump of this factor are penalties, and are modelled as failures
NEIGHBOURS = 1.5  # points in a fit, for each term of a full quadratic
USUAL_POPULATION = 7  # members for each variable
REACH = 5.0  # the widest trust region, in radii of the population
WARINESS = 1.3  # a failure counts as this much nearer than it is


class Screen:
    """The metric and the kernel's settings are learnt from fit to fit, which a replay cannot skip.

    So now and then they are noted in a `memo`, from which a replay can take up thinking exactly.
    """

    model: Model | None
    _fitted_at: float
    _descended: bool

    def __init__(self, context: Context) -> None:
        self._context = context
        self._features = Features(context.space)
        width = len(self._features.steps)
        terms = (width + 1) * (width + 2) // 2  # of a full quadratic
        self._neighbours = int(min(650, max(80, NEIGHBOURS * terms))) if width <= MOST_ROTATED else 400
        if context.noisy:
            self._neighbours = max(self._neighbours, 250)
        self._period = min(40, max(1, round(width / 5), self._neighbours // 60))
        self._population = 0
        self.memo: dict[str, Any] | None = None
        self.restart()

    def restart(self) -> None:
        self.archive = Archive(self._context.space.dimension)
        self._forget()

    def add(self, point: Array, score: Score, population: int) -> None:
        self._population = population
        self.archive.add(point, score, keep=max(self._neighbours, 2 * population))

    def restore(self, memo: dict[str, Any]) -> None:
        self._forget()
        self.memo = None
        try:
            self._metric.restore(memo["metric"])
            self._settings = np.array(memo["settings"], dtype=float).reshape(3)
        except (KeyError, IndexError, TypeError, ValueError):  # from another version
            self._forget()

    def refresh(self, asks: int) -> bool:
        """Fit anew if that is due. Returns whether there is a model."""
        effort = self._context.outlook.effort
        # A large population moves less with each result, and its model stays good for longer.
        period = self._period * max(1, self._population / (USUAL_POPULATION * self._context.space.dimension))
        if effort < LEAST_EFFORT:
            self.model = self.memo = None
        elif len(self.archive) >= 5 and self.archive.added - self._fitted_at >= round(period) / effort:
            if self.memo is None or asks - self.memo["asks"] >= MEMO_INTERVAL:
                self.memo = {"asks": asks, "metric": self._metric.save(), "settings": self._settings.tolist()}
            try:
                with calculating():
                    self._fit(int(self._neighbours * effort**0.25))
            except BREAKDOWNS:
                self._forget()
            self._fitted_at = self.archive.added
        return self.model is not None

    @property
    def axes(self) -> Array | None:
        """The principal axes of the population, where they are directions in the cube."""
        return self._metric.axes if self.model and self._features.are_points else None

    def leaders(self, count: int) -> Indices:
        """The best rows of the archive. Under noise the model judges, since the best values are partly luck."""
        ranking = self.archive.ranking()
        if not (self._context.noisy and self.model):
            return ranking[:count]
        rows = ranking[: self._neighbours]
        with calculating(strict=False):
            predicted = self.model.predict(self._place(self.model, self.archive.points[rows]), optimism=-1.0)
        return np.concatenate(
            [rows[np.lexsort((predicted[:, 0], self.archive.violations[rows]))], ranking[len(rows) :]]
        )[:count]

    def choose(self, families: Array, pending: Iterable[Child]) -> Array:
        """From each family of candidates, the best that is new: safe, then feasible, then low."""
        assert self.model
        space, (count, size, _) = self._context.space, families.shape
        candidates = space.snap(families.reshape(count * size, -1))
        with calculating(strict=False):
            placed = self._place(self.model, candidates)
            predicted = self.model.predict(placed, optimism=3.0 if self._context.noisy else 1.0)
            keys: tuple[Any, ...] = (
                predicted[:, 0],
                np.maximum(predicted[:, 1:], 0).sum(axis=1),
                self._risky(self.model, placed),
            )
        keys += (self._crowding(candidates, pending),)
        orders = np.lexsort([key.reshape(count, size) for key in keys]) + size * np.arange(count)[:, None]
        is_new = self._context.is_new
        return candidates[[next((i for i in order if is_new(candidates[i])), order[0]) for order in orders]]

    def descend(self, population: Array, pending: Iterable[Child], rng: np.random.Generator) -> Array | None:
        """Once for each fit, the model's minimum near the best member, unless a pending point is about there."""
        model, space = self.model, self._context.space
        free = np.flatnonzero(~space.discrete[self._features.plain])
        # Under noise, points piled on the model's minimum teach it less than points around it.
        if model is None or self._descended or self._context.noisy or not len(free):
            return None
        self._descended = True
        axes, best = self._features.plain[free], population[0]
        with suppress(*BREAKDOWNS), calculating():
            placed = self._place(model, population)
            radius = np.sqrt(((placed - placed[0]) ** 2).sum(axis=1).mean()) * REACH * np.exp(rng.uniform(-1.5, 0))
            room = (space.lower - best)[axes], (space.upper - best)[axes]
            point = best.copy()
            point[axes] += descend(model, self._features(best[None])[0], free, room, radius, 10 ** rng.uniform(-2, 0))
            point = corners.onto_bounds(point, space)

            there = self._place(model, point[None])
            distances = cdist(there, placed)[0]
            others = np.array([child.point for child in pending])
            crowded = len(others) and cdist(there, self._place(model, others)).min() <= 0.3 * distances[0]
            if distances.min() > 1e-7 * radius and not crowded and not self._risky(model, there)[0]:
                return point if self._context.is_new(point) else None
        return None

    def _forget(self) -> None:
        self.model = None
        self._metric = Metric(self._features.steps)
        self._settings = first_settings(self._context.noisy)
        self._fitted_at, self._descended = -np.inf, False

    def _fit(self, neighbours: int) -> None:
        archive = self.archive
        features = self._features(archive.points)
        leaders = self.leaders(2 * self._population)
        transform = self._metric.follow(features[leaders])
        centre = features[leaders[: max(2, min(features.shape[1], self._population) // 2)]].mean(axis=0)

        penalised = _penalised(archive.values)
        distances = (times(features - centre, transform) ** 2).sum(axis=1)
        near = np.lexsort((distances, penalised))[: min(neighbours, int((~penalised).sum()))]
        self.model = Model(
            features[near], archive.values[near], archive.constraints(near), centre, transform, self._settings
        )
        by_metric, by_settings = self.model.likelihood_gradient()
        self._metric.learn(transform, by_metric)
        self._settings = self.model.process.stepped_settings(by_settings, self._context.noisy)
        failures = np.array([*archive.failures, *archive.points[penalised]])
        self._failures = self._place(self.model, failures) if len(failures) else None
        self._descended = False

    def _crowding(self, candidates: Array, pending: Iterable[Child]) -> Mask:
        """Which candidates are in a corner, and all but a point that is known or on its way."""
        crowded = corners.in_corner(candidates, self._context.space)
        if crowded.any():
            known = np.vstack([self.archive.points, *(child.point for child in pending)])
            crowded[crowded] = cdist(candidates[crowded], known, "chebyshev").min(axis=1) < corners.SPACING
        return crowded

    def _place(self, model: Model, points: Array) -> Array:
        return model.place(self._features(points))

    def _risky(self, model: Model, placed: Array) -> Mask:
        """Nearer to a point that failed than to any that did not."""
        if self._failures is None:
            return np.zeros(len(placed), dtype=bool)
        to_failure, to_success = (
            cdist(placed, others).min(axis=1) for others in (self._failures, model.process.points)
        )
        return np.asarray(to_failure < WARINESS * to_success)


def _penalised(values: Array) -> Mask:
    heights = np.sort(values / 2 - values.min() / 2)
    jumps = np.flatnonzero((heights[5:] / PENALTY_GAP > heights[4:-1]) & (heights[4:-1] > 0))
    return np.asarray(values / 2 - values.min() / 2 > (heights[4 + jumps[-1]] if len(jumps) else np.inf))
