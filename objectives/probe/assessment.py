"""An assessment sets a calibration's errors on held-out rows beside those of three simple fits."""

import os
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from objectives.network import Array
from objectives.probe.calibration import Calibration
from objectives.probe.fitting.kernels import textbook_fit
from objectives.probe.fitting.samples import Samples
from objectives.probe.measurements import Measurements

OURS = "evolved network"
QUANTITIES = ("pitch (deg)", "yaw (deg)", "total (% of q)", "static (% of q)")


@dataclass(frozen=True, eq=False)
class Assessment:
    """An `Assessment` holds each method's errors on the tested rows, and prints as a table of their RMS."""

    title: str
    angles: Array
    errors: dict[str, Array]  # by method; pressures as a percentage of the dynamic pressure q
    within_intervals: Array | None = None  # for each quantity, the share of errors that its 95% intervals hold

    def angle_error(self, method: str = OURS) -> float:
        """Return a method's RMS error over both angles, in degrees."""
        return float(np.sqrt(np.mean(self.errors[method][:, :2] ** 2)))

    def __str__(self) -> str:
        lines = [self.title, f"{'':20}{'angles (deg)':>16}" + "".join(f"{name:>16}" for name in QUANTITIES)]
        for method, errors in self.errors.items():
            figures = [self.angle_error(method), *np.sqrt(np.mean(errors**2, axis=0))]
            lines.append(f"{method:20}" + "".join(f"{figure:16.3f}" for figure in figures))
        if self.within_intervals is not None:
            shares = [self.within_intervals[:2].mean(), *self.within_intervals]
            lines.append(f"{'in the 95% intervals':20}" + "".join(f"{share:16.0%}" for share in shares))
        return "\n".join(lines)

    def draw(self, path: str | os.PathLike[str]) -> None:
        """Save maps of the calibration's four errors over pitch and yaw."""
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
    """Compare the calibration's errors on the held-out rows with those of three simple fits to the training rows.

    With nothing held out, the errors are those on the training rows, and the title says so.
    """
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
        _, kernel, _ = textbook_fit(samples)
        flows["kernel ridge"] = samples.flow(tested.pressures, lambda rows: kernel.predict(rows, np.zeros(len(rows))))

    dynamic = np.abs(tested.flow[:, 2:3] - tested.flow[:, 3:])
    units = np.where([False, False, True, True] & (dynamic > 0), dynamic / 100, 1)
    errors = {name: (flow - tested.flow) / units for name, flow in flows.items()}
    within = None
    with suppress(ValueError):  # a calibration of format 1 has no intervals
        within = np.mean(np.abs(flows[OURS] - tested.flow) <= calibration.uncertainty(tested.pressures), axis=0)
    title = f"RMS errors on {len(tested)} {kind} rows of {tested.source}"
    return Assessment(title, tested.flow[:, :2], errors, within if len(held_out) else None)
