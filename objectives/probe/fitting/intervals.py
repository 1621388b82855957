"""A calibration's 95% intervals come from its leave-one-out errors.

The size of the errors is estimated for each speed and round each angle. One factor for each output then makes the
intervals hold 95% of the errors, each judged by the others alone.
"""

import numpy as np
from scipy.spatial import KDTree

from objectives.network import Array
from objectives.probe.coverage import Margins
from objectives.probe.fitting.samples import Samples
from objectives.probe.measurements import group_means

CONFIDENCE = 0.95
NEIGHBOURS = 16
PRIOR = 4  # the typical error counts as so many more neighbours
TINY = 1e-12  # the error of an angle that was never varied


def margins(samples: Samples, errors: Array) -> Margins:
    """Return the half widths, by angle and by speed, of intervals that hold 95% of these errors."""
    sizes, levels = np.abs(errors) + TINY, samples.dynamic_pressures
    speed = np.abs(samples.dynamic[:, None] - levels).argmin(axis=1) if len(levels) else np.zeros(len(sizes), int)
    by_speed = np.array([np.median(sizes[speed == level], axis=0) for level in range(speed.max() + 1)])
    sizes /= by_speed[speed]

    groups = samples.groups
    angles = samples.measurements.flow[samples.one_of_each_angle, :2]
    by_angle = group_means(groups, sizes)
    near = by_angle[KDTree(angles).query(angles, k=min(NEIGHBOURS + 1, len(angles)))[1]]  # itself first

    def local(neighbours: Array) -> Array:
        return np.asarray((neighbours.sum(axis=1) + PRIOR) / (neighbours.shape[1] + PRIOR))[groups]

    factor = np.quantile(sizes / local(near[:, 1:]), CONFIDENCE, axis=0, method="higher")
    patterns = samples.patterns[samples.one_of_each_angle]
    gaps = KDTree(patterns).query(patterns, k=2)[0][groups, 1] + TINY
    return Margins(factor * local(near[:, :-1]), by_speed, gaps)
