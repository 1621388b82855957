"""Asynchronous, distributed evolution for objectives that are expensive to evaluate.

The names below are public, with those of `distevo.compat` and `distevo.inputs`.
They keep working in every later release.
"""

import sys

from distevo.algorithms.settings import BGA, DE, MDE, TDE
from distevo.comparison.compare import compare
from distevo.comparison.comparison import Comparison
from distevo.engine.minimize import minimize
from distevo.engine.optimizer import Exhausted, Optimizer
from distevo.journal.errors import JournalError
from distevo.known.loading import load
from distevo.pools.workspace import nearest_dir, trial_dir, trial_number, trial_seed
from distevo.problem.response import Outcome, Retry
from distevo.problem.trial import Evaluation, Trial
from distevo.problem.variables import Choice, Integer, Real, Uncertain
from distevo.report.robustness import Robustness
from distevo.report.sensitivity import Sensitivity
from distevo.results.prediction import Prediction
from distevo.results.result import Result
from distevo.simulation.function import simulator
from distevo.simulation.study import run_study

# A fitted EvolutionSearchCV is often pickled, and such files name the variables by this module.
sys.modules["distevo.variables"] = sys.modules[Real.__module__]

__version__ = "0.3.0"
__all__ = [
    "BGA",
    "DE",
    "MDE",
    "TDE",
    "Choice",
    "Comparison",
    "Evaluation",
    "Exhausted",
    "Integer",
    "JournalError",
    "Optimizer",
    "Outcome",
    "Prediction",
    "Real",
    "Result",
    "Retry",
    "Robustness",
    "Sensitivity",
    "Trial",
    "Uncertain",
    "compare",
    "load",
    "minimize",
    "nearest_dir",
    "run_study",
    "simulator",
    "trial_dir",
    "trial_number",
    "trial_seed",
]
