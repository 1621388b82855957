"""From whatever an objective returned or raised, to plain data that can travel and be stored."""

import json
import math
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distevo.trial import Outcome, State

RETURNED = "the objective returned"
LONGEST_ERROR = 8000
LARGEST_INFO = 16_000_000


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


class Ending(NamedTuple):
    state: State
    value: float | None = None
    constraints: tuple[float, ...] = ()
    info: dict[str, Any] | None = None
    error: str | None = None  # its first line is the cause
    files: Files | None = None


def returned(result: Any, strict: bool = False) -> Ending:
    """If `strict`, what is neither numbers nor None is an error, and not a failed trial."""
    if type(result) in (float, np.float64) and math.isfinite(result):
        return Ending(State.DONE, float(result))
    outcome = result if isinstance(result, Outcome) else Outcome(result)
    info, files = _plain_info(outcome.info), getattr(outcome, "files", None)
    try:
        value = _numbers(outcome.value, RETURNED)
        if len(value) != 1:
            raise TypeError(f"{RETURNED} {len(value)} numbers, not one: see distevo.Outcome")
        given = () if outcome.constraints is None else outcome.constraints
        return Ending(State.DONE, value[0], _numbers(given, "a constraint is"), info, files=files)
    except (TypeError, ValueError) as error:
        if strict and isinstance(error, TypeError) and outcome.value is not None:
            raise
        return Ending(State.FAILED, info=info, error=_storable(str(error)), files=files)


def raised(error: BaseException) -> Ending:
    if isinstance(error, EvaluationFailed):
        state = State.TIMEOUT if error.timed_out else State.FAILED
        return Ending(state, error=_storable(str(error)), files=error.files)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("distevo.pools"):
        frames = frames.tb_next
    described = traceback.TracebackException(type(error), error, frames)
    cause = next(line for line in described.format_exception_only() if not line.startswith(" "))
    details = "".join(described.format()).rstrip()
    first_line = cause.strip().split("\n")[0][:500]
    return Ending(State.FAILED, error=_storable(f"{first_line}\n{details}"))


def _numbers(given: Any, subject: str) -> tuple[float, ...]:
    try:
        items = np.ravel(np.asarray(given, dtype=object)).tolist()
        if any(isinstance(item, str | bytes | complex) for item in items):
            raise TypeError
        numbers = tuple(float(item) for item in items)
    except Exception:  # __float__ and __array__ are the user's code
        raise TypeError(f"{subject} {_described(given)}, not a number") from None
    for number in numbers:
        if not math.isfinite(number):
            raise ValueError(f"{subject} {number}")
    return numbers


def _plain_info(info: Any) -> dict[str, Any] | None:
    """The notes as JSON holds them. Notes that cannot be kept must not cost the value."""
    if info is None:
        return None
    try:
        text = json.dumps(_plain(info if isinstance(info, Mapping) else {"info": info}))
    except Exception as error:
        return {"unstored": f"info could not be turned into JSON: {type(error).__name__}"}
    if len(text) > LARGEST_INFO:
        return {"unstored": f"info is {len(text):,} bytes of JSON, and the limit is {LARGEST_INFO:,}"}
    return dict(json.loads(text))


def _plain(item: Any) -> Any:
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(entry) for entry in item]
    return item if isinstance(item, str | int | float | None) else _described(item)


def _described(item: Any) -> str:
    try:
        return repr(item)[:200]
    except Exception:
        return f"a {type(item).__name__}"


def _storable(text: str) -> str:
    if len(text) > LONGEST_ERROR:
        text = f"{text[: LONGEST_ERROR // 4]}\n[...]\n{text[-LONGEST_ERROR * 3 // 4 :]}"
    return text.encode(errors="backslashreplace").decode()
