"""What workers are to do: call an objective on a point, and say what came of it."""

import inspect
import math
import time
from collections.abc import Awaitable, Callable, Generator, Iterator
from contextlib import AbstractContextManager, ContextDecorator, contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import AsyncGeneratorType
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from distevo.pools.workspace import Job, Packer, Workspace
from distevo.problem.conditions import WHOLE
from distevo.problem.goal import Goal
from distevo.problem.judging import judged
from distevo.problem.layout import Point
from distevo.problem.outputs import Outputs
from distevo.problem.response import Response, State, raised, returned
from distevo.problem.space import Space
from distevo.problem.steps import is_reported, numbers_in
from distevo.problem.trial import Step
from distevo.support.durations import clock_text

Objective: TypeAlias = Callable[[Point], Any] | AbstractContextManager[Any]

GRACE = 0.5  # seconds between SIGTERM and SIGKILL. With much more, a call could not return within 1 s of its deadline
_ASYNCHRONOUS = (Awaitable, AsyncGeneratorType)


class Interruption(BaseException):
    """This is thrown into a running objective. It is no Exception, so that the objective does not catch it."""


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
    keep: str = "none"
    noisy: bool = False

    @cached_property
    def packer(self) -> Packer:
        return Packer(self.goal, self.keep, self.noisy)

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


class NumberedStep(NamedTuple):
    """A generator yields this to number a step itself, as a study's solver does by its iterations."""

    number: int
    outputs: Outputs


class Call:
    """A call of the objective can be followed step by step, if that is a generator. Its last yield is its result."""

    def __init__(self, task: Task, job: Job, function: Callable[[Point], Any]) -> None:
        """`function` is the objective, once it has been entered."""
        self.steps = 0  # so far, reported or not
        self._task, self._job, self._function = task, job, function
        self._workspace = Workspace(job, task.scratch)
        self._generator: Generator[Any, Any, Any] | None = None
        self._latest: Any = None

    def advance(self) -> Step | Response:
        """Go on to the next step that is to be reported, or else to the end."""
        with self._workspace as workspace:
            if isinstance(answer := self._answer(), Response):
                try:
                    return self._task.packer.with_files(answer, workspace) if workspace.has_folder else answer
                finally:
                    workspace.clear()
        return answer

    def close(self) -> None:
        """Let a generator that is cut short run its `finally` blocks, and remove its folders."""
        with self._workspace as workspace:
            try:
                if self._generator:
                    self._generator.close()
            except (Exception, SystemExit):
                pass  # it has no result to spoil
            finally:
                workspace.clear()

    def _answer(self) -> Step | Response:
        try:
            if self._generator is None:
                self._started = time.monotonic()
                result: Any = self._function(self._task.point(self._job))
                if isinstance(result, _ASYNCHRONOUS):
                    from distevo.support.awaiting import awaited, iterated  # asyncio, which is slow to import

                    result = awaited(result) if isinstance(result, Awaitable) else iterated(result)
                if not inspect.isgenerator(result) or result.__name__ == "<genexpr>":  # as when `sum` is forgotten
                    return returned(result)
                self._generator = cast(Generator[Any, Any, Any], result)
            return self._next_step(self._generator)
        except (Interruption, KeyboardInterrupt):
            raise
        except BaseException as error:
            return raised(error)

    def _next_step(self, generator: Generator[Any, Any, Any]) -> Step | Response:
        while True:
            try:
                yielded = next(generator)
            except StopIteration as end:
                return returned(self._latest if end.value is None else end.value)
            self.steps, self._latest = yielded if isinstance(yielded, NumberedStep) else (self.steps + 1, yielded)
            if is_reported(self.steps):
                numbers = numbers_in(self._latest, self._task.goal, self._job.vector)
                return Step(self.steps, time.monotonic() - self._started, numbers)


def check_objective(objective: Any) -> None:
    """Refuse an objective that no worker could call."""
    if not callable(objective) and not isinstance(objective, AbstractContextManager):
        raise ValueError(f"objective must be a function of one point, not {objective!r}")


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
