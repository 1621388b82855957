"""Ask and tell, for people who run the evaluations themselves."""

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any, Self

from distevo.algorithms.settings import Algorithm
from distevo.engine.run_state import RunState
from distevo.problem.budget import Budget
from distevo.problem.evaluation import Evaluation, told
from distevo.problem.judging import judged
from distevo.problem.membership import onto_steps
from distevo.problem.trial import ENDED, Outcome, State, Trial, packed_vector
from distevo.results.result import Result
from distevo.support import checks


class Exhausted(LookupError):
    """Every point of the space has been asked for."""


class Optimizer:
    """Ask for points, evaluate them yourself, and tell the results. Any number may be pending, in any order.

    `max_evals` and `workers` are hints for pacing the search, and limit nothing. With `run_dir` every result is stored,
    and a later Optimizer on that folder first hands out the trials that were left pending. The other arguments are
    those of `minimize`.

    Examples:
        >>> optimizer = Optimizer([(-5, 5)] * 2, seed=1)
        >>> trial = optimizer.ask()
        >>> optimizer.tell(trial, sum(trial.x**2))
    """

    def __init__(
        self,
        space: Any,
        algorithm: Algorithm = "auto",
        *,
        objectives: Mapping[str, str] | None = None,
        constraints: Iterable[str | Callable[[Any], Any]] = (),
        seed: int | None = None,
        max_evals: int | None = None,
        workers: int | None = None,
        x0: Any = None,
        maximize: bool = False,
        noisy: bool = False,
        run_dir: str | os.PathLike[str] | None = None,
        known: Any = None,
        amend: bool = False,
        retry_failed: bool = False,
    ) -> None:
        horizon = math.inf if max_evals is None else checks.whole_number("max_evals", max_evals, 1)
        workers = 1 if workers is None else max(1, checks.whole_number("workers", workers, 0))
        self._run = RunState(
            space, algorithm, objectives=objectives, constraints=constraints, x0=x0, seed=seed, maximize=maximize,
            noisy=noisy, run_dir=run_dir, known=known, amend=amend, retry_failed=retry_failed, max_evals=horizon,
        )  # fmt: skip
        self._run.begin(workers, Budget(evals=horizon))
        self._run.record.retries_since = None  # it has no end of its own, so a later call may begin another round
        self._epoch = time.monotonic() - self._run.record.elapsed

    def ask(self) -> Trial:
        """A new trial. Raises `Exhausted` when a discrete space has no point left."""
        trial = self._run.ask()
        if trial is None:
            raise Exhausted(f"all {len(self._run.trials)} points that could be found have been asked for")
        trial.started = self._read_clock()
        self._run.save([trial])
        return trial

    def tell(self, trial: Trial | int, result: float | Mapping[str, Any] | Outcome | BaseException | None) -> None:
        """Give a trial, or its number, its result: a number or a dict of outputs.

        An exception, None, NaN or infinity marks it failed.
        """
        own = self._pending(trial)
        evaluation = self._run.judged(own, told(result))
        if evaluation.misfits:
            raise ValueError(f"trial {own.number} is still pending: {evaluation.error}")
        own.finished = self._read_clock()
        waiting = own.state
        try:
            self._run.tell([(own, evaluation)])
        except OSError:  # not stored, so it can be told again
            Evaluation(waiting).enter_in(own)
            own.finished = None
            raise
        if waiting is State.CANCELLED:
            self._run.withdraw(own)

    def add(self, x: Any, result: float | Mapping[str, Any] | Outcome | BaseException | None) -> Trial:
        """Bring in a result that nobody asked for, as `known` does. Returns its trial, which may be an earlier one."""
        run = self._run
        vector = onto_steps(run.space, run.space.parse(x, anywhere=True))
        evaluation = judged(run.goal, vector.tobytes(), told(result))
        if evaluation.misfits:
            raise ValueError(f"the result was not added: {evaluation.error}")
        return run.add(vector, evaluation, source="add")

    def result(self) -> Result:
        """The run so far."""
        return self._run.result()

    def close(self) -> None:
        """Release `run_dir` for another master."""
        self._run.close()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The run's clock stands still while it is pickled."""
        vars(self).update(state)
        self._epoch = time.monotonic() - self._run.record.elapsed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _pending(self, trial: Trial | int) -> Trial:
        number = trial.number if isinstance(trial, Trial) else trial
        trials = self._run.trials
        known = isinstance(number, Integral) and 0 <= number < len(trials)
        if not known or (isinstance(trial, Trial) and packed_vector(trial) != packed_vector(trials[number])):
            raise ValueError(f"{trial!r} is not a trial of this optimizer: pass what ask() returned")
        if trials[number].state in ENDED:
            raise ValueError(f"trial {number} has already been told, and is {trials[number].state}")
        return trials[number]

    def _read_clock(self) -> float:
        self._run.record.elapsed = time.monotonic() - self._epoch
        return self._run.record.elapsed
