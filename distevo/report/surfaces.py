"""A run can serve as a surrogate, with a response surface for each of its quantities."""

import itertools
from functools import cached_property

import numpy as np

from distevo import tuning
from distevo.problem.response import State
from distevo.problem.space import Space
from distevo.problem.translation import hull
from distevo.problem.trial import Trial, is_disallowed, named_outputs, vectors_of
from distevo.report.parts import part_outputs
from distevo.report.quantities import quantities
from distevo.report.summary import Summary
from distevo.support.arrays import Array, Mask
from distevo.surrogate.features import Features
from distevo.surrogate.polynomial_chaos import PolynomialChaos
from distevo.surrogate.response_surface import CurveSurface, ResponseSurface, Sample

FEWEST_RESULTS, MOST_FEATURES = 3, 200
MOST_CURVES, LONGEST_CURVE, WHOLE_SHARE = 50, 10_000, 0.8  # the last is of the trials, which must have one whole
STRAY_DISTANCE, STRAY_SHARE = 5, 0.1  # from the middle of the cube, and of the trials
FARTHEST = 1e6  # in the cube. It keeps the kernel finite


class Surfaces:
    """This holds a response surface for each quantity of a run, fitted when it is first asked for.

    Trials that are known, outside or infeasible are all used in the fit.
    """

    def __init__(self, summary: Summary) -> None:
        self._record = record = summary.stored
        self._trials = _without_strays(record.space, [trial for trial in record.trials if trial.state is State.DONE])
        self._best = self._trials.index(record.trials[summary.best.number]) if summary.best else 0
        self._vectors = vectors_of(self._trials, record.space)
        self.space = hull(record.space, self._vectors)
        self._features = Features(self.space)
        self._samples: dict[bytes, Sample] = {}  # by the trials that have a quantity
        self._fitted: dict[str, ResponseSurface] = {}
        self._fitted_curves: dict[str, CurveSurface] = {}

    @cached_property
    def _columns(self) -> dict[str, Array]:
        found = quantities(self._record, self._trials)
        for i in range(len(self._record.goal.constraints), max((len(t.constraints) for t in self._trials), default=0)):
            found[f"constraint[{i}]"] = np.array(
                [t.constraints[i] if i < len(t.constraints) else np.nan for t in self._trials]
            )
        return {name: column for name, column in found.items() if np.isfinite(column).sum() >= FEWEST_RESULTS}

    @cached_property
    def curves(self) -> dict[str, dict[int, Array]]:
        """Return the curves that nearly all trials have whole and of one length, each by the rows of those trials."""
        record, found = self._record, dict[str, dict[int, Array]]()
        outputs = [part_outputs(record, t) if record.goal.conditions else named_outputs(t) or {} for t in self._trials]
        for name, first in outputs[self._best].items() if outputs else ():
            if isinstance(first, np.ndarray) and 0 < len(first) <= LONGEST_CURVE and len(found) < MOST_CURVES:
                values = enumerate(np.asarray(each.get(name, np.nan)) for each in outputs)
                whole = {row: each for row, each in values if each.shape == first.shape and np.isfinite(each).all()}
                found |= {name: whole} if len(whole) >= max(FEWEST_RESULTS, WHOLE_SHARE * len(outputs)) else {}
        return found

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    @property
    def obstacle(self) -> str | None:
        """Return why there can be no model, or None if there can be one."""
        if len(self._features) > MOST_FEATURES:
            return f"a model can have {MOST_FEATURES} variables and options at most, not {len(self._features):,}"
        return (
            None
            if self.names or self.curves
            else f"a model needs {FEWEST_RESULTS} results at least, and the run has fewer"
        )

    def varies(self, name: str) -> bool:
        values = self._columns[name][np.isfinite(self._columns[name])]
        return bool(values.min() < values.max())

    def __getitem__(self, name: str) -> ResponseSurface:
        if name not in self._fitted:
            has_it = np.isfinite(self._columns[name])
            values = self._columns[name][has_it]
            if self._record.problem.noisy:  # a sample takes a point once, so each of its repeats stands for their mean
                points = np.unique(self._vectors[has_it], axis=0, return_inverse=True)[1].ravel()
                values = (np.bincount(points, values) / np.bincount(points))[points]
            self._fitted[name] = ResponseSurface(self._sample(has_it), values, self._record.problem.noisy)
        return self._fitted[name]

    def surface_of(self, name: str) -> ResponseSurface | CurveSurface:
        """Return the surface of a number or of a curve."""
        if name in self._columns:
            return self[name]
        if name not in self._fitted_curves:
            has_it = np.isin(np.arange(len(self._trials)), list(self.curves[name]))
            self._fitted_curves[name] = CurveSurface(self._sample(has_it), np.array([*self.curves[name].values()]))
        return self._fitted_curves[name]

    def predict(self, name: str, vectors: Array) -> tuple[Array, Array]:
        """Return the predictions, and their standard errors."""
        return self.surface_of(name).predict(self.inputs(vectors))

    def best_overall(self, name: str) -> ResponseSurface | PolynomialChaos:
        """Return the model that predicts best over the whole space: the surface, or a sparse polynomial."""
        surface = self[name]
        is_small = len(self._features) <= tuning.MOST_POLYNOMIAL_FEATURES
        if surface.explained >= tuning.WELL_EXPLAINED or not (is_small and surface.sample.is_enough):
            return surface
        polynomial = PolynomialChaos(surface.sample, surface.every_y)
        return polynomial if polynomial.explained > surface.explained else surface

    def is_far(self, vectors: Array) -> Mask:
        """Return whether each vector is far from the data of any quantity that has been fitted."""
        is_fixed = self.space.lowest == self.space.highest
        has_moved = (vectors != self.space.lowest)[:, is_fixed].any(axis=1)
        return np.asarray(
            np.any([has_moved, *(s.is_far(self.inputs(vectors)) for s in self._samples.values())], axis=0)
        )

    def _sample(self, has_it: Mask) -> Sample:
        if (key := has_it.tobytes()) not in self._samples:
            first = min(int(has_it[: self._best].sum()), int(has_it.sum()) - 1)
            self._samples[key] = Sample(self.inputs(self._vectors[has_it]), first)
        return self._samples[key]

    def inputs(self, vectors: Array) -> Array:
        with np.errstate(all="ignore"):  # at or below zero on a logarithmic axis
            points = np.nan_to_num(self.space.encode(self._record.space.settled(vectors)), nan=-FARTHEST)
        return self._features(points.clip(-FARTHEST, FARTHEST))


def _without_strays(space: Space, trials: list[Trial]) -> list[Trial]:
    """Drop a few trials far outside the space, such as slips in a table. They would squeeze the rest into a corner."""
    outside = list(filter(is_disallowed, trials))
    around = hull(space, np.empty((0, len(space.names))))
    with np.errstate(all="ignore"):
        is_near = (np.abs(around.encode(vectors_of(outside, space))) <= STRAY_DISTANCE).all(axis=1)
    strays = set(itertools.compress(outside, np.ravel(~is_near)))
    return [trial for trial in trials if trial not in strays] if len(strays) <= STRAY_SHARE * len(trials) else trials
