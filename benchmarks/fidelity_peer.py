"""SMT-optim's MFSEGO, which chooses a fidelity for each point, as a peer. It evaluates one point at a time."""

import numpy as np

from benchmarks.part_problems import COARSE_COST, SMALL
from benchmarks.serving import serve
from distevo.problem.judging import judged
from distevo.problem.problem import Problem
from distevo.problem.response import returned


def best_value(name, budget, seed):
    """Return the best feasible fine value that was paid for within the budget, as one to minimise."""
    from smt_optim import minimize

    stated = SMALL[name]()
    whole = stated.whole()
    goal, scores = Problem.read(whole.space, **whole.options).goal, {}

    def score(x, coarse):
        if (key := (x.tobytes(), coarse)) not in scores:
            scores[key] = goal.score(judged(goal, key[0], returned(stated.function(x.ravel(), 0, coarse))))
        return scores[key]

    def levels(read):
        return [lambda x, coarse=coarse: read(score(x, coarse)) for coarse in (True, False)]

    limits = [{"fun": levels(lambda s, i=i: s.constraints[i]), "upper": 0.0} for i in range(len(goal.constraints))]
    options = {"costs": [COARSE_COST, 1], "max_iter": 10_000, "max_budget": budget, "constraints": limits}
    bounds = np.array(stated.bounds, dtype=float)
    minimize(levels(lambda s: s.value), bounds, "mfsego", **options, driver_kwargs={"seed": seed}, verbose=False)
    spent = np.cumsum([COARSE_COST if coarse else 1 for _, coarse in scores])
    paid = [
        score for ((_, coarse), score), cost in zip(scores.items(), spent, strict=True) if cost <= budget and not coarse
    ]
    return min((score.value for score in paid if not score.violation), default=float("inf"))


if __name__ == "__main__":
    serve(best_value)
