"""A calibration's errors on held-out rows, beside those of two simple fits."""

import os
import warnings
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from objectives.network import Array
from objectives.probe.calibration import Calibration
from objectives.probe.measurements import Measurements
from objectives.probe.samples import Samples

OURS = "evolved network"
QUANTITIES = ("pitch (deg)", "yaw (deg)", "total (% of q)", "static (% of q)")


@dataclass(frozen=True, eq=False)
class Assessment:
    title: str
    angles: Array
    errors: dict[str, Array]  # by method; pressures as a percentage of the dynamic pressure q

    def angle_error(self, method: str = OURS) -> float:
        """The RMS over both angles, in degrees."""
        return float(np.sqrt(np.mean(self.errors[method][:, :2] ** 2)))

    def __str__(self) -> str:
        lines = [self.title, f"{'':20}{'angles (deg)':>16}" + "".join(f"{name:>16}" for name in QUANTITIES)]
        for method, errors in self.errors.items():
            figures = [self.angle_error(method), *np.sqrt(np.mean(errors**2, axis=0))]
            lines.append(f"{method:20}" + "".join(f"{figure:16.3f}" for figure in figures))
        return "\n".join(lines)

    def draw(self, path: str | os.PathLike[str]) -> None:
        """Maps of the calibration's four errors over pitch and yaw."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(9, 7.5), layout="constrained")
        figure.suptitle(self.title.replace("RMS errors", "Errors"), parse_math=False)
        for axes, name, errors in zip(figure.subplots(2, 2).flat, QUANTITIES, self.errors[OURS].T, strict=True):
            reach = float(np.abs(errors).max()) or 1.0
            size = min(150, 15_000 / len(errors))
            dots = axes.scatter(*self.angles.T[::-1], s=size, c=errors, cmap="RdBu_r", vmin=-reach, vmax=reach)
            dots.set_edgecolor("0.8")
            axes.set(title=name, xlabel="yaw (deg)", ylabel="pitch (deg)")
            figure.colorbar(dots)
        figure.savefig(path, dpi=110)


def assess(calibration: Calibration, training: Measurements, held_out: Measurements) -> Assessment:
    """With nothing held out, the errors are those on the training rows, and the title says so."""
    from sklearn.linear_model import RidgeCV
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures

    tested, kind = (held_out, "held-out") if len(held_out) else (training, "training (none were held out)")
    samples = Samples.of(training, "spread")
    degree = 4 if samples.inputs.shape[1] <= 7 else 2
    peers = {
        f"polynomial, degree {degree}": make_pipeline(PolynomialFeatures(degree), RidgeCV(np.logspace(-8, 1, 10))),
        "untuned MLP": MLPRegressor(
            hidden_layer_sizes=(20, 20), activation="tanh", solver="lbfgs", max_iter=5000, tol=0, random_state=0
        ),
    }
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")  # of convergence, and of held-out corners that are out of range
        flows = {OURS: calibration.predict(tested.pressures)}
        for name, peer in peers.items():
            flows[name] = samples.flow(tested.pressures, peer.fit(samples.inputs, samples.targets).predict)
    percent = np.median(np.abs(tested.flow[:, 2] - tested.flow[:, 3])) / 100 or 1.0
    errors = {name: (flow - tested.flow) / [1, 1, percent, percent] for name, flow in flows.items()}
    return Assessment(f"RMS errors on {len(tested)} {kind} rows of {tested.source}", tested.flow[:, :2], errors)
