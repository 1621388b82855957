"""An estimator works out one statistic of a modelled quantity, with its error, and says what would lessen that most.

It averages over draws of the inputs' standard normal scores. A tail's draws crowd round its likeliest points, so a
chance of one in a million takes no more of them than one in ten. A chance is worked out as its normal score too, in
which it is nearly linear in the design.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp
from scipy.stats import qmc

from distevo import tuning
from distevo.support.arrays import Array, Mask
from distevo.uncertainty.model import Column, Model, Quantity

TINY = 1e-300
FARTHEST, SUREST = 6.0, 5.2  # scores: of a tail's centre, and beyond which a chance is only said to be below 1e-7
STEP = 0.1  # of a score, for slopes

Allows: TypeAlias = Callable[[Array], Mask]  # marks the vectors that may be evaluated


class Draws(NamedTuple):
    """Draws are rows of scores, with weights that sum to 1."""

    scores: Array
    weights: Array

    @classmethod
    def plain(cls, inputs: int, count: int) -> Self:
        return cls(_sobol(inputs, count)[0], np.full(count, 1 / count))

    @classmethod
    def round(cls, centres: Array, shares: Array, count: int) -> Self:
        """Draw from a mixture of normal distributions, and weigh the draws back to the standard one."""
        scores, picks = _sobol(centres.shape[1], count)
        scores = scores + centres[np.searchsorted(shares.cumsum()[:-1], picks)]
        weights = 1 / (np.exp(scores @ centres.T - (centres**2).sum(axis=1) / 2) @ shares)
        return cls(scores, weights / weights.sum())

    @property
    def blur(self) -> float:
        """Return the standard deviations over which a step is smoothed, so that few draws still give a slope."""
        return float(tuning.BLUR / len(self.weights) ** tuning.BLUR_POWER)


class Figure(NamedTuple):
    """A figure is an estimate with its standard error."""

    value: float
    error: float


class Sample(NamedTuple):
    """A sample is a vector to evaluate in some of the cases."""

    vector: Array
    cases: frozenset[str | None]


class Doubt(NamedTuple):
    """A doubt is what one column's errors at some draws do to a statistic."""

    column: Column
    slopes: Array  # of the statistic, by the column at each draw
    covariance: Array  # of the column, at the draws and then at any other samples
    noise: Array

    @property
    def variance(self) -> float:
        count = len(self.slopes)
        return max(0.0, float(self.slopes @ self.covariance[:count, :count] @ self.slopes))


def _anywhere(vectors: Array) -> Mask:
    return np.ones(len(vectors), dtype=bool)


class Estimator(ABC):
    """An estimator is of one statistic of one quantity."""

    def __init__(self, model: Model, quantity: Quantity) -> None:
        self.model, self.quantity, self._inputs = model, quantity, len(model.variation)

    def draws(self, design: Array | None, count: int) -> Draws:
        """Return draws that suit designs near this one, or any design."""
        return Draws.plain(self._inputs, count)

    def shown(self, value: Array) -> Array:
        """Return a value as formulas see it."""
        return value

    def values(self, designs: Array, draws: Draws, shifts: Mapping[Column, Array] | None = None) -> Array:
        """Return the statistic at each design. `shifts` move a column by an amount for each design."""
        return self._reduced(self._realised(designs, draws.scores, shifts or {}), draws)

    def figure(self, design: Array, count: int = tuning.FINE_DRAWS) -> Figure:
        """Return the statistic at one design. Its error is that of the model, and that of the draws."""
        draws = self.draws(design, count)
        realised = self._realised(design[None], draws.scores, {})
        batches = np.array_split(np.arange(len(draws.weights)), min(len(draws.weights), tuning.BATCHES))
        parts = (Draws(draws.scores[rows], draws.weights[rows] / draws.weights[rows].sum()) for rows in batches)
        spread = np.var([self._reduced(realised[:, rows], part) for rows, part in zip(batches, parts, strict=True)])
        value, sampling = float(self._reduced(realised, draws)[0]), spread / max(1, len(batches) - 1)
        variance = sum(doubt.variance for doubt in self._doubts(design, [])[1])
        return Figure(value, float(np.sqrt(variance + sampling + self._surprise(design, value)[0] ** 2)))

    def best_sample(self, design: Array, pending: Sequence[Sample], allows: Allows) -> Sample | None:
        """Return what would lessen the model's doubt most for its cost, once the `pending` samples are known."""
        vectors, doubts = self._doubts(design, pending)
        error, sample = self._surprise(design, None, pending, allows)
        if sample and error**2 > sum(doubt.variance for doubt in doubts):
            return sample
        gains, count = dict[Column, Array](), len(vectors)
        for column, by, covariance, noise in doubts:
            known = count + np.flatnonzero([column.cases <= each.cases for each in pending])
            among = covariance[np.ix_(known, known)] + np.diag(noise[known])
            across = covariance[:count, known]
            left = covariance[:count, :count] - across @ np.linalg.pinv(among, hermitian=True) @ across.T
            gains[column] = (left @ by) ** 2 / (np.maximum(left.diagonal(), 0) + noise[:count] + TINY)
        choices = list(dict.fromkeys(column.cases for column in gains))
        table = np.array([sum(gains[c] for c in gains if c.cases <= cases) / len(cases) for cases in choices])
        table = np.nan_to_num(table).reshape(len(choices), count) * allows(vectors)
        choice, row = np.unravel_index(table.argmax(), table.shape) if table.any() else (None, 0)
        return None if choice is None else Sample(vectors[row], choices[choice])

    def causes(self, design: Array) -> Array:
        """Return each varying input's share in the quantity's slopes, where they matter to the statistic."""
        draws = self.draws(design, tuning.SEARCH_DRAWS)
        realised, slopes = self._slopes(design, draws.scores)
        squares = self._relevance(realised, draws) @ (slopes / (np.abs(slopes).max() + TINY)) ** 2
        return np.asarray(squares / (squares.sum() + TINY))

    @abstractmethod
    def _reduced(self, realised: Array, draws: Draws) -> Array:
        """Return the statistic of each row, which has the quantity at each draw."""

    @abstractmethod
    def _influence(self, realised: Array, draws: Draws) -> Array:
        """Return the statistic's slope by the quantity at each draw."""

    def _relevance(self, realised: Array, draws: Draws) -> Array:
        return draws.weights

    def _surprise(
        self, design: Array, value: float | None, pending: Sequence[Sample] = (), allows: Allows = _anywhere
    ) -> tuple[float, Sample | None]:
        """Return the error from places that seem to have no influence but may have, and the likeliest of those."""
        return 0.0, None

    def _realised(self, designs: Array, scores: Array, shifts: Mapping[Column, Array]) -> Array:
        vectors = self.model.variation.built(designs, scores).reshape(-1, designs.shape[1])
        values = {column: column.predict(vectors) for column in self.quantity.columns}
        values |= {column: values[column] + shifts[column].repeat(len(scores)) for column in values.keys() & shifts}
        return self._quantity(vectors, values).reshape(len(designs), -1)

    def _quantity(self, vectors: Array, values: Mapping[Column, Array]) -> Array:
        return np.broadcast_to(self.quantity.of(self.model.scope(vectors), values), len(vectors))

    def _slopes(self, design: Array, scores: Array) -> tuple[Array, Array]:
        """Return the quantity at each row of scores, and its slopes by them."""
        probes = scores[:, None] + STEP * np.eye(self._inputs + 1, self._inputs, -1)
        realised = self._realised(design[None], probes.reshape(-1, self._inputs), {}).reshape(len(scores), -1)
        return realised[:, 0], np.nan_to_num((realised[:, 1:] - realised[:, :1]) / STEP)

    def _with_errors(self, vectors: Array) -> tuple[Array, dict[Column, tuple[Array, Array]]]:
        """Return the quantity at the vectors, and for each column its errors and what they do to the quantity.

        That is measured over two errors, so that a column counts if it only may be the greatest.
        """
        values, effects = {column: column.predict(vectors) for column in self.quantity.columns}, {}
        for column, value in values.items():
            errors = column.errors(vectors) + 1e-9 * np.abs(value) + TINY
            below, above = (self._quantity(vectors, values | {column: value + side * errors}) for side in (-2, 2))
            effects[column] = errors, np.nan_to_num(above - below) / 4
        return self._quantity(vectors, values), effects

    def _doubts(self, design: Array, others: Sequence[Sample]) -> tuple[Array, list[Doubt]]:
        """Return the vectors of some draws, and the doubt of each column that has any effect there."""
        draws = self.draws(design, tuning.SEARCH_DRAWS)
        vectors = self.model.variation.built(design[None], draws.scores)[0]
        realised, effects = self._with_errors(vectors)
        influence, every = self._influence(realised, draws), np.vstack([vectors, *(each.vector for each in others)])
        slopes = {column: np.nan_to_num(influence * effect / errors) for column, (errors, effect) in effects.items()}
        return vectors, [
            Doubt(column, each, *column.covariance(every)) for column, each in slopes.items() if each.any()
        ]


class Mean(Estimator):
    """This estimates `expected`."""

    def _reduced(self, realised: Array, draws: Draws) -> Array:
        return realised @ draws.weights

    def _influence(self, realised: Array, draws: Draws) -> Array:
        return draws.weights


class Nominal(Mean):
    """This estimates a quantity at the nominal design itself."""

    def draws(self, design: Array | None, count: int) -> Draws:
        return Draws(np.zeros((1, self._inputs)), np.ones(1))


class Deviation(Estimator):
    """This estimates `stdev`."""

    def _reduced(self, realised: Array, draws: Draws) -> Array:
        return _deviations(realised, draws)

    def _influence(self, realised: Array, draws: Draws) -> Array:
        return np.asarray(draws.weights * (realised - realised @ draws.weights) / _deviations(realised[None], draws))


class Tail(Estimator):
    """This is the base of the statistics that look at one tail of a quantity."""

    def __init__(self, model: Model, quantity: Quantity) -> None:
        super().__init__(model, quantity)
        self._mixture = cache(lambda design: self._likeliest_points(np.frombuffer(design)))

    def draws(self, design: Array | None, count: int) -> Draws:
        return super().draws(design, count) if design is None else Draws.round(*self._mixture(design.tobytes()), count)

    def _likeliest_points(self, design: Array) -> tuple[Array, Array]:
        """Return centres for the draws, and their shares. Hasofer and Lind's iteration finds them, from all sides."""
        axes = np.eye(self._inputs) if self._inputs <= tuning.MOST_AXES else _directions(self._inputs)
        points = tuning.FIRST_REACH * np.vstack([0 * axes[0], axes, -axes])
        for _ in range(tuning.TAIL_STEPS):
            realised, slopes = self._slopes(design, points)
            lengths = np.linalg.norm(slopes, axis=1) + TINY
            directions = slopes / lengths[:, None]
            at_origin = np.nan_to_num(realised - (slopes * points).sum(axis=1))
            reaches, handicaps = self._reaches(at_origin, lengths)
            points = np.where(slopes.any(axis=1, keepdims=True), reaches[:, None] * directions, points)
        kept: list[int] = []
        for row in handicaps.argsort(kind="stable").tolist():
            kept += [row] * all(np.linalg.norm(points[row] - points[other]) > tuning.SAME_CENTRE for other in kept)
        shares = np.exp((log_ndtr(-handicaps[kept]) - log_ndtr(-handicaps[kept[0]])) / 2)
        shares = np.append((1 - tuning.PLAIN_SHARE) * shares / shares.sum(), tuning.PLAIN_SHARE)
        return np.vstack([points[kept], 0 * points[0]]), shares

    @abstractmethod
    def _reaches(self, at_origin: Array, slopes: Array) -> tuple[Array, Array]:
        """For each of several planes, return how far up it the tail begins, and the score by which that is unlikely."""

    def _relevance(self, realised: Array, draws: Draws) -> Array:
        return np.abs(self._influence(realised, draws))

    @abstractmethod
    def _edge(self, value: float) -> tuple[float, float]:
        """Return the quantity at which the tail begins, and the score of the chance that it is above that."""

    def _per_score(self, realised: Array, draws: Draws) -> float:
        """Return roughly how much the statistic changes with the score of its tail."""
        return 1.0

    def _surprise(
        self, design: Array, value: float | None, pending: Sequence[Sample] = (), allows: Allows = _anywhere
    ) -> tuple[float, Sample | None]:
        """Look on all sides for draws that are well outside the tail by the model, but within its errors of it."""
        axes = tuning.FIRST_REACH * np.eye(self._inputs)
        draws = Draws.round(np.vstack([axes, -axes]), np.full(2 * len(axes), 0.5 / len(axes)), tuning.SEARCH_DRAWS)
        vectors = self.model.variation.built(design[None], draws.scores)[0]
        realised, effects = self._with_errors(vectors)
        if not effects:
            return 0.0, None
        if value is None:
            value = float(self.values(design[None], self.draws(design, tuning.SEARCH_DRAWS))[0])
        (edge, score), sizes = self._edge(value), np.abs([effect for _, effect in effects.values()])
        gaps = np.nan_to_num(realised - edge) * (1 if score > 0 else -1)
        is_clear = gaps > _deviations(realised[None], draws) / 2
        risks = is_clear * draws.weights * ndtr(-gaps / (np.linalg.norm(sizes, axis=0) + TINY))
        shift = ndtri(min(0.99, ndtr(-min(abs(score), SUREST)) + risks.sum())) + min(abs(score), SUREST)
        shift += (abs(score) - SUREST) * (abs(score) > SUREST and shift > 0.5)  # from however far out it seemed
        risks *= allows(vectors) & self.model.measured.is_apart(vectors, design, [each.vector for each in pending])
        sample = Sample(vectors[row := risks.argmax()], list(effects)[sizes[:, row].argmax()].cases)
        return float(shift * self._per_score(realised, draws)), sample if risks[row] else None


class Quantile(Tail):
    """This estimates `quantile`."""

    def __init__(self, model: Model, quantity: Quantity, level: float) -> None:
        super().__init__(model, quantity)
        self._score = float(ndtri(level))

    def _reaches(self, at_origin: Array, slopes: Array) -> tuple[Array, Array]:
        ends = np.sign(self._score) * (at_origin + self._score * slopes)
        handicaps = np.minimum(abs(self._score) + (ends.max() - ends) / slopes, 2 * FARTHEST)
        return np.full(len(slopes), self._score), handicaps

    def _edge(self, value: float) -> tuple[float, float]:
        return value, -self._score

    def _per_score(self, realised: Array, draws: Draws) -> float:
        return float(_deviations(realised[None], draws)[0])

    def _reduced(self, realised: Array, draws: Draws) -> Array:
        return np.asarray((realised * _quantile_weights(realised, draws, self._score)).sum(axis=-1))

    def _influence(self, realised: Array, draws: Draws) -> Array:
        return _quantile_weights(realised, draws, self._score)


class Chance(Tail):
    """This estimates `prob`, as the normal score of the chance that a quantity is above zero."""

    def shown(self, value: Array) -> Array:
        """Return the chance. Far out it nears 0 or 1 only slowly, so that a search still has a slope to follow."""
        beyond = np.maximum(np.abs(value) - SUREST, 0)
        return np.asarray(ndtr(np.sign(value) * (np.minimum(np.abs(value), SUREST) + 1 - 1 / (1 + beyond))))

    def _reaches(self, at_origin: Array, slopes: Array) -> tuple[Array, Array]:
        reaches = np.clip(-at_origin / slopes, -FARTHEST, FARTHEST)
        return reaches, np.abs(reaches)

    def _edge(self, value: float) -> tuple[float, float]:
        return 0.0, value

    def _reduced(self, realised: Array, draws: Draws) -> Array:
        """The blur is undone as if the quantity were normal. Beyond the last draw, the score goes on in a line."""
        deviations = _deviations(realised, draws)
        scaled = np.where(np.isnan(realised), FARTHEST, realised / deviations[:, None])  # no value is a breach
        rarer = np.where((scaled > 0) @ draws.weights < 0.5, 1, -1)  # of the two sides, whose chance keeps its digits
        logs = log_ndtr(rarer[:, None] * scaled / draws.blur)
        top = logs.max(axis=1)
        scores = rarer * ndtri_exp(top + np.log(np.exp(logs - top[:, None]) @ draws.weights)) * np.hypot(1, draws.blur)
        least, most = np.minimum(scaled.max(axis=1), 0) - FARTHEST, np.maximum(scaled.min(axis=1), 0) + FARTHEST
        return np.asarray(np.clip(scores, least, most))

    def _influence(self, realised: Array, draws: Draws) -> Array:
        """Weigh the draws near the limit, over the quantity's rise with its score there."""
        score = np.clip(-self._reduced(realised[None], draws)[0], -SUREST, SUREST)
        below, at, above = (_quantile_weights(realised, draws, score + step) for step in (-0.5, 0, 0.5))
        return np.asarray(
            at / max((above - below) @ np.nan_to_num(realised), _deviations(realised[None], draws)[0] / 10)
        )


def _deviations(realised: Array, draws: Draws) -> Array:
    """Return the standard deviation of each row. It is never quite zero, so that it can divide."""
    unit = np.fmax.reduce(np.abs(realised), axis=1, keepdims=True) + TINY
    scaled = np.nan_to_num(realised / unit)
    return np.asarray(unit[:, 0] * np.sqrt((scaled - (scaled @ draws.weights)[:, None]) ** 2 @ draws.weights + 1e-24))


def _quantile_weights(realised: Array, draws: Draws, score: float) -> Array:
    """Return weights that make a quantile of each row: a bell over the draws' ranks, as normal scores."""
    order = realised.argsort(axis=-1)
    ranks = ndtri(np.minimum(draws.weights[order].cumsum(axis=-1), 1))
    weights = np.empty(realised.shape)
    np.put_along_axis(weights, order, np.diff(ndtr((ranks - score) / draws.blur), axis=-1, prepend=0), axis=-1)
    return weights


@cache
def _sobol(inputs: int, count: int) -> tuple[Array, Array]:
    """Return evenly spread scores, with a mean of 0 and a variance of 1, and a further uniform number for each."""
    uniform = qmc.Sobol(inputs + 1, rng=np.random.default_rng(0)).random(count)
    scores = ndtri(uniform[:, 1:].clip(1e-12))
    return (scores - scores.mean(axis=0)) / scores.std(axis=0), uniform[:, 0]


def _directions(inputs: int) -> Array:
    rows = np.random.default_rng(0).normal(size=(tuning.MOST_AXES, inputs))
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
