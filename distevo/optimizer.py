"""Ask and tell, for people who run the evaluations themselves."""

import os
import time
from numbers import Integral
from typing import Any, Self

from distevo import checks, outcomes
from distevo.algorithms.settings import Algorithm
from distevo.ledger import Ledger
from distevo.result import Result
from distevo.trial import ENDED, Outcome, State, Trial


class Exhausted(LookupError):
    """Every point of the space has been asked for."""


class Optimizer:
    """Any number of trials may be pending, and they may be told in any order.

    >>> optimizer = Optimizer([(-5, 5)] * 2, seed=1)
    >>> trial = optimizer.ask()
    >>> optimizer.tell(trial, sum(trial.x**2))

    `max_evals` and `workers` are hints for pacing the search, and limit nothing. With `run_dir` every
    result is stored, and a later Optimizer on that folder first hands out the trials that were left pending.
    """

    def __init__(
        self,
        space: Any,
        algorithm: Algorithm = "auto",
        *,
        seed: int | None = None,
        max_evals: int | None = None,
        workers: int | None = None,
        x0: Any = None,
        maximize: bool = False,
        noisy: bool = False,
        run_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        horizon = None if max_evals is None else checks.whole_number("max_evals", max_evals, 1)
        workers = 1 if workers is None else max(1, checks.whole_number("workers", workers, 0))
        self._ledger = Ledger(space, algorithm, x0=x0, seed=seed, maximize=maximize, noisy=noisy, run_dir=run_dir)
        self._ledger.about.max_evals = horizon
        self._ledger.begin(workers, horizon)
        self._epoch = time.monotonic() - self._ledger.about.elapsed

    def ask(self) -> Trial:
        """A new trial. Raises `Exhausted` when a discrete space has no point left."""
        trial = self._ledger.ask()
        if trial is None:
            raise Exhausted(f"all {len(self._ledger.trials)} points of the space have been asked for")
        trial.started = self._read_clock()
        self._ledger.save([trial])
        return trial

    def tell(self, trial: Trial | int, result: float | Outcome | BaseException | None) -> None:
        """Give a trial, or its number, its result. An exception, None, NaN or infinity marks it failed."""
        own = self._pending(trial)
        ending = (
            outcomes.raised(result) if isinstance(result, BaseException) else outcomes.returned(result, strict=True)
        )
        own.finished = self._read_clock()
        waiting = own.state
        try:
            self._ledger.record([(own, ending)])
        except OSError:  # not stored, so it can be told again
            own.state, own.value, own.finished = waiting, None, None
            raise
        if waiting is State.CANCELLED:
            self._ledger.unsent.remove(own)

    def result(self) -> Result:
        """The run so far."""
        return self._ledger.result()

    def close(self) -> None:
        """Release `run_dir` for another master."""
        self._ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _pending(self, trial: Trial | int) -> Trial:
        number = trial.number if isinstance(trial, Trial) else trial
        trials = self._ledger.trials
        known = isinstance(number, Integral) and 0 <= number < len(trials)
        if not known or (isinstance(trial, Trial) and trial._values != trials[number]._values):
            raise ValueError(f"{trial!r} is not a trial of this optimizer: pass what ask() returned")
        if trials[number].state in ENDED:
            raise ValueError(f"trial {number} has already been told, and is {trials[number].state}")
        return trials[number]

    def _read_clock(self) -> float:
        self._ledger.about.elapsed = time.monotonic() - self._epoch
        return self._ledger.about.elapsed
