"""Tune a network that turns a five-hole probe's pressures into flow angles. Poor trainings are stopped early.

The probe is a synthetic one, or yours with --data FILE. The winner's fitted network ends up in RUN_DIR/best.
"""

import pickle
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import typer
from sklearn.neural_network import MLPRegressor

import distevo
from objectives import probe

EPOCHS, DEGREES = 60, 30.0  # the angles are divided by the second, to suit the network
SPACE = {
    "rate": distevo.Real(1e-4, 0.1, log=True),
    "penalty": distevo.Real(1e-7, 0.1, log=True),
    "width": distevo.Integer(4, 128, log=True),
    "layers": distevo.Integer(1, 3),
    "batch": distevo.Integer(8, 64, log=True),
    "activation": distevo.Choice(["tanh", "relu"]),
}


def coefficients(measurements):
    """Return the pressures free of the flow's speed and of the reference pressure."""
    differences = measurements.pressures - measurements.pressures.mean(axis=1, keepdims=True)
    return differences / differences.std(axis=1, keepdims=True)


def train(x, training, held_out):
    network = MLPRegressor(
        hidden_layer_sizes=[x["width"]] * x["layers"],
        activation=x["activation"],
        learning_rate_init=x["rate"],
        alpha=x["penalty"],
        batch_size=min(x["batch"], len(training)),
        random_state=np.random.RandomState(0),
    )  # fmt: skip
    for _ in range(EPOCHS):
        network.partial_fit(coefficients(training), training.flow[:, :2] / DEGREES)
        errors = DEGREES * network.predict(coefficients(held_out)) - held_out.flow[:, :2]
        yield {"error": np.sqrt(np.mean(errors**2))}  # distevo may end the training here
    (distevo.trial_dir() / "network.pickle").write_bytes(pickle.dumps(network))


def main(
    data: Path | None = None, trainings: int = 30, workers: int | None = None, run_dir: Path = Path("network-run")
):
    measurements = probe.read_measurements(data) if data else probe.synthetic_probe()
    training, held_out = measurements.split(0.25)
    result = distevo.minimize(
        partial(train, training=training, held_out=held_out), SPACE, objectives={"error": "min"}, max_evals=trainings,
        workers=workers, run_dir=run_dir, depends_on={"pressures": measurements.pressures, "flow": measurements.flow},
    )  # fmt: skip
    states = Counter(trial.state for trial in result.trials)
    print(f"For the cost of {trainings} trainings, {states['done']} were finished and {states['pruned']} were pruned.")
    print(f"The best has an error of {result.fun:.2f} degrees on the angles that chose it, with {result.x}.")
    print(f"It is in {run_dir / 'best' / 'network.pickle'}. To see the curves: distevo report {run_dir}")


if __name__ == "__main__":
    typer.run(main)
