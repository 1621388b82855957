"""A `Comparison` holds the results of `compare`, and shows them as a table, as plots or as a page."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from distevo.comparison.runs import VALUE, Run, Runs
from distevo.problem.goal import Goal
from distevo.support import checks
from distevo.support.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNIFICANT = 0.05


class Comparison:
    """A comparison holds the results of `compare`. Print it for a table. Its dicts are keyed by algorithm name.

    Attributes:
        values: The final value for each seed, or NaN if nothing feasible was found. With several objectives it is
            the hypervolume, on one scale for all runs.
        nfev: The evaluations for each seed.
        medians: The median of each algorithm's values.
        intervals: A 95% confidence interval for each median. With fewer than six seeds it is the range of the values.
        pvalues: The p-value of a Mann-Whitney test for each pair of names, Holm-corrected over all pairs. Runs that
            reach a target rank by what they spent on it, ahead of those that do not.
        best: The name with the best mean rank.
    """

    def __init__(self, runs: dict[str, list[Run]], axis: str, maximize: bool, measure: str = VALUE) -> None:
        from distevo.comparison import statistics  # SciPy, which is slow to import

        self._runs = Runs(runs, axis, Goal.plain(maximize), measure)
        self.values = self._runs.values
        self.nfev = {name: np.array([run.nfev for run in group]) for name, group in runs.items()}
        self.medians: dict[str, float] = {}
        self.intervals: dict[str, tuple[float, ...]] = {}
        for name, values in self.values.items():
            self.medians[name], self.intervals[name] = statistics.median_and_interval(
                values, self._runs.goal, SIGNIFICANT
            )
        ranks = statistics.pooled_ranks(self._runs)
        self._order = sorted(runs, key=lambda name: ranks[name].mean())
        self.best = self._order[0]
        self.pvalues = statistics.pairwise_pvalues(ranks)

    @property
    def verdict(self) -> str:
        """Return one sentence on which algorithm is best, and whether the difference is significant."""
        if np.isnan(self.values[self.best]).all():
            return "No run found a feasible point."
        if not self.pvalues:
            return f"{self.best} was the only algorithm."
        if level := [name for name in self._order[1:] if self._against_best(name) >= SIGNIFICANT]:
            return f"{self.best} ranks first, but these runs do not show it to beat {', '.join(level)}."
        return f"{self.best} is better than each of the others (p < {SIGNIFICANT})."

    def plot(self, kind: str = "convergence") -> "Figure":
        """Return a Matplotlib figure: "convergence" for the best value so far, or "histograms" for the final values."""
        from distevo.comparison.report import PLOTS

        return PLOTS[checks.one_of("plot", kind, PLOTS)](self._runs)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the table and the plots as one HTML file that needs no network."""
        from distevo.comparison.report import page

        text = page(self._runs, self.verdict, self._table(), self.best, self.pvalues)
        Path(path).write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        rows = [[printable(cell) for cell in row] for row in self._table()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, printable(self.verdict)])

    def _against_best(self, name: str) -> float:
        return float(self.pvalues[(name, self.best) if (name, self.best) in self.pvalues else (self.best, name)])

    def _table(self) -> list[list[str]]:
        seeds = len(self.values[self.best])
        median = f"median of {seeds}" if self._runs.measure == VALUE else f"median {self._runs.measure} of {seeds}"
        rows = [["algorithm", median, "95% interval" if seeds > 5 else "range", "evaluations", "p"]]
        for name in self._order:
            interval = "{:.4g} to {:.4g}".format(*self.intervals[name])
            p = "" if name == self.best else f"{self._against_best(name):.2g}"
            rows.append([name, f"{self.medians[name]:.6g}", interval, f"{np.median(self.nfev[name]):,.0f}", p])
        if any(run.reached for runs in self._runs.by_algorithm.values() for run in runs):
            counts = (f"{sum(run.reached for run in self._runs.by_algorithm[name])} of {seeds}" for name in self._order)
            for row, cell in zip(rows, ("reached the target", *counts), strict=True):
                row.insert(-1, cell)
        return rows
