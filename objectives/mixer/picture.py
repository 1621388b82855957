"""These functions draw the temperature field of a design, and the Pareto front of the two factors."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

import distevo
from objectives.mixer.model import simulate


def draw(design: Mapping[str, float], path: str | os.PathLike[str]) -> None:
    """Simulate a design, and save a picture of the temperature over two periods of its inlet and its outlet."""
    flow = simulate(design["height"], design["width"], design["ratio"], resolution=3)
    figure = Figure(figsize=(9, 4), layout="constrained")
    figure.suptitle(", ".join(f"{name} {value:.3g}" for name, value in design.items()))
    for axes, title, section in zip(figure.subplots(1, 2), ("Inlet", "Outlet"), (flow.inlet, flow.outlet), strict=True):
        field = np.tile(np.hstack([section.temperature, section.temperature[:, ::-1]]), 2)
        image = axes.imshow(field, "coolwarm", origin="lower", extent=(0, 4 * design["width"], 0, 1), aspect="auto")
        axes.set(title=title, xlabel="span (duct heights)", ylabel="height")
        figure.colorbar(image, label="temperature (cold 0, hot 1)")
    figure.savefig(path, dpi=110)


def draw_front(front: Sequence[distevo.Trial], table: Sequence[distevo.Trial], path: str | os.PathLike[str]) -> None:
    """Save a plot of the front's trials, which are of `factors`, beside the table's, which are of a `Mixer`."""
    tabled = np.array([(trial.info["loss_factor"], trial.value) for trial in table if trial.value is not None])
    found = np.array([(trial.outputs["loss_factor"], trial.outputs["pattern_factor"]) for trial in front])
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(*tabled.T, "o", color="grey", fillstyle="none", markersize=4, label=f"the table, {len(tabled)} designs")
    axes.plot(*found.T, "o", markersize=4, label=f"the front, {len(found)} designs")
    axes.set(xlabel="loss factor", ylabel="pattern factor", xscale="log")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
