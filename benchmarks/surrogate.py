"""`Result.predict` beside scikit-learn's models, and the time to take in a large table. Writes to docs/benchmarks.md.

python -m benchmarks.surrogate [accuracy] [import]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

import distevo
from benchmarks.pages import machine, publish, run_sections, table
from objectives.mixer import TABLE, Mixer, simulate

SEEDS, TEST_POINTS, ROWS = 5, 300, 100_000


def mixer(x):
    flow = simulate(**x)
    return {"pattern factor": flow.pattern_factor, "loss factor": flow.loss_factor}


def borehole(x):
    """Of Morris, Mitchell and Ylvisaker."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = x
    spread = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (spread * (1 + 2 * L * Tu / (spread * rw**2 * Kw) + Tu / Tl))


def friedman(x):
    """Five of its ten variables do nothing."""
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def stall(x):
    """Synthetic: a lift that collapses beyond an angle, which depends on the camber."""
    angle, camber, thickness, speed = x
    return (0.11 * angle + 9 * camber) * (1 + 0.1 * speed) * (1 if angle < 9 + 40 * thickness - 30 * camber else 0.55)


BOREHOLE = [
    (0.05, 0.15),
    (100, 50_000),
    (63_070, 115_600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12_045),
]
PROBLEMS = {
    "borehole, 8 variables": (borehole, BOREHOLE, 0),
    "Friedman, 10 variables, noisy": (friedman, [(0, 1)] * 10, 1),
    "stall, 4 variables, a jump": (stall, [(0, 20), (0, 0.06), (0.08, 0.18), (0, 1)], 0),
}


def run(objective, space, algorithm, count, seed, **options):
    return distevo.minimize(
        objective, space, algorithm, max_evals=count, seed=seed, workers=0, progress=False, **options
    )


def scores(result, test, bounds, name):
    """Errors over the output's deviation: ours, what we claim, and the peers'."""
    low, high = np.array(bounds).T

    def arrays(trials):
        X = np.array([list(t.x.values()) if isinstance(t.x, dict) else t.x for t in trials])
        return (X - low) / (high - low), np.array([trial.outputs[name] for trial in trials])

    (X, y), (test_X, test_y) = arrays(result.trials), arrays(test.trials)
    prediction = result.predict([trial.x for trial in test.trials])
    kernel = ConstantKernel() * Matern(np.ones(len(low)), (1e-2, 1e3), nu=2.5) + WhiteKernel(1e-3, (1e-10, 10))
    process = GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=4, random_state=0)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        peers = [model.fit(X, y).predict(test_X) for model in (process, RandomForestRegressor(300, random_state=0))]
    ours, *theirs = (np.sqrt(np.mean((values - test_y) ** 2)) for values in (prediction[name], *peers))
    return np.array([ours, prediction.errors[name], *theirs]) / test_y.std()


def accuracy():
    rows = []

    def add(title, data, results, test, bounds, name="value"):
        medians = np.median([scores(result, test, bounds, name) for result in results], axis=0)
        rows.append([title, data, *(f"{error:.2g}" for error in medians)])

    test, grid = run(mixer, Mixer.space, "sobol", TEST_POINTS, seed=99), run(mixer, TABLE, "grid", None, seed=0)
    table_in_the_box = distevo.Optimizer(Mixer.space, "sobol", known=grid).result()
    hypercubes = [run(mixer, Mixer.space, "lhs", 40, seed) for seed in range(SEEDS)]
    for name in grid.trials[0].outputs:
        add(f"mixer's {name}", "its table of 140", [table_in_the_box], test, list(Mixer.space.values()), name)
        add("", "lhs, 40", hypercubes, test, list(Mixer.space.values()), name)

    for title, (function, bounds, noise) in PROBLEMS.items():
        rng, test = np.random.default_rng(0), run(function, bounds, "sobol", TEST_POINTS, seed=99)
        for algorithm, count in (("lhs", 100), ("auto", 200)):
            results = [
                run(lambda x: function(x) + noise * rng.normal(), bounds, algorithm, count, seed, noisy=bool(noise))  # noqa: B023
                for seed in range(SEEDS)
            ]
            add(title if algorithm == "lhs" else "", f"{algorithm}, {count}", results, test, bounds)
    header = ["Error", "From", "distevo", "as it claims", "Gaussian process", "Random forest"]
    publish("benchmarks.md", "predictions", table(header, rows))


IMPORT = """
import sys, distevo
space = {f"v{i}": (0, 1) for i in range(10)}
goal = {"objectives": {"mass": "min"}, "constraints": ["stress <= 2", "sag <= 0.9"]}
distevo.Optimizer(space, **goal, known=sys.argv[1], run_dir=sys.argv[2]).ask()
"""


def seconds(*arguments):
    started = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - started


def large_table():
    X = np.random.default_rng(0).random((ROWS, 10))
    outputs = {
        "mass": ((X - 0.3) ** 2).sum(axis=1),
        "stress": np.exp(X[:, 0] * X[:, 1]) + X[:, 2],
        "sag": np.sin(3 * X[:, 3]),
    }
    frame = pandas.DataFrame({f"v{i}": column for i, column in enumerate(X.T)} | outputs)
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frame.to_csv(folder / "table.csv", index=False)
        frame.to_excel(folder / "table.xlsx", index=False)
        for suffix, reader in (("xlsx", "read_excel"), ("csv", "read_csv")):
            path = folder / f"table.{suffix}"
            ours = np.median([seconds("-c", IMPORT, path, folder / f"{suffix}{i}") for i in range(3)])
            theirs = np.median([seconds("-c", f"import pandas; pandas.{reader}({str(path)!r})") for _ in range(3)])
            rows.append(
                [
                    f"Taking in the .{suffix}, up to the first new point",
                    f"{ours:.1f} s, {ours / theirs:.1f} of pandas's `{reader}` alone",
                ]
            )
        page = folder / "report.html"
        report = np.median([seconds("-m", "distevo", "report", folder / "csv0", "--out", page) for _ in range(3)])
        rows.append(["`distevo report`", f"{report:.1f} s, {page.stat().st_size / 1e6:.1f} MB"])
    publish("benchmarks.md", "import", f"{table([f'{ROWS:,} rows', 'Measured'], rows)}\n\nOn {machine()}.")


if __name__ == "__main__":
    run_sections({"accuracy": accuracy, "import": large_table}, sys.argv[1:])
