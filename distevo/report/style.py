"""What all our pictures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distevo._types import Array
from distevo.text import printable, shortened

BLUE, ORANGE, RED, GREY = "#2166ac", "#e08214", "#c0392b", "#9aa5b1"


def panels(count: int, columns: int, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def label(text: Any, most: int = 32) -> str:
    """Matplotlib would read what is between dollar signs as a formula."""
    return shortened(printable(str(text)), most).replace("$", r"\$")


def is_wide(values: Array) -> bool:
    """Whether a logarithmic axis suits."""
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() >= 0 < finite.max() and finite.max() > 100 * finite[finite > 0].min())


def value_axis(axes: Axes, values: Array, name: str = "value") -> None:
    """Logarithmic where that suits. Otherwise a few wild values are left off, so that they flatten nothing."""
    axes.set_ylabel(name)
    finite = values[np.isfinite(values)]
    if is_wide(finite):
        axes.set_yscale("log")
    elif len(finite) > 20:
        low, middle, high = np.quantile(finite, [0, 0.75, 1])
        if high - low > 20 * (middle - low) > 0:
            axes.set_ylim(low - (middle - low) / 5, low + 4 * (middle - low))


def drawable(values: Array) -> Array:
    """Axes overflow near the ends of the doubles."""
    return np.where(np.abs(values) < 1e-150, 0, np.clip(values, -1e150, 1e150))
