"""These plots suit one kind of problem each: a Pareto front, a fitted curve, or several fidelities."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distevo.problem import pareto
from distevo.report import parts
from distevo.report.analysis import Analysis
from distevo.report.fit_analysis import FittedCurve
from distevo.report.style import BLUE, GREY, MOST_DOTS, ORANGE, drawable, label, panels, thinned
from distevo.support.arrays import Array

MOST_CURVES = 6
MOST_NUMBERED = 8  # members of a front
VIEW = (-1, 1.6)  # of each objective, on the front's scale. The first trials would dwarf the front


def front(run: Analysis) -> Figure | None:
    """Plot each pair of objectives. With two, some members are labelled with their trial's number."""
    if not (found := run.summary.front):
        return None
    goal, members = run.record.goal, found.members
    pairs = list(itertools.combinations(range(len(goal.objectives)), 2))
    figure, axes = panels(len(pairs), min(3, len(pairs)), 4.8 if len(pairs) == 1 else 3.2)
    losses, rows = goal.losses(members), thinned(len(run.done))
    on_front, tried, balanced = (
        drawable(each * goal.signs) for each in (losses, run.losses[rows], goal.losses([found.balanced]))
    )
    in_view = np.ones_like(tried, dtype=bool) if len(members) < 3 else _in_view(losses, run.losses[rows])
    for panel, pair in zip(axes, map(list, pairs), strict=True):
        is_shown, is_feasible = in_view[:, pair].all(axis=1), run.feasible[rows]
        _dots(panel, tried[is_shown & is_feasible][:, pair], GREY, "dominated", 3)
        _dots(panel, tried[is_shown & ~is_feasible][:, pair], ORANGE, "infeasible or outside", 3)
        _dots(panel, on_front[thinned(len(members))][:, pair], BLUE, "front", 5)
        panel.plot(*balanced[:, pair].T, "*", color="black", markersize=13, label="balanced")
        across, up = (goal.objectives[index] for index in pair)
        panel.set_xlabel(label(across) + " (maximised)" * across.maximize)
        panel.set_ylabel(label(up) + " (maximised)" * up.maximize)
    for row in _evenly_along(pareto.Scale.of(losses)(losses)) if len(pairs) == 1 else ():
        axes[0].annotate(str(members[row].number), on_front[row], xytext=(5, 5), textcoords="offset points")
    keys = {name: key for panel in axes for key, name in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(keys.values(), keys, loc="outside upper right", ncols=4, frameon=False)
    return figure


def fit(run: Analysis) -> Figure | None:
    """Plot a row for each curve of a fit: the model over the data, and then their difference."""
    if not (run.fit and (curves := run.fit.curves[:MOST_CURVES])):
        return None
    columns = 1 + any(curve.measured is not None for curve in curves)
    figure, axes = panels(columns * len(curves), columns, 3.4 if len(curves) == 1 else 2.6)
    for curve, row in zip(curves, np.reshape(np.array(axes), (-1, columns)), strict=True):
        _curve(row[0], row[-1], curve)
    return figure


def fidelities(run: Analysis) -> Figure | None:
    """Plot the truth against each coarse fidelity, for the designs that have both."""
    goal = run.record.goal
    pairs = {
        each.name: each.pairs for each in parts.fidelities(run.record) if each.pairs is not None and len(each.pairs)
    }
    if not pairs:
        return None
    names = [*map(str, goal.objectives), *(f"excess of {constraint.quantity}" for constraint in goal.constraints)]
    figure, axes = panels(len(pairs), min(2, len(pairs)), 3.8)
    name = label(names[parts.telling_quantity(goal)])
    for panel, (fidelity, points) in zip(axes, pairs.items(), strict=True):
        _dots(panel, points := drawable(points), BLUE, "design", 5)
        panel.plot(*[[points.min(), points.max()]] * 2, color=GREY, linewidth=0.8, label="equal")
        panel.set(xlabel=f"{name}, {label(fidelity)}", ylabel=f"{name}, {label(str(goal.conditions.truth))}")
    axes[0].legend(frameon=False)
    return figure


def _curve(on_data: Axes, difference: Axes, curve: FittedCurve) -> None:
    name, places = curve.across or ("index", np.arange(len(curve.misfit), dtype=float))
    rows = places.argsort(kind="stable")[:: 1 + len(places) // (4 * MOST_DOTS)]
    across, size = drawable(places[rows]), 4 if len(rows) < 200 else 2
    difference.plot(across, drawable(curve.misfit[rows]), "o", color=BLUE, ms=size, mew=0)
    difference.axhline(0, color="black", linewidth=0.8)
    difference.set(xlabel=label(name), ylabel=label(curve.name) if curve.measured is None else "best less measured")
    if curve.measured is not None:
        on_data.plot(across, drawable(curve.measured[rows]), "o", color=GREY, ms=size, mew=0, label="measured")
        modelled = drawable((curve.measured + curve.misfit)[rows])
        on_data.plot(across, modelled, "-" if len(rows) > 1 else "x", color=BLUE, label="best")
        on_data.set(xlabel=label(name), ylabel=label(curve.name))
        on_data.legend(frameon=False)
    elif on_data is not difference:
        on_data.set_axis_off()


def _dots(axes: Axes, points: Array, colour: str, name: str, size: float) -> None:
    if len(points):
        axes.plot(*points.T, "o", color=colour, ms=size, mew=0, label=name)


def _in_view(front: Array, losses: Array) -> Array:
    scaled = pareto.Scale.of(front)(losses)
    return np.asarray((VIEW[0] <= scaled) & (scaled <= VIEW[1]))


def _evenly_along(front: Array) -> list[int]:
    """Return rows that are evenly spaced along a scaled front of two objectives."""
    along = front[:, 0] - front[:, 1]
    return sorted({int(np.abs(along - place).argmin()) for place in np.linspace(-1, 1, MOST_NUMBERED)})
