"""These statistics assume no distribution, since an optimiser's results follow none."""

import itertools
import math

import numpy as np
from scipy import stats

from distevo.comparison.runs import Run, Runs
from distevo.problem.goal import Goal
from distevo.support.arrays import Array


def median_and_interval(values: Array, goal: Goal, level: float) -> tuple[float, tuple[float, ...]]:
    """Return the median, and a confidence interval between order statistics by the binomial law. NaN ranks last."""
    losses = np.sort(np.where(np.isnan(values), np.inf, goal.sign * values))
    outside = max(0, int(stats.binom.ppf(level / 2, len(values), 0.5)) - 1)
    ends = goal.sign * losses[[outside, -1 - outside]]
    return goal.sign * float(np.median(losses)), tuple(sorted(ends.tolist()))


def pooled_ranks(runs: Runs) -> dict[str, Array]:
    """Rank all runs together: those that reach the target by what they spent, then by value, then those with none."""

    def key(run: Run) -> tuple[int, float]:
        return (0, run.spent) if run.reached else (2, 0) if math.isnan(run.value) else (1, runs.goal.sign * run.value)

    keys = [key(run) for group in runs.by_algorithm.values() for run in group]
    levels = sorted(set(keys))
    ranks = stats.rankdata([levels.index(each) for each in keys])
    return dict(zip(runs.by_algorithm, ranks.reshape(len(runs.by_algorithm), -1), strict=True))


def pairwise_pvalues(ranks: dict[str, Array]) -> dict[tuple[str, str], float]:
    """Return the Mann-Whitney p-value of each pair of algorithms, corrected for the number of pairs."""
    pairs = list(itertools.combinations(ranks, 2))
    raw = [np.nan_to_num(stats.mannwhitneyu(ranks[a], ranks[b]).pvalue, nan=1.0) for a, b in pairs]
    return dict(zip(pairs, holm(np.array(raw)).tolist(), strict=True))


def holm(pvalues: Array) -> Array:
    """Return p-values corrected for multiple tests by Holm's step-down method."""
    order = pvalues.argsort()
    corrected = np.empty(len(pvalues))
    corrected[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(corrected, 1)
