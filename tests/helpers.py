import contextlib
import time
from pathlib import Path

import psutil

import distevo
from distevo.engine.master import Master
from distevo.engine.plan import Plan
from distevo.pools.simulated import SimulatedPool, lognormal
from distevo.pools.task import Task
from distevo.problem.budget import Budget
from distevo.problem.problem import Problem
from distevo.problem.trial import packed_vector

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
BOX = [(-5, 4)] * 3


def bowl(x):
    return float(((x - 1) ** 2).sum())


def here(objective=bowl, space=BOX, algorithm="de", **options):
    """A quiet, seeded run in this process."""
    return distevo.minimize(objective, space, algorithm, **{"workers": 0, "seed": 1, "progress": False} | options)


def simulated(objective=bowl, space=BOX, algorithm="de", *, workers=8, clock=None, master=None, steer=None, **options):
    """A run on the simulated clock. Budgets are `time`, `cpu`, `evals` and `target`.

    `steer` is called at each turn of the loop, with the master's `obey` and the history.
    """
    budget = Budget(
        **{name: options.pop(name) for name in ("time", "cpu", "evals", "target", "patience") if name in options}
    )
    timeout = options.pop("timeout", float("inf"))
    true_costs = options.pop("true_costs", {"coarse": 0.05, "medium": 0.2})
    run_dir, known = options.pop("run_dir", None), options.pop("known", None)
    plan = planned(space, algorithm, budget, **options)
    with contextlib.closing(plan.open_history(run_dir, known)) as history:
        task = Task(objective, history.problem.space, history.problem.goal, timeout)
        pool = SimulatedPool(task, workers, clock or lognormal(), true_costs)
        steering = {"until": lambda: steer(made.obey, history) and None} if steer else {}
        return (made := Master(plan, history, pool, **steering, **master or {})).run()


def planned(space, algorithm, budget, seed=1, reproducible=False, amend=False, retry_failed=False, **problem):
    options = {"seed": seed, "reproducible": reproducible, "amend": amend, "retry_failed": retry_failed}
    return Plan.read(Problem.read(space, **problem), algorithm, budget, **options)


class Counted:
    """An objective that remembers where it was called."""

    def __init__(self, objective=bowl):
        self.objective, self.calls = objective, []

    def __call__(self, x):
        self.calls.append(repr(x if isinstance(x, dict) else x.tolist()))
        return self.objective(x)

    @property
    def repeats(self):
        return len(self.calls) - len(set(self.calls))


def points(result):
    return [packed_vector(trial) for trial in result.trials]


def note(path, text):
    with open(path, "a") as file:
        file.write(f"{text}\n")


def wait_for(condition, seconds=60, otherwise=lambda: "the condition never came to hold", pause=0.02):
    until = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < until, otherwise()
        time.sleep(pause)
    return answer


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
