"""Other solvers of least squares, on the simulated clock."""

import numpy as np

from benchmarks.fit_problems import more_wild
from benchmarks.peers import RecordingClock
from benchmarks.serving import serve


def _residuals(clock, vectors):
    return [outcome.residuals for outcome in clock.generation(list(map(clock.point, vectors)))]


def least_squares(clock):
    """The columns of its Jacobian are evaluated in parallel."""
    from scipy import optimize

    optimize.least_squares(
        lambda vector: _residuals(clock, [vector])[0], clock.case.start, bounds=(clock.low, clock.high),
        x_scale=clock.high - clock.low, ftol=None, xtol=1e-15, gtol=None,
        workers=lambda _, vectors: _residuals(clock, vectors),
    )  # fmt: skip


def dfo_ls(clock):
    """It has no use for more than one worker."""
    import dfols

    np.random.seed(clock.seed)
    dfols.solve(
        lambda vector: _residuals(clock, [vector])[0], clock.case.start, bounds=(clock.low, clock.high),
        scaling_within_bounds=True, maxfun=10 * clock.evals, rhoend=1e-12,
    )  # fmt: skip


PEERS = {"SciPy least_squares": least_squares, "DFO-LS": dfo_ls}


def evaluated(peer, problem, evals, workers, seed):
    return RecordingClock(more_wild()[problem], evals, workers, seed).run(PEERS[peer])


if __name__ == "__main__":
    serve(evaluated)
