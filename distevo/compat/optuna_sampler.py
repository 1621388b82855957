"""`OptunaSampler` lets an Optuna study take its trials from our search."""

import math
import secrets
import threading
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from distevo import tuning
from distevo.algorithms.settings import Algorithm
from distevo.compat.optuna_search import Follower
from distevo.compat.optuna_space import LACKING, StudySpace, value_at
from distevo.engine.optimizer import Optimizer
from distevo.known.optuna import CONSTRAINTS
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
        self._follower: Follower | None = None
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
                follower = self._follower_of(study, space, trials, trial.number) if space.variables else None
                x = follower.plan(trial.number) if follower else {}
                self._plans[key] = space, x
            return self._plans[key]

    def _follower_of(self, study: Study, space: StudySpace, trials: list[FrozenTrial], number: int) -> Follower:
        """Return a search that is up to date. Another space needs another search, and so does another budget.

        A study does not say how long it will be. So it is expected to be short, and then longer whenever it goes on.
        """
        budget = self._max_evals or tuning.SHORTEST_STUDY
        while budget <= number:
            budget = math.ceil(budget * tuning.STUDY_GROWTH)
        problem = study.study_name, trials[0].datetime_start, space.variables, space.shares, budget
        if not (self._follower and self._follower.problem == problem):
            seed = int(np.random.default_rng([self._seed, number]).integers(2**48))  # differs between processes
            self._follower = Follower(problem, space, study.directions, seed=seed, max_evals=budget, **self._options)
        self._follower.catch_up(space, [trial for trial in trials if trial.number != number])
        return self._follower
