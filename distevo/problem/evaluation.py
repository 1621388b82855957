"""From whatever an objective returned or raised, to plain data that can travel and be stored."""

import errno
import math
import traceback
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distevo.problem.trial import Outcome, State
from distevo.support.notes import plain_info
from distevo.support.text import described, last_lines

LONGEST_ERROR = 8000


class Files(NamedTuple):
    """Zip archives that an evaluation sends home to the run's folder."""

    always: bytes | None = None
    if_best: bytes | None = None


@dataclass(frozen=True)
class OutcomeWithFiles(Outcome):
    files: Files | None = None


class EvaluationFailed(Exception):
    """A failure that its message explains, so that no traceback is kept."""

    def __init__(self, message: str, files: Files | None = None, timed_out: bool = False) -> None:
        super().__init__(message)
        self.files, self.timed_out = files, timed_out


class Evaluation(NamedTuple):
    """What was paid for. Judging it is the goal's business."""

    state: State
    value: float | None = None
    constraints: tuple[float, ...] = ()
    info: dict[str, Any] | None = None
    error: str | None = None  # its first line is the cause
    files: Files | None = None
    printed: bytes = b""  # on a worker
    losses: tuple[str, ...] = ()  # what could not be kept of the info
    spoils_worker: bool = False  # its process should be replaced
    declined: bool = False  # it failed by returning no value, and not by raising

    @property
    def is_cancelled(self) -> bool:
        return self.state is State.CANCELLED

    def with_output(self, printed: bytes) -> "Evaluation":
        error = self.error and _storable(self.error + last_lines("its output", printed))
        return self._replace(error=error, printed=printed)


def returned(result: Any, strict: bool = False) -> Evaluation:
    """If `strict`, what is neither numbers nor None is an error, and not a failed trial."""
    if type(result) in (float, np.float64) and math.isfinite(result):
        return Evaluation(State.DONE, float(result))
    outcome = result if isinstance(result, Outcome) else Outcome(result)
    (info, losses), files = plain_info(outcome.info), getattr(outcome, "files", None)
    value: tuple[float, ...] = ()
    try:
        value = _numbers(outcome.value, "the objective returned")
        if len(value) != 1:
            raise TypeError(f"the objective returned {len(value)} numbers, not one: see distevo.Outcome")
        given = () if outcome.constraints is None else outcome.constraints
        return Evaluation(State.DONE, value[0], _numbers(given, "a constraint is"), info, files=files, losses=losses)
    except (TypeError, ValueError) as error:
        if strict and isinstance(error, TypeError) and outcome.value is not None:
            raise
        text, declined = _storable(str(error)), len(value) != 1
        return Evaluation(State.FAILED, info=info, error=text, files=files, losses=losses, declined=declined)


def raised(error: BaseException) -> Evaluation:
    if isinstance(error, EvaluationFailed):
        state = State.TIMEOUT if error.timed_out else State.FAILED
        return Evaluation(state, error=_storable(str(error)), files=error.files)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("distevo.pools"):
        frames = frames.tb_next
    report = traceback.TracebackException(type(error), error, frames)
    cause = next(line for line in report.format_exception_only() if not line.startswith(" "))
    details = "".join(report.format()).rstrip()
    first_line = cause.strip().split("\n")[0][:500]
    return Evaluation(State.FAILED, error=_storable(f"{first_line}\n{details}"), spoils_worker=_spoils_worker(error))


def _numbers(given: Any, subject: str) -> tuple[float, ...]:
    try:
        items = np.ravel(np.asarray(given, dtype=object)).tolist()
        if any(isinstance(item, str | bytes | complex) for item in items):
            raise TypeError
        numbers = tuple(float(item) for item in items)
    except Exception:  # __float__ and __array__ are the user's code
        raise TypeError(f"{subject} {described(given)}, not a number") from None
    for number in numbers:
        if not math.isfinite(number):
            raise ValueError(f"{subject} {number}")
    return numbers


def _spoils_worker(error: BaseException | None, depth: int = 10) -> bool:
    """Whether the process has run out of something, which what earlier evaluations leaked may keep it short of."""
    if error is None or not depth:
        return False
    is_exhausted = (
        isinstance(error, MemoryError | BrokenExecutor)
        or (isinstance(error, OSError) and error.errno in (errno.ENOMEM, errno.EMFILE))
        or type(error).__name__ in ("OutOfMemoryError", "ResourceExhaustedError")  # of a GPU, by several libraries
    )
    return is_exhausted or _spoils_worker(error.__cause__ or error.__context__, depth - 1)


def _storable(text: str) -> str:
    if len(text) > LONGEST_ERROR:
        text = f"{text[: LONGEST_ERROR // 4]}\n[...]\n{text[-LONGEST_ERROR * 3 // 4 :]}"
    return text.encode(errors="backslashreplace").decode()
