"""`minimize`: check the arguments, open a history and a pool, and run a master between them."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

from distevo.algorithms.settings import Algorithm, Design, resolve
from distevo.engine.assessing import Check
from distevo.engine.history import History
from distevo.engine.master import Master
from distevo.engine.plan import Plan
from distevo.engine.progress import Progress, Status
from distevo.pools.opening import open_pool
from distevo.pools.request import WorkerRequest
from distevo.pools.task import GRACE, Objective, Task, check_objective
from distevo.pools.workspace import KEEP
from distevo.problem.budget import Budget, Reason
from distevo.problem.problem import Problem
from distevo.problem.trial import Trial, failed_outright, is_paid_for
from distevo.problem.variation import Variation
from distevo.results.result import Result, summary_of, with_check
from distevo.support import checks
from distevo.support.durations import Duration, limit, pause
from distevo.support.text import printable

log = logging.getLogger("distevo")


def minimize(
    objective: Objective,
    space: Any,
    algorithm: Algorithm = "auto",
    *,
    objectives: Mapping[str, str] | None = None,
    constraints: Iterable[str | Callable[[Any], Any]] = (),
    cases: Any = None,
    fidelities: Mapping[str, Mapping[str, Any]] | None = None,
    costs: Mapping[str, float] | None = None,
    time_limit: Duration | None = None,
    cpu_limit: Duration | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    patience: int | str | timedelta | None = None,
    min_gain: float = 0.0,
    finish_running: bool = False,
    workers: int | None = None,
    resources: Mapping[str, float] | None = None,
    address: str | None = None,
    slurm: Mapping[str, str | int | bool] | None = None,
    files: Iterable[str | os.PathLike[str]] = (),
    eval_timeout: Duration | None = None,
    grace: Duration = GRACE,
    prune: bool | None = None,
    keep: str = "best",
    retries: int = 2,
    x0: Any = None,
    maximize: bool = False,
    noisy: bool = False,
    seed: int | None = None,
    reproducible: bool = False,
    run_dir: str | os.PathLike[str] | None = None,
    known: Any = None,
    amend: bool | str | None = False,
    retry_failed: bool = False,
    depends_on: Mapping[str, Any] | None = None,
    callback: Callable[[Trial], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Search `space` in parallel for the least value of `objective`, until the first budget is spent.

    Examples:
        >>> result = minimize(lambda x: sum(x**2), [(-5, 5)] * 3, time_limit="20s")

    Args:
        objective: Takes a point, and returns a number, a dict of outputs or an `Outcome`. If it is also a context
            manager, each worker enters it once, outside any evaluation's clock, and leaves it at the end. A generator
            yields its outputs as it goes: its last yield is its result, and the search may close it early. An
            `async def` is awaited.
        space: A list of (low, high), or a dict from names to those, `Real`, `Integer`, `Choice`, `Uncertain` or a
            constant.
        algorithm: "auto", "de", "tde", "mde", "bga", or settings such as `TDE(population=20)`. Or a sweep, which
            needs no `objectives`: "grid", "lhs" or "sobol".
        objectives: A formula of variables and outputs, with "min" or "max": {"mass": "min"}. Two to four give a front.
        constraints: Comparisons of formulas, such as "stress <= 235", and functions of the point whose numbers hold
            at <= 0. Those that need no output are rules: no point that breaks one is evaluated. Where inputs vary, a
            formula here or among the objectives may use the statistics prob, quantile, expected and stdev.
        cases: The load cases, each with constants that join `x`: {"cruise": {"alpha": 2}, "climb": {"alpha": 6}}. Or a
            list of dicts, a data frame or a table's file. In a formula an output is then a curve over the cases, and
            climb.lift is that of one. A design that cannot win is not evaluated in them all.
        fidelities: Ways to evaluate, from the coarsest to the truth: {"coarse": {"cells": 20}, "fine": {"cells": 80}}.
            Coarse ones explore, and only a design that has been evaluated at the last can win.
        costs: The cost of each coarse fidelity over that of the last: {"coarse": 0.05}. Measured if not given.
        time_limit: Wall clock from when the first worker is ready: seconds, a timedelta, or "1h30m".
        cpu_limit: CPU time, summed over the evaluations.
        max_evals: The number of evaluations, failed ones included. Each case is one, and a coarse or a pruned
            one counts by its share of the cost.
        target: Stop at a feasible value that is this good. Under noise, one lucky value is enough.
        patience: Stop when there has been no gain for this many evaluations, or for a time such as "30m".
        min_gain: What is gained must be more than this to count for `patience`: in the objective's units, or with
            several as a share of each one's range on the front.
        finish_running: When the run ends, wait for running evaluations instead of killing them.
        workers: The number of Ray actors. None takes all that fit, and 0 evaluates in this process.
        resources: What one evaluation needs, such as {"cpus": 4, "gpus": 1}.
        address: A Ray cluster. None takes the one running here, or else starts a private one.
        slurm: Run each evaluation as a Slurm job with these options of sbatch, such as {"nodes": 2, "time": "1h"}.
            It needs `workers`, which is then the most jobs to have in the queue, and a `run_dir` that the nodes share.
        files: Files and folders that the objective opens by relative path, to be copied to other nodes.
        eval_timeout: An evaluation that takes longer is killed.
        grace: From SIGTERM to SIGKILL, for the processes of an evaluation that is cut short. 0.5 s by default.
        prune: False lets every generator run to its end. Otherwise "auto" stops one that can no longer win.
        keep: Whose `trial_dir()` is kept in `run_dir`: "best", "failed" for the failures too, "all" or "none".
        retries: How often a point is sent again after its worker died, or Slurm took its job away.
        x0: A point, or a list of points, to evaluate first. A fit descends from the first.
        maximize: Look for the greatest value instead.
        noisy: The same point can give different values, so do not trust luck, and replicate the best at the end. Limits
            then apply to the mean. A resumed run stays noisy unless it is amended.
        seed: Fixes the random numbers. With several workers, also set `reproducible`.
        reproducible: The same seed and workers give the same trials, whatever order they finish in.
        run_dir: A folder for the journal. A second call with the same folder resumes the run.
        known: Results to start from, which cost no evaluation: a run's folder, a `Result`, a CSV, JSON or Excel file,
            a data frame, an Optuna study, a list of those, or pairs of a point and its result. A table whose columns
            have other names is given as `{"file": "old.csv", "columns": {"P1": "width"}}`.
        amend: On resuming, accept a changed space or goal, and judge the stored trials anew. If the run had no
            cases or fidelities, this may be the name of the one that its results belong to.
        retry_failed: On resuming, send the trials that failed or timed out again, unless only a formula failed.
        depends_on: The objective's data, by name: arrays, frames, plain values, or the `Path` of a file. A run
            refuses to resume when one of them has changed.
        callback: Gets each trial that is done or has failed. Returning True stops the run.
        progress: False hides the progress line.
    """
    check_objective(objective)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of one trial, not {callback!r}")
    limits = time_limit, cpu_limit, max_evals, target, patience
    is_whole_grid = resolve(algorithm) is Design.GRID and all(given is None for given in limits)
    budget = Budget() if is_whole_grid else Budget.read(*limits, min_gain)
    timeout = limit("eval_timeout", eval_timeout)
    grace = pause("grace", grace)
    request = WorkerRequest.read(workers, resources, address, files, slurm)
    if request.slurm is not None and workers is None:
        raise ValueError("slurm needs workers: the most jobs to have in the queue at once, running or waiting")
    if request.slurm is not None and run_dir is None:
        raise ValueError("slurm needs a run_dir, on a file system that the nodes share")
    keep = checks.one_of("keep", keep, KEEP)
    retries = checks.whole_number("retries", retries, 0)
    finish_running = checks.flag("finish_running", finish_running)
    progress = None if progress is None else checks.flag("progress", progress)

    problem = Problem.read(
        space, objectives=objectives, constraints=constraints, maximize=maximize, noisy=noisy, x0=x0,
        depends_on=None if run_dir is None else depends_on, cases=cases, fidelities=fidelities, costs=costs,
    )  # fmt: skip
    plan = Plan.read(
        problem, algorithm, budget, seed=seed, reproducible=reproducible, amend=amend, retry_failed=retry_failed,
        prune=prune is None or prune,
    )  # fmt: skip
    if prune and (obstacle := plan.obstacle_to_pruning):
        log.warning("distevo: prune has no effect here: %s.", obstacle)
    with closing(plan.open_history(run_dir, known)) as history:
        problem, keep = history.problem, keep if run_dir else "none"
        task = Task(
            objective, problem.space, problem.goal, timeout, budget.target, grace, keep=keep, noisy=problem.noisy
        )
        driver = partial(drive, task=task, request=request, progress=progress, retries=retries)
        result = driver(plan, history, finish_running=finish_running, callback=callback)
    if Variation(problem.space):
        result = with_check(result, Check(plan, driver, history.folder or history.snapshot()))
    has_met_an_outage = summary_of(result).stop.reason is Reason.OUTAGE
    if (result.best is None and not result.success) or result.interrupted or has_met_an_outage:
        log.warning("distevo: %s", printable(result.message, keep="\n"))
    return result


def drive(
    plan: Plan,
    history: History,
    task: Task,
    request: WorkerRequest,
    progress: bool | None,
    line: Callable[[Status], str] = str,
    **options: Any,
) -> Result:
    """Run a master, with a pool, a progress line and signal handlers around it. The `options` are the master's."""
    with closing(Progress(progress, history.folder and history.folder / "progress.log", line)) as shown:
        _announce_resuming(plan, history, shown)
        shown.starting()
        with closing(open_pool(task, request, history.folder, history.is_superseded)) as pool:
            master = Master(plan, history, pool, progress=shown, **options)
            with _stopping_on_signals(master, history.folder):
                return master.run()


def _announce_resuming(plan: Plan, history: History, shown: Progress) -> None:
    ended = list(filter(is_paid_for, history.trials))
    if ended and all(map(failed_outright, ended)) and not plan.retry_failed:
        way = "choose another run_dir" if plan.amend is None else "pass retry_failed=True or --retry-failed"
        cure = f"They are not repeated: if you have mended the objective since, {way}."
        log.warning("distevo: the %d evaluations already in %s all failed. %s", len(ended), history.folder, cure)
    elif ended:
        shown.say(f"resuming the run in {history.folder}, which has {len(ended):,} evaluations")


@contextmanager
def _stopping_on_signals(master: Master, run_dir: Path | None) -> Iterator[None]:
    """Let the first Ctrl-C or SIGTERM stop the run cleanly. A second one acts as it usually would."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    previous = {number: signal.getsignal(number) or signal.SIG_DFL for number in numbers}
    advice = (
        "Pass run_dir to make a run resumable."
        if run_dir is None
        else f"To resume, run the same command again: the run is in {run_dir}."
    )

    def stop(number: int, _: object) -> None:
        signal.signal(number, previous[signal.Signals(number)])
        master.interrupt(f"Interrupted by {signal.Signals(number).name}. {advice}")

    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
