"""Asynchronous, distributed evolution for objectives that are expensive to evaluate.

Only the names below are public. They keep working in every later release.
"""

from distevo.algorithms.settings import BGA, DE, MDE, TDE
from distevo.comparison import Comparison
from distevo.contest import compare
from distevo.journal.format import JournalError
from distevo.journal.reader import load
from distevo.optimizer import Exhausted, Optimizer
from distevo.pools.base import trial_number
from distevo.result import Result
from distevo.run import minimize
from distevo.simulation.study import run_study
from distevo.trial import Outcome, Trial
from distevo.variables import Choice, Integer, Real

__version__ = "0.1.0"
__all__ = [
    "BGA",
    "DE",
    "MDE",
    "TDE",
    "Choice",
    "Comparison",
    "Exhausted",
    "Integer",
    "JournalError",
    "Optimizer",
    "Outcome",
    "Real",
    "Result",
    "Trial",
    "compare",
    "load",
    "minimize",
    "run_study",
    "trial_number",
]
