"""These are drop-in replacements for SciPy's `differential_evolution` and scikit-learn's searches.

See docs/reference/compat.md.
"""

from distevo.compat.scipy_de import differential_evolution
from distevo.compat.search_cv import EvolutionSearchCV

__all__ = ["EvolutionSearchCV", "differential_evolution"]
