"""A plan holds the checked arguments of one call: the problem, the algorithm, the budget and the seed."""

import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.designs import check_size
from distevo.algorithms.settings import BGA, DE, Design, resolve
from distevo.engine.history import History
from distevo.journal.amending import Amend, read_amend
from distevo.known.sources import read_known
from distevo.problem.budget import ENDLESS, Budget
from distevo.problem.fit import Fit
from distevo.problem.problem import Problem
from distevo.problem.record import Settings
from distevo.problem.trial import Trial, is_disallowed, is_sample
from distevo.support import checks
from distevo.support.arrays import Array


def _always(_: Trial) -> bool:
    return True


def _check_size(design: Design, problem: Problem, budget: Budget) -> None:
    check_size(design, problem.rules.space, problem.conditions.designs_for(budget.evals))


@dataclass(frozen=True)
class Plan:
    """A plan is how one call means to go about a problem. Reading it refuses all it can, before a folder is touched."""

    problem: Problem
    algorithm: DE | BGA | Design | None
    region: SampledRegion | None  # that the rules allow
    budget: Budget
    seed: int | None
    reproducible: bool
    amend: Amend  # None where the user has no way to ask for it, or for `retry_failed`
    retry_failed: bool
    prune: bool = True
    repeats: bool = False  # a point may be evaluated twice, although the objective is not noisy
    checked: Array | None = None  # a design to assess, in place of any search
    counts: Callable[[Trial], bool] = _always  # whether a trial is charged to the budget, and teaches the search

    @classmethod
    def read(
        cls,
        problem: Problem,
        algorithm: Any,
        budget: Budget,
        *,
        seed: Any = None,
        reproducible: Any = False,
        amend: Any = False,
        retry_failed: Any = False,
        prune: Any = True,
    ) -> Self:
        """Read the arguments of `minimize`."""
        algorithm = resolve(algorithm)
        problem.goal.check_options(budget.target, budget.patience != ENDLESS)
        if problem.goal.statistics and isinstance(algorithm, DE | BGA):
            raise ValueError(f'{problem.goal.statistics[0]} needs a model of the outputs: use the algorithm "auto"')
        if problem.goal.is_a_trade_off and isinstance(algorithm, DE) and algorithm.selection != "greedy":
            raise ValueError("DE's selection compares one value: leave it out, and dominance selects among several")
        if isinstance(algorithm, Design):
            problem = problem.as_sweep()
            _check_size(algorithm, problem, budget)
        elif problem.conditions.cases and not problem.goal.objective:
            example = 'objectives={"max(value)": "min"} for the worst case, or "mean(value)"'
            raise ValueError(f"with cases, an output is a curve over them. Say what to make of it, as in {example}")
        return cls(
            problem,
            algorithm,
            SampledRegion(problem.rules, list(problem.starts)) if problem.rules else None,
            budget,
            None if seed is None else checks.whole_number("seed", seed, 0),
            checks.flag("reproducible", reproducible),
            read_amend(amend, problem),
            checks.flag("retry_failed", retry_failed),
            checks.flag("prune", prune),
        )

    def check(self, budget: Budget) -> None:
        """Refuse a new budget that the algorithm cannot work to."""
        if isinstance(self.algorithm, Design):
            _check_size(self.algorithm, self.problem, budget)

    @property
    def is_internal(self) -> bool:
        """Return whether the run is hidden inside another function, which counts on every trial staying as it is."""
        return self.amend is None

    @property
    def samples(self) -> bool:
        """Return whether it evaluates samples of how the inputs vary, as a model of the outputs asks for them."""
        return self.checked is not None or (self.algorithm is None and bool(self.problem.goal.statistics))

    @property
    def races(self) -> bool:
        """Return whether the search chooses the parts of each design to pay for. Otherwise each gets all true ones."""
        has_parts = len(self.problem.conditions.parts) > 1
        return self.algorithm is None and has_parts and not (self.problem.noisy or self.samples)

    @property
    def obstacle_to_pruning(self) -> str | None:
        """Return why no evaluation can be stopped early, if none can."""
        if self.algorithm is not None:
            return 'only the algorithm "auto" prunes'
        if self.problem.noisy:
            return "a noisy run needs the unlucky results too"
        if self.samples:
            return "statistics need the bad results too"
        if Fit(self.problem.goal).terms:
            return "a least-squares fit needs each design's residuals"
        return "with cases or fidelities, the race saves whole evaluations instead" if self.problem.conditions else None

    @property
    def calls_per_result(self) -> int:
        """Return how many evaluations it takes for the proposer to learn something."""
        return 1 if self.races or self.samples else len(self.problem.conditions.true_parts)

    def sends(self, trial: Trial) -> bool:
        """Return whether to evaluate a trial that an earlier call has left. A check takes only the samples."""
        return not is_disallowed(trial) and (self.checked is None or is_sample(trial))

    def settings(self, usual_seed: int, workers: int = 1) -> Settings:
        name = repr(self.algorithm) if self.algorithm else "auto"
        return Settings(name, usual_seed if self.seed is None else self.seed, workers, self.budget)

    def open_history(self, run_dir: str | os.PathLike[str] | None = None, known: Any = None) -> History:
        """Return the history to go on from, which its caller must close."""
        with checks.within("known"):
            found = read_known(known, self.problem)
        return History.open(self.problem, self.settings(secrets.randbits(48)), run_dir, found, self.amend)
