"""`compare` makes whole runs of several algorithms. Each run is one evaluation on the pool."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from distevo.algorithms.settings import Algorithm, resolve
from distevo.comparison.comparison import Comparison
from distevo.comparison.runs import HYPERVOLUME, Run, budget_unit, gains_of, with_hypervolumes
from distevo.engine.master import Master
from distevo.engine.minimize import drive
from distevo.engine.plan import Plan
from distevo.pools.base import Pool
from distevo.pools.inline import InlinePool
from distevo.pools.request import WorkerRequest
from distevo.pools.simulated import SimulatedPool, lognormal
from distevo.pools.task import Objective, Task, check_objective, entered
from distevo.problem.budget import Budget
from distevo.problem.goal import Goal
from distevo.problem.problem import Problem
from distevo.problem.response import Outcome
from distevo.problem.trial import Trial
from distevo.problem.variables import Choice
from distevo.support import checks
from distevo.support.durations import Duration, clock_text

MOST_RUNS = 100_000


def compare(
    objective: Objective,
    space: Any,
    algorithms: Sequence[Algorithm] | Mapping[Any, Algorithm],
    *,
    objectives: Mapping[str, str] | None = None,
    constraints: Iterable[str | Callable[[Any], Any]] = (),
    seeds: int | Iterable[int] = 10,
    max_evals: int | None = None,
    cpu_limit: Duration | None = None,
    time_limit: Duration | None = None,
    target: float | None = None,
    maximize: bool = False,
    noisy: bool = False,
    simulated_workers: int = 1,
    workers: int | None = None,
    address: str | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Run each algorithm once for each seed, at the same budget, and say which is better.

    The runs share out the `workers`, and each run evaluates on one of them. With `simulated_workers` a run
    behaves as if it had that many, on evaluations of uneven length. Runs with several objectives are compared by
    the hypervolume of their Pareto fronts. The other arguments are as in `minimize`.

    Examples:
        >>> print(compare(objective, space, ["auto", "de", "tde"], max_evals=1000))
        >>> print(compare(objective, space, {Mt: TDE(Mt=Mt) for Mt in (0, 0.05, 0.5)}, max_evals=1000))
    """
    budget = Budget.read(time_limit, cpu_limit, max_evals, target)
    if time_limit is None and cpu_limit is None and max_evals is None:
        raise ValueError("a target alone may never be reached: give max_evals, cpu_limit or time_limit too")
    if checks.whole_number("simulated_workers", simulated_workers, 1) > 1 and (time_limit or cpu_limit):
        raise ValueError("simulated_workers has no real clock: give max_evals instead of a limit on time")
    check_objective(objective)
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
    problem: dict[str, Any] = {
        "objectives": objectives,
        "constraints": constraints,
        "maximize": maximize,
        "noisy": noisy,
    }
    goal = Plan.read(Problem.read(space, **problem), "auto", budget).problem.goal
    if goal.statistics:
        raise ValueError(f'only "auto" can search by {goal.statistics[0]}, so there is nothing to compare')
    named = _named(algorithms)
    entries = {"name": Choice(list(named)), "seed": Choice(_listed(seeds))}
    runs = [{"name": name, "seed": seed} for seed in entries["seed"].options for name in named]
    plan = Plan.read(Problem.read(entries, x0=runs), "de", Budget(evals=len(runs)), amend=None)
    task = Task(_WholeRun(objective, space, named, budget, problem, simulated_workers), plan.problem.space, Goal())
    whole_runs = drive(
        plan, plan.open_history(), task, WorkerRequest.read(workers, None, address, ()), progress,
        line=lambda now: f"{clock_text(now.elapsed)} | {now.nfev} of {len(runs)} runs | {now.busy}/{now.workers} busy",
    )  # fmt: skip
    if whole_runs.interrupted:
        raise KeyboardInterrupt
    return _comparison(whole_runs.trials, goal, budget_unit(budget))


def _comparison(whole_runs: list[Trial], goal: Goal, unit: str) -> Comparison:
    for trial in whole_runs:
        if trial.error:
            raise RuntimeError(f"the run of {trial.x['name']} with seed {trial.x['seed']} failed: {trial.error}")
    if all(trial.info["failure"] for trial in whole_runs):
        raise RuntimeError(f"no run has a result. {whole_runs[0].info['failure']}")
    runs = [Run(**trial.info["run"]) for trial in whole_runs]
    if goal.is_a_trade_off:
        width = 1 + len(goal.objectives)
        runs = with_hypervolumes(runs, [trial.outputs["gains"].reshape(-1, width) for trial in whole_runs])
    named: dict[str, list[Run]] = {}
    for trial, run in zip(whole_runs, runs, strict=True):
        named.setdefault(trial.x["name"], []).append(run)
    return Comparison(named, unit, True, HYPERVOLUME) if goal.is_a_trade_off else Comparison(named, unit, goal.maximize)


@dataclass
class _WholeRun:
    """This objective makes one whole run. The user's objective is entered once for all the runs on a worker."""

    objective: Objective
    space: Any
    algorithms: dict[str, Algorithm]
    budget: Budget
    problem: dict[str, Any]  # arguments of each run
    workers: int

    def __enter__(self) -> None:
        self._entered = ExitStack()
        self._function = partial(self._entered.enter_context(entered(self.objective)))  # no context manager any more

    def __exit__(self, *_: object) -> None:
        self._entered.close()

    def __call__(self, entry: dict[str, Any]) -> Outcome:
        algorithm, seed = self.algorithms[entry["name"]], entry["seed"]
        plan = Plan.read(Problem.read(self.space, **self.problem), algorithm, self.budget, seed=seed)
        goal = plan.problem.goal
        task = Task(self._function, plan.problem.space, goal, target=self.budget.target)
        pool: Pool = InlinePool(task) if self.workers == 1 else SimulatedPool(task, self.workers, lognormal(seed=seed))
        with closing(pool):
            result = Master(plan, plan.open_history(), pool).run()
        failure = result.message if result.best is None and result.nfev else None
        if result.best is None and result.success:
            failure = 'A sweep is compared by its best value: give objectives, as in objectives={"mass": "min"}.'
        gains = gains_of(result, goal, self.budget).ravel() if goal.is_a_trade_off else 0.0
        return Outcome(
            {"value": 0.0, "gains": gains}, info={"run": asdict(Run.of(result, goal, self.budget)), "failure": failure}
        )


def _listed(seeds: int | Iterable[int]) -> list[int]:
    given = seeds if isinstance(seeds, Iterable) else range(checks.whole_number("seeds", seeds, 1, MOST_RUNS))
    listed = [checks.whole_number("a seed", seed, 0) for seed in given]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds must be a count, or a list of different seeds, not {seeds!r}")
    return listed


def _named(algorithms: Any) -> dict[str, Algorithm]:
    if not isinstance(algorithms, Mapping | list | tuple) or not algorithms:
        raise ValueError(f'algorithms must be a list such as ["de", "tde"], or a dict by name, not {algorithms!r}')
    pairs = algorithms.items() if isinstance(algorithms, Mapping) else [(entry, entry) for entry in algorithms]
    named = {str(name): resolve(algorithm) or "auto" for name, algorithm in pairs}
    if len(named) < len(algorithms):
        raise ValueError("two of the algorithms have the same name: give them as a dict, by names of your own")
    return dict(named)
