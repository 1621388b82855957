"""The measured probes, calibrated on half of a checkerboard. Writes the table of docs/probe.md.

PROBE_DATA=FOLDER python -m benchmarks.probe
"""

import os
from pathlib import Path

import numpy as np

from benchmarks.pages import machine, publish, table
from objectives import probe

COLUMNS = "pitch=1,yaw=2,total=3,centre=4,sides=6:7:8:9"


def main():
    if "PROBE_DATA" not in os.environ:
        print("Skipped: set PROBE_DATA to the folder of the measured files, which docs/probe.md describes.")
        return
    rows = []
    for name in ("airball-24deg.csv", "airball-45deg.csv"):
        training, held_out = probe.read_measurements(Path(os.environ["PROBE_DATA"], name), COLUMNS).split(0.5)
        errors, counts = [], []
        for seed in range(3):
            calibration, search = probe.calibrate(training, time_limit="30s", seed=seed, progress=False)
            assessment = probe.assess(calibration, training, held_out)
            errors.append(assessment.angle_error())
            counts.append(search.nfev)
        peers = [f"{assessment.angle_error(method):.3f}" for method in list(assessment.errors)[1:]]
        rows.append([name, ", ".join(f"{error:.3f}" for error in errors), *peers, int(np.median(counts))])
    header = ["RMS angle error (deg)", "distevo, 3 seeds", "polynomial", "untuned MLP", "fits in 30 s"]
    publish("probe.md", "accuracy", f"{table(header, rows)}\n\nOn {machine()}.")


if __name__ == "__main__":
    main()
