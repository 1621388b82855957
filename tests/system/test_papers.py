"""Each paper's headline, quick and seeded. benchmarks/papers.py has the full tables."""

from dataclasses import replace

import numpy as np

import distevo
from distevo import BGA, DE, MDE
from objectives import functions
from objectives.network import Network, NetworkError, xor
from objectives.probe import synthetic_probe
from objectives.probe.fitting.samples import Samples

PAPER = {"init": "uniform", "bounds": "redraw", "generational": True}
FAN = DE(population=30, F=0.99, CR=0.85, **PAPER)


def contest(problem, algorithms, seeds=3, **budget):
    return distevo.compare(problem, problem.space, algorithms, seeds=seeds, workers=0, progress=False, **budget)


def test_averaging_donors_beat_the_vertex():
    algorithms = {donor: replace(FAN, donor=donor) for donor in ("vertex", "mean", "gaussian", "uniform")}
    vertex, *others = contest(functions.sphere(30), algorithms, seeds=1, max_evals=24_030).medians.values()
    assert 5 < vertex < 60 and max(others) < 0.1


def test_a_little_trigonometric_mutation_helps_and_a_lot_stalls():
    algorithms = {Mt: replace(FAN, Mt=Mt) for Mt in (0, 0.05, 1)}
    never, sometimes, always = contest(functions.rastrigin(20, A=2), algorithms, max_evals=15_000).medians.values()
    assert sometimes < min(never, always) / 2


def test_tde_trains_the_probe_network_faster_than_de():
    samples = Samples.of(synthetic_probe(), "papers")
    error = NetworkError(Network((4, 10, 10, 4)), samples.inputs, samples.targets)
    algorithms = {Mt: replace(FAN, population=20, Mt=Mt) for Mt in (0, 0.05)}
    plain, trigonometric = contest(error, algorithms, max_evals=4000).medians.values()
    assert trigonometric < plain / 2


def test_tde_learns_xor():
    assert (
        contest(xor(), [replace(FAN, population=40, Mt=0.05)], max_evals=20_000, target=1e-4).values.popitem()[1].min()
        <= 1e-4
    )


def test_laplace_mutation_needs_a_third_fewer_evaluations():
    pant = {"population": 100, "CR": 0.2, **PAPER}
    result = contest(functions.sphere(50), [MDE(**pant), DE(F=0.5, **pant)], seeds=1, max_evals=80_000, target=1e-4)
    assert np.allclose(np.ravel(list(result.nfev.values())), [40_200, 65_800], rtol=0.1)


def test_boltzmann_ends_like_greedy_and_the_papers_adaptive_rule_fails():
    base = DE(population=40, F=0.5, CR=0.5, **PAPER | {"bounds": "reject"})
    changes = [{}, {"selection": "boltzmann"}, {"control": "adaptive"}, {"control": "adaptive-paper"}]
    algorithms = [replace(base, **change) for change in changes]
    greedy, boltzmann, mean, paper = contest(functions.absolute(10), algorithms, max_evals=12_000).medians.values()
    assert greedy / 30 < boltzmann < greedy * 30 and paper > 1000 * max(mean, greedy)


def test_the_breeder_cuts_fletcher_powell_from_millions():
    algorithms = [BGA(population=100, **PAPER, **rule) for rule in ({"delta": 0.15}, {"recombination": "range"})]
    assert max(contest(functions.fletcher_powell(30), algorithms, max_evals=20_000).medians.values()) < 150_000
