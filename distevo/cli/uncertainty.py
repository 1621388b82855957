"""The commands `distevo sensitivity` and `robustness` say what drives a run's outputs, and how its design holds up."""

import json as json_module
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distevo.known.loading import load
from distevo.problem.trial import vector_of
from distevo.report.table import jsonable
from distevo.results.prediction import entries_in, read_point
from distevo.results.result import MOST_CHECKING, Result, summary_of, with_check
from distevo.simulation.study import Study, study_of
from distevo.support.exits import INTERRUPTED, explaining_errors
from distevo.support.text import printable

Json = Annotated[bool, Option("--json", help="For programs: one line of JSON.")]
NO_STUDY = "No study file is known for this run, so nothing was evaluated. Give --study, or call result.robustness()."


def sensitivity(
    run_dir: Path,
    outputs: Annotated[list[str] | None, Argument(help="Default: all of them.")] = None,
    json: Json = False,
) -> None:
    """Give the first-order and total Sobol indices of each output, from a model of the run."""
    with explaining_errors():
        result = load(run_dir)
        found = {name: result.sensitivity(name) for name in outputs or result.predict([])}
        _show({name: asdict(each) for name, each in found.items()} if json else "\n\n".join(map(str, found.values())))


def robustness(
    run_dir: Path,
    point: Annotated[list[str] | None, Argument(help="Variables that differ from the best, as width=9.")] = None,
    max_evals: Annotated[int, Option(help="The most to evaluate. 0 uses only what the run has.")] = MOST_CHECKING,
    workers: Annotated[int | None, Option(help="Default: those of the study.")] = None,
    study: Annotated[Path | None, Option(help="The study file. Default: the one that was last run.")] = None,
    json: Json = False,
) -> None:
    """Give each output's spread and each limit's chance of being broken. Evaluates more where the model is unsure."""
    with explaining_errors():
        result, study = load(run_dir), study or study_of(run_dir)
        if study and max_evals:
            result = _with_study(
                result, Study(study, {"run_dir": run_dir} | ({} if workers is None else {"workers": workers}))
            )
        space = summary_of(result).record.space
        if point and result.best and space.named:
            given = {name for word in point if "=" in word for name, _ in entries_in(word, space)}
            best = space.entries(vector_of(result.best))
            point += [f"{name}={value}" for name, value in best.items() if name not in given]
        try:
            found = result.robustness(
                space.present(read_point(point, space)[0]) if point else None, max_evals=max_evals
            )
        except KeyboardInterrupt:
            raise SystemExit(INTERRUPTED) from None
        fields = {name: _fields(value) for name, value in vars(found).items()}
        _show(fields if json else str(found))
        if found.message and max_evals and not study:
            print(NO_STUDY, file=sys.stderr)


def _with_study(result: Result, study: Study) -> Result:
    check, record = study.check(summary_of(result).stored)
    return with_check(Result.of(record), check)


def _fields(item: Any) -> Any:
    if hasattr(item, "_asdict"):
        return item._asdict()
    return {key: _fields(value) for key, value in item.items()} if isinstance(item, dict) else item


def _show(content: str | dict[str, Any]) -> None:
    print(printable(content, keep="\n") if isinstance(content, str) else json_module.dumps(jsonable(content)))
