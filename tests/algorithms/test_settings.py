import itertools

import numpy as np
import pytest

import distevo
from distevo import BGA, DE, MDE, TDE, Choice, Integer, Optimizer, Outcome, Real
from distevo.algorithms.search import Child
from distevo.operators import bounds, breeder, control, crossover, mutation, sampling, selection
from distevo.problem.goal import Score
from tests.helpers import BOX, bowl, here, points, simulated

DE_OPERATORS = {
    "mutation": mutation.MUTATIONS, "donor": mutation.DONORS, "crossover": crossover.CROSSOVERS,
    "selection": selection.SELECTIONS, "control": control.CONTROLS, "bounds": bounds.REPAIRS,
    "init": sampling.SAMPLINGS,
}  # fmt: skip
BGA_OPERATORS = {"recombination": breeder.RECOMBINATIONS, "mutation": breeder.MUTATIONS, "bounds": bounds.REPAIRS}
EVERY_OPERATOR = [
    (kind, {setting: name})
    for kind, operators in ((DE, DE_OPERATORS), (BGA, BGA_OPERATORS))
    for setting, names in operators.items()
    for name in names
]


@pytest.mark.slow
@pytest.mark.parametrize("generational", [False, True])
@pytest.mark.parametrize(("kind", "setting"), EVERY_OPERATOR, ids=str)
def test_every_operator_makes_progress(kind, setting, generational):
    result = simulated(algorithm=kind(population=20, generational=generational, **setting), evals=1000)
    assert result.fun < min(trial.value for trial in result.trials[:20])
    assert result.generations[-1].best >= result.fun


@pytest.mark.slow
def test_operators_combine_freely():
    combinations = itertools.product(mutation.MUTATIONS, selection.SELECTIONS, control.CONTROLS, bounds.REPAIRS)
    for mutate, select, steer, repair in combinations:
        settings = TDE(population=5, mutation=mutate, selection=select, control=steer, bounds=repair)
        assert len(set(points(simulated(algorithm=settings, evals=30)))) == 30


@pytest.mark.slow
def test_every_algorithm_solves_a_mixed_constrained_problem(algorithm):
    def objective(x):
        value = np.log10(x["rate"] / 0.01) ** 2 + abs(x["n"] - 7) + (x["kind"] != "c") + x["r"]
        return Outcome(value, constraints=[1 - x["r"]])

    space = {"rate": Real(1e-5, 1, log=True), "n": Integer(1, 20), "kind": Choice(list("abcd")), "r": (-3, 3)}
    result = simulated(objective, space, algorithm, evals=250 if algorithm == "auto" else 2500)
    assert (result.x["n"], result.x["kind"]) == (7, "c")
    assert 1 <= result.fun < 1.1


def test_without_trigonometric_mutation_tde_is_de():
    assert points(here(algorithm=TDE(Mt=0), max_evals=200)) == points(here(algorithm=DE(), max_evals=200))
    assert points(here(algorithm=TDE(), max_evals=200)) != points(here(algorithm=DE(), max_evals=200))


def test_a_seed_gives_every_algorithm_the_same_first_population():
    firsts = {tuple(points(here(algorithm=kind(population=12), max_evals=12))) for kind in (DE, TDE, MDE, BGA)}
    assert len(firsts) == 1


def test_a_child_meets_whoever_holds_its_slot_now():
    search = Optimizer(BOX, DE(population=4), seed=1)._run._proposer._search
    for child, value in zip([Child(np.full(3, v), tag=2) for v in (0.1, 0.2, 0.3)], (5, 1, 3), strict=True):
        search.pending[child] = None
        search.tell(child, Score(0, value))
    assert (search.members[2].tolist(), search.values[2]) == ([0.2] * 3, 1)


def test_the_breeder_keeps_its_elites_and_the_latest_results():
    optimizer = Optimizer(BOX, BGA(population=6, elites=2), seed=1)
    for value in [9, 8, 1, 7, 2, 6, 30, 31, 32, 33, 34, 35, 36, 37]:
        optimizer.tell(optimizer.ask(), value)
    assert sorted(score.value for score in optimizer._run._proposer._search.scores) == [1, 2, 34, 35, 36, 37]


def test_generations_wait_for_their_slowest_member():
    trials = simulated(algorithm=DE(population=10, generational=True), evals=40).trials
    for start in (10, 20, 30):
        assert min(t.started for t in trials[start:]) >= max(t.finished for t in trials[:start])


def test_the_four_measures_of_a_generation():
    corners = np.array([[-1.0, -1], [-1, 1], [1, 1], [1, -1]])
    settings = DE(population=4, init=lambda *_: corners, mutation=lambda p, v, targets, *_: 9 + p[targets], CR=1)
    first, second = here(bowl, [(0, 10)] * 2, settings, max_evals=8).generations
    assert first == pytest.approx((4, 2, 0.5**0.5, 2**0.5, 0))
    assert (second.evals, second.violations) == (8, 4)


def test_a_rejected_child_costs_no_evaluation():
    generations = here(
        algorithm=DE(population=10, F=1.5, bounds="reject", generational=True), max_evals=300
    ).generations
    assert generations[-1].evals + sum(g.violations for g in generations) == 10 * len(generations) > 300


@pytest.mark.slow
def test_an_unbounded_variable_leaves_its_starting_range(algorithm):
    result = here(lambda x: bowl(x - 2), [Real(-1, 1, bounded=False)] * 2, algorithm, max_evals=400)
    assert max(np.abs(trial.x).max() for trial in result.trials[:5]) <= 1 < result.x.min()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [DE, TDE, MDE, BGA])
def test_screening_helps_every_algorithm(kind):
    plain, screened = (simulated(algorithm=kind(population=15, screening=s), evals=200).fun for s in (False, True))
    assert screened < plain / 10


@pytest.mark.parametrize(
    ("operator", "words"),
    [(lambda *_: np.zeros(2), r"mutation operator must return .* shape"), (lambda p, v, t, *_: p[t] * np.nan, "NaN")],
)
def test_a_faulty_operator_is_named(operator, words):
    with pytest.raises(ValueError, match=words):
        here(algorithm=DE(mutation=operator), max_evals=100)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: DE(population=3), "population must be a whole number from 4"),
        (lambda: DE(CR=1.5), "CR must be a number from 0 to 1, not 1.5"),
        (lambda: DE(donor="gauss"), "did you mean 'gaussian'"),
        (lambda: MDE(donor="mean"), "belongs to mutation='rand'"),
        (lambda: BGA(population=10, elites=10), "elites"),
        (lambda: here(algorithm=distevo.DE, max_evals=1), r"distevo.DE\(\)"),
    ],
)
def test_bad_settings_are_explained(build, words):
    with pytest.raises(ValueError, match=words):
        build()
