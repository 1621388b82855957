"""The two ways to fit a calibration. Neither is ever shown the held-out rows."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import distevo
from distevo.inputs import one_of
from objectives.network import Array, Network, NetworkError, levenberg_marquardt
from objectives.probe.calibration import Calibration
from objectives.probe.measurements import Measurements
from objectives.probe.samples import Samples

DESIGN = {
    "layers": distevo.Integer(1, 2),
    "weights": distevo.Integer(150, 400, log=True),
    "penalty": distevo.Real(1e-9, 1e-4, log=True),
    "emphasis": distevo.Real(0.05, 1, log=True),  # on the two pressures in training, where an angle has 1
}
SENSIBLE = {"layers": 2, "weights": 250, "penalty": 1e-6, "emphasis": 0.3}
SCORING = np.array([1, 1, 0.2, 0.2])  # the pressures vary little, so standardising them magnifies their noise
STEPS, VALIDATION_SHARE, ENSEMBLE = 120, 0.2, 16


@dataclass(frozen=True, eq=False)
class DesignError:
    """The validation MSE of a network of the given design. Its info holds that network, refitted on all rows."""

    samples: Samples

    def __call__(self, design: dict[str, Any]) -> distevo.Outcome:
        inputs, targets = self.samples.inputs, self.samples.targets
        network = sized_network(inputs.shape[1], design["layers"], design["weights"])
        emphasis = np.array([1, 1, design["emphasis"], design["emphasis"]])

        def trained(rows: Any, steps: int, start: Array) -> Array:
            error = NetworkError(network, inputs[rows], targets[rows] * emphasis)
            with threadpool_limits(1):  # matrices this small are slower on several threads
                return levenberg_marquardt(error, design["penalty"], steps, start)

        groups = self.samples.measurements.groups()
        checking = np.random.default_rng(0).permutation(groups.max() + 1)[groups] < VALIDATION_SHARE * groups.max()
        # Each design starts from weights of its own, or averaging similar designs would gain nothing.
        weights = trained(~checking, STEPS, network.small_weights(seed=zlib.crc32(repr(design).encode())))
        errors = network.predict(weights, inputs[checking]) / emphasis - targets[checking]

        weights = trained(slice(None), STEPS // 2, weights)
        network.split(weights)[-1][:] /= emphasis
        return distevo.Outcome(np.mean((errors * SCORING) ** 2), info={"layers": network.layers, "weights": weights})


def sized_network(inputs: int, layers: int, weights: int) -> Network:
    """The widest network of that many hidden layers that has no more weights than given."""
    widths = (Network((inputs, *[width] * layers, 4)) for width in range(weights, 1, -1))
    return next((network for network in widths if network.size <= weights), Network((inputs, *[2] * layers, 4)))


def calibrate(
    measurements: Measurements, fit: str = "design", coefficients: str = "spread", **run: Any
) -> tuple[Calibration, distevo.Result]:
    """Fit a calibration. `run` holds the arguments of `distevo.minimize`, a budget among them.

    "design" trains a network in each evaluation, searches its design, and averages the best few.
    "weights" is the papers' way: TDE evolves the weights of one network with two hidden layers of 10.
    """
    samples = Samples.of(measurements, coefficients)
    run = {"depends_on": {"the measurements": (samples.inputs, samples.targets)}, **run}
    if one_of("fit", fit, ("design", "weights")) == "weights":
        error = NetworkError(Network((samples.inputs.shape[1], 10, 10, 4)), samples.inputs, samples.targets)
        papers = distevo.TDE(population=20, F=0.99, CR=0.85, init="uniform")
        result = _search(error, error.space, {"algorithm": papers, **run})
        return samples.calibration([(error.network, result.x)]), result

    result = _search(DesignError(samples), DESIGN, {"x0": SENSIBLE, **run})
    ranked = sorted((trial for trial in result.trials if trial.value is not None), key=lambda t: t.value or 0.0)
    chosen = [trial.info for trial in ranked[:ENSEMBLE] if (trial.value or 0.0) <= 3 * result.fun]
    return samples.calibration([(Network(n["layers"]), np.array(n["weights"])) for n in chosen]), result


def _search(objective: Any, space: Any, run: dict[str, Any]) -> distevo.Result:
    result = distevo.minimize(objective, space, **run)
    if not result.success:
        raise ValueError(f"no network was fitted. {result.message}{' Allow more time.' * (not result.nfev)}")
    return result
