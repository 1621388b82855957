"""These are the commands `python -m objectives.probe calibrate` and `apply`."""

import shlex
import shutil
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Argument, Option

from distevo.inputs import explaining_errors, whole_number
from objectives.probe import Measurements, assess, calibrate, synthetic_probe
from objectives.probe.applying import FlowTable
from objectives.probe.calibration import read_contents
from objectives.probe.files.readings import open_traverse
from objectives.probe.files.tunnel import joined, read_parts

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

COLUMNS = (
    "ROLE=COLUMN,... with numbers from 1 or names. The roles are centre and sides=A:B:C:D; pitch and yaw, or cone and "
    "roll; total, or dynamic, or speed and density; static, or static=none; reference and temperature. "
    "A constant has a decimal point or a unit, as density=1.2 does. unit= is that of the pressures, and sheet= picks "
    "from a workbook."
)
FULL = (
    "Add uncertainties, the reason for each flag, and the input's other columns. With unit= and density= in --columns, "
    "add the speed and its components. With reference=, the absolute pressure that the ports are relative to, add the "
    "Mach number; temperature= can then stand for density."
)
Columns = Annotated[str | None, Option(help=COLUMNS)]


@app.command("calibrate")
def calibrate_probe(
    more_data: Annotated[list[Path] | None, Argument(hidden=True, metavar="")] = None,  # what a shell makes of *.csv
    data: Annotated[list[Path] | None, Option(help="Text, Excel or MATLAB files. Default: a synthetic probe.")] = None,
    columns: Columns = None,
    time: Annotated[str, Option(help="How long to search.")] = "30s",
    max_evals: Annotated[int | None, Option(help="Stop sooner, after this many evaluations.")] = None,
    workers: Annotated[int | None, Option(help="Default: every CPU. 0: this process.")] = None,
    holdout: Annotated[float, Option(help="The share of angles kept for testing. 0.5 is a checkerboard.")] = 0.2,
    out: Annotated[Path, Option(help="The folder for calibration.json and errors.png.")] = Path("calibration"),
    fit: Annotated[str, Option(help="design, or weights as in the papers.")] = "design",
    coefficients: Annotated[str, Option(help="spread, or papers.")] = "spread",
    algorithm: Annotated[
        str | None, Option(help="auto, de, tde, mde or bga. Default: auto, or tde for weights.")
    ] = None,
    run_dir: Annotated[
        Path | None, Option(help="A folder for the search's journal. The same folder resumes it.")
    ] = None,
    address: Annotated[str | None, Option(help="A Ray cluster.")] = None,
    seed: int = 0,
) -> None:
    """Calibrate a multi-hole probe. `python -m objectives.probe apply` then turns its readings into flow."""
    with explaining_errors():
        if (columns or more_data) and not data:
            raise ValueError("give the files of measurements with --data")
        measurements = _read([*data, *(more_data or ())], columns) if data else synthetic_probe()
        training, held_out = measurements.split(holdout, whole_number("--seed", seed, 0))
        out.mkdir(parents=True, exist_ok=True)
        print(f"Calibrating on {len(training)} rows of {training.source}, for {time}.", flush=True)

        calibration, search = calibrate(
            training,
            fit,
            coefficients,
            time_limit=time,
            max_evals=max_evals,
            workers=workers,
            address=address,
            seed=seed,
            run_dir=run_dir,
            **{"algorithm": algorithm} if algorithm else {},
        )
        calibration.save(out / "calibration.json")
        names = sorted({trial.worker for trial in search.trials if trial.worker and trial.value is not None})
        hosts = ", ".join(sorted({name.partition("/")[0] for name in names}))
        if names:
            print(f"{search.nfev:,} evaluations by {len(names)} worker{'s' * (len(names) > 1)} on {hosts}.")
            print(f"{search.message}\n")  # which says if the search hardly ran
        else:
            print("No evaluation gave a result, so the calibration is the kernel ridge fit alone.\n")

        assessment = assess(calibration, training, held_out)
        assessment.draw(out / "errors.png")
        print(f"{assessment}\n\nWrote {out / 'calibration.json'} and {out / 'errors.png'}.")
        saved = shlex.quote(str(out / "calibration.json"))
        print(f"To turn readings into flow with it: python -m objectives.probe apply {saved} READINGS")


@app.command("apply")
def apply_calibration(
    calibration: Path,
    readings: Path,
    columns: Columns = None,
    out: Annotated[Path | None, Option(help="A CSV file. Default: standard output.")] = None,
    full: Annotated[bool, Option("--full", help=FULL)] = False,
) -> None:
    """Turn port pressures into pitch, yaw, total and static pressure: a row for each reading, with bad ones flagged."""
    with explaining_errors():
        if out and out.resolve() in (readings.resolve(), calibration.resolve()):
            raise ValueError(f"--out {out} would overwrite an input")
        contents = read_contents(calibration)
        table = FlowTable(contents, open_traverse(readings, columns, contents), full)
        with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as draft:  # all of it goes out, or none
            table.write(draft)
            draft.seek(0)
            with out.open("w", encoding="utf-8") if out else nullcontext(sys.stdout) as file:
                shutil.copyfileobj(draft, file)
        for remark in table.remarks():
            print(remark, file=sys.stderr)


def _read(paths: list[Path], columns: str | None) -> Measurements:
    """Read the files, and print how their columns were taken, so that an unrecognised port shows by its absence."""
    parts, remarks = read_parts(paths, columns)
    measurements = joined(parts)
    if len(parts) > 1:
        print(f"Reading {'; '.join(part.measurements.source for part in parts)}.")
    for taken in dict.fromkeys(str(part.roles) for part in parts):
        print(f"{taken[0].upper()}{taken[1:]}.")
    if measurements.port_names:
        print(f"Ports, the centre first: {', '.join(measurements.port_names)}.")
    if not measurements.flow[:, 3].any():
        print("The pressures are taken to be relative to the static pressure.")
    low, high = (f"{dynamic:.5g}" for dynamic in np.quantile(measurements.flow @ [0, 0, 1, -1], [0.02, 0.98]))
    print(f"The dynamic pressure is {low if low == high else f'{low} to {high}'} {measurements.unit}".strip() + ".")
    for remark in remarks:
        print(f"warning: {remark}", file=sys.stderr)
    return measurements
