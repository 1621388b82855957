"""Leave-one-out errors can be found without fitting again.

A penalised linear fit has fitted values H y, with H = F F'. Had the samples G been left out, their errors would be

    e_G = (I - H_GG)^-1 r_G,    where r are the residuals.

G is all the samples of one angle, since an angle that is known at another speed is not new. A network is linearised
in its weights for this.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from objectives.network import Array

LEAST_GAP = 1e-9  # of I - H. A fit that is nearer to interpolating has rounding errors for residuals
UNKNOWN_ERROR = 10.0  # standard deviations: enough to rule such a fit out


@dataclass(frozen=True, eq=False)
class Influence:
    """An `Influence` says how a network's residuals change when an angle is left out of its training.

    Leaving out the angle of sample i adds factors[output, j] @ shifts[i] to the residual of sample j.
    """

    factors: Array  # (4, samples, weights)
    shifts: Array  # (samples, weights)


def blocks(groups: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    """Yield, for each size of group, an array of (groups, size) that holds their samples."""
    order, sizes = groups.argsort(kind="stable"), np.bincount(groups)
    for size in np.unique(sizes):
        yield order[sizes[groups[order]] == size].reshape(-1, size)


def left_out(hat: Array, residuals: Array) -> Array:
    """Return the errors e_G = (I - H_GG)^-1 r_G, for stacks of H_GG and r_G."""
    gaps, axes = np.linalg.eigh(np.eye(hat.shape[-1]) - hat)
    errors = axes @ (axes.mT @ residuals / np.maximum(gaps, LEAST_GAP)[..., None])
    return np.where(gaps[..., :1, None] > LEAST_GAP, errors, UNKNOWN_ERROR)
