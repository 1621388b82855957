import pytest

from distevo.algorithms.search import Outlook
from distevo.engine.pacing import Pacer
from distevo.problem.budget import Budget


@pytest.mark.parametrize(
    ("budget", "steady", "duration", "workers", "effort"),
    [
        (Budget(time=100), False, 60, 8, 1),
        (Budget(time=100), False, 0.01, 2, 0.25),  # a tenth of an evaluation
        (Budget(time=100), False, 1, 1000, 0.125),  # half of the master's time
        (Budget(time=100), False, 1e-5, 2, 0.002),
        (Budget(time=100), True, 1e-5, 2, 1),
        (Budget(evals=100), False, 1e-5, 2, 1),
    ],
)
def test_effort_follows_the_cost_of_an_evaluation(budget, steady, duration, workers, effort):
    outlook = Outlook(workers)
    pace = Pacer(outlook, 0, steady)
    pace.look_ahead(budget, elapsed=0, cpu=0, nfev=0, running=0, workers=workers)
    for _ in range(2000):
        pace.evaluated(duration)
        pace.thought(0.004 * outlook.effort, asks=1)
    assert outlook.effort == pytest.approx(effort, rel=0.05)
