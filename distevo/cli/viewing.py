"""The commands `distevo status`, `report`, `export` and `predict` read a run, even one that is still going."""

import gc
import itertools
import json as json_module
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

from typer import Argument, Option

from distevo.journal.format import FILE
from distevo.journal.reader import read_folder
from distevo.known.loading import load
from distevo.problem.budget import Reason
from distevo.report import table
from distevo.report.status import status_data, status_text
from distevo.report.summary import Summary
from distevo.results.prediction import as_columns, predicted, read_arguments
from distevo.results.result import summary_of
from distevo.support import checks
from distevo.support.bulk import in_bulk
from distevo.support.exits import explaining_errors
from distevo.support.text import counted, printable

WATCH_INTERVAL, RELOAD_INTERVAL = 2.0, 5.0
REST = 4  # wait this many times as long as a page took to make, to leave the cores to the workers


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


def report(
    run_dir: Path,
    out: Annotated[Path, Option(help="The page to write.")] = Path("report.html"),
    watch: Annotated[bool, Option("--watch", help="Keep it fresh until the run stops.")] = False,
) -> None:
    """Write a report as one HTML file that needs no network."""
    with explaining_errors():
        _check_destination(out, run_dir)
        for count in itertools.count():
            started = time.monotonic()
            goes_on = _write_report(run_dir, out, watch)
            if not (count and goes_on):
                print(f"Wrote {out}" + ", and will keep it fresh until the run stops" * goes_on, flush=True)
            if not goes_on:
                return
            gc.collect()  # frees the figures
            time.sleep(max(WATCH_INTERVAL, REST * (time.monotonic() - started)))


def export(
    run_dir: Path,
    out: Annotated[Path | None, Option(help="A .csv or .json file. Default: standard output.")] = None,
    format: Annotated[str | None, Option(help="csv or json. Default: from the file's name, else csv.")] = None,
) -> None:
    """Write every trial as CSV or JSON."""
    with explaining_errors():
        chosen = format or (out and out.suffix[1:].lower()) or "csv"
        write = table.WRITERS[checks.one_of("format", chosen, table.WRITERS)]
        summary = Summary(read_folder(run_dir))
        with _opened(out, run_dir) as file:
            write(summary, file)


def predict(
    run_dir: Annotated[Path, Argument(help="A run's folder, or a table that was exported from it.")],
    points: Annotated[list[str] | None, Argument(help="A table of points, or one as width=9 height=40.")] = None,
    out: Annotated[Path | None, Option(help="A .csv file. Default: standard output.")] = None,
) -> None:
    """Predict every output at new points, from a model of the run. With no points, say how good that is."""
    from distevo.report.surfaces import Surfaces  # SciPy

    with explaining_errors():
        summary = summary_of(load(run_dir))
        space, surfaces = summary.record.space, Surfaces(summary)
        vectors = read_arguments(points or [], space)
        prediction = predicted(surfaces, vectors)
        for name in prediction.errors:
            print(printable(surfaces.surface_of(name).verdict(name)), file=sys.stderr if points else sys.stdout)
        if prediction.far.any():
            share = f"{prediction.far.sum():,} of {counted(len(vectors), 'point')}"
            print(f"Far from the data, where those errors do not hold: {share}.", file=sys.stderr)
        if points:
            with _opened(out, run_dir) as file:
                table.write_table(as_columns(prediction, space, vectors), file)


@in_bulk()
def _write_report(run_dir: Path, out: Path, watch: bool) -> bool:
    """Write the report once, and return whether it is to be written again."""
    from distevo.report.page import run_page  # Matplotlib

    summary = Summary(read_folder(run_dir))
    goes_on = watch and summary.stop.reason is Reason.RUNNING
    _replace(out, run_page(summary, run_dir.resolve().name, RELOAD_INTERVAL if goes_on else None, run_dir))
    return goes_on


@contextmanager
def _opened(out: Path | None, run_dir: Path) -> Iterator[TextIO]:
    if out is None:
        yield sys.stdout
        return
    _check_destination(out, run_dir)
    with out.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        yield file


def _replace(out: Path, page: str) -> None:
    """Replace a file in one step, so that a browser never gets half of it. A pipe or a link is simply written to."""
    if not out.is_file() or out.is_symlink():
        out.write_text(page, encoding="utf-8")
        return
    draft = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        draft.write_text(page, encoding="utf-8")
        shutil.copymode(out, draft)
        draft.replace(out)
    except PermissionError:  # the folder is read-only, but the file may not be
        out.write_text(page, encoding="utf-8")
    finally:
        draft.unlink(missing_ok=True)


def _check_destination(out: Path, run_dir: Path) -> None:
    if out.resolve().parent == run_dir.resolve() and out.resolve().name.startswith(FILE):
        raise ValueError(f"--out {out} would overwrite the journal")
