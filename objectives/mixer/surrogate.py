"""The paper fits a 3-25-2 network to a table of 140 designs, as a stand-in for the solver."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

import distevo
from objectives.mixer.model import Mixer
from objectives.network import Array, Network, NetworkError, levenberg_marquardt

NETWORK = Network((3, 25, 2))


# As a space, for the algorithm "grid": 5 tooth heights, 7 tooth widths and 4 velocity ratios.
TABLE = {
    "height": distevo.Choice(np.linspace(*Mixer.space["height"], 5)),
    "width": distevo.Choice(np.geomspace(*Mixer.space["width"], 7)),
    "ratio": distevo.Choice(np.geomspace(*Mixer.space["ratio"], 4)),
}


def table_designs() -> list[dict[str, float]]:
    """Return the 140 designs that combine the levels of `TABLE`."""
    levels = (choice.options for choice in TABLE.values())
    return [dict(zip(TABLE, design, strict=True)) for design in itertools.product(*levels)]


class Surrogate:
    """A `Surrogate` is an objective like `mixer`, from a network that is fitted to the logarithms of its factors."""

    def __init__(self, mixer: Mixer, trials: Sequence[distevo.Trial]) -> None:
        done = [trial for trial in trials if trial.value is not None]
        factors = np.log(np.array([(trial.value, trial.info["loss_factor"]) for trial in done]))
        self._mixer, self._mean, self._unit = mixer, factors.mean(axis=0), factors.std(axis=0)
        inputs = np.array([_scaled(trial.x) for trial in done])
        with threadpool_limits(1):
            error = NetworkError(NETWORK, inputs, (factors - self._mean) / self._unit)
            self._weights = levenberg_marquardt(error, penalty=1e-5, steps=300)

    def __call__(self, x: Mapping[str, float]) -> distevo.Outcome:
        """Return the outcome that the network predicts for a design, without simulating it."""
        return self._mixer.outcome(*np.exp(self._mean + self._unit * NETWORK.predict(self._weights, _scaled(x))))


def _scaled(x: Mapping[str, float]) -> Array:
    return np.array([(x["height"] - 0.5) / 0.4, 1 + 2 * np.log10(x["width"]), np.log2(x["ratio"])])
