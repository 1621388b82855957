"""The seeds that `trial_seed` gives. They follow from the trials, so they are not stored.

Under noise, a few trials in a row share a seed, and then the next few share another. So neighbours in time are compared
on the same random numbers, and no design can win by suiting one seed. A design never gets the same seed twice.
"""

from collections.abc import Sequence

from distevo.problem.trial import Trial, packed_vector

SHARED_BY = 4  # trials
SEEDS = 900_000_000  # which any solver's 32-bit integer can hold, and LAMMPS takes no more
STRIDE, RUN_STRIDE = 556_230_593, 372_792_209  # prime to that, so no seed comes again before all have been used


def first_seed(run_seed: int) -> int:
    """Return the one seed of a run that is not noisy."""
    return _seed(run_seed, 0)


def seed_of(trials: Sequence[Trial], number: int, run_seed: int) -> int:
    """Return the seed of a trial of a noisy run."""
    first, vector = number - number % SHARED_BY, packed_vector(trials[number])
    return _seed(run_seed, first + sum(packed_vector(each) == vector for each in trials[first:number]))


def _seed(run_seed: int, index: int) -> int:
    return 1 + (RUN_STRIDE * (1 + run_seed) ** 2 + STRIDE * index) % SEEDS
