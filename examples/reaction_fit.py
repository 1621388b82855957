"""Fit the constants of a reaction A -> B -> C to synthetic measurements of B, and see what they leave open.

The detector's gain and the amount of A at the start only ever act as their product, so no data can tell them apart.
"""

from pathlib import Path

import numpy as np
import typer
from scipy.integrate import solve_ivp

import distevo

TIMES = np.linspace(0, 20, 81)  # minutes
TRUTH = {"forward": 0.9, "onward": 0.25, "saturation": 0.6, "amount": 2.0, "gain": 1.5}
SPACE = {
    "forward": distevo.Real(0.4, 10, log=True),
    "onward": distevo.Real(0.01, 2, log=True),
    "saturation": distevo.Real(0.05, 5, log=True),
    "amount": (0.5, 4),
    "gain": (0.5, 4),
}


def signal(x):  # your solver goes here
    def rates(_, shares):
        a, b = shares
        return -x["forward"] * a, x["forward"] * a - x["onward"] * b / (x["saturation"] + b)

    shares = solve_ivp(rates, TIMES[[0, -1]], [1, 0], t_eval=TIMES, rtol=1e-9, atol=1e-12).y
    return x["gain"] * x["amount"] * shares[1]


MEASURED = signal(TRUTH) + np.random.default_rng(1).normal(0, 0.01, len(TIMES))


def misfit(x):
    modelled = signal(x)
    return distevo.Outcome({"minutes": TIMES, "signal": modelled}, residuals=modelled - MEASURED)


def main(max_evals: int = 150, workers: int | None = None, run_dir: Path = Path("reaction-run")):
    guess = {"forward": 2, "onward": 0.1, "saturation": 1, "amount": 1, "gain": 1}
    result = distevo.minimize(misfit, SPACE, x0=guess, max_evals=max_evals, workers=workers, seed=1, run_dir=run_dir)
    for name, value in result.x.items():
        print(f"{name:12} {value:6.3f}   made with {TRUTH[name]}")
    print(f"The misfit's rms is {np.sqrt(result.fun / len(TIMES)):.4f}. See the curve with: distevo report {run_dir}")


if __name__ == "__main__":
    typer.run(main)
