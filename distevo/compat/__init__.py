"""These put distevo into other tools: SciPy, scikit-learn, Optuna and OpenMDAO. See docs/reference/compat.md."""

import importlib
from typing import TYPE_CHECKING, Any

from distevo.compat.scipy_de import differential_evolution
from distevo.compat.search_cv import EvolutionSearchCV

if TYPE_CHECKING:
    from distevo.compat.openmdao_driver import OpenMDAODriver as OpenMDAODriver
    from distevo.compat.optuna_sampler import OptunaSampler as OptunaSampler

__all__ = ["EvolutionSearchCV", "differential_evolution"]  # `import *` must work without the optional packages

_ADAPTERS = {"OptunaSampler": ("optuna", "optuna_sampler"), "OpenMDAODriver": ("openmdao", "openmdao_driver")}


def __getattr__(name: str) -> Any:
    if name not in _ADAPTERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    package, module = _ADAPTERS[name]
    try:
        importlib.import_module(package)
    except ImportError as error:
        raise ModuleNotFoundError(f"{name} needs {package}: pip install {package}", name=package) from error
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
