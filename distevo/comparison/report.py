"""A comparison is shown as plots, and as a page that holds them."""

import numpy as np
from matplotlib.figure import Figure

from distevo.comparison.runs import Runs
from distevo.report import html
from distevo.report.style import drawable, is_wide, label, panels, value_axis, whole_ticks
from distevo.support.arrays import Array


def page(runs: Runs, verdict: str, table: list[list[str]], best: str, pvalues: dict[tuple[str, str], float]) -> str:
    """Return the HTML report of a comparison: its verdict, its table, its plots and the test of each pair."""
    header, *rows = table
    pairs = [(first, second, f"{p:.2g}") for (first, second), p in pvalues.items()]
    parts = [html.tag("p", verdict), html.table(rows, header)]
    if pairs:
        parts.append(html.tag("p", f"Each p is against {best}, which has the best mean rank.", "note"))
    for kind, draw in PLOTS.items():
        parts += [html.tag("h2", kind.capitalize()), html.picture(draw(runs), kind)]
    if pairs:
        parts += [html.tag("h2", "All pairs"), html.table(pairs, ("", "against", "p (Mann-Whitney, Holm-corrected)"))]
    return html.document("distevo comparison", parts)


def convergence(runs: Runs) -> Figure:
    """Plot each algorithm's median best value against the budget spent, in a band between its quartiles."""
    figure, (axes,) = panels(1, 1, 4.5)
    end = max(run.spent for group in runs.by_algorithm.values() for run in group)
    grid = np.linspace(0, end, 201)[1:]
    drawn, lines = [], []
    for group in runs.by_algorithm.values():
        curves = np.array([run.best_at(grid) for run in group])
        low, middle, high = drawable(_quartiles(curves, runs.goal.sign))
        lines += axes.plot(grid, middle)
        axes.fill_between(grid, low, high, alpha=0.15, color=lines[-1].get_color(), linewidth=0)
        drawn.append(middle)
    values = np.concatenate(drawn)
    value_axis(axes, values if is_wide(values) else values[:0], f"best {runs.measure}: median and quartiles")
    axes.set_xlabel(runs.unit)
    axes.legend(lines, [label(name, 60).lstrip("_") for name in runs.by_algorithm], frameon=False)
    return figure


def _quartiles(curves: Array, sign: int) -> Array:
    """Return the three quartiles. As in the table, a run with no feasible value yet ranks last, and is not a gap."""
    last = len(curves) - 1
    ranked = sign * np.sort(sign * curves, axis=0)
    median = ranked[last // 2] / 2 + ranked[(last + 1) // 2] / 2
    return np.array([ranked[round(last / 4)], median, ranked[last - round(last / 4)]])


def histograms(runs: Runs) -> Figure:
    """Plot a histogram of each algorithm's final values, all on the same bins."""
    finals = {name: drawable(values[np.isfinite(values)]) for name, values in runs.values.items()}
    pooled = np.concatenate(list(finals.values()))
    wide = is_wide(pooled) and pooled.min() > 0
    distinct = len(pooled) and np.ptp(pooled) > 1e-12 * np.abs(pooled).max()
    edges = (np.geomspace if wide else np.linspace)(pooled.min(), pooled.max(), 25).tolist() if distinct else 1
    figure, axes = panels(len(finals), min(3, len(finals)), 2.6)
    for index, (panel, (name, values)) in enumerate(zip(axes, finals.items(), strict=True)):
        panel.hist(values, edges, color=f"C{index}")
        missing = len(runs.values[name]) - len(values)
        across = f"final {runs.measure}" + f" ({missing} found none feasible)" * bool(missing)
        panel.set(title=label(name, 40), xlabel=across, ylabel="runs", xscale="log" if wide else "linear")
        whole_ticks(panel.yaxis)
    return figure


PLOTS = {"convergence": convergence, "histograms": histograms}
