"""scikit-learn's ways of stating a parameter's values, in our terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distevo.problem.variables import Choice, Integer, Real


def read(space: Any) -> dict[str, Any]:
    """Return the space with scikit-learn's lists and distributions turned into variables."""
    if not isinstance(space, Mapping):
        raise ValueError(f"space must be a dict from the names of parameters to their ranges, not {space!r}")
    return {name: _variable(name, entry) for name, entry in space.items()}


def _variable(name: str, entry: Any) -> Any:
    if isinstance(entry, list | range | np.ndarray):
        return Choice(entry)
    if not hasattr(entry, "rvs"):
        return entry
    family = getattr(getattr(entry, "dist", None), "name", None)
    if family == "randint":
        return Integer(*entry.support())
    if family in ("uniform", "loguniform", "reciprocal"):
        low, high = entry.support()
        return Real(low, high, log=family != "uniform")
    raise ValueError(f"variable {name!r}: of the distributions, only uniform, loguniform and randint are ranges")
