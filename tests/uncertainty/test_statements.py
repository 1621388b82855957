"""How scatter, uncertain inputs and statistics are stated, and what is refused."""

import numpy as np
import pytest
from scipy import stats

import distevo
from distevo import Real, Uncertain
from distevo.problem.problem import Problem
from tests.helpers import Counted
from tests.uncertainty.helpers import LIGHTEST, NOMINAL, RELIABLE, SPACE, bar, run

HISTOGRAM = stats.rv_histogram(([1, 3, 1], [0, 1, 2, 3]))


@pytest.mark.parametrize("given", [stats.lognorm(0.5, scale=3), stats.uniform(2, 4), stats.gumbel_r(5), HISTOGRAM])
def test_a_distribution_keeps_its_quantiles_far_into_the_tails(given):
    shares, variable = np.array([1e-6, 0.01, 0.3, 0.9, 1 - 1e-6]), Uncertain(given)
    assert variable.distribution.at_shares(shares) == pytest.approx(given.ppf(shares), rel=5e-3, abs=1e-6)
    assert variable.low == variable.high == pytest.approx(given.median())


def test_the_newer_kind_of_distribution_is_taken_too():
    assert Uncertain(stats.Normal(mu=3, sigma=2)).distribution.at(np.array([-1, 2])) == pytest.approx([1, 7])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Uncertain((100, 10)), "takes a distribution"),
        (lambda: Uncertain(stats.lognorm), "takes a distribution"),
        (lambda: Uncertain(stats.norm([1, 2], 1)), "of one number"),
        (lambda: Uncertain(stats.norm(1, -1)), "check its parameters"),
        (lambda: Uncertain(stats.poisson(3)), "not continuous"),
        (lambda: Real(0, 1, scatter=-1), "scatter must be"),
        (lambda: Problem.read({"load": stats.norm()}), r"Uncertain\(...\)"),
    ],
)
def test_a_bad_variable_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": ["prob(stress) <= 0.1"]}, "expected a comparison"),
        ({"constraints": ["prob(stress > 1)"]}, "must read like"),
        ({"constraints": ["prob(stress > 1) == 0.1"]}, "no search meets =="),
        ({"constraints": ["prob(stress > 1) <= 5"]}, "a chance is between 0 and 1"),
        ({"constraints": ["prob(stress > 1) <= 1e-9"]}, "too rare"),
        ({"constraints": ["quantile(stress) <= 1"]}, "takes 2 arguments"),
        ({"constraints": ["quantile(stress, 99) <= 1"]}, "between 0 and 1"),
        ({"constraints": ["quantile(stress, width) <= 1"]}, "must be a constant"),
        ({"constraints": ["expected(stdev(stress)) <= 1"]}, "of another"),
        ({"space": {"width": (1, 2), "height": (1, 2), "load": 100}}, "give a variable a scatter"),
        ({"space": [Real(0, 1, scatter=0.1)] * 51}, "50 variables at most"),
        ({"algorithm": "de"}, 'use the algorithm "auto"'),
        ({"target": 3}, "go by single results"),
        ({"patience": 3}, "go by single results"),
    ],
)
def test_a_bad_goal_is_refused_before_any_evaluation(options, words):
    with pytest.raises(ValueError, match=words):
        run(counted := Counted(bar), **RELIABLE | options)
    assert not counted.calls


@pytest.mark.parametrize(
    ("objective", "words"),
    [("expected(strees)", "Did you mean"), ("expected(pair)", "this is a curve"), ("max(stdev(long))", "over 100")],
)
def test_a_goal_that_does_not_fit_the_outputs_stops_the_run_at_once(objective, words):
    result = run(lambda x: bar(x) | {"pair": [1, 2], "long": np.ones(200)}, objectives={objective: "min"})
    assert result.nfev == 1 and not result.success and words.lower() in result.message.lower()


def test_a_plain_search_evaluates_only_nominal_designs():
    scattered = run(space=SPACE | {"width": Real(1, 3, scatter=0.1)}, **NOMINAL)
    plain = run(space=SPACE | {"load": 100.0}, **NOMINAL)
    assert [trial.x for trial in scattered.trials] == [trial.x for trial in plain.trials] and scattered.fun_error == 0


@pytest.mark.parametrize("design", ["lhs", "sobol"])
def test_a_sweep_draws_the_uncertain_inputs_and_resumes_without_repeats(design, tmp_path):
    counted, space = Counted(bar), SPACE | {"width": 2, "height": 2}
    run(counted, space, design, 32, run_dir=tmp_path)
    result = run(counted, space, design, 64, run_dir=tmp_path)
    loads = [trial.x["load"] for trial in result.trials]
    assert (len(counted.calls), counted.repeats, result.success) == (64, 0, True)
    assert np.mean(loads) == pytest.approx(100, abs=0.7) and np.std(loads) == pytest.approx(10, abs=1)
    assert repr(distevo.load(tmp_path).trials[5]) == repr(result.trials[5])


def test_a_ratio_of_statistics_does_not_fail_single_results():
    result = run(objectives={"expected(stress) / stdev(stress)": "max"}, max_evals=10)
    assert {trial.state for trial in result.trials} == {"done"} and result.fun == pytest.approx(10, rel=0.01)


def test_scatter_changes_freely_until_the_goal_depends_on_it(tmp_path):
    wider = SPACE | {"load": Uncertain(stats.norm(100, 20))}
    run(space=SPACE | {"load": 100.0}, run_dir=tmp_path, max_evals=4, **LIGHTEST)
    run(run_dir=tmp_path, max_evals=4, **LIGHTEST)
    run(run_dir=tmp_path, max_evals=5, amend=True, **RELIABLE)
    for change in ({"space": wider}, {"constraints": ["prob(stress > 25) <= 0.01"]}):
        with pytest.raises(ValueError, match="amend=True"):
            run(run_dir=tmp_path, max_evals=5, **RELIABLE | change)


def test_no_statistic_is_given_of_an_input_that_no_trial_has_varied():
    result = run(algorithm="grid", **RELIABLE)
    assert result.x is None and "No result yet" in result.message


def test_the_mean_of_one_number_is_taken_for_a_slip(caplog):
    run(constraints=["mean(stress) <= 20"], max_evals=2, **LIGHTEST)
    assert caplog.text.count("use expected(...)") == 1


def test_a_narrow_distribution_far_from_zero():
    assert Uncertain(stats.norm(1e9, 0.1)).distribution.at(np.array([1.0])) == pytest.approx(1e9 + 0.1, abs=1e-5)
