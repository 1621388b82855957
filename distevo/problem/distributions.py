"""A distribution is kept as a table of its quantiles, so a journal can hold any, and reading one runs no code."""

from typing import Any, NamedTuple, Self

import numpy as np

from distevo.support.arrays import Array
from distevo.support.text import described, shortened

SCORES = np.linspace(-7, 7, 281)  # of the standard normal distribution, at which the quantiles are taken
DIGITS = 10  # of the spread, to which quantiles are rounded. The rest may differ between releases of SciPy


class Distribution(NamedTuple):
    """A distribution turns standard normal scores into its own values."""

    label: str
    quantiles: tuple[float, ...]

    @classmethod
    def read(cls, given: Any) -> Self:
        """Read a continuous distribution of scipy.stats, of the older kind or the newer."""
        from scipy.special import ndtr  # which is slow to import

        methods = next((pair for pair in (("ppf", "isf"), ("icdf", "iccdf")) if hasattr(given, pair[0])), None)
        tail = ndtr(-np.abs(SCORES))
        try:
            lower, upper = (np.asarray(getattr(given, method)(tail), dtype=float) for method in methods or ())
            quantiles = np.where(SCORES <= 0, lower, upper)
        except (TypeError, ValueError):
            wanted = "a distribution of one number, such as scipy.stats.norm(1000, 100)"
            raise ValueError(f"Uncertain takes {wanted}, not {described(given)}") from None
        with np.errstate(all="ignore"):
            unit = np.ptp(quantiles.flat[len(SCORES) // 2 - 20 :][:41])  # between the scores -1 and 1
            decimals = DIGITS - int(np.clip(np.nan_to_num(np.log10(unit)), -300, 300))
        return cls(_label(given), tuple(round(each, decimals) + 0.0 for each in quantiles.ravel().tolist())).checked()

    def checked(self) -> Self:
        quantiles = np.array(self.quantiles, dtype=float)
        if quantiles.shape != SCORES.shape or not np.isfinite(quantiles).all():
            raise ValueError(f"{self.label} has no finite quantiles: check its parameters")
        if not (np.diff(quantiles[np.abs(SCORES) <= 2]) > 0).all():
            raise ValueError(f"{self.label} is not continuous: for a few distinct values, use cases")
        return self

    @property
    def median(self) -> float:
        return self.quantiles[len(SCORES) // 2]

    def at(self, scores: Array) -> Array:
        return np.asarray(np.interp(scores, SCORES, self.quantiles))

    def at_shares(self, shares: Array) -> Array:
        from scipy.special import ndtri

        return self.at(ndtri(shares))


def _label(given: Any) -> str:
    if not hasattr(given, "dist"):
        return shortened(str(getattr(given, "name", given)), 80)
    arguments = [*map(str, given.args), *(f"{name}={value}" for name, value in given.kwds.items())]
    return shortened(f"{given.dist.name}({', '.join(arguments)})", 80)
