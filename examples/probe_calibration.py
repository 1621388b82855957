"""Calibrate a five-hole probe: a synthetic one, or yours with --data FILE. See --help and docs/probe.md.

In a program of your own, the same steps are:

    training, held_out = probe.read_measurements("tunnel.csv").split(0.2)
    calibration, search = probe.calibrate(training, time_limit="30s")
    print(probe.assess(calibration, training, held_out))
    calibration.save("calibration.json")
"""

import typer

from objectives.probe.command import calibrate_probe

if __name__ == "__main__":
    app = typer.Typer(add_completion=False, rich_markup_mode=None)  # markup would take :B: in the help for an emoji
    app.command()(calibrate_probe)
    app()
