"""This module turns an algorithm's settings into its search."""

from distevo.algorithms.breeder import BreederSearch
from distevo.algorithms.differential import DifferentialSearch
from distevo.algorithms.search import Context, Search
from distevo.algorithms.settings import BGA, DE


def create_search(settings: DE | BGA | None, context: Context) -> Search:
    """Return a new search for these settings. None stands for "auto"."""
    if isinstance(settings, DE):
        return DifferentialSearch(settings, context)
    if isinstance(settings, BGA):
        return BreederSearch(settings, context)
    from distevo.algorithms.auto.portfolio import AutoSearch  # SciPy, which is slow to import

    return AutoSearch(context)
