"""What a noisy run recommends, judged by the truth behind synthetic noise."""

import numpy as np
import pytest

import distevo
from distevo import Integer, Optimizer, Outcome
from distevo.pools.simulated import lognormal
from tests.helpers import BOX, bowl, here, points, simulated


def noisy(objective, space, seed, evals=100, **options):
    rng = np.random.default_rng([seed, 26])
    return simulated(lambda x: objective(x, rng), space, "auto", evals=evals, noisy=True, seed=seed, **options)


def queue(x, rng, customers=500):
    """One server, with a customer in each unit of time. On average it holds L = 1 / (rate - 1) of them."""
    gaps, services = rng.exponential(1, customers), rng.exponential(1 / x["rate"], customers)
    backlog = np.r_[0, np.cumsum(services[:-1] - gaps[1:])]
    waits = backlog - np.minimum.accumulate(backlog)
    return {"cost": x["rate"], "L": (waits + services).sum() / gaps.sum()}


def goldstein_price(x):
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b))


@pytest.mark.slow
def test_the_winner_under_a_noisy_limit_truly_meets_it():
    goal = {"objectives": "cost", "constraints": ["L <= 1.5"]}
    rates = np.array([noisy(queue, {"rate": (1.05, 4)}, seed, **goal).x["rate"] for seed in range(20)])
    assert (1 / (rates - 1) <= 1.5).sum() >= 18 and np.median(rates) < 1.1 * 5 / 3


@pytest.mark.slow
def test_so_does_one_under_several_limits_of_an_outcome():
    def objective(x, rng):
        return Outcome(bowl(x) + rng.normal(0, 0.1), [x[0] + rng.normal(0, 0.3), x[1] + x[2] + rng.normal(0, 0.3)])

    winners = [noisy(objective, BOX, seed).x for seed in range(10)]
    assert sum(max(x[0], x[1] + x[2]) <= 0 for x in winners) >= 9 and np.median(list(map(bowl, winners))) < 4.5


@pytest.mark.parametrize(
    ("evals", "excess", "success", "words"),
    [
        (60, 0.5, False, "No point is expected to meet"),
        (60, -0.15, True, "There is doubt: the chance"),
        (8, 0, True, "too few"),
    ],
)
def test_the_result_says_when_a_limit_may_have_been_met_by_luck(evals, excess, success, words):
    signs = iter([1, -1] * evals)
    options = {"max_evals": evals, "noisy": True}
    result = here(lambda x: Outcome(x[0], [excess + next(signs)]), [(0, 1)], "sobol", **options)
    assert result.success == success == bool(result.front) and words in result.message and result.best.feasible


@pytest.mark.parametrize("limit", [lambda x: 4 - x["n"], lambda x: max(0, 4 - x["n"])], ids=["exact", "clipped"])
def test_a_limit_that_has_no_noise_may_be_met_exactly(limit):
    def objective(x):
        return Outcome(x["n"] + x["b"] ** 2 + rng.normal(0, 0.1), [limit(x)])

    rng, space = np.random.default_rng(0), {"n": Integer(1, 9), "b": (-1, 1)}
    results = [here(objective, space, "sobol", max_evals=60, noisy=True, seed=seed) for seed in range(5)]
    assert all(result.x["n"] == 4 and result.message.endswith("was spent.") for result in results)


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "sign"), [(1e9, 1), (1e9, -1), (500, 1), (1.7e308, 1)])
def test_a_penalty_does_not_bend_the_estimate(penalty, sign):
    def objective(x, rng):
        return sign * (penalty if x[0] < 0 else 1 + x @ x + rng.normal(0, 0.05))

    for result in (noisy(objective, [(-5, 5)] * 2, seed, maximize=sign < 0) for seed in range(5)):
        assert result.x[0] >= 0 and sign * result.fun == pytest.approx(1 + result.x @ result.x, abs=0.15)


def test_a_penalty_does_not_win_for_being_surely_feasible():
    signs = iter([1, -1] * 60)
    result = here(
        lambda x: 1e9 if x[0] > 0.7 else Outcome(x[0], [next(signs) - 0.1]), [(0, 1)], "sobol", max_evals=60, noisy=True
    )
    assert result.fun < 1 and "doubt" in result.message


def test_values_that_span_decades_do_not_bend_the_estimate():
    for seed in range(8):
        result = noisy(lambda x, rng: goldstein_price(x) + rng.normal(0, 0.3), [(-2, 2)] * 2, seed, evals=40)
        least = min(goldstein_price(trial.x) for trial in result.trials)
        assert goldstein_price(result.x) < 1.5 * least and result.fun == pytest.approx(least, rel=0.5)


def test_failures_that_come_by_chance_count_in_the_estimate():
    def objective(x, rng):
        return (rng.random() < 0.3) + x[0] / 100

    estimates = [noisy(objective, [(0, 1)], seed).fun for seed in range(5)]
    assert np.median(estimates) == pytest.approx(0.3, abs=0.15)


def test_a_run_stays_noisy_until_it_is_amended(tmp_path, caplog):
    rng = np.random.default_rng(0)
    options = {"max_evals": 60, "run_dir": tmp_path}
    first = here(lambda x: bowl(x) + rng.normal(), BOX, "auto", noisy=True, **options)
    luckiest = min(trial.value for trial in first.trials)
    assert here(**options).fun == distevo.load(tmp_path).fun == first.fun > luckiest
    assert "has noisy=True, and goes on with it" in caplog.text
    assert here(**options, amend=True).fun == distevo.load(tmp_path).fun == luckiest
    assert "noisy became False" in caplog.text
    assert here(**options, noisy=True).fun == first.fun and "noisy became True" in caplog.text


def pass_or_fail(seed, **options):
    rng = np.random.default_rng(seed)
    space = {"n": Integer(1, 3)}
    return here(lambda x: float(rng.random() < x["n"] / 4), space, **{"max_evals": 60, "noisy": True} | options)


def test_equal_replicates_are_all_taken_and_only_once(tmp_path):
    pass_or_fail(1, run_dir=tmp_path / "one"), pass_or_fail(2, run_dir=tmp_path / "other")
    for known, count in [(["one"], 60), (["one"], 60), (["one", "other"], 120), (["other", "one"], 120)]:
        result = pass_or_fail(3, max_evals=1, known=[tmp_path / name for name in known], run_dir=tmp_path / "run")
        assert len(result.trials) == count + 1
    assert len(pass_or_fail(1, run_dir=tmp_path / "one", known=tmp_path / "one").trials) == 60


def test_runs_are_told_apart_by_their_results_and_not_by_their_names():
    one, other, small = pass_or_fail(1), pass_or_fail(2), pass_or_fail(3, max_evals=10)
    sequel = pass_or_fail(4, known=one, max_evals=10)
    for known, count in [([one, other], 120), ([one, small], 70), ([one, sequel], 70), ([sequel, one, one], 70)]:
        assert len(pass_or_fail(5, known=known, max_evals=1).trials) == count + 1


def test_equal_replicates_that_are_added_are_all_taken_and_only_once(tmp_path):
    for count in (3, 3, 5):
        with Optimizer([(0, 1)], noisy=True, run_dir=tmp_path) as optimizer:
            assert [optimizer.add([0.5], 1.0).number for _ in range(count)] == list(range(count))


def seeded_bowl(x):
    """Each seed moves the optimum. On average it is at 1."""
    return bowl(x + np.random.default_rng(distevo.trial_seed()).normal(0, 0.5, 3)) - 0.75


def test_the_end_of_the_budget_replicates_the_contenders_on_the_same_seeds():
    seeds = {}

    def objective(x):
        seeds.setdefault(x.tobytes(), []).append(distevo.trial_seed())
        return seeded_bowl(x)

    result = simulated(objective, BOX, "auto", workers=1, evals=100, noisy=True)
    assert len(set(points(result)[:85])) > 80 and set(points(result)[85:]) <= set(points(result)[:85])
    assert all(len(set(each)) == len(each) for each in seeds.values()) and distevo.trial_seed() is None
    one, other = sorted(seeds.values(), key=len)[-2:]
    assert len(other) >= 6 and set(one[1:]) & set(other[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "objective", [seeded_bowl, lambda x: bowl(x) + np.random.default_rng(distevo.trial_seed()).normal()]
)
def test_no_seed_is_overfitted_and_the_error_of_fun_is_honest(objective):
    results = [simulated(objective, BOX, "auto", evals=120, noisy=True, seed=seed) for seed in range(10)]
    misses = np.array([(result.fun - bowl(result.x)) / result.fun_error for result in results])
    assert np.median([bowl(result.x) for result in results]) < 0.3 and 0.4 < np.sqrt(np.mean(misses**2)) < 1.6


def test_a_noisy_run_that_is_reproducible_replicates_the_same_designs_after_resuming(tmp_path):
    options = {"workers": 3, "evals": 60, "noisy": True, "reproducible": True}
    whole = simulated(seeded_bowl, BOX, "auto", clock=lognormal(seed=5), **options)
    simulated(seeded_bowl, BOX, "auto", run_dir=tmp_path, master={"callback": lambda t: t.number == 53}, **options)
    assert points(simulated(seeded_bowl, BOX, "auto", run_dir=tmp_path, **options)) == points(whole)


def test_repeats_that_are_exact_do_not_pass_for_a_lack_of_noise():
    def rough(x):
        return bowl(x) + np.sin(1e9 * x.sum())

    results = [simulated(rough, BOX, "auto", evals=100, noisy=True, seed=seed) for seed in range(3)]
    assert np.median([abs(result.fun - bowl(result.x)) for result in results]) < 0.35


@pytest.mark.slow
def test_a_noisy_front_is_that_of_the_estimates(tmp_path):
    def exact(x):
        return np.array([bowl(x), bowl(x + 1)])

    def objective(x, rng):
        (distevo.trial_dir() / "x").write_text(repr(x.tolist()))
        return dict(zip("ab", exact(x) + rng.normal(0, 0.3, 2), strict=True))

    rng, options = np.random.default_rng(0), {"objectives": {"a": "min", "b": "min"}, "noisy": True, "max_evals": 120}
    result = here(lambda x: objective(x, rng), BOX, "auto", run_dir=tmp_path, **options)
    flattery = [exact(trial.x) - list(trial.values.values()) for trial in result.front]
    assert len(flattery) > 8 and abs(np.mean(flattery)) < 0.1 and 0 < result.fun_error < 0.2
    assert result.best.outputs["a"] != result.best.values["a"] == result.fun == distevo.load(tmp_path).fun
    assert set(result.to_frame().query("on_front")["number"]) == {trial.number for trial in result.front}
    assert (tmp_path / "best" / "x").read_text() == repr(result.x.tolist())


def test_a_run_that_is_extended_in_small_steps_goes_on_searching(tmp_path):
    for evals in range(50, 101, 10):
        result = here(seeded_bowl, noisy=True, max_evals=evals, run_dir=tmp_path)
    assert 70 <= len(set(points(result))) < 90
