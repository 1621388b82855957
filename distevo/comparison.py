"""The outcome of `compare`, and its statistics."""

import itertools
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from distevo import checks
from distevo._types import Array
from distevo.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNIFICANT = 0.05


@dataclass(frozen=True)
class Run:
    value: float  # NaN if nothing feasible was found
    nfev: int
    reached: bool  # the target
    spent: float  # of the budget, in its own unit
    steps: list[float]  # where the best value changed, in that unit
    bests: list[float]

    def best_at(self, spent: Array) -> Array:
        return np.array([math.nan, *self.bests])[np.searchsorted(self.steps, spent, side="right")]


class Comparison:
    """Print it for a table. Each dict is by the algorithms' names.

    `values` and `nfev` have an entry for each seed. `intervals` hold the medians with 95% confidence, given
    six seeds or more. `pvalues` are by pair: Mann-Whitney tests, Holm-corrected over all pairs. Runs that
    reach a target rank by what they spent on it, ahead of those that do not. `best` has the best mean rank.
    """

    def __init__(self, runs: dict[str, list[Run]], axis: str, maximize: bool) -> None:
        from scipy import stats  # takes a second to import

        self._runs, self._axis, self._maximize = runs, axis, maximize
        sign = -1 if maximize else 1
        self.values = {name: np.array([run.value for run in group]) for name, group in runs.items()}
        self.nfev = {name: np.array([run.nfev for run in group]) for name, group in runs.items()}
        losses = {name: np.sort(np.where(np.isnan(v), np.inf, sign * v)) for name, v in self.values.items()}
        self.medians = {name: sign * float(np.median(loss)) for name, loss in losses.items()}
        seeds = len(next(iter(losses.values())))
        outside = max(0, int(stats.binom.ppf(SIGNIFICANT / 2, seeds, 0.5)) - 1)
        self.intervals = {
            name: tuple(sorted((sign * loss[[outside, -1 - outside]]).tolist())) for name, loss in losses.items()
        }

        def key(run: Run) -> tuple[int, float]:
            return (0, run.spent) if run.reached else (2, 0) if math.isnan(run.value) else (1, sign * run.value)

        levels = sorted({key(run) for group in runs.values() for run in group})
        pooled = stats.rankdata([levels.index(key(run)) for group in runs.values() for run in group])
        ranks = dict(zip(runs, pooled.reshape(len(runs), seeds), strict=True))
        self._order = sorted(runs, key=lambda name: ranks[name].mean())
        self.best = self._order[0]
        pairs = list(itertools.combinations(runs, 2))
        raw = [np.nan_to_num(stats.mannwhitneyu(ranks[a], ranks[b]).pvalue, nan=1.0) for a, b in pairs]
        self.pvalues = dict(zip(pairs, holm(np.array(raw)).tolist(), strict=True))

    @property
    def verdict(self) -> str:
        if np.isnan(self.values[self.best]).all():
            return "No run found a feasible point."
        if not self.pvalues:
            return f"{self.best} was the only algorithm."
        if level := [name for name in self._order[1:] if self._against_best(name) >= SIGNIFICANT]:
            return f"{self.best} ranks first, but these runs do not show it to beat {', '.join(level)}."
        return f"{self.best} is better than each of the others (p < {SIGNIFICANT})."

    def plot(self, kind: str = "convergence") -> "Figure":
        """The kinds are convergence and histograms."""
        from distevo.report.comparison import PLOTS

        return PLOTS[checks.one_of("plot", kind, PLOTS)](self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file that needs no network."""
        from distevo.report.comparison import page

        Path(path).write_text(page(self), encoding="utf-8")

    def __repr__(self) -> str:
        rows = [[printable(cell) for cell in row] for row in self._table()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, printable(self.verdict)])

    def _against_best(self, name: str) -> float:
        return float(self.pvalues[(name, self.best) if (name, self.best) in self.pvalues else (self.best, name)])

    def _table(self) -> list[list[str]]:
        seeds = len(self.values[self.best])
        rows = [["algorithm", f"median of {seeds}", "95% interval" if seeds > 5 else "range", "evaluations", "p"]]
        for name in self._order:
            interval = "{:.4g} to {:.4g}".format(*self.intervals[name])
            p = "" if name == self.best else f"{self._against_best(name):.2g}"
            rows.append([name, f"{self.medians[name]:.6g}", interval, f"{np.median(self.nfev[name]):,.0f}", p])
        if any(run.reached for runs in self._runs.values() for run in runs):
            counts = (f"{sum(run.reached for run in self._runs[name])} of {seeds}" for name in self._order)
            for row, cell in zip(rows, ("reached the target", *counts), strict=True):
                row.insert(-1, cell)
        return rows


def holm(pvalues: Array) -> Array:
    order = pvalues.argsort()
    corrected = np.empty(len(pvalues))
    corrected[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(corrected, 1)
