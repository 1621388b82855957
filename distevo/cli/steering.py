"""The commands `distevo set`, `suggest`, `stop`, `reject` and `rerun` change a run through its folder."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distevo.engine.steering import steer
from distevo.support.exits import explaining_errors
from distevo.support.text import printable

Trials = Annotated[list[int], Argument(help="The number of a trial, or of several.")]


def set_(
    run_dir: Path,
    time_limit: Annotated[str | None, Option(help="From the start of the run, such as 8h.")] = None,
    cpu_limit: Annotated[str | None, Option(help="CPU time summed over evaluations.")] = None,
    max_evals: Annotated[int | None, Option(help="Evaluations in all.")] = None,
    workers: Annotated[int | None, Option(help="Surplus workers first finish their evaluations.")] = None,
) -> None:
    """Change the budget or the workers of a run that is going. Its evaluations go on."""
    _send(run_dir, "set", time_limit=time_limit, cpu_limit=cpu_limit, max_evals=max_evals, workers=workers)


def suggest(run_dir: Path, point: Annotated[list[str], Argument(help="A design, as width=9 height=40.")]) -> None:
    """Have a run that is going evaluate your design next."""
    _send(run_dir, "suggest", point=point)


def stop(
    run_dir: Path,
    drain: Annotated[bool, Option("--drain", help="Start nothing new, and wait for what is running.")] = False,
) -> None:
    """Stop a run, as Ctrl-C would. The same call resumes it."""
    _send(run_dir, "stop", drain=drain)


def reject(
    run_dir: Path,
    trials: Trials,
    why: Annotated[str | None, Option(help="The reason, which is kept with the trial.")] = None,
    undo: Annotated[bool, Option("--undo", help="Believe the result again.")] = False,
) -> None:
    """Set a wrong result aside. It stays in the journal, but cannot win or mislead the search."""
    _send(run_dir, "restore" if undo else "reject", trials=trials, why=why)


def rerun(
    run_dir: Path,
    trials: Trials,
    undo: Annotated[bool, Option("--undo", help="Take the old result back, if no new one has come.")] = False,
) -> None:
    """Have a trial evaluated again, at no charge to max_evals. A run that has stopped does so when it is resumed."""
    _send(run_dir, "revert" if undo else "rerun", trials=trials)


def _send(run_dir: Path, name: str, **arguments: Any) -> None:
    with explaining_errors():
        print(printable(steer(run_dir, {"name": name, **arguments})))
