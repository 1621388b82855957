"""Probes calibrated on half of a checkerboard, and a million readings applied. Writes the figures of docs/probe.md.

PROBE_DATA=FOLDER python -m benchmarks.probe
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.pages import machine, publish, table
from objectives import probe
from objectives.probe.synthetic import seven_hole_probe

COLUMNS = "pitch=1,yaw=2,total=3,centre=4,sides=6:7:8:9"
SEEDS = range(3)
READINGS = 1_000_000
COPY = "import sys, numpy; numpy.savetxt(sys.argv[2], numpy.loadtxt(sys.argv[1], delimiter=','), '%.10g', ',')"


def accuracy(name, measurements, **run):
    """A row of the table, and the last calibration."""
    training, held_out = measurements.split(0.5)
    errors, within, counts = [], [], []
    for seed in SEEDS:
        calibration, search = probe.calibrate(training, seed=seed, progress=False, **{"time_limit": "30s", **run})
        assessment = probe.assess(calibration, training, held_out)
        errors.append(f"{assessment.angle_error():.3f}")
        within.append(assessment.within_intervals)
        counts.append(search.nfev)
    peers = [f"{assessment.angle_error(method):.3f}" for method in list(assessment.errors)[1:]]
    shares = np.reshape(within, (-1, 2)).mean(axis=1)  # for each seed, of the angles and of the pressures
    return [
        name,
        ", ".join(errors),
        *peers,
        f"{shares.min():.1%} to {shares.max():.1%}",
        int(np.median(counts)),
    ], calibration


def seconds_and_megabytes(*arguments):
    start, process, memory = time.perf_counter(), psutil.Popen([sys.executable, *arguments]), 0
    while process.poll() is None:
        memory = max(memory, process.memory_info().rss)
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, memory / 1e6


def applying(calibration, measurements):
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        saved, readings, out = (Path(folder, name) for name in ("calibration.json", "readings.csv", "flow.csv"))
        calibration.save(saved)
        with readings.open("w") as file:
            for _ in range(100):
                np.savetxt(file, rng.normal(rng.choice(measurements.pressures, READINGS // 100), 0.5), "%.3f", ",")
        apply = ("-m", "objectives.probe", "apply", saved, readings, "--out", out)
        costs = {
            "NumPy, only reading and writing them": seconds_and_megabytes("-c", COPY, readings, out),
            "`apply`": seconds_and_megabytes(*apply),
            "`apply --full`": seconds_and_megabytes(*apply, "--full", "--columns", "unit=Pa,density=1.2"),
        }
    peer = next(iter(costs.values()))[0]
    rows = [[name, f"{seconds:.0f}", f"{seconds / peer:.1f}", f"{size:.0f}"] for name, (seconds, size) in costs.items()]
    return table(["A million readings of the seven-hole probe", "seconds", "ratio", "MB"], rows)


def main():
    if "PROBE_DATA" not in os.environ:
        print("Skipped: set PROBE_DATA to the folder of the measured files, which docs/probe.md describes.")
        return
    rows = [
        accuracy(name, probe.read_measurements(Path(os.environ["PROBE_DATA"], name), COLUMNS))[0]
        for name in ("airball-24deg.csv", "airball-45deg.csv")
    ]
    row, calibration = accuracy("synthetic seven-hole", seven_hole_probe())
    rows += [row, accuracy("the same, 10 s on one worker", seven_hole_probe(), time_limit="10s", workers=1)[0]]
    peers = ["polynomial", "untuned MLP", "kernel ridge"]
    header = ["RMS angle error (deg)", "distevo, 3 seeds", *peers, "errors in the 95% intervals", "fits"]
    publish("probe.md", "accuracy", f"{table(header, rows)}\n\nOn {machine()}.")
    publish("probe.md", "applying", applying(calibration, seven_hole_probe()))


if __name__ == "__main__":
    main()
