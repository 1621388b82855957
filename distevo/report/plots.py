"""These functions plot a run. Each returns None if the run has nothing of that kind to show."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from distevo.problem.batch import Batch
from distevo.problem.constraint import Constraint
from distevo.problem.outputs import VALUE
from distevo.problem.response import FAILURES, State
from distevo.problem.trial import steps_of, vectors_of
from distevo.problem.variables import Choice
from distevo.report import goal_plots, model_plots, progress
from distevo.report.analysis import Analysis
from distevo.report.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    drawable,
    is_wide,
    label,
    panels,
    range_without_outliers,
    thinned,
    value_axis,
    variable_axis,
    whole_ticks,
)
from distevo.report.summary import Summary
from distevo.support import checks
from distevo.support.arrays import Array, Indices

MOST_PANELS, MOST_TRACES = 12, 150
COLOURS = {
    State.DONE: BLUE, State.FAILED: RED, State.TIMEOUT: ORANGE, State.PRUNED: "#8073ac", State.CANCELLED: GREY,
    State.RUNNING: "#92c5de",
}  # fmt: skip


class Plot(NamedTuple):
    """A plot has a title, a function that draws it, and a test of whether it belongs in the report."""

    title: str
    draw: Callable[[Analysis], Figure | None]
    is_telling: Callable[[Analysis], bool] = lambda run: True  # enough for a place in the report


def plot(summary: Summary, kind: str) -> Figure:
    """Return the plot of this kind, or raise `ValueError` if the run has nothing to show in it."""
    figure = PLOTS[checks.one_of("plot", kind, PLOTS)].draw(Analysis(summary))
    if figure is None:
        raise ValueError(f"this run has nothing to show in a plot of {kind}")
    return figure


def convergence(run: Analysis) -> Figure | None:
    """Plot the best value so far, or a front's hypervolume, against time and against evaluations."""
    if not run.has_values:
        return None
    if run.summary.front:
        return _hypervolumes(run)
    figure, axes = panels(2, 2, 3.6)
    changes = np.union1d(np.flatnonzero(np.diff(run.best, prepend=np.nan) != 0), [len(run.best) - 1])
    for panel, across, name in zip(axes, (run.times, run.counts), ("time (s)", "evaluations"), strict=True):
        _dots(panel, run, across)
        panel.step(across[changes], drawable(run.best[changes]), where="post", color="black", label="best so far")
        panel.set_xlabel(name)
    axes[1].legend(frameon=False)
    return figure


def _hypervolumes(run: Analysis) -> Figure:
    figure, axes = panels(2, 2, 3.6)
    rows, hypervolumes = run.hypervolumes
    for panel, across, name in zip(axes, (run.times, run.counts), ("time (s)", "evaluations"), strict=True):
        panel.step(across[rows], drawable(hypervolumes), where="post", color="black")
        panel.set(xlabel=name, ylabel="hypervolume")
    return figure


def timeline(run: Analysis) -> Figure | None:
    """Plot a bar for each trial in its worker's row, coloured by its state, so that idle time shows."""
    trials = run.calls
    if not trials:
        return None
    names = sorted({trial.worker or "" for trial in trials}, key=lambda name: (len(name), name))
    rows = {name: row for row, name in enumerate(names)}
    figure, (axes,) = panels(1, 1, min(8, 1.6 + 0.22 * len(names)))
    for state, colour in COLOURS.items():
        spans = [
            (t.started, run.record.elapsed if t.finished is None else t.finished, rows[t.worker or ""])
            for t in trials
            if t.state is state
        ]
        start, end, row = np.array(spans).reshape(-1, 3).T
        corners = np.array([(start, row - 0.4), (end, row - 0.4), (end, row + 0.4), (start, row + 0.4)])
        wide = end - start > run.record.elapsed / 200
        # White edges tell wide bars apart, and would erase thin ones. Its own colour keeps a brief failure in sight.
        for chosen, edge in ((wide, "white"), (~wide, "none" if state is State.DONE else colour)):
            shapes = list(corners.transpose(2, 0, 1)[chosen])
            bars = PolyCollection(shapes, facecolors=colour, edgecolors=edge, linewidths=0.5)
            axes.add_collection(bars, autolim=False)
    shown = range(0, len(names), 1 + len(names) // 32)
    axes.set_yticks(shown, [label(names[row], 24) for row in shown])
    axes.set(xlabel="time (s)", xlim=(0, run.record.elapsed or 1), ylim=(len(names) - 0.4, -0.6))
    keys = [Patch(color=c, label=state) for state, c in COLOURS.items() if any(t.state is state for t in trials)]
    keys.append(Patch(facecolor="white", edgecolor=GREY, label="idle"))
    figure.legend(handles=keys, loc="outside upper right", ncols=6, frameon=False)
    return figure


def variables(run: Analysis) -> Figure | None:
    """Plot the value against each of the most important variables, with failed trials marked along the top."""

    def used(vectors: Array) -> Array:
        return np.where(run.space.unused(vectors), np.nan, vectors)

    if not run.done and not run.failed:
        return None
    shown, failed = _leading(run), vectors_of(run.failed, run.space)[:: 1 + len(run.failed) // 500]
    done, failed = used(run.vectors), used(failed)
    figure, axes = panels(len(shown), min(3, len(shown)), 2.8)
    for panel, index in zip(axes, shown, strict=True):
        variable = run.space.variables[index]
        _dots(panel, run, drawable(done[:, index]))
        if len(failed):
            along_top = panel.get_xaxis_transform()
            places = drawable(failed[:, index]), np.full(len(failed), 0.98)
            panel.plot(*places, "|", color=RED, label="failed", transform=along_top)
        if best := run.summary.best:
            place = used(vectors_of([best], run.space))[:, index], np.array([best.value])
            panel.plot(*map(drawable, place), "*", color="black", markersize=11, label=run.best_word)
        panel.set_xlabel(label(run.space.names[index]))
        if isinstance(variable, Choice):
            variable = run.space.choices[index]
        variable_axis(panel, variable)
        if not run.done:
            panel.set_yticks([])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    return figure


def importance(run: Analysis) -> Figure | None:
    """Plot a bar for each of the most important variables, to show its share in the objective's variation."""
    if run.importance is None or run.space.dimension < 2:
        return None
    shown = _leading(run)[::-1]
    figure, (axes,) = panels(1, 1, 1 + 0.25 * len(shown))
    shares, _, alone = run.importance
    axes.barh(range(len(shown)), shares[shown], color=BLUE, alpha=1 if alone is None else 0.35, label="with others too")
    if alone is not None:
        axes.barh(range(len(shown)), alone[shown], color=BLUE, label="alone")
        figure.legend(loc="outside right upper", frameon=False)
    axes.set_yticks(range(len(shown)), [label(run.space.names[index]) for index in shown])
    axes.set_xlabel(f"share of the variation in {_objective(run)}, by {run.importance.method}")
    return figure


def constraints(run: Analysis) -> Figure | None:
    """Plot each constraint against the number of evaluations, with a line at its limit."""
    count = min(MOST_PANELS, max((len(trial.constraints) for trial in run.done), default=0))
    if not count:
        return None
    figure, axes = panels(count, min(3, count), 2.8)
    rows, named = thinned(len(run.done)), run.record.goal.constraints
    for index, panel in enumerate(axes):
        excesses = np.array([t.constraints[index] if index < len(t.constraints) else np.nan for t in run.done])
        values, limit, name = excesses[rows], 0.0, None
        if index < len(named):
            values, limit, name = _in_its_units(run, named[index], rows)
        values, limit = drawable(values), float(drawable(np.array(limit)))
        colours = np.where(excesses[rows] > 0, ORANGE, BLUE).tolist()
        panel.scatter(run.counts[rows], values, s=8, c=colours, linewidths=0)
        panel.axhline(limit, color="black", linewidth=0.8)
        panel.set(xlabel="evaluations", ylabel=name)
        low, high = range_without_outliers(values[np.isfinite(values)], limit)
        if (is_off := (values < low) | (values > high)).any():
            margin = (high - low) / 12
            edges = np.clip(values[is_off], low - margin / 2, high + margin / 2)
            panel.scatter(run.counts[rows][is_off], edges, s=24, c=np.array(colours)[is_off], marker="x")
            note = f"{name} (largest left off)" if name else "largest left off"
            panel.set(ylim=(low - margin, high + margin), ylabel=note)
        met = f"met by {np.sum(excesses <= 0):,} of {np.isfinite(excesses).sum():,}"
        panel.set_title(
            f"{label(named[index], 40)}\n{met}" if name else f"constraint {index}: {met}", fontsize="medium"
        )
    return figure


def population(run: Analysis) -> Figure | None:
    """Plot each generation's best value, diversity and difference length, and any violations of the bounds."""
    if len(run.record.generations) < 2:
        return None
    evals, *measures = drawable(np.array(run.record.generations, dtype=float)).T
    names = ["best", "diversity", "difference length", "bound violations"][: 4 if measures[-1].any() else 3]
    figure, axes = panels(len(names), 2 if len(names) == 4 else 3, 2.4)
    for panel, values, name in zip(axes, measures, names, strict=False):
        panel.plot(evals, values, color=BLUE)
        panel.set_xlabel("evaluations")
        if name == "best":
            value_axis(panel, values, f"best {_objective(run)}", run.record.goal.maximize)
        else:
            value_axis(panel, values if is_wide(values) else values[:0], name)
        if name == "bound violations":
            whole_ticks(panel.yaxis)
    return figure


def traces(run: Analysis) -> Figure | None:
    """Plot the progress of the running evaluations and the latest others, beside the best trial's."""
    summary = run.summary
    reported = [(trial, each) for trial in run.record.trials for each in trial.evaluations if steps_of(each)]
    of_the_best = [(trial, each) for trial, each in reported if trial is summary.best]
    latest_first = (progress.trace(summary, *each) for each in reversed(of_the_best or reported))
    if not (like := next(filter(None, latest_first), None)):
        return None
    others = (progress.trace(summary, *each, like.name) for each in reported[-MOST_TRACES:])
    drawn = [each for each in others if each and each.evaluation.state is not State.RUNNING]
    running = [progress.trace(summary, each.trial, each.evaluation, like.name) for each in progress.running(summary)]
    kinds = {
        "pruned": (GREY, 0.8, [each for each in drawn if each.evaluation.state is State.PRUNED]),
        "failed": (RED, 0.8, [each for each in drawn if each.evaluation.state in FAILURES]),
        "done": (BLUE, 0.8, [each for each in drawn if each.evaluation.state is State.DONE]),
        "best": ("black", 2.0, [like] * bool(of_the_best)),
        "running": (ORANGE, 2.0, list(filter(None, running))),
    }
    figure, (axes,) = panels(1, 1, 3.8)
    for kind, (colour, width, group) in kinds.items():
        for place, each in enumerate(group):
            axes.plot(each.steps, drawable(each.values), color=colour, lw=width, label=None if place else kind)
            axes.plot(each.steps[-1], drawable(each.values[-1:]), ".", color=colour)
    values = np.concatenate([each.values for each in (like, *drawn)])
    is_maximised = run.record.goal.maximize and like.name == run.record.goal.objective_names[0]
    value_axis(axes, drawable(values), label(like.name), is_maximised)
    axes.set_xlabel("step")
    whole_ticks(axes.xaxis)
    if axes.lines:
        axes.legend(frameon=False)
    return figure


def _has_searched(run: Analysis) -> bool:
    return run.values_vary and run.summary.nfev > 1 and not run.record.goal.is_sweep


def _has_several_workers(run: Analysis) -> bool:
    return len({call.worker for call in run.calls}) > 1


# In the order of the report. A new plot is a function above, and a line here.
PLOTS = {
    "front": Plot("The front", goal_plots.front),
    "fit": Plot("The fit", goal_plots.fit),
    "convergence": Plot("Convergence", convergence, _has_searched),
    "progress": Plot("Progress of the evaluations", traces),
    "fidelities": Plot("Coarse against fine", goal_plots.fidelities),
    "timeline": Plot("Workers", timeline, _has_several_workers),
    "importance": Plot("Which variables matter", importance),
    "variables": Plot("{objective} against each variable", variables, lambda run: run.values_vary),
    "prediction": Plot("The run as a model", model_plots.prediction),
    "effects": Plot("What each variable does", model_plots.effects),
    "constraints": Plot("Constraints", constraints, lambda run: len(run.done) > 1 and run.summary.nfev > 1),
    "population": Plot("The population", population),
}  # fmt: skip


def _dots(axes: Any, run: Analysis, across: Any) -> None:
    rows, values = thinned(len(run.done)), drawable(run.values)
    size = 4.0 if len(rows) < 500 else 2.0
    is_infeasible = ~(run.feasible | run.is_outside)
    kinds = ((run.is_outside, GREY, "outside"), (is_infeasible, ORANGE, "infeasible"), (run.feasible, BLUE, "trial"))
    for is_of_kind, colour, name in kinds:
        if len(chosen := rows[is_of_kind[rows]]):
            axes.plot(across[chosen], values[chosen], "o", color=colour, ms=size, mew=0, alpha=0.6, label=name)
    value_axis(axes, values, _objective(run), run.record.goal.maximize)


def _objective(run: Analysis) -> str:
    return label(run.record.goal.objective or VALUE)


def _in_its_units(run: Analysis, constraint: Constraint, rows: Indices) -> tuple[Array, float, str]:
    """Return a constraint's quantity, limit and name. If the limit varies, return their difference and zero."""
    assert run.record.goal.names
    batch = Batch(run.record.goal.names, run.vectors[rows], [run.done[row].outputs for row in rows])
    quantities, limits = batch.sides(constraint)
    if limits.min() == limits.max():
        return quantities, limits[0], label(constraint.quantity)
    return quantities - limits, 0.0, f"{label(constraint.quantity, 16)} less {label(constraint.limit, 16)}"


def _leading(run: Analysis) -> Indices:
    free = run.space.free
    order = np.argsort(-run.importance.shares[free], kind="stable") if run.importance else np.arange(len(free))
    return free[order[:MOST_PANELS]]
