"""From whatever an objective returned or raised, to plain data that can travel and be stored."""

import errno
import math
import traceback
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distevo.problem.outputs import MOST_NUMBERS, RESIDUALS, VALUE, Outputs, as_array, as_value, split_outputs
from distevo.problem.trial import Outcome, State, Trial, set_findings
from distevo.support.notes import plain_info
from distevo.support.text import described, last_lines

LONGEST_ERROR = 8000


class Files(NamedTuple):
    """Zip archives that an evaluation sends home to the run's folder."""

    always: bytes | Path | None = None
    if_best: bytes | Path | None = None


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
    losses: tuple[str, ...] = ()  # what could not be kept of the outputs or the info
    spoils_worker: bool = False  # its process should be replaced
    declined: bool = False  # it failed by returning no value, and not by raising
    outputs: Outputs | None = None  # None for a plain number. Otherwise there is no value until it is judged
    misfits: bool = False  # it failed by a mistake in the goal, which would fail every other too
    further_values: tuple[float, ...] = ()  # of the objectives after the first

    @property
    def is_cancelled(self) -> bool:
        return self.state is State.CANCELLED

    def enter_in(self, trial: Trial) -> None:
        trial.state, trial.error, trial.value, trial.constraints = self.state, self.error, self.value, self.constraints
        set_findings(trial, self.further_values, self.outputs, self.info)

    def with_output(self, printed: bytes) -> "Evaluation":
        error = self.error and storable(self.error + last_lines("its output", printed))
        return self._replace(error=error, printed=printed)


def returned(result: Any, strict: bool = False) -> Evaluation:
    """If `strict`, what is neither numbers nor None is an error, and not a failed trial."""
    if type(result) in (float, np.float64) and math.isfinite(result):
        return Evaluation(State.DONE, float(result))
    outcome = result if isinstance(result, Outcome) else Outcome(result)
    info, losses = plain_info(outcome.info)
    evaluation = Evaluation(State.DONE, info=info, files=getattr(outcome, "files", None), losses=losses)
    errors: list[Exception] = []
    try:
        evaluation = _with_result(evaluation, outcome.value if outcome.residuals is None else _fit_outputs(outcome))
    except (TypeError, ValueError) as error:
        errors.append(error)
    declined = bool(errors)
    try:
        given = () if outcome.constraints is None else outcome.constraints
        evaluation = evaluation._replace(constraints=_numbers(given, "a constraint is"))
    except (TypeError, ValueError) as error:
        errors.append(error)
        if evaluation.outputs is not None:  # so that no later goal takes them for a success
            evaluation = evaluation._replace(constraints=(math.nan,))
    if not errors:
        return evaluation
    if strict and isinstance(errors[0], TypeError) and (outcome.value is not None or outcome.residuals is not None):
        raise errors[0]
    return evaluation._replace(state=State.FAILED, value=None, error=storable(str(errors[0])), declined=declined)


def raised(error: BaseException) -> Evaluation:
    if isinstance(error, EvaluationFailed):
        state = State.TIMEOUT if error.timed_out else State.FAILED
        return Evaluation(state, error=storable(str(error)), files=error.files)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("distevo.pools"):
        frames = frames.tb_next
    report = traceback.TracebackException(type(error), error, frames)
    cause = next(line for line in report.format_exception_only() if not line.startswith(" "))
    details = "".join(report.format()).rstrip()
    first_line = cause.strip().split("\n")[0][:500]
    return Evaluation(State.FAILED, error=storable(f"{first_line}\n{details}"), spoils_worker=_spoils_worker(error))


def told(result: Any) -> Evaluation:
    """Of a result that a user hands in, where an exception stands for a failure."""
    return raised(result) if isinstance(result, BaseException) else returned(result, strict=True)


def _with_result(evaluation: Evaluation, result: Any) -> Evaluation:
    if not isinstance(result, Mapping):
        numbers = _numbers(result, "the objective returned")
        if len(numbers) != 1:
            raise TypeError(f"the objective returned {len(numbers)} numbers, not one: name them in a dict of outputs")
        return evaluation._replace(value=numbers[0])
    outputs, others, too_long = split_outputs(result)
    info, losses = plain_info(others | (evaluation.info or {})) if others else (evaluation.info, ())
    return evaluation._replace(outputs=outputs, info=info, losses=too_long + losses + evaluation.losses)


def _fit_outputs(outcome: Outcome) -> dict[str, Any]:
    others = {} if outcome.value is None else outcome.value
    if not isinstance(others, Mapping) or others.keys() & {VALUE, RESIDUALS}:
        raise TypeError("an Outcome with residuals has the sum of their squares as its value: give it no other")
    try:
        given = np.ma.ravel(as_array(outcome.residuals))
    except Exception:  # __array__ is the user's code
        given = None
    if given is None or (residuals := as_value(given)) is None or not len(given):
        raise TypeError(f"the residuals are {described(outcome.residuals)}, not numbers")
    if len(given) >= MOST_NUMBERS:
        raise TypeError(f"{len(given):,} residuals are beyond the limit of {MOST_NUMBERS - 1:,}")
    if len(odd := np.flatnonzero(~np.isfinite(residuals))):
        raise ValueError(f"residual {odd[0]} of {len(given):,} is {np.ravel(residuals)[odd[0]]}")
    with np.errstate(over="ignore"):
        squares = float(np.square(residuals).sum())
    if squares == math.inf:
        raise ValueError(f"the residuals reach {np.abs(residuals).max():.3g}, and the sum of their squares overflows")
    return {VALUE: squares, RESIDUALS: residuals, **others}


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


def storable(text: str) -> str:
    if len(text) > LONGEST_ERROR:
        text = f"{text[: LONGEST_ERROR // 4]}\n[...]\n{text[-LONGEST_ERROR * 3 // 4 :]}"
    return text.encode(errors="backslashreplace").decode()
