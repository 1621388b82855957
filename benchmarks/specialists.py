"""Peers for small budgets, several basins or constraints. Each is given a `Clock` of benchmarks/peers.py.

A serial one makes all the evaluations one after another, and so has as many times the clock as there are workers.
"""

from functools import cache, partial
from itertools import count

import numpy as np
from scipy import optimize

from benchmarks.peers import Deadline, gap
from benchmarks.serving import serve


def serially(clock):
    """From a vector to its outcome. The value and the constraints of one point cost one evaluation."""
    calls = count(1)

    @cache
    def outcome(vector):
        if next(calls) > clock.evals:
            raise Deadline
        return clock.evaluate(clock.point(np.array(vector)))

    return lambda vector: outcome(tuple(np.ravel(vector)))


def random_starts(clock):
    rng = np.random.default_rng(clock.seed)
    return (rng.uniform(clock.low, clock.high) for _ in range(clock.evals))


def direct(clock):
    outcome = serially(clock)
    bounds = optimize.Bounds(clock.low, clock.high)
    optimize.direct(lambda x: outcome(x).value, bounds, maxfun=10 * clock.evals, vol_tol=0, len_tol=0)


def dual_annealing(clock):
    outcome = serially(clock)
    optimize.dual_annealing(lambda x: outcome(x).value, optimize.Bounds(clock.low, clock.high), rng=clock.seed)


def cobyqa(clock):
    """In the cube from -1 to 1. It nears a limit from outside, so it aims a little inside."""
    unscaled, middle, half = serially(clock), (clock.high + clock.low) / 2, (clock.high - clock.low) / 2

    def outcome(place):
        return unscaled(middle + half * place)

    limit = optimize.NonlinearConstraint(lambda u: outcome(u).constraints, -np.inf, -5e-5)
    for start in random_starts(clock):
        optimize.minimize(
            lambda u: outcome(u).value, (start - middle) / half, method="COBYQA", bounds=[(-1, 1)] * len(half),
            constraints=[limit] * bool(clock.case.constraints), options={"initial_tr_radius": 0.4},
        )  # fmt: skip


def nelder_mead(clock):
    """From the user's point. A failure is infinitely bad."""
    outcome, x0 = serially(clock), list(clock.case.options["x0"].values())
    options = {"maxfev": 10 * clock.evals, "xatol": 0, "fatol": 0}
    optimize.minimize(lambda x: np.nan_to_num(outcome(x).value, nan=np.inf), x0, method="Nelder-Mead", options=options)


def pybads(clock):
    from pybads import BADS

    outcome = serially(clock)
    options = {"display": "off", "uncertainty_handling": False, "random_seed": clock.seed}
    for start in random_starts(clock):
        BADS(
            lambda x: outcome(x).value, start, clock.low, clock.high, clock.low, clock.high, options=options
        ).optimize()


def trego(clock):
    import egobox

    calls, first = count(1), len(clock.low) + 4

    def values(rows):
        """It cannot be stopped in time, so what is beyond the budget does not count."""
        evaluate = [clock.evaluate if next(calls) <= clock.evals else clock.case.objective for _ in rows]
        return np.array([[each(clock.point(row)).value] for each, row in zip(evaluate, rows, strict=True)])

    optimiser = egobox.Egor(np.column_stack([clock.low, clock.high]).tolist(), n_doe=first, trego=True)
    optimiser.minimize(values, max_iters=clock.evals - first, seed=clock.seed)


def slsqp(clock):
    """Its differences are evaluated in parallel."""
    width = clock.high - clock.low

    @cache
    def row(place):
        outcome = clock.generation([clock.point(clock.low + width * place)])[0]
        return np.array([outcome.value, *outcome.constraints])

    @cache
    def slopes(place):
        steps = np.where(np.array(place) < 0.5, 1e-7, -1e-7)
        outcomes = clock.generation([clock.point(clock.low + width * moved) for moved in place + np.diag(steps)])
        return (np.array([[each.value, *each.constraints] for each in outcomes]) - row(place)).T / steps

    limits = {"type": "ineq", "fun": lambda u: -row(tuple(u))[1:] - 1e-6, "jac": lambda u: -slopes(tuple(u))[1:]}
    for start in random_starts(clock):
        optimize.minimize(
            lambda u: row(tuple(u))[0], (start - clock.low) / width, jac=lambda u: slopes(tuple(u))[0].copy(),
            method="SLSQP", bounds=[(0, 1)] * len(width), constraints=limits,
        )  # fmt: skip


SPECIALISTS = {
    "SciPy DIRECT, serial": direct,
    "SciPy dual annealing, serial": dual_annealing,
    "SciPy COBYQA, serial": cobyqa,
    "SciPy Nelder-Mead, serial": nelder_mead,
    "PyBADS, serial": pybads,
    "egobox TREGO, serial": trego,
    "SciPy SLSQP": slsqp,
}

if __name__ == "__main__":
    serve(partial(gap, peers=SPECIALISTS))
