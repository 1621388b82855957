"""Design the papers' mixer three ways: from a table, on a network fitted to it, and on the flow solver.

Then trade its pattern factor against its loss, with as many evaluations as the table took.
"""

from pathlib import Path

import typer

import distevo
from objectives.mixer import TABLE, Mixer, Surrogate, draw, draw_front, factors


def show(title, design, outcome):
    where = "  ".join(f"{name} {value:.3f}" for name, value in design.items())
    verdict = "" if outcome.constraints[0] <= 0 else "  (over the limit)"
    print(f"{title:28} {where}  pattern {outcome.value:.5f}  loss {outcome.info['loss_factor']:.5f}{verdict}")


def beats(member, tabled):
    pattern, loss = member.values.values()
    return pattern <= tabled.value and loss <= tabled.info["loss_factor"]


def main(time: str = "30s", most_loss: float = 0.08, workers: int | None = None, out: Path = Path("mixer")):
    mixer = Mixer(most_loss)

    table = distevo.minimize(mixer, TABLE, "grid", workers=workers)
    show(f"Best of {table.nfev} in the table", table.x, mixer(table.x))

    surrogate = Surrogate(mixer, table.trials)
    guess = distevo.minimize(surrogate, mixer.space, max_evals=500, workers=0, seed=1, progress=False)
    show("Optimum of the network", guess.x, surrogate(guess.x))
    show("  the same, by the solver", guess.x, mixer(guess.x))

    # The table is paid for, and saves the search its first look around.
    # A grid of a third of the resolution explores, and only the full one counts.
    grids = {"coarse": {"resolution": 1}, "fine": {"resolution": mixer.resolution}}
    direct = distevo.minimize(
        mixer,
        mixer.space,
        fidelities=grids,
        known={"file": table, "fidelity": "fine"},
        x0=guess.x,
        time_limit=time,
        workers=workers,
        seed=1,
    )
    if direct.x is None:
        raise SystemExit(direct.message)
    show(f"Solver, {direct.nfev} evaluations", direct.x, mixer(direct.x))

    both = {"pattern_factor": "min", "loss_factor": "min"}
    traded = distevo.minimize(factors, mixer.space, objectives=both, max_evals=table.nfev, workers=workers, seed=1)
    beaten = sum(any(beats(member, trial) for member in traded.front) for trial in table.trials)
    print(f"A front of {len(traded.front)} from {traded.nfev} evaluations beats {beaten} of the table's designs")

    out.mkdir(parents=True, exist_ok=True)
    draw(direct.x, out / "temperature.png")
    draw_front(traded.front, table.trials, out / "front.png")
    print(f"Drew {out / 'temperature.png'} and {out / 'front.png'}")


if __name__ == "__main__":
    typer.run(main)
