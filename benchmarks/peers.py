"""Other optimisers on the same simulated clock. Each returns the point that it recommends at the deadline.

They get constraints, integers and choices in their own way where they have one. pySOT and CMA-ES get a
penalty, and SciPy, pySOT and CMA-ES get a choice as an integer.
"""

import heapq
from contextlib import suppress

import numpy as np

from benchmarks import problems
from benchmarks.serving import serve
from distevo import Choice, Integer, Real
from distevo.pools.simulated import lognormal


class Deadline(Exception):
    pass


class Clock:
    """Keeps the best point that was finished in time."""

    def __init__(self, case, evals, workers, seed):
        self.case, self.evals, self.workers, self.seed = case, evals, workers, seed
        self.deadline, self.now, self.duration = evals / workers, 0.0, lognormal(seed=seed)
        self.best, self._rank = None, (np.inf, np.inf)
        variables = case.space.values()
        self.whole = np.array([not isinstance(v, Real) for v in variables])
        limits = [(0, len(v.options) - 1) if isinstance(v, Choice) else (v.low, v.high) for v in variables]
        self.low, self.high = np.array(limits, dtype=float).T

    def point(self, vector):
        values = np.clip(np.where(self.whole, np.rint(vector), vector), self.low, self.high).tolist()
        pairs = zip(self.case.space.items(), values, strict=True)
        return {name: v.options[int(value)] if isinstance(v, Choice) else value for (name, v), value in pairs}

    def evaluate(self, x):
        outcome = self.case.objective(x)
        if (
            np.isfinite(outcome.value)
            and (rank := (sum(max(c, 0) for c in outcome.constraints), outcome.value)) < self._rank
        ):
            self.best, self._rank = x, rank
        return outcome

    def generation(self, points):
        """Each point goes to the next free worker, and all wait for the slowest."""
        free, outcomes = [self.now] * self.workers, []
        for x in points:
            heapq.heappush(free, end := heapq.heappop(free) + self.duration())
            if end <= self.deadline:
                outcomes.append(self.evaluate(x))
        self.now = max(free)
        if self.now > self.deadline:
            raise Deadline
        return outcomes

    def asynchronously(self, ask, tell):
        """`ask` gives a handle and a point."""
        running, count = [], 0
        while True:
            while len(running) < self.workers:
                heapq.heappush(running, (self.now + self.duration(), count := count + 1, *ask()))
            self.now, _, handle, x = heapq.heappop(running)
            if self.now > self.deadline:
                return
            tell(handle, self.evaluate(x))


class RecordingClock(Clock):
    """Keeps every point that was finished in time, as a list of numbers."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.finished = []

    def evaluate(self, x):
        self.finished.append(list(x.values()))
        return self.case.objective(x)

    def run(self, peer):
        with suppress(Deadline):
            peer(self)
        return self.finished


def penalised(outcome):
    violation = sum(max(c, 0) for c in outcome.constraints)
    return outcome.value + 10 * abs(outcome.value) * violation + (abs(outcome.value) if violation else 0)


def random_search(clock):
    rng, margin = np.random.default_rng(clock.seed), clock.whole / 2
    clock.asynchronously(lambda: (0, clock.point(rng.uniform(clock.low - margin, clock.high + margin))), lambda *_: 0)


def scipy_de(clock):
    """Its constraints are given free of charge, which favours it."""
    from scipy import optimize

    def workers(_, vectors):
        return [outcome.value for outcome in clock.generation(list(map(clock.point, vectors)))]

    limits = optimize.NonlinearConstraint(lambda v: clock.case.objective(clock.point(v)).constraints, -np.inf, 0)
    optimize.differential_evolution(
        sum, optimize.Bounds(clock.low, clock.high), rng=clock.seed, tol=0, polish=False, updating="deferred",
        workers=workers, integrality=clock.whole, constraints=[limits] * bool(clock.case.constraints),
    )  # fmt: skip


def _cma_start(clock, **options):
    width = clock.high - clock.low
    start = clock.low + width * np.random.default_rng(clock.seed).uniform(0.1, 0.9, len(width))
    options |= {"bounds": [clock.low, clock.high], "CMA_stds": width, "verbose": -9, "seed": clock.seed + 1}
    return start, 0.2, options | {"integer_variables": np.flatnonzero(clock.whole).tolist()}


def cma_es(clock):
    import cma

    size = -(-(4 + int(3 * np.log(len(clock.low)))) // clock.workers) * clock.workers
    strategy = cma.CMAEvolutionStrategy(*_cma_start(clock, popsize=size))
    with suppress(Deadline):
        while not strategy.stop():
            vectors = strategy.ask()
            strategy.tell(vectors, list(map(penalised, clock.generation(list(map(clock.point, vectors))))))
    return clock.point(strategy.result.xfavorite) if clock.case.truth else None


def lq_cma_es(clock):
    """One evaluation at a time, and so given as many times the clock as there are workers."""
    import cma

    calls = iter(range(clock.evals))

    def objective(vector):
        if next(calls, None) is None or clock.case.gap(clock.best) < 1e-8:
            raise Deadline
        return clock.evaluate(clock.point(vector)).value

    cma.fmin_lq_surr2(objective, *_cma_start(clock), restarts=9)


def _nevergrad(name):
    def run(clock):
        import nevergrad as ng

        def parameter(v):
            if isinstance(v, Choice):
                return ng.p.Choice(v.options)
            scalar = ng.p.Scalar(lower=v.low, upper=v.high)
            return scalar.set_integer_casting() if isinstance(v, Integer) else scalar

        plain = not clock.whole.any()
        named = {key: parameter(v) for key, v in clock.case.space.items()}
        space = (
            ng.p.Array(init=(clock.low + clock.high) / 2, lower=clock.low, upper=clock.high)
            if plain
            else ng.p.Dict(**named)
        )
        space.random_state = np.random.RandomState(clock.seed)
        space.function.deterministic = clock.case.truth is None
        optimizer = ng.optimizers.registry[name](space, budget=clock.evals, num_workers=clock.workers)

        def point(candidate):
            return clock.point(candidate.value) if plain else {key: candidate.value[key] for key in named}

        def tell(candidate, outcome):
            optimizer.tell(candidate, outcome.value, [float(c) for c in outcome.constraints] or None)

        clock.asynchronously(lambda: (candidate := optimizer.ask(), point(candidate)), tell)
        return point(optimizer.provide_recommendation()) if clock.case.truth else None

    return run


def optuna_tpe(clock):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["constraints"]) if clock.case.constraints else None
    sampler = optuna.samplers.TPESampler(seed=clock.seed, constant_liar=True, constraints_func=limits)
    study = optuna.create_study(sampler=sampler)

    def suggest(trial, name, v):
        if isinstance(v, Choice):
            return trial.suggest_categorical(name, v.options)
        return (trial.suggest_int if isinstance(v, Integer) else trial.suggest_float)(name, v.low, v.high, log=v.log)

    def ask():
        trial = study.ask()
        return trial, {name: suggest(trial, name, v) for name, v in clock.case.space.items()}

    def tell(trial, outcome):
        trial.set_user_attr("constraints", [float(c) for c in outcome.constraints])
        study.tell(trial, outcome.value)

    clock.asynchronously(ask, tell)


def pysot_dycors(clock):
    from poap.controller import SimTeamController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    np.random.seed(clock.seed)
    problem, dimension = OptimizationProblem(), len(clock.low)
    problem.dim, problem.lb, problem.ub = dimension, clock.low, clock.high
    problem.int_var, problem.cont_var = np.flatnonzero(clock.whole), np.flatnonzero(~clock.whole)

    def objective(vector):  # called when the evaluation ends
        if controller.time > clock.deadline:
            raise Deadline
        return penalised(clock.evaluate(clock.point(vector)))

    controller = SimTeamController(objective, lambda *_: clock.duration(), clock.workers)
    design = SymmetricLatinHypercube(dimension, max(2 * dimension + 2, clock.workers + dimension + 2))
    surrogate = RBFInterpolant(dimension, clock.low, clock.high)
    controller.strategy = DYCORSStrategy(clock.evals, problem, design, surrogate, asynchronous=True)
    controller.run()


PEERS = {
    "Random search": random_search,
    "SciPy DE": scipy_de,
    "CMA-ES": cma_es,
    "Nevergrad TwoPointsDE": _nevergrad("TwoPointsDE"),
    "Nevergrad NGOpt": _nevergrad("NGOpt"),
    "Optuna TPE": optuna_tpe,
    "pySOT DYCORS": pysot_dycors,
    "lq-CMA-ES, serial": lq_cma_es,
}


def gap(peer, problem, evals, workers, seed, peers=PEERS):
    clock, recommended = Clock(problems.make(*problem), evals, workers, seed), None
    with suppress(Deadline):
        recommended = peers[peer](clock)
    return float(clock.case.gap(recommended or clock.best))


if __name__ == "__main__":
    serve(gap)
