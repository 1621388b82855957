"""`python -m objectives.probe calibrate` and `apply`."""

import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Option

from distevo.inputs import explaining_errors, whole_number
from objectives.probe import Calibration, assess, calibrate, read_measurements, synthetic_probe
from objectives.probe.calibration import flow_and_flags
from objectives.probe.readings import read_pressures

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Columns = Annotated[str | None, Option(help="Numbers or names: pitch=1,yaw=2,total=3,centre=4,sides=6:7:8:9")]


@app.command("calibrate")
def calibrate_probe(
    data: Annotated[Path | None, Option(help="A measured calibration. Default: a synthetic probe.")] = None,
    columns: Columns = None,
    time: Annotated[str, Option(help="How long to search.")] = "30s",
    max_evals: Annotated[int | None, Option(help="Stop sooner, after this many evaluations.")] = None,
    workers: Annotated[int | None, Option(help="Default: every CPU. 0: this process.")] = None,
    holdout: Annotated[float, Option(help="The share of angles kept for testing. 0.5 is a checkerboard.")] = 0.2,
    out: Annotated[Path, Option(help="The folder for calibration.json and errors.png.")] = Path("calibration"),
    fit: Annotated[str, Option(help="design, or weights as in the papers.")] = "design",
    coefficients: Annotated[str, Option(help="spread, or papers.")] = "spread",
    address: Annotated[str | None, Option(help="A Ray cluster.")] = None,
    seed: int = 0,
) -> None:
    """Calibrate a multi-hole probe."""
    with explaining_errors():
        if columns and not data:
            raise ValueError("--columns describes a file: give it with --data")
        measurements = read_measurements(data, columns) if data else synthetic_probe()
        training, held_out = measurements.split(holdout, whole_number("--seed", seed, 0))
        out.mkdir(parents=True, exist_ok=True)
        if training.port_names:  # a port whose name was not recognised shows by its absence
            print(f"Ports, the centre first: {', '.join(training.port_names)}.")
        if data and not training.flow[:, 3].any():
            print("The pressures are taken to be relative to the static pressure.")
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
        )
        calibration.save(out / "calibration.json")
        names = sorted({trial.worker for trial in search.trials if trial.worker and trial.value is not None})
        hosts = ", ".join(sorted({name.partition("/")[0] for name in names}))
        print(f"{search.nfev:,} evaluations by {len(names)} worker{'s' * (len(names) > 1)} on {hosts}.\n")

        assessment = assess(calibration, training, held_out)
        assessment.draw(out / "errors.png")
        print(f"{assessment}\n\nWrote {out / 'calibration.json'} and {out / 'errors.png'}.")


@app.command("apply")
def apply_calibration(
    calibration: Path,
    readings: Path,
    columns: Columns = None,
    out: Annotated[Path | None, Option(help="A CSV file. Default: standard output.")] = None,
) -> None:
    """Turn port pressures into pitch, yaw, total and static pressure, and flag those out of range."""
    with explaining_errors():
        if out and out.resolve() in (readings.resolve(), calibration.resolve()):
            raise ValueError(f"--out {out} would overwrite an input")
        loaded = Calibration.load(calibration)
        flow, outside = flow_and_flags(loaded, read_pressures(readings, columns, loaded))
        header = "pitch,yaw,total,static,outside"
        np.savetxt(out or sys.stdout, np.column_stack([flow, outside]), "%.10g", ",", header=header, comments="")
        if outside.any():
            print(f"{outside.sum()} of {len(outside)} readings are outside the calibrated range.", file=sys.stderr)
