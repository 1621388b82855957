"""A master, with a pool, a progress line and signal handlers around it."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from distevo.engine.master import Master
from distevo.engine.progress import Progress, Status
from distevo.engine.run_state import RunState
from distevo.pools.opening import open_pool
from distevo.pools.request import WorkerRequest
from distevo.pools.task import Task
from distevo.problem.budget import Budget
from distevo.problem.trial import is_evaluation, is_mishap
from distevo.results.result import Result

log = logging.getLogger("distevo")


def drive(
    run: RunState,
    task: Task,
    request: WorkerRequest,
    budget: Budget,
    progress: bool | None,
    line: Callable[[Status], str] = str,
    **options: Any,
) -> Result:
    """`options` are the master's."""
    with closing(Progress(progress, run.folder and run.folder / "progress.log", line)) as shown:
        _announce_resuming(run, shown)
        shown.starting()
        with closing(open_pool(task, request, run.folder, run.is_superseded)) as pool:
            master = Master(run, pool, budget, progress=shown, **options)
            with _stopping_on_signals(master, run.folder):
                return master.run()


def _announce_resuming(run: RunState, shown: Progress) -> None:
    ended = [trial for trial in run.trials if is_evaluation(trial)]
    if ended and all(map(is_mishap, ended)) and not run.retries_failed:
        way = "pass retry_failed=True or --retry-failed" if run.can_amend else "choose another run_dir"
        cure = f"They are not repeated: if you have mended the objective since, {way}."
        log.warning("distevo: the %d evaluations already in %s all failed. %s", len(ended), run.folder, cure)
    elif ended:
        shown.say(f"resuming the run in {run.folder}, which has {len(ended):,} evaluations")


@contextmanager
def _stopping_on_signals(master: Master, run_dir: Path | None) -> Iterator[None]:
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
        master.interrupt(f"Interrupted by {signal.Signals(number).name}. {advice}")

    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
