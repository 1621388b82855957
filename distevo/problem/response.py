"""Whatever an objective returned or raised is turned here into plain data that can travel and be stored."""

import errno
import inspect
import math
import traceback
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distevo.problem.outputs import (
    IMAGINARY,
    MOST_NUMBERS,
    RESIDUALS,
    VALUE,
    Outputs,
    as_array,
    as_value,
    has_masked,
    split_outputs,
)
from distevo.support.arrays import Array
from distevo.support.durations import Duration, pause
from distevo.support.notes import plain_info
from distevo.support.text import described, last_lines

LONGEST_ERROR = 8000


class State(StrEnum):
    """A trial or an evaluation is in one of these states."""

    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    TIMEOUT = "timeout"
    CANCELLED = "cancelled"
    PRUNED = "pruned"  # stopped early, or a trial that has only some of its cases or only coarse results
    REJECTED = "rejected"  # a trial whose result the user does not believe
    ABANDONED = "abandoned"  # it was asked for, and will never be told

    def __repr__(self) -> str:
        return repr(self.value)


FAILURES = frozenset({State.FAILED, State.TIMEOUT})
SET_ASIDE = frozenset({State.REJECTED, State.ABANDONED})  # by the user. No search or model hears of these
ENDED = FAILURES | SET_ASIDE | {State.DONE, State.PRUNED}
EVALUATED = ENDED - {State.ABANDONED}


@dataclass(frozen=True)
class Outcome:
    """An objective returns this to give constraints, which hold at <= 0, or notes to keep as JSON, with its value.

    The value may be a dict of outputs. It may be None where a constraint is broken, which then guides the search.

    A fit gives `residuals`, so that the search can model each. The value is then the sum of their squares, and they
    are kept as the output "residuals". They may be complex, and NaN or masked where the data have a gap. A dict of
    further outputs can stand beside them.

    Examples:
        >>> def beam(x):
        ...     return Outcome(mass(x), constraints=[stress(x) - 200e6], info={"cells": 4096})
        >>> def misfit(x):
        ...     return Outcome(residuals=model(x) - measured)
    """

    value: float | Mapping[str, Any] | None = None
    constraints: Sequence[float] | Array = ()
    info: Mapping[str, Any] | None = None
    residuals: Sequence[float] | Array | None = field(default=None, kw_only=True)


class Files(NamedTuple):
    """An evaluation sends these zip archives home to the run's folder."""

    always: bytes | Path | None = None
    if_best: bytes | Path | None = None
    warm_start: bytes | Path | None = None  # for later designs


class EvaluationFailed(Exception):
    """An evaluation failed in a way that the message explains, so no traceback is kept."""

    def __init__(self, message: str, timed_out: bool = False) -> None:
        super().__init__(message)
        self.timed_out = timed_out


class Retry(EvaluationFailed):
    """An objective raises this when the design is not to blame, as when no licence is free.

    The evaluation is sent again `after` that long. It is not charged to `max_evals`, nor told to the search.

    Examples:
        >>> raise Retry("no licence", after="5m")
    """

    def __init__(self, reason: str = "the objective asked to be tried again", after: Duration = "1m") -> None:
        super().__init__(str(reason))
        self.after = pause("after", after)


class WrongForm(TypeError):
    """What an objective returned is no result at any point, and no way of saying that it failed."""


class Response(NamedTuple):
    """A response is what one call of the objective gave. Once the goal has judged it, it is called a verdict."""

    state: State
    values: tuple[float, ...] = ()  # a plain number, or nothing. A verdict has one for each objective, or none
    constraints: tuple[float, ...] = ()
    outputs: Outputs | None = None  # None for a plain number
    info: dict[str, Any] | None = None
    error: str | None = None  # its first line is the cause
    files: Files | None = None
    printed: bytes = b""  # on a worker
    dropped: tuple[str, ...] = ()  # what could not be kept of the outputs or the info
    caution: str | None = None  # about what the objective may have meant otherwise
    spoils_worker: bool = False  # its process should be replaced
    declined: bool = False  # it failed by returning no value, and not by raising
    misfits: bool = False  # it failed by a mistake in the goal or the objective's form, as every other would
    retry_after: float | None = None  # seconds, if it failed through no fault of the design

    @property
    def is_cancelled(self) -> bool:
        return self.state is State.CANCELLED

    def with_output(self, printed: bytes) -> "Response":
        """Return the response with what the objective printed, the end of which is also added to any error."""
        error = self.error and storable(self.error + last_lines("its output", printed))
        return self._replace(error=error, printed=printed)


RUNNING, CANCELLED, PRUNED = Response(State.RUNNING), Response(State.CANCELLED), Response(State.PRUNED)


def returned(result: Any, strict: bool = False) -> Response:
    """Read what an objective returned. If `strict`, anything but numbers or None raises, and is no failed trial."""
    if type(result) in (float, np.float64) and math.isfinite(result):
        return Response(State.DONE, (float(result),))
    outcome = result if isinstance(result, Outcome) else Outcome(result)
    info, dropped = plain_info(outcome.info)
    response = Response(State.DONE, info=info, dropped=dropped)
    errors: list[Exception] = []
    try:
        response = _with_result(response, outcome.value if outcome.residuals is None else _fit_outputs(outcome))
    except (TypeError, ValueError) as error:
        errors.append(error)
    declined = bool(errors)
    try:
        given = () if outcome.constraints is None else outcome.constraints
        constraints = _numbers(given, "a constraint is")
        response = response._replace(constraints=constraints, caution=_caution(given) if constraints else None)
    except (TypeError, ValueError) as error:
        errors.append(error)
        if response.outputs is not None:  # so that no later goal takes them for a success
            response = response._replace(constraints=(math.nan,))
    if not errors:
        return response
    if strict and isinstance(errors[0], TypeError) and (outcome.value is not None or outcome.residuals is not None):
        raise errors[0]
    text, misfits = storable(str(errors[0])), isinstance(errors[0], WrongForm)
    return response._replace(state=State.FAILED, values=(), error=text, declined=declined, misfits=misfits)


def raised(error: BaseException) -> Response:
    """Read what an objective raised, leaving our own frames out of the traceback."""
    if isinstance(error, EvaluationFailed):
        state = State.TIMEOUT if error.timed_out else State.FAILED
        return Response(
            state, error=storable(str(error)), retry_after=error.after if isinstance(error, Retry) else None
        )
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("distevo.pools"):
        frames = frames.tb_next
    report = traceback.TracebackException(type(error), error, frames)
    cause = next(line for line in report.format_exception_only() if not line.startswith(" "))
    details = "".join(report.format()).rstrip()
    first_line = cause.strip().split("\n")[0][:500]
    return Response(State.FAILED, error=storable(f"{first_line}\n{details}"), spoils_worker=_spoils_worker(error))


def told(result: Any) -> Response:
    """Read a result that a user hands in, where an exception stands for a failure."""
    return raised(result) if isinstance(result, BaseException) else returned(result, strict=True)


def _with_result(response: Response, result: Any) -> Response:
    if not isinstance(result, Mapping):
        _check_form(result)
        numbers = _numbers(result, "the objective returned")
        if len(numbers) != 1:
            mistake = WrongForm if numbers else TypeError
            raise mistake(f"the objective returned {len(numbers)} numbers, not one: name them in a dict of outputs")
        return response._replace(values=numbers)
    outputs, others, too_long = split_outputs(result)
    info, dropped = plain_info(others | (response.info or {})) if others else (response.info, ())
    return response._replace(outputs=outputs, info=info, dropped=too_long + dropped + response.dropped)


def _check_form(result: Any) -> None:
    if inspect.isawaitable(result) or inspect.isasyncgen(result):
        if inspect.iscoroutine(result):
            result.close()  # or Python warns of it too
        raise WrongForm("the result has yet to be awaited: put await before the call that gives it")
    if inspect.isgenerator(result):
        raise WrongForm("the objective returned a generator: return its result instead")
    if isinstance(result, tuple | list) and len(result) > 1:
        first = as_value(result[0])
        has_result = isinstance(result[0], Mapping) or (first is not None and np.isfinite(first).all())
        if has_result and not all(isinstance(item, float | int) for item in result):  # (None, "diverged") has none
            cure = "return a dict of outputs, or an Outcome with constraints and info"
            raise WrongForm(f"the objective returned a {type(result).__name__} of {len(result)}, not a number: {cure}")


def _caution(constraints: Any) -> str | None:
    """Return a warning if a constraint is a bool. A number such as 1.0 * (t < 3) is taken to be meant."""
    items = constraints if isinstance(constraints, tuple | list) else [constraints]
    if any(isinstance(item, bool) or getattr(item, "dtype", None) == np.bool_ for item in items):
        return (
            "a constraint is True or False. A constraint holds at <= 0, so True counts as broken. "
            'For t >= 3, give 3 - t, or return t as an output and pass constraints=["t >= 3"]'
        )
    return None


def _fit_outputs(outcome: Outcome) -> dict[str, Any]:
    """Return the outputs of an `Outcome` with residuals, whose value is the sum of their squares.

    NaN is left out of the sum, as a gap in the data. The master fails the trial if others have no gap there.
    """
    others = {} if outcome.value is None else outcome.value
    if not isinstance(others, Mapping) or others.keys() & {VALUE, RESIDUALS}:
        raise WrongForm("an Outcome with residuals has the sum of their squares as its value: give it no other")
    parts = _residual_parts(outcome.residuals)
    if not (parts and (count := len(parts[RESIDUALS]))):
        raise TypeError(f"the residuals are {described(outcome.residuals)}, not numbers")
    if count * len(parts) >= MOST_NUMBERS:
        raise TypeError(f"{count * len(parts):,} residuals are beyond the limit of {MOST_NUMBERS - 1:,}")
    residuals = np.concatenate(list(parts.values()))
    if len(odd := np.flatnonzero(np.isinf(residuals) | np.isnan(residuals).all())):
        raise ValueError(f"residual {odd[0] % count} of {count:,} is {residuals[odd[0]]}")
    with np.errstate(over="ignore"):
        squares = float(np.nansum(np.square(residuals)))
    if squares == math.inf:
        raise ValueError(f"the residuals reach {np.nanmax(np.abs(residuals)):.3g}, and their sum of squares overflows")
    return {VALUE: squares, **parts, **others}


def _residual_parts(given: Any) -> dict[str, Array]:
    """Return the residuals as one output, as two if they are complex, or as none if they are not numbers."""
    try:
        residuals = np.ma.ravel(as_array(given))
    except Exception:  # __array__ is the user's code
        return {}
    if residuals.dtype.kind != "c":
        return {} if (real := as_value(residuals)) is None else {RESIDUALS: np.ravel(real)}
    numbers = np.ma.filled(residuals, np.nan).astype(complex)
    numbers[np.isnan(numbers)] = complex(np.nan, np.nan)
    return {RESIDUALS: numbers.real.copy(), IMAGINARY: numbers.imag.copy()}


def _numbers(given: Any, subject: str) -> tuple[float, ...]:
    try:
        items = np.ravel(np.asarray(given, dtype=object)).tolist()
        if any(isinstance(item, str | bytes | complex | np.complexfloating) for item in items):
            raise TypeError
        is_masked = has_masked(given)
        numbers = () if is_masked else tuple(float(item) for item in items)
    except Exception:  # __float__ and __array__ are the user's code
        raise TypeError(f"{subject} {described(given)}, not a number") from None
    if is_masked:
        raise ValueError(f"{subject} a masked value")
    for number in numbers:
        if not math.isfinite(number):
            raise ValueError(f"{subject} {number}")
    return numbers


def _spoils_worker(error: BaseException | None, depth: int = 10) -> bool:
    """Return whether the process has run out of something, which leaks from earlier evaluations may keep scarce."""
    if error is None or not depth:
        return False
    is_exhausted = (
        isinstance(error, MemoryError | BrokenExecutor)
        or (isinstance(error, OSError) and error.errno in (errno.ENOMEM, errno.EMFILE))
        or type(error).__name__ in ("OutOfMemoryError", "ResourceExhaustedError")  # of a GPU, by several libraries
    )
    return is_exhausted or _spoils_worker(error.__cause__ or error.__context__, depth - 1)


def storable(text: str) -> str:
    """Return an error's text as valid UTF-8, with its middle cut out if it is very long."""
    if len(text) > LONGEST_ERROR:
        text = f"{text[: LONGEST_ERROR // 4]}\n[...]\n{text[-LONGEST_ERROR * 3 // 4 :]}"
    return text.encode(errors="backslashreplace").decode()
