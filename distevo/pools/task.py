"""What workers are to do: call an objective on a point, and say what came of it."""

import inspect
import math
import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import AbstractContextManager, ContextDecorator, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from distevo.problem.conditions import WHOLE, Part
from distevo.problem.goal import Goal
from distevo.problem.judging import judged
from distevo.problem.outputs import VALUE, as_value
from distevo.problem.response import NOT_AWAITED, Outcome, Response, State, raised, returned
from distevo.problem.space import Point, Space
from distevo.problem.trial import Step
from distevo.support.durations import clock_text
from distevo.support.processes import reaper

Objective: TypeAlias = Callable[[Point], Any] | AbstractContextManager[Any]

GRACE = 0.5  # seconds between SIGTERM and SIGKILL. With much more, a call could not return within 1 s of its deadline

# Progress is bounded by a rule that needs no clock, so that the same evaluation always reports the same steps.
FIRST_STEPS = 64  # that are all reported. After them come every second step, from twice as many every fourth, and so on
MOST_STEP_OUTPUTS = 20

_evaluating: ContextVar[tuple["Job | None", str | None]] = ContextVar("job and scratch", default=(None, None))


def trial_number() -> int | None:
    """Return the number of the trial that the objective is evaluating, for naming files.

    It is None outside an objective, and on any other thread.
    """
    job = _evaluating.get()[0]
    return job.trial if job else None


def evaluated_part() -> Part:
    """Return, inside an objective, the case and the fidelity that it is evaluating."""
    job = _evaluating.get()[0]
    return job.part if job else WHOLE


def scratch_folder() -> str | None:
    """Return, inside an objective, the folder that the master knows as its worker's. It may have to be made."""
    return _evaluating.get()[1] or os.environ.get(reaper.SCRATCH)


class Interruption(BaseException):
    """This is thrown into a running objective. It is no Exception, so that the objective does not catch it."""


class Job(NamedTuple):
    """A job is one evaluation, on its way to a worker."""

    number: int  # that no other job of its pool has
    vector: bytes
    trial: int
    part: Part = WHOLE


@dataclass(frozen=True)
class Task:
    """A task is what all the jobs of a run have in common."""

    objective: Objective
    space: Space
    goal: Goal
    timeout: float = math.inf
    target: float | None = None  # a batch stops where it is reached
    grace: float = GRACE
    scratch: str | None = None  # for a worker that has no folder of its own

    def timed_out(self) -> Response:
        return Response(State.TIMEOUT, error=f"timeout: killed after the eval_timeout of {clock_text(self.timeout)}")

    def point(self, job: Job) -> Point:
        """Return the `x` of a job, with the constants of its case and fidelity."""
        x = self.space.present(np.frombuffer(job.vector))
        return x if job.part == WHOLE else x | self.goal.conditions.constants(job.part)

    def meets_target(self, job: Job, response: Response) -> bool:
        if self.target is None or job.part != WHOLE:
            return False
        return self.goal.reaches(self.goal.score(judged(self.goal, job.vector, response)), self.target)


class Call:
    """A call of the objective can be followed step by step, if that is a generator. Its last yield is its result."""

    def __init__(self, task: Task, job: Job, function: Callable[[Point], Any]) -> None:
        """`function` is the objective, once it has been entered."""
        self.steps = 0  # so far, reported or not
        self._task, self._job, self._function = task, job, function
        self._generator: Generator[Any, Any, Any] | None = None
        self._latest: Any = None

    def advance(self) -> Step | Response:
        """Go on to the next step that is to be reported, or else to the end."""
        outer = _evaluating.set((self._job, self._task.scratch))
        try:
            if self._generator is None:
                self._started = time.monotonic()
                result: Any = self._function(self._task.point(self._job))
                if not inspect.isgenerator(result) or result.__name__ == "<genexpr>":  # as when `sum` is forgotten
                    return returned(result)
                self._generator = cast(Generator[Any, Any, Any], result)
            return self._next_step(self._generator)
        except (Interruption, KeyboardInterrupt):
            raise
        except BaseException as error:
            return raised(error)
        finally:
            _evaluating.reset(outer)

    def close(self) -> None:
        """Let a generator that is cut short run its `finally` blocks."""
        outer = _evaluating.set((self._job, self._task.scratch))
        try:
            if self._generator:
                self._generator.close()
        except (Exception, SystemExit):
            pass  # it has no result to spoil
        finally:
            _evaluating.reset(outer)

    def _next_step(self, generator: Generator[Any, Any, Any]) -> Step | Response:
        while True:
            try:
                self._latest = next(generator)
            except StopIteration as end:
                return returned(self._latest if end.value is None else end.value)
            self.steps += 1
            if not self.steps % 2 ** ((self.steps - 1) // FIRST_STEPS).bit_length():
                return Step(self.steps, time.monotonic() - self._started, _numbers_in(self._latest))


def _numbers_in(yielded: Any) -> dict[str, float]:
    """Return the outputs of a step that are numbers. Curves are kept only in the result."""
    result = yielded
    if isinstance(yielded, Outcome):  # whose value may be the sum of its residuals' squares
        result = returned(Outcome(yielded.value, residuals=yielded.residuals)).outputs or yielded.value
    named = result if isinstance(result, Mapping) else {} if result is None else {VALUE: result}
    numbers = ((str(name)[:100], value) for name, item in named.items() if isinstance(value := as_value(item), float))
    return dict(islice(numbers, MOST_STEP_OUTPUTS))


def check_objective(objective: Any) -> None:
    """Refuse an objective that no worker could call."""
    if not callable(objective) and not isinstance(objective, AbstractContextManager):
        raise ValueError(f"objective must be a function of one point, not {objective!r}")
    for function in (objective, type(objective).__call__):
        if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
            raise ValueError(f"the objective is an `async def`, and {NOT_AWAITED}")


@contextmanager
def entered(objective: Any) -> Iterator[Callable[[Any], Any]]:
    """Yield the function to call: a context manager itself if it can be called, or else what entering it gives."""
    if not isinstance(objective, AbstractContextManager):
        yield objective
        return
    with objective as given:
        function = objective if callable(objective) and not isinstance(objective, ContextDecorator) else given
        if not callable(function):
            raise ValueError(f"the objective has no __call__, and entering it gave {given!r}, which is no function")
        yield function
