"""What all our pictures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distevo.support.arrays import Array
from distevo.support.text import printable, shortened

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


def value_axis(axes: Axes, values: Array, name: str = "value", maximize: bool = False) -> None:
    """Logarithmic where that suits. Otherwise the worst values are left off if they would flatten the rest."""
    axes.set_ylabel(name)
    finite, sign = values[np.isfinite(values)], -1 if maximize else 1
    if is_wide(finite) and not maximize:
        _logarithmic(axes, finite)
    elif len(finite) > 20:
        best, most, worst = np.quantile(sign * finite, [0, 0.75, 1])
        if worst - best > 20 * (most - best) > 0:
            axes.set_ylim(*sorted(sign * (best + (most - best) * np.array([-0.2, 4]))))
            axes.set_ylabel(f"{name} (worst left off)")


def _logarithmic(axes: Axes, values: Array) -> None:
    if values.min() > 0:
        axes.set_yscale("log")
        return
    # Zero, which is often the very best value, gets a place of its own below the decades.
    most = np.log10(values.max())
    least = np.floor(max(np.log10(values[values > 0].min()), most - 200))  # the scale overflows with more
    axes.set_yscale("symlog", linthresh=10**least, linscale=(most - least) / 8)
    axes.set_ylim(-(10**least) / 2, 3 * 10**most)
    axes.set_yticks([0, *10 ** np.arange(least, most, np.ceil((most - least) / 6))])


def whole_ticks(axis: Axis) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def drawable(values: Array) -> Array:
    """Axes overflow near the ends of the doubles."""
    return np.where(np.abs(values) < 1e-150, 0, np.clip(values, -1e150, 1e150))
