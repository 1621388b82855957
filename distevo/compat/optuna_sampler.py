"""`OptunaSampler` lets an Optuna study take its trials from our search."""

import secrets
import statistics
import threading
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from distevo.algorithms.settings import Algorithm
from distevo.compat.optuna_space import LACKING, StudySpace, value_at
from distevo.engine.optimizer import Exhausted, Optimizer, suggest
from distevo.known.optuna import CONSTRAINTS, constraints_of
from distevo.problem.response import Outcome
from distevo.problem.space import Space
from distevo.problem.trial import Trial
from distevo.support import checks


class OptunaSampler(BaseSampler):
    """This sampler puts distevo's search into an Optuna study.

    It keeps nothing that the study lacks, so it can join a study that is under way, and several processes can share a
    storage. A parameter is drawn at random until some trial has shown its range.

    Examples:
        >>> study = optuna.create_study(sampler=OptunaSampler())

    Args:
        algorithm: As in `minimize`.
        seed: Fixes the random numbers.
        max_evals: The number of trials that the study will have in all. It paces the search, and limits nothing.
        workers: The number of trials that run at once, likewise.
        noisy: The same parameters can give different values.
        constraints_func: Gives a trial's constraints, which hold at <= 0, as for Optuna's own samplers. Those of
            `trial.set_constraint` count too.
    """

    def __init__(
        self,
        algorithm: Algorithm = "auto",
        *,
        seed: int | None = None,
        max_evals: int | None = None,
        workers: int | None = None,
        noisy: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._seed = secrets.randbits(48) if seed is None else checks.whole_number("seed", seed, 0)
        self._options: dict[str, Any] = {"algorithm": algorithm, "workers": workers, "noisy": noisy}
        Optimizer([(0, 1)], max_evals=max_evals, **self._options)  # so that a mistake is refused here
        self._max_evals, self._constraints_func = max_evals, constraints_func
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_seed", "_options", "_max_evals", "_constraints_func")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.Lock()
        self._follower: _Follower | None = None
        self._plans: dict[tuple[str, int], tuple[StudySpace, dict[str, Any]]] = {}  # by study and trial

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._planned(study, trial)[0].distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {name: self.sample_independent(study, trial, name, each) for name, each in search_space.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        space, x = self._planned(study, trial)
        if (value := space.value_in(x, param_name, param_distribution)) is not LACKING:
            return value
        rng = np.random.default_rng([self._seed, trial.number, zlib.crc32(param_name.encode(errors="replace"))])
        return value_at(param_distribution, rng.random())

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        self._plans.pop((study.study_name, trial.number), None)
        if self._constraints_func and state in (TrialState.COMPLETE, TrialState.PRUNED):
            constraints = tuple(map(float, self._constraints_func(trial)))
            if np.isnan(constraints).any():
                raise ValueError(f"constraints_func gave NaN for trial {trial.number}")
            study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, constraints)  # noqa: SLF001

    def _planned(self, study: Study, trial: FrozenTrial) -> tuple[StudySpace, dict[str, Any]]:
        """Return the point that a trial is to take its values from, which is asked for once."""
        with self._lock:
            if (key := (study.study_name, trial.number)) not in self._plans:
                # From the storage, since a Hyperband pruner shows its sampler only one bracket.
                trials = study._storage.get_all_trials(study._study_id, deepcopy=False)  # noqa: SLF001
                space = StudySpace(trials)
                x = self._follower_of(study, space, trials, trial.number).ask(trial.number) if space.variables else {}
                self._plans[key] = space, x
            return self._plans[key]

    def _follower_of(self, study: Study, space: StudySpace, trials: list[FrozenTrial], number: int) -> "_Follower":
        """Return a search that is up to date. Another space needs another search."""
        problem = study.study_name, trials[0].datetime_start, space.variables, space.shares
        if not (self._follower and self._follower.problem == problem):
            left = self._max_evals and max(1, self._max_evals - sum(trial.state.is_finished() for trial in trials))
            seed = int(np.random.default_rng([self._seed, number]).integers(2**48))  # differs between processes
            self._follower = _Follower(problem, space, study.directions, seed=seed, max_evals=left, **self._options)
        self._follower.catch_up(space, [trial for trial in trials if trial.number != number])
        return self._follower


class _Follower:
    """A follower is an optimizer over one space, which learns of every trial of a study, whoever has sampled it."""

    def __init__(self, problem: object, space: StudySpace, directions: list[StudyDirection], **options: Any) -> None:
        self.problem, self._signs = problem, [-1 if each is StudyDirection.MAXIMIZE else 1 for each in directions]
        objectives = {f"v{index}": "min" for index in range(len(directions))} if directions[1:] else None
        self._optimizer = Optimizer(space.variables, objectives=objectives, **options)
        plain = Space({name: variable.entry() for name, variable in space.variables.items()})
        self._middle = plain.present(plain.decode(np.zeros(plain.dimension)))  # for the values that a trial lacks
        self._pending: dict[int, Trial] = {}  # by the study's numbers
        self._told: set[int] = set()
        self._losses: list[float] = []

    def ask(self, number: int) -> dict[str, Any]:
        with suppress(Exhausted):  # a study cannot be refused a trial, so it then gets repeats
            self._pending[number] = trial = self._optimizer.ask()
            return dict(trial.x)
        return {}

    def catch_up(self, space: StudySpace, trials: list[FrozenTrial]) -> None:
        news = [trial for trial in trials if trial.number not in self._told and trial.params]
        self._losses += [self._signs[0] * t.values[0] for t in news if t.state is TrialState.COMPLETE]
        # The trials of other processes count as the search's own. Those from before it began are merely known.
        others = [t for t in news if t.number not in self._pending and (self._told or not t.state.is_finished())]
        suggested = suggest(self._optimizer, [self._middle | space.point_of(trial) for trial in others])
        self._pending |= {theirs.number: ours for theirs, ours in zip(others, suggested, strict=True) if ours}
        for trial in (trial for trial in news if trial.state.is_finished()):
            self._told.add(trial.number)
            x, result = space.point_of(trial), self._result(trial)
            if (ours := self._pending.pop(trial.number, None)) is None:
                with suppress(ValueError):  # a repeat that has another value
                    self._optimizer.add(self._middle | x, result)
            else:
                self._optimizer.tell(ours, result, x=None if space.agrees(trial, ours.x) else self._middle | ours.x | x)

    def _result(self, trial: FrozenTrial) -> Outcome | None:
        """A pruned trial's last value may flatter it, so it counts as no better than the complete ones' median."""
        if not trial.values:
            return None
        losses = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        if trial.state is TrialState.PRUNED and self._losses:
            losses[0] = max(losses[0], statistics.median_high(self._losses))
        outputs = {f"v{index}": loss for index, loss in enumerate(losses)}
        return Outcome(outputs if losses[1:] else losses[0], constraints_of(trial))
