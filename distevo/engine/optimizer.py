"""Ask and tell, for people who run the evaluations themselves."""

import copy
import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any, Self

from distevo.algorithms.settings import Algorithm
from distevo.engine.plan import Plan
from distevo.engine.proposers import Key
from distevo.engine.run import Run
from distevo.problem import corrections
from distevo.problem.budget import Budget
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.judging import Arrival, evaluated, judged
from distevo.problem.problem import Problem
from distevo.problem.response import PRUNED, Outcome, Response, State, told
from distevo.problem.steps import is_reported, numbers_in
from distevo.problem.translation import onto_steps
from distevo.problem.trial import Step, Trial, as_one_part, by_part, open_parts, overwrite, packed_vector, verdict_of
from distevo.results.result import Result
from distevo.support import checks
from distevo.support.arrays import Array


class Exhausted(LookupError):
    """Every point of the space has been asked for."""


class Optimizer:
    """Ask for points, evaluate them yourself, and tell the results. Any number may be pending, in any order.

    `max_evals` and `workers` are hints for pacing the search, and limit nothing. With `run_dir` every result is stored,
    and a later Optimizer on that folder first hands out the trials that were left pending. The other arguments are
    those of `minimize`.

    With `cases` or `fidelities`, `ask` gives one evaluation. Its `x` has the constants, it has a `case` and a
    `fidelity`, and it shares its number with the other evaluations of its design.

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
        amend: bool | str = False,
        retry_failed: bool = False,
        cases: Any = None,
        fidelities: Mapping[str, Mapping[str, Any]] | None = None,
        costs: Mapping[str, float] | None = None,
    ) -> None:
        horizon = math.inf if max_evals is None else checks.whole_number("max_evals", max_evals, 1)
        workers = 1 if workers is None else max(1, checks.whole_number("workers", workers, 0))
        problem = Problem.read(
            space, objectives=objectives, constraints=constraints, maximize=maximize, noisy=noisy, x0=x0, cases=cases,
            fidelities=fidelities, costs=costs,
        )  # fmt: skip
        plan = Plan.read(problem, algorithm, Budget(evals=horizon), seed=seed, amend=amend, retry_failed=retry_failed)
        self._history = history = plan.open_history(run_dir, known)
        self._run = Run(plan, history, workers, scratch={})
        history.note_retries(None)  # it has no end of its own, so a later call may begin another round
        self._epoch = time.monotonic() - history.elapsed
        self._lent: dict[Key, Trial] = {}  # the copies that `ask` has returned, until they are told
        self._updates: Counter[Key] = Counter()

    def ask(self) -> Trial:
        """Return a new trial to evaluate. Raises `Exhausted` when a discrete space has no point left."""
        if (key := self._run.hand_out(self._read_clock)) is None:
            if self._lent and self._history.problem.conditions:
                raise Exhausted("there is nothing to ask for until a pending evaluation has been told")
            raise Exhausted(f"all {len(self._history.trials)} points that could be found have been asked for")
        return self._lend(key)

    @property
    def pending(self) -> list[Trial]:
        """These trials have been asked for and await a result, also from before the `run_dir` was reopened."""
        return list(map(self._lend, self._run.begun_keys()))

    def update(self, trial: Trial | int, outputs: float | Mapping[str, Any] | Outcome) -> bool:
        """Report a pending trial's outputs after one more step, such as an epoch, and return whether to go on.

        False means that the trial is now pruned, and needs no `tell`.
        """
        if self._known(trial).state is State.PRUNED and not self._history.problem.conditions:
            return False
        key, goal = self._key(trial), self._history.problem.goal
        if (response := told(outputs)).misfits:
            raise ValueError(f"trial {key[0]} was not updated: {response.error}")
        self._updates[key] += 1
        if not is_reported(number := self._updates[key]):
            return True
        pending, saved = self._history.trials[key[0]], self._history.elapsed
        seconds = self._read_clock() - (by_part(pending)[key[1]].started or 0.0)
        if not self._run.report(key, [Step(number, seconds, numbers_in(outputs, goal, packed_vector(pending)))]):
            self._conclude(key, PRUNED)
            return False
        if int(saved) < int(self._history.elapsed):  # once a second, for those who watch the journal
            self._run.save()
        return True

    def tell(
        self,
        trial: Trial | int,
        result: float | Mapping[str, Any] | Outcome | BaseException | None,
        *,
        x: Any = None,
        replace: bool = False,
    ) -> None:
        """Give a trial, or its number, its result: a number or a dict of outputs.

        An exception, None, NaN or infinity marks it failed, and `Retry` has it asked for again. The trial that `ask`
        returned then shows this result, and never changes again.

        Args:
            trial: What `ask` returned, or its number.
            result: What the evaluation gave.
            x: The settings that were really used, if they differ. A dict need only have those that do. With cases
                or fidelities, their constants in it say which evaluation of a trial's number is meant.
            replace: Correct a result that has been told already. The earlier one stays in `trial.evaluations`.
        """
        response, problem = told(result), self._history.problem
        key = self._key(trial, checks.flag("replace", replace), x)
        is_pending = key[1] in open_parts(stored := self._history.trials[key[0]])
        if response.retry_after is not None:
            if not is_pending:
                raise ValueError(f"Retry is no result, and cannot replace one. Use `distevo rerun` for trial {key[0]}")
            self._run.put_back(key)
            self._run.save()
        elif is_pending and x is None:
            self._conclude(key, response)
        else:
            vector = None if x is None else self._settings(stored, x)
            changed = corrections.retold(problem, stored, key[1], response, vector, self._read_clock())
            if response.misfits or verdict_of(changed).misfits:
                raise ValueError(f"trial {key[0]} is left as it was: {response.error or changed.error}")
            self._run.revise(corrections.telling([changed], replaced=[] if is_pending else [key[0]]))
            self._call_in(key)
            for part in (part for part in open_parts(changed) if (key[0], part) in self._lent):
                self._lend((key[0], part))  # which shares the new settings

    def abandon(self, trial: Trial | int) -> None:
        """Give up a pending trial. It is not asked for again, and counts neither as an evaluation nor as a failure."""
        stored = self._known(trial)
        if not (parts := open_parts(stored)) or stored.state is State.DONE:
            raise ValueError(f"trial {stored.number} is {stored.state}, and only a pending one can be abandoned")
        self._run.revise(corrections.telling([corrections.abandoned(stored)]))
        for part in parts:
            self._call_in((stored.number, part))

    def add(self, x: Any, result: float | Mapping[str, Any] | Outcome | BaseException | None) -> Trial:
        """Bring in a result that nobody asked for, as `known` does. Returns its trial, which may be an earlier one."""
        problem, response = self._history.problem, told(result)
        x, part = problem.conditions.split(x)
        vector = onto_steps(problem.space, problem.space.parse(x, anywhere=True))
        if part != WHOLE:
            return self._run.add_part(vector, response, part)
        verdict = judged(problem.goal, vector.tobytes(), response)
        if verdict.misfits:
            raise ValueError(f"the result was not added: {verdict.error}")
        return self._run.add(vector, response, verdict)

    def result(self) -> Result:
        """Return the run as it stands. Later results do not change what this returns."""
        return self._run.result()

    def close(self) -> None:
        """Release `run_dir` for another master."""
        self._history.close()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The run's clock stands still while it is pickled."""
        vars(self).update(state)
        self._epoch = time.monotonic() - self._history.elapsed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _conclude(self, key: Key, response: Response) -> None:
        (number, part), goal = key, self._history.problem.goal
        pending = self._history.trials[number]
        trial = evaluated(goal, pending, response, by_part(pending)[part].started, self._read_clock(), part=part)
        if response.misfits or verdict_of(trial).misfits:
            raise ValueError(f"trial {number} is still pending: {response.error or trial.error}")
        self._run.tell([Arrival(trial, response, part)])
        self._call_in(key)

    def _settings(self, trial: Trial, x: Any) -> Array:
        space, constants = self._history.problem.space, self._history.problem.conditions.values
        if space.named and isinstance(x, Mapping):
            x = trial.x | {name: value for name, value in x.items() if name not in constants}
        return onto_steps(space, space.parse(x, anywhere=True))

    def _lend(self, key: Key) -> Trial:
        shown = self._shown(key)
        overwrite(lent := self._lent.setdefault(key, copy.copy(shown)), shown)
        return lent

    def _call_in(self, key: Key) -> None:
        """Give the copy that was lent its result."""
        self._updates.pop(key, None)
        if lent := self._lent.pop(key, None):
            overwrite(lent, self._shown(key))
            if key[1] == WHOLE:
                self._history.note_copy(lent)

    def _shown(self, key: Key) -> Trial:
        trial, part = self._history.trials[key[0]], key[1]
        return trial if part == WHOLE else as_one_part(trial, part, self._history.problem.conditions.constants(part))

    def _known(self, trial: Trial | int) -> Trial:
        number = trial.number if isinstance(trial, Trial) else trial
        trials = self._history.trials
        known = isinstance(number, Integral) and 0 <= number < len(trials)
        if not known or (isinstance(trial, Trial) and packed_vector(trial) != packed_vector(trials[number])):
            raise ValueError(f"{trial!r} is not a trial of this optimizer: pass what ask() returned")
        return trials[number]

    def _key(self, trial: Trial | int, may_have_ended: bool = False, x: Any = None) -> Key:
        stored = self._known(trial)
        number, parts = stored.number, list(by_part(stored)) if may_have_ended else open_parts(stored)
        if isinstance(trial, Trial) and len(trial.evaluations) == 1:
            parts = [part for part in parts if part == Part(trial.case, trial.fidelity)]
        elif isinstance(x, Mapping) and x.keys() & self._history.problem.conditions.values.keys():
            parts = [part for part in parts if part == self._history.problem.conditions.split(x)[1]]
        if not parts:
            raise ValueError(
                f"trial {number} has already been told, and is {stored.state}: pass replace=True to correct it"
            )
        if len(parts) > 1:
            which = "evaluations" if may_have_ended else "evaluations pending"
            raise ValueError(
                f"trial {number} has {len(parts)} {which}: pass what ask() returned, or its constants in x"
            )
        return number, parts[0]

    def _read_clock(self) -> float:
        self._history.elapsed = time.monotonic() - self._epoch
        return self._history.elapsed
