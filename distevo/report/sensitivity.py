"""Sobol indices say how much of an output's variance each variable causes. They are those of the run's model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from distevo import tuning
from distevo.problem.space import Space
from distevo.problem.variation import Variation
from distevo.support import checks
from distevo.support.arrays import Array
from distevo.support.text import aligned, shortened

if TYPE_CHECKING:
    from distevo.report.surfaces import Surfaces

TOO_POOR = "The indices may be far off: evaluate more designs, in a sweep."
HEADER = ("variable", "first order", "total")


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """This holds the Sobol indices of one output. `Result.sensitivity` returns it, and it prints as a table.

    Attributes:
        first: For each variable, the share of the output's variance that it causes alone.
        total: For each variable, the share that it causes alone or together with others.
        first_error: The standard errors of `first`.
        total_error: The standard errors of `total`.
        trusted: Whether the model is good enough for the indices to mean anything.
        message: How good the model is, in words.
    """

    first: dict[str, float]
    total: dict[str, float]
    first_error: dict[str, float]
    total_error: dict[str, float]
    trusted: bool
    message: str

    @classmethod
    def of(cls, surfaces: "Surfaces", space: Space, name: str) -> Self:
        """Work out the indices of a quantity over a space, or raise `ValueError` if it can have no model."""
        if surfaces.obstacle:
            raise ValueError(f"there are no indices: {surfaces.obstacle}")
        if name in surfaces.curves and name not in surfaces.names:
            raise ValueError(f"{name} is a curve. Make a number of it, as an output or a derived value")
        model, variation = surfaces.best_overall(checks.one_of("output", name, surfaces.names)), Variation(space)
        unvaried = [index for index in variation.uncertain if surfaces.space.value_counts[index] == 1]
        indices = sorted({*np.flatnonzero(space.lowest < space.highest).tolist(), *variation.uncertain} - {*unvaried})
        work = tuning.SOBOL_WORK / (len(indices) + 2) / len(model.sample.rows)
        vectors = _design(space, variation, indices, 2 ** int(np.log2(np.clip(work, *tuning.SOBOL_POINTS))))
        found, errors = np.zeros((2, 2, len(indices)))
        if indices and surfaces.varies(name):
            outputs = model.refitted(surfaces.inputs(np.vstack(list(vectors))))
            found, errors = _indices(outputs.T.reshape(-1, *vectors.shape[:2]), model.explained)

        is_trusted = model.is_trusted and errors.max(initial=0) <= tuning.LARGEST_INDEX_ERROR
        sentences = [model.verdict(name)] + [TOO_POOR] * (not is_trusted)
        sentences += [f"No trial varies {space.names[index]}, so it has no index. A sweep would." for index in unvaried]
        names = [space.names[index] for index in indices]
        first, total, first_error, total_error = (
            dict(zip(names, row.tolist(), strict=True)) for row in (*found, *errors)
        )
        return cls(first, total, first_error, total_error, bool(is_trusted), " ".join(sentences))

    def __repr__(self) -> str:
        return f"{self.message}\n{aligned([HEADER, *rows(self)])}"


def rows(found: Sensitivity) -> Iterator[tuple[str, str, str]]:
    """Yield the cells under `HEADER`, from the variable that matters most."""
    for name in sorted(found.total, key=lambda name: -found.total[name]):
        pairs = (found.first[name], found.first_error[name]), (found.total[name], found.total_error[name])
        first, total = (f"{index:.2f} ± {max(error, 0.01):.2f}" for index, error in pairs)
        yield shortened(name, 60), first, total


def _design(space: Space, variation: Variation, indices: list[int], count: int) -> Array:
    """Return Saltelli's samples A and B, and then A with each variable in turn from B."""
    from scipy.stats import qmc  # which is slow to import

    width = space.dimension + len(variation.uncertain)
    points = 2 * qmc.Sobol(2 * width, rng=np.random.default_rng(0)).random(count) - 1
    one, other = (
        variation.drawn(space.decode(each[:, : space.dimension]), each[:, space.dimension :])
        for each in np.hsplit(points, 2)
    )
    columns = np.arange(len(space.names))
    one, other = (np.where(np.isin(columns, indices), each, space.lowest) for each in (one, other))
    return np.array([one, other, *(np.where(columns == index, other, one) for index in indices)])


def _indices(outputs: Array, explained: float) -> tuple[Array, Array]:
    """Return the first-order and total indices, and their errors, given the whole model's outputs and then its folds'.

    The errors are those of the folds, by the jackknife, of the sample, by its halves, and of what the model misses.
    """
    from scipy.stats import sobol_indices

    def estimated(values: Array) -> Array:
        samples = {"f_A": values[:, 0].copy(), "f_B": values[:, 1].copy(), "f_AB": values[:, 2:].swapaxes(0, 1).copy()}
        with np.errstate(all="ignore"):
            found = sobol_indices(func=samples, n=values.shape[-1])
        return np.reshape([found.first_order, found.total_order], (2, len(values), -1)).swapaxes(0, 1)

    outputs = np.nan_to_num(outputs / (np.abs(outputs).max() or 1))
    (first, total), *folds = estimated(outputs)
    halves = estimated(np.array(np.split(outputs[0], 2, axis=-1)))
    variances = (len(folds) - 1) * np.var(folds, axis=0) + np.var(halves, axis=0)
    total = total.clip(0, 1)
    return np.array([first.clip(0, total), total]), np.sqrt(
        variances + (tuning.MISSED_SHARE * min(1, 1 - explained)) ** 2
    ).clip(0, 0.5)
