import numpy as np

from distevo.algorithms.archive import Archive
from distevo.problem.goal import Score


def penalties(pairs):
    archive = Archive(dimension=1, objectives=2)
    for first, second in pairs:
        archive.add(np.zeros(1), Score(0.0, first, (), (second,)), keep=1000)
    return archive.penalties().tolist()


def test_ends_that_have_converged_do_not_make_penalties_of_the_rest_of_the_front():
    end = 1e-12 * np.arange(20)
    shares = np.concatenate([end, np.linspace(0.1, 0.9, 50), 1 - end])
    assert not any(penalties(zip(shares, 1 - shares, strict=True)))


def test_a_penalty_in_one_objective_is_found_although_it_is_on_the_front():
    shares = np.linspace(0.1, 0.9, 20)
    failed = [(1e30, second) for second in np.linspace(0, 1, 30)]
    assert penalties([*zip(shares, 1 - shares, strict=True), *failed]) == [False] * 20 + [True] * 30
