"""All the plots share these colours, axes and limits."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distevo.problem.variables import Choice, Integer, Variable
from distevo.support.arrays import Array, Indices
from distevo.support.text import printable, shortened

BLUE, ORANGE, RED, GREY = "#2166ac", "#e08214", "#c0392b", "#9aa5b1"
MOST_DOTS = 2500
# A few values that are several times as far out as any other are outliers. So are many that are far beyond.
OUTLIER_GAP, OUTLIER_SHARE, PENALTY_GAP, PENALTY_SHARE, FEWEST_FOR_OUTLIERS = 4, 0.03, 100, 0.25, 6


def panels(count: int, columns: int, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, and its `count` axes. `height` is that of one row, in inches."""
    rows = -(-count // columns)
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def thinned(count: int) -> Indices:
    """Return evenly spaced indices into `count` items, few enough to draw as dots."""
    return np.arange(0, count, 1 + count // MOST_DOTS)


def label(text: Any, most: int = 32) -> str:
    """Return text as a short label. Dollar signs are escaped, or Matplotlib would read a formula between them."""
    return shortened(printable(str(text)), most).replace("$", r"\$")


def is_wide(values: Array) -> bool:
    """Return whether a logarithmic axis suits the values: none is negative, and they span over two decades."""
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() >= 0 < finite.max() and finite.max() > 100 * finite[finite > 0].min())


def value_axis(axes: Axes, values: Array, name: str = "value", maximize: bool = False) -> None:
    """Make the y axis logarithmic if that suits. Otherwise leave off the worst values if they flatten the rest."""
    axes.set_ylabel(name)
    finite, sign = values[np.isfinite(values)], -1 if maximize else 1
    if is_wide(finite) and not maximize:
        _logarithmic(axes, finite)
    elif len(finite) > 20:
        best, most, worst = np.quantile(sign * finite, [0, 0.75, 1])
        if worst - best > 20 * (most - best) > 0:
            axes.set_ylim(*sorted(sign * (best + (most - best) * np.array([-0.2, 4]))))
            axes.set_ylabel(f"{name} (worst left off)")


def range_without_outliers(values: Array, centre: float) -> tuple[float, float]:
    """Return the range of finite values and their centre, without any beyond a wide gap in the distances from it."""
    distances = np.sort(np.abs(values - centre))[::-1]
    beyond = np.arange(1, len(distances))  # each gap
    is_gap = (distances[:-1] > OUTLIER_GAP * distances[1:]) & (beyond <= max(1, OUTLIER_SHARE * len(values)))
    is_gap |= (distances[:-1] > PENALTY_GAP * distances[1:]) & (beyond <= PENALTY_SHARE * len(values))
    reaches = distances[1:][is_gap & (distances[1:] > 0) & (len(values) >= FEWEST_FOR_OUTLIERS)]
    kept = np.append(values[np.abs(values - centre) <= reaches.min(initial=np.inf)], centre)
    return float(kept.min()), float(kept.max())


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


def variable_axis(axes: Axes, variable: Variable) -> None:
    """Suit the x axis to a variable: label a choice's options, or use a logarithmic scale or whole ticks."""
    if isinstance(variable, Choice):
        ticks = range(0, len(variable.options), 1 + len(variable.options) // 10)
        axes.set_xticks(ticks, [label(variable.options[i], 14) for i in ticks], rotation=30, ha="right")
    elif variable.log:
        axes.set_xscale("log")
    elif isinstance(variable, Integer):
        whole_ticks(axes.xaxis)


def whole_ticks(axis: Axis) -> None:
    """Put the ticks of a linear axis at whole numbers only."""
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def drawable(values: Array) -> Array:
    """Return the values with the huge ones clipped and the tiny ones made zero, since axes overflow on those."""
    return np.where(np.abs(values) < 1e-150, 0, np.clip(values, -1e150, 1e150))
