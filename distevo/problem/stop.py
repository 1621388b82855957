"""Why a run ended."""

from enum import StrEnum, auto
from typing import NamedTuple


class Reason(StrEnum):
    TARGET = auto()
    MAX_EVALS = auto()
    TIME_LIMIT = auto()
    CPU_LIMIT = auto()
    EXHAUSTED = auto()  # every point of the space was evaluated
    NO_GAIN = auto()
    CONVERGED = auto()  # by SciPy's rule
    CALLBACK = auto()
    INTERRUPTED = auto()
    ALL_FAILED = auto()
    NO_WORKERS = auto()
    OTHER = auto()
    # Of a run that has not ended:
    RUNNING = auto()
    UNFINISHED = auto()


class Stop(NamedTuple):
    reason: Reason  # for programs
    message: str  # for people
