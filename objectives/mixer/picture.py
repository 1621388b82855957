"""The temperature field of a design."""

import os
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from objectives.mixer.model import simulate


def draw(design: Mapping[str, float], path: str | os.PathLike[str]) -> None:
    """Two periods of the inlet and of the outlet."""
    flow = simulate(design["height"], design["width"], design["ratio"], resolution=3)
    figure = Figure(figsize=(9, 4), layout="constrained")
    figure.suptitle(", ".join(f"{name} {value:.3g}" for name, value in design.items()))
    for axes, title, section in zip(figure.subplots(1, 2), ("Inlet", "Outlet"), (flow.inlet, flow.outlet), strict=True):
        field = np.tile(np.hstack([section.temperature, section.temperature[:, ::-1]]), 2)
        image = axes.imshow(field, "coolwarm", origin="lower", extent=(0, 4 * design["width"], 0, 1), aspect="auto")
        axes.set(title=title, xlabel="span (duct heights)", ylabel="height")
        figure.colorbar(image, label="temperature (cold 0, hot 1)")
    figure.savefig(path, dpi=110)
