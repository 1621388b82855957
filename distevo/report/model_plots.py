"""These plots show a run's surrogate model: how well it predicts, and what it says of each variable."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distevo.problem.space import Space
from distevo.problem.trial import vector_of
from distevo.report.analysis import Analysis
from distevo.report.style import BLUE, GREY, RED, drawable, is_wide, label, panels, variable_axis
from distevo.support.arrays import Array

MOST_EFFECTS = 6  # variables
CURVE_POINTS = 41
TINY = 1e-300


def prediction(run: Analysis) -> Figure | None:
    """Plot each modelled quantity's cross-validated predictions against its actual values."""
    if not run.modelled:
        return None
    figure, axes = panels(len(run.modelled), max(3, len(run.modelled)), 3.0)
    for panel, name in zip(axes, run.modelled, strict=True):
        surface = run.surfaces[name]
        both = drawable(np.array([surface.actual, surface.held_out]))
        ends = [np.nanmin(both), np.nanmax(both)]
        panel.plot(ends, ends, color="black", linewidth=0.8)
        panel.plot(*both, "o", color=BLUE if surface.is_trusted else RED, ms=4, mew=0, alpha=0.6)
        if is_wide(both) and ends[0] > 0:
            panel.set(xscale="log", yscale="log")
        panel.set(xlabel="actual", ylabel="predicted")
        panel.set_title(label(name, 24) + ("" if surface.is_trusted else ": too poor to trust"), fontsize="medium")
    return figure


def effects(run: Analysis) -> Figure | None:
    """Plot the effect of one variable at a time, in a row for each quantity whose model can be trusted."""
    names = [name for name in run.modelled if run.surfaces[name].is_trusted]
    if not names:
        return None
    space, best = run.space, run.summary.best
    centre = vector_of(best) if best else space.decode(np.zeros(space.dimension))
    is_used = ~space.unused(centre)
    lines = {int(index): _line(space, centre, axis) for axis, index in enumerate(space.free) if is_used[index]}
    if not lines:
        return None
    if len(lines) > MOST_EFFECTS:
        spans = np.array(
            [[np.ptp(drawable(run.surfaces.predict(n, line)[0])) for line in lines.values()] for n in names]
        )
        weights = (spans / (spans.max(axis=1, keepdims=True) + TINY)).sum(axis=0)
        lines = {
            index: lines[index] for index in np.array([*lines])[np.argsort(-weights, kind="stable")[:MOST_EFFECTS]]
        }

    figure, axes = panels(len(names) * len(lines), len(lines), 2.0 if len(names) > 1 else 2.8)
    for name, row in zip(names, np.reshape(np.array(axes), (len(names), -1)), strict=True):
        for panel, (index, line) in zip(row, lines.items(), strict=True):
            _effect(panel, run, name, index, line, centre)
            if panel is not row[0]:
                panel.sharey(row[0])
            panel.tick_params(labelleft=panel is row[0], labelbottom=name == names[-1])
            panel.set_xlabel(label(space.names[index], 20) if name == names[-1] else "")
        row[0].set_ylabel(label(name, 20))
        row[0].autoscale(axis="y")
    return figure


def _line(space: Space, centre: Array, axis: int) -> Array:
    """Return vectors that differ from the centre in one variable, from its lower bound to its upper."""
    points = np.tile(space.encode(centre), (CURVE_POINTS, 1))
    points[:, axis] = np.linspace(-1, 1, CURVE_POINTS)
    index = space.free[axis]
    values = np.unique(np.append(space.decode(points)[:, index], centre[index]))
    line = np.tile(centre, (len(values), 1))
    line[:, index] = values
    return line


def _effect(panel: Axes, run: Analysis, name: str, index: int, line: Array, centre: Array) -> None:
    surfaces = run.surfaces
    across, values, errors = map(drawable, (line[:, index], *surfaces.predict(name, line)))
    error, near = 2 * errors, np.where(surfaces.is_far(line), np.nan, values)
    if index in run.space.choices:
        panel.plot(across, values, "o", color=GREY, fillstyle="none")
        panel.errorbar(across, near, error, fmt="o", color=BLUE)
    else:
        panel.plot(across, values, "--", color=GREY)
        panel.plot(across, near, color=BLUE)
        panel.fill_between(across, near - error, near + error, color=BLUE, alpha=0.15, linewidth=0)
    if run.summary.best:
        is_best = line[:, index] == centre[index]
        panel.plot(across[is_best], values[is_best], "*", color="black", markersize=10)
    panel.locator_params(nbins=4)
    variable_axis(panel, run.space.variables[index])
