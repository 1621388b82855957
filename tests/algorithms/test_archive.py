from dataclasses import replace

import numpy as np

from distevo import tuning
from distevo.algorithms.archive import Archive, Role
from distevo.algorithms.ranking import FrontRanking
from distevo.algorithms.search import Context, Outlook, Result
from distevo.problem.goal import Score
from distevo.problem.space import Space
from tests.helpers import BOX, bowl

CONTEXT = Context(Space(BOX), seed=0, noisy=False, outlook=Outlook(), is_new=lambda _: True)
PAIRS = replace(CONTEXT, objectives=2)


def results_of(pairs):
    archive = Archive(PAIRS)
    for first, second in pairs:
        archive.add(Result(np.zeros(3), Score(0.0, first, (), (second,))))
    return archive.everything


def penalties(pairs):
    return results_of(pairs).penalties.tolist()


def test_ends_that_have_converged_do_not_make_penalties_of_the_rest_of_the_front():
    end = 1e-12 * np.arange(20)
    shares = np.concatenate([end, np.linspace(0.1, 0.9, 50), 1 - end])
    assert not any(penalties(zip(shares, 1 - shares, strict=True)))


def test_a_penalty_in_one_objective_is_found_although_it_is_on_the_front():
    shares = np.linspace(0.1, 0.9, 20)
    failed = [(1e30, second) for second in np.linspace(0, 1, 30)]
    assert penalties([*zip(shares, 1 - shares, strict=True), *failed]) == [False] * 20 + [True] * 30


def test_it_is_bounded_and_keeps_each_result_that_has_a_role_once():
    archive, places = Archive(CONTEXT), np.random.default_rng(0).uniform(-1, 1, (2500, 3))
    results = [Result(place, Score(0, bowl(place))) for place in places]
    archive.appoint(results[0], Role.MEMBER)
    for result in results[1:]:
        archive.add(result)
        archive.offer_niche(result)
    archive.appoint(best := archive.niches.ranked.at(0), Role.MEMBER)
    assert tuning.MOST_NICHES / 4 < len(archive.niches) <= tuning.MOST_NICHES
    assert best.score.value == min(map(bowl, places)) and archive.members.at(0) is results[0]
    assert len(np.unique(archive.everything.points, axis=0)) == len(archive.everything) < 1500


def test_local_aims_are_drawn_only_later():
    ranking, rng, members = FrontRanking(PAIRS), np.random.default_rng(0), results_of([(0, 1), (1, 0)])
    drawn = []
    for _ in range(300):
        ranking.turn(members, rng)
        drawn.append(ranking.aim)
        ranking.gain(Score(0.0, 2, (), (2,)), members.at(0).score, members)
    assert not any(aim.is_local for aim in drawn[:100]) and len(set(drawn[100:])) == 6
