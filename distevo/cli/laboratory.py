"""The commands `distevo ask` and `tell` serve a study whose evaluations are made by hand."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distevo.report import outliers, status, table
from distevo.report.summary import Summary
from distevo.simulation.laboratory import Laboratory
from distevo.support.exits import explaining_errors
from distevo.support.text import counted, point_text, printable

StudyFile = Annotated[Path, Argument(help="A study file with no [simulation].")]
Amend = Annotated[bool, Option("--amend", help="Go on under a changed space or goal.")]


def ask(
    study: StudyFile,
    count: Annotated[int | None, Option("-n", "--count", min=1, help="Default: the study's workers, or 1.")] = None,
    out: Annotated[Path | None, Option(help="A .csv file. Default: standard output.")] = None,
    amend: Amend = False,
) -> None:
    """Write the next designs to make, with empty columns for their results. Those still pending come first."""
    with explaining_errors():
        if out and out.suffix.lower() != ".csv":
            raise ValueError(f"--out must name a .csv file, not {out}")
        columns = Laboratory(study, _overrides(amend)).ask(count, out)
        if out is None:
            table.write_table(columns, sys.stdout)
            return
        with out.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            table.write_table(columns, file)
        print(printable(f"Wrote {counted(len(columns['number']), 'design')} to {out}"))


def tell(
    study: StudyFile,
    batch: Annotated[Path, Argument(help="The table from ask, filled in: CSV or Excel.")],
    replace: Annotated[bool, Option("--replace", help="Correct results that have been told already.")] = False,
    amend: Amend = False,
) -> None:
    """Store the results in a table from ask, with the settings that its rows now have."""
    with explaining_errors():
        lines, record = Laboratory(study, _overrides(amend)).tell(batch, replace)
        summary = Summary(record)
        if summary.best:
            lines += ["{}: {}".format(*status.best_fact(summary, summary.best)), f"At {point_text(summary.x, most=40)}"]
        cure = "If that is a slip, correct it and tell again with --replace."
        lines += [f"{outlier} {cure}" for outlier in outliers.unexplained(summary)]
        print(*map(printable, lines), sep="\n")


def _overrides(amend: bool) -> dict[str, Any]:
    return {"amend": True} if amend else {}
