"""The commands `distevo init`, `check` and `run` write a study, try it once, and optimise it."""

import importlib
import inspect
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distevo.engine.minimize import minimize
from distevo.problem.response import EvaluationFailed
from distevo.report.status import status_text
from distevo.results.result import summary_of
from distevo.simulation import checking
from distevo.simulation.study import Study
from distevo.support import checks
from distevo.support.exits import INTERRUPTED, NO_RESULT, explaining_errors
from distevo.support.text import printable

STARTER_SOLVER = """\
# A stand-in for your solver: replace it. distevo fills in the two values.
awk 'BEGIN { print "drag =", 1 + ({{height}} - 2) ^ 2 + ({{teeth}} - 5) ^ 2 / 10 }'
"""


def init(place: Annotated[Path, Argument(help="A folder, or a .toml file.")] = Path()) -> None:
    """Write a commented study that runs as it stands."""
    with explaining_errors():
        study = place if place.suffix == ".toml" else place / "study.toml"
        if study.exists():
            raise ValueError(f"{study} already exists, and was left as it is")
        case = study.parent / "case"
        if not case.exists():
            case.mkdir(parents=True)
            (case / "solve.sh").write_text(STARTER_SOLVER, encoding="utf-8")
        study.write_bytes(files("distevo.cli").joinpath("starter.toml").read_bytes())
        print(f"Wrote {study}, whose template is {case}. Next: distevo check {shlex.quote(str(study))}")


def check(study: Annotated[Path, Argument()] = Path("study.toml")) -> None:
    """Evaluate one design, right beside x0 or the middle of the space, and show what was written and read."""
    with explaining_errors():
        loaded = Study(study, {})
        vector = checking.trial_point(loaded.problem)
        try:
            with _exiting_on(signal.SIGTERM), _exiting_on(signal.SIGHUP):
                for line in checking.account(loaded, vector):
                    _say(line)
        except EvaluationFailed as failure:
            _say(f"Failed: {failure}")
            raise SystemExit(NO_RESULT) from None


def run(
    problem: Annotated[str, Argument(help="A study file, or module:name.")] = "study.toml",
    time_limit: Annotated[str | None, Option(help="Wall clock, such as 90s or 1h30m.")] = None,
    cpu_limit: Annotated[str | None, Option(help="CPU time summed over evaluations.")] = None,
    max_evals: int | None = None,
    target: Annotated[float | None, Option(help="Stop at a value this good.")] = None,
    patience: Annotated[str | None, Option(help="Stop after no gain for 50 evaluations, or for 30m.")] = None,
    min_gain: Annotated[float | None, Option(help="What a gain must exceed, to count for --patience.")] = None,
    algorithm: Annotated[str | None, Option(help="auto, de, tde, mde or bga. A sweep: grid, lhs or sobol.")] = None,
    workers: Annotated[int | None, Option(help="Default: every CPU. 0: this process. With [slurm], jobs.")] = None,
    address: Annotated[str | None, Option(help="A Ray cluster.")] = None,
    seed: int | None = None,
    run_dir: Annotated[Path | None, Option(help="The journal's folder. The same command resumes it.")] = None,
    known: Annotated[
        list[Path] | None, Option(help="Results to start from: a run or a table. May be repeated.")
    ] = None,
    known_column: Annotated[
        list[str] | None, Option(help="HEADING=NAME: a column of --known that holds this variable or output.")
    ] = None,
    amend: Annotated[bool, Option("--amend", help="Resume under a changed space, goal, cases or fidelities.")] = False,
    amend_as: Annotated[
        str | None, Option(help="Amend a run that had no cases or fidelities: its results are of this one.")
    ] = None,
    reread: Annotated[bool, Option("--reread", help="Amend, and read the outputs again from kept folders.")] = False,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Send the failed trials again.")] = False,
) -> None:
    """Optimise. Options override the study's. Exits with 1 if nothing feasible is found, and 2 on bad input."""
    given = {name: value for name, value in locals().items() if name not in ("problem", "reread")}
    options = {name: value for name, value in given.items() if value is not None and value is not False}
    with explaining_errors():
        if options.pop("amend_as", None):
            options["amend"] = amend_as
        if options.pop("known_column", None):
            options["known"] = _with_columns(known or [], known_column or [])
        if ":" in problem and not Path(problem).is_file() and not problem.endswith(".toml"):
            if reread:
                raise ValueError("--reread is for a study, whose outputs are read from files")
            objective, space = _python_problem(problem)
            result = minimize(objective, space, noisy=getattr(objective, "noisy", False), **options)
        else:
            study = Study(problem, options)
            result, run_dir = study.run(reread), study.options["run_dir"]
    print(status_text(summary_of(result)))
    if run_dir:
        _say(f"\nThe run is in {run_dir}")
    raise SystemExit(INTERRUPTED if result.interrupted else 0 if result.success else NO_RESULT)


def _with_columns(files: list[Path], pairs: list[str]) -> list[dict[str, Any]]:
    if not files or not all("=" in pair for pair in pairs):
        raise ValueError("--known-column goes with --known, and must read like P1=width")
    return [{"file": file, "columns": dict(pair.rsplit("=", 1) for pair in pairs)} for file in files]


def _python_problem(reference: str) -> tuple[Any, Any]:
    """Return the objective and the space that `module:name` refers to.

    The name may be an objective with a `space`, something that makes one, or a function whose module has a `space`.
    """
    module_name, _, name = reference.rpartition(":")
    path = Path(module_name)
    folder, module_name = (path.parent, path.stem) if path.suffix == ".py" else (Path(), module_name)
    if not module_name or module_name.startswith("."):
        raise ValueError(f"{reference!r} must read like module:name or folder/file.py:name")
    sys.path.insert(0, str(folder.absolute()))
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise ValueError(f"cannot import {module_name}: {error}") from None
    offered = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
    objective = getattr(module, checks.one_of(f"name in {module_name},", name, offered))
    if inspect.isclass(objective) or (inspect.isfunction(objective) and not hasattr(objective, "space")):
        try:
            inspect.signature(objective).bind()
        except TypeError:
            pass  # it takes a point
        else:
            objective = objective()
    space = getattr(objective, "space", getattr(module, "space", None))
    if space is None:
        raise ValueError(f"{reference} has no space: give it a `space` attribute, or define `space` in its module")
    return objective, space


@contextmanager
def _exiting_on(number: int) -> Iterator[None]:
    """Turn a signal into an exception, so that the solver, or its job, is ended on the way out."""
    if (previous := signal.getsignal(number)) is not signal.SIG_IGN:  # as under nohup
        signal.signal(number, lambda *_: sys.exit(INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(number, previous)


def _say(text: str) -> None:
    print(printable(text, keep="\n\t"), flush=True)
