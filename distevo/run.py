"""`minimize`: check the arguments, choose a pool, and let a master run."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from distevo import checks
from distevo._types import Objective
from distevo.algorithms.settings import Algorithm
from distevo.budget import Budget, Duration, limit, pause
from distevo.ledger import Ledger
from distevo.master import Master
from distevo.pools.base import GRACE, Pool, Task
from distevo.pools.demand import Demand
from distevo.pools.inline import InlinePool
from distevo.progress import Progress, Standing
from distevo.result import INTERRUPTED, Result
from distevo.text import printable
from distevo.trial import ENDED, Trial

log = logging.getLogger("distevo")


def minimize(
    objective: Objective,
    space: Any,
    algorithm: Algorithm = "auto",
    *,
    time_limit: Duration | None = None,
    cpu_limit: Duration | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    finish_running: bool = False,
    workers: int | None = None,
    resources: Mapping[str, float] | None = None,
    address: str | None = None,
    files: Iterable[str | os.PathLike[str]] = (),
    eval_timeout: Duration | None = None,
    grace: Duration = GRACE,
    retries: int = 2,
    x0: Any = None,
    maximize: bool = False,
    noisy: bool = False,
    seed: int | None = None,
    reproducible: bool = False,
    run_dir: str | os.PathLike[str] | None = None,
    depends_on: Mapping[str, Any] | None = None,
    callback: Callable[[Trial], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Search `space` in parallel for the least value of `objective`, until the first budget is spent.

    >>> result = minimize(lambda x: sum(x**2), [(-5, 5)] * 3, time_limit="20s")

    Args:
        objective: Takes a point, and returns a number or an `Outcome`. If it is also a context manager, each
            worker enters it once, outside any evaluation's clock, and leaves it at the end.
        space: A list of (low, high), or a dict from names to those, `Real`, `Integer` or `Choice`.
        algorithm: "auto", "de", "tde", "mde", "bga", or settings such as `TDE(population=20)`.
        time_limit: Wall clock from when the first worker is ready: seconds, a timedelta, or "1h30m".
        cpu_limit: CPU time, summed over the evaluations.
        max_evals: The number of evaluations, failed ones included.
        target: Stop at a feasible value that is this good. Under noise, one lucky value is enough.
        finish_running: When the run ends, wait for running evaluations instead of killing them.
        workers: The number of Ray actors. None takes all that fit, and 0 evaluates in this process.
        resources: What one evaluation needs, such as {"cpus": 4, "gpus": 1}.
        address: A Ray cluster. None takes the one running here, or else starts a private one.
        files: Files and folders that the objective opens by relative path, to be copied to other nodes.
        eval_timeout: An evaluation that takes longer is killed.
        grace: The time between SIGTERM and SIGKILL, for the processes of an evaluation that is cut short.
        retries: How often a point is sent again after its worker died.
        x0: A point, or a list of points, to evaluate first.
        maximize: Look for the greatest value instead.
        noisy: The same point can give different values, so repeat points and do not trust luck.
        seed: Fixes the random numbers. With several workers, also set `reproducible`.
        reproducible: The same seed and workers give the same trials, whatever order they finish in.
        run_dir: A folder for the journal. A second call with the same folder resumes the run.
        depends_on: The objective's data, by name: arrays, frames, plain values, or the `Path` of a file. A run
            refuses to resume when one of them has changed.
        callback: Gets each trial that ends. Returning True stops the run.
        progress: False hides the progress line.
    """
    checks.objective(objective)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of one trial, not {callback!r}")
    budget = Budget.read(time_limit, cpu_limit, max_evals, target)
    timeout = limit("eval_timeout", eval_timeout)
    grace = pause("grace", grace)
    demand = Demand.read(workers, resources, address, files)
    retries = checks.whole_number("retries", retries, 0)
    finish_running = checks.flag("finish_running", finish_running)
    progress = None if progress is None else checks.flag("progress", progress)

    ledger = Ledger(
        space, algorithm, x0=x0, seed=seed, maximize=maximize, noisy=noisy, reproducible=reproducible, run_dir=run_dir,
        depends_on=depends_on,
    )  # fmt: skip
    with closing(ledger):
        task = Task(objective, ledger.space, timeout, budget.target, maximize, grace)
        result = drive(
            ledger, task, demand, budget, progress, retries=retries, finish_running=finish_running, callback=callback
        )
    if result.best is None or result.interrupted:
        log.warning("distevo: %s", printable(result.message, keep="\n"))
    return result


def drive(
    ledger: Ledger,
    task: Task,
    demand: Demand,
    budget: Budget,
    progress: bool | None,
    line: Callable[[Standing], str] = str,
    **options: Any,
) -> Result:
    """Run a master with a pool, a progress line and signal handlers around it."""
    folder = ledger.journal.folder if ledger.journal else None
    with closing(Progress(progress, folder and folder / "progress.log", line)) as shown:
        _announce_resuming(ledger, folder, shown)
        shown.starting()
        with closing(_open_pool(task, demand)) as pool:
            master = Master(ledger, pool, budget, progress=shown, **options)
            with _stopping_on_signals(master, folder):
                return master.run()


def _announce_resuming(ledger: Ledger, folder: object, shown: Progress) -> None:
    ended = [trial for trial in ledger.trials if trial.state in ENDED]
    if ended and all(trial.error for trial in ended):
        cure = "They are not repeated: if you have mended the objective since, choose another run_dir."
        log.warning("distevo: the %d evaluations already in %s all failed. %s", len(ended), folder, cure)
    elif ended:
        shown.say(f"resuming the run in {folder}, which has {len(ended):,} evaluations")


def _open_pool(task: Task, demand: Demand) -> Pool:
    if demand.workers == 0:
        return InlinePool(task)
    from distevo.pools.parcel import Parcel

    parcel = Parcel(task, demand.files)  # refuses what cannot be pickled, before Ray's slow import
    from distevo.pools.ray.pool import RayPool

    return RayPool(parcel, demand)


@contextmanager
def _stopping_on_signals(master: Master, run_dir: object) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM stops the run cleanly. A second one acts as it usually would."""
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
        master.interrupt(f"{INTERRUPTED} {signal.Signals(number).name}. {advice}")

    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
