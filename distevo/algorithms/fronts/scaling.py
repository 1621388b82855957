"""The scale on which a search sees its objectives, whatever their units."""

import numpy as np

from distevo import tuning
from distevo.algorithms.archive import Archive
from distevo.problem import pareto


def front_scale(archive: Archive) -> pareto.Scale:
    """Less any far end that gains next to nothing, and would squeeze the rest of the front into a corner."""
    front = archive.losses[archive.front()]
    if len(front) < tuning.SMALLEST_FRONT:
        best = archive.losses[archive.ranking()[: tuning.SMALLEST_FRONT]]
        has_values = np.isfinite(best).all(axis=1)
        return pareto.Scale.of(best[has_values] if has_values.any() else np.zeros_like(best))
    for _ in range(tuning.TRIMS):
        scaled = pareto.Scale.of(front)(front)
        kept = pareto.front_rows(scaled + tuning.LEAST_TRADE * scaled.sum(axis=1, keepdims=True))
        if len(kept) > 1:
            front = front[kept]
    return pareto.Scale.of(front)
