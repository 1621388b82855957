"""What workers are to do: call an objective on a point, and say what came of it."""

import inspect
import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ContextDecorator, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from distevo.problem.evaluation import NOT_AWAITED, Evaluation, raised, returned
from distevo.problem.goal import Goal
from distevo.problem.judging import judged
from distevo.problem.space import Point, Space
from distevo.problem.trial import State
from distevo.support.durations import clock_text
from distevo.support.processes import reaper

Objective: TypeAlias = Callable[[Point], Any] | AbstractContextManager[Any]
Job: TypeAlias = tuple[int, bytes]  # a trial's number and packed vector

GRACE = 0.5  # seconds between SIGTERM and SIGKILL. With much more, a call could not return within 1 s of its deadline

_evaluating: ContextVar[tuple[int | None, str | None]] = ContextVar("trial number and scratch", default=(None, None))


def trial_number() -> int | None:
    """Inside an objective, the number of its trial, for naming files. None anywhere else, as on another thread."""
    return _evaluating.get()[0]


def scratch_folder() -> str | None:
    """Inside an objective, the folder that the master knows as its worker's. It may have to be made."""
    return _evaluating.get()[1] or os.environ.get(reaper.SCRATCH)


class Interruption(BaseException):
    """Thrown into a running objective. It is no Exception, so that the objective does not catch it."""


@dataclass(frozen=True)
class Task:
    objective: Objective
    space: Space
    goal: Goal
    timeout: float = math.inf
    target: float | None = None  # a batch stops where it is reached
    grace: float = GRACE
    scratch: str | None = None  # for a worker that has no folder of its own

    def evaluate(self, job: Job, function: Callable[[Point], Any]) -> Evaluation:
        """`function` is the objective, once it has been entered."""
        number, vector = job
        outer = _evaluating.set((number, self.scratch))
        try:
            return returned(function(self.space.present(np.frombuffer(vector))))
        except (Interruption, KeyboardInterrupt):
            raise
        except BaseException as error:
            return raised(error)
        finally:
            _evaluating.reset(outer)

    def timed_out(self) -> Evaluation:
        return Evaluation(State.TIMEOUT, error=f"timeout: killed after the eval_timeout of {clock_text(self.timeout)}")

    def meets_target(self, job: Job, evaluation: Evaluation) -> bool:
        if self.target is None:
            return False
        evaluation = judged(self.goal, job[1], evaluation)
        return self.goal.reaches(self.goal.score(evaluation.value, evaluation.constraints), self.target)


def check_objective(objective: Any) -> None:
    if not callable(objective) and not isinstance(objective, AbstractContextManager):
        raise ValueError(f"objective must be a function of one point, not {objective!r}")
    for function in (objective, type(objective).__call__):
        if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
            raise ValueError(f"the objective is an `async def`, and {NOT_AWAITED}")


@contextmanager
def entered(objective: Any) -> Iterator[Callable[[Any], Any]]:
    """What to call with points. A context manager is called itself if it can be, and else what entering it gives."""
    if not isinstance(objective, AbstractContextManager):
        yield objective
        return
    with objective as given:
        function = objective if callable(objective) and not isinstance(objective, ContextDecorator) else given
        if not callable(function):
            raise ValueError(f"the objective has no __call__, and entering it gave {given!r}, which is no function")
        yield function
