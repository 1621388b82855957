"""An operator of your own: a mutation that steps from the best member away from a random one."""

import distevo
from objectives.functions import rosenbrock


def away_from_random(population, values, targets, F, rng):
    best, others = population[values.argmin()], population[rng.integers(len(population), size=len(targets))]
    return best + F * (best - others)


problem = rosenbrock(4)
print(distevo.minimize(problem, problem.space, distevo.DE(mutation=away_from_random), max_evals=5000, workers=0))
