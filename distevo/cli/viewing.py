"""`distevo status`, `report` and `export`. They work on a run that is still going, too."""

import json as json_module
import sys
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from distevo.journal.format import FILE
from distevo.journal.reader import read_folder
from distevo.problem.stop import Reason
from distevo.report import table
from distevo.report.status import status_data, status_text
from distevo.report.summary import Summary
from distevo.support import checks
from distevo.support.exits import explaining_errors

WATCH_INTERVAL = 2.0


def status(
    run_dir: Path,
    watch: Annotated[bool, Option("--watch", help="Refresh until the run stops.")] = False,
    json: Annotated[bool, Option("--json", help="For programs: one line of JSON.")] = False,
) -> None:
    """Show the budget used, the best point, and failures by cause."""
    with explaining_errors():
        while True:
            summary = Summary(read_folder(run_dir))
            clear = "\x1b[H\x1b[2J" if watch and not json and sys.stdout.isatty() else ""
            print(clear + (json_module.dumps(status_data(summary)) if json else status_text(summary)), flush=True)
            if not (watch and summary.stop.reason is Reason.RUNNING):
                return
            time.sleep(WATCH_INTERVAL)


def report(run_dir: Path, out: Annotated[Path, Option(help="The page to write.")] = Path("report.html")) -> None:
    """Write a report as one HTML file that needs no network."""
    from distevo.report.page import run_page  # Matplotlib

    with explaining_errors():
        _check_destination(out, run_dir)
        out.write_text(run_page(Summary(read_folder(run_dir)), run_dir.resolve().name), encoding="utf-8")
        print(f"Wrote {out}")


def export(
    run_dir: Path,
    out: Annotated[Path | None, Option(help="A .csv or .json file. Default: standard output.")] = None,
    format: Annotated[str | None, Option(help="csv or json. Default: from the file's name, else csv.")] = None,
) -> None:
    """Write every trial as CSV or JSON."""
    with explaining_errors():
        chosen = format or (out and out.suffix[1:].lower()) or "csv"
        write = table.WRITERS[checks.one_of("format", chosen, table.WRITERS)]
        record = read_folder(run_dir)
        if out is None:
            write(record, sys.stdout)
            return
        _check_destination(out, run_dir)
        with out.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            write(record, file)


def _check_destination(out: Path, run_dir: Path) -> None:
    if out.resolve().parent == run_dir.resolve() and out.resolve().name.startswith(FILE):
        raise ValueError(f"--out {out} would overwrite the journal")
