import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import distevo
from distevo import Optimizer
from distevo.algorithms.auto.roughness import jitter, last_digit
from tests.helpers import BOX, bowl, simulated

pytestmark = pytest.mark.filterwarnings("error")


def rough(x):
    """The same point always gives the same value."""
    return bowl(x) + 0.05 * np.random.default_rng(x.view(np.uint64)).normal()


def auto(objective, evals=160, **options):
    return simulated(objective, BOX, "auto", evals=evals, **options)


def luckiest(result):
    return min(result.trials, key=lambda trial: trial.value)


@pytest.mark.slow
def test_jitter_is_found_and_seen_through():
    results = [auto(rough, seed=seed) for seed in range(6)]
    found = [result for result in results if "The objective is rough" in result.message]
    assert len(found) >= 5 and all(result.fun == rough(result.x) == result.best.value for result in results)
    assert 0.02 <= np.median([float(result.message.split("by about ")[1].split()[0]) for result in found]) <= 0.1
    assert np.median([bowl(result.x) for result in results]) < 0.005


def test_few_digits_are_found():
    result = auto(lambda x: float(f"{7 + bowl(x):.2f}"))
    assert "in steps of about 0.01," in result.message and result.fun == 7 and bowl(result.x) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "objective",
    [bowl, lambda x: np.abs(x - 1).sum(), lambda x: 1e6 + bowl(x), lambda x: bowl(x) - np.cos(5 * x).sum()],
    ids=["bowl", "kink", "offset", "ripples"],
)
def test_a_smooth_objective_is_not_called_rough(objective):
    assert auto(objective).message == "The budget of 160 evaluations was spent."


def test_maximising_reports_a_measured_value():
    result = auto(lambda x: -rough(x), maximize=True)
    assert "is rough" in result.message and result.fun == -rough(result.x) and bowl(result.x) < 0.02


@pytest.mark.slow
def test_the_trial_that_met_a_target_is_the_one_reported(tmp_path):
    first = auto(rough, run_dir=tmp_path)
    target = luckiest(first).value
    assert "is rough" in first.message and first.fun > target
    assert auto(rough, evals=170, target=target, run_dir=tmp_path).fun <= target


def test_under_a_constraint_the_reported_trial_meets_it():
    goal = {"objectives": {"loss": "min"}, "constraints": ["first <= 0.9"]}
    result = auto(lambda x: {"loss": rough(x), "first": x[0]}, **goal)
    assert "is rough" in result.message and result.x[0] <= 0.9 and bowl(result.x) < 0.05


def test_the_journal_keeps_the_finding_until_the_question_changes(tmp_path):
    result = auto(rough, run_dir=tmp_path)
    loaded = distevo.load(tmp_path)
    assert "is rough" in loaded.message and (loaded.message, loaded.best.number) == (result.message, result.best.number)
    simulated(rough, [(-9, 9)] * 3, "de", evals=161, run_dir=tmp_path, amend=True)
    assert "is rough" not in distevo.load(tmp_path).message


@pytest.mark.parametrize("entry", [[0, False], [-1, True], ["much", False], [1], 3, [float("nan"), False]])
def test_a_damaged_finding_is_named(tmp_path, entry):
    simulated(evals=3, run_dir=tmp_path)
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database, database:
        database.execute("UPDATE run SET value = ? WHERE key = 'roughness'", [json.dumps(entry)])
    with pytest.raises(distevo.JournalError, match="damaged"):
        distevo.load(tmp_path)


@pytest.mark.slow
def test_a_resumed_run_estimates_roughness_as_it_would_have(tmp_path):
    def run(folder, counts):
        for count in counts:
            with Optimizer(BOX, seed=1, run_dir=folder) as optimizer:
                for _ in range(count):
                    optimizer.tell(trial := optimizer.ask(), rough(trial.x))
        return trial.x.tolist(), distevo.load(folder).message

    whole = run(tmp_path / "whole", [120])
    assert whole == run(tmp_path / "broken", [45, 9, 7, 6, 8, 45]) and "is rough" in whole[1]


@pytest.mark.slow
def test_under_noise_the_reported_point_beats_the_luckiest_draw():
    gaps = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        result = auto(lambda x, rng=rng: bowl(x) + rng.normal(), evals=90, noisy=True, seed=seed)
        gaps.append((bowl(result.x), bowl(luckiest(result).x)))
    reported, lucky = np.transpose(gaps)
    assert (reported < lucky).sum() >= 3 * (reported > lucky).sum() and reported.mean() < lucky.mean() / 1.5


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_jitter_is_the_scatter_about_a_parabola(scale):
    line, rng = np.arange(7.0), np.random.default_rng(0)
    assert jitter(scale * (line - 2) ** 2, 0) == jitter(scale * (line > 3), 0) == 0
    levels = np.array([jitter(scale * (0.3 * line + rng.normal(size=7)), 0) / scale for _ in range(300)])
    assert np.mean(levels**2) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("values", "digit"),
    [([0.12, 0.13, 0.2], 0.01), ([-300, 0, 1200], 100), ([1.234e-7, 1.25e-7], 1e-10), ([1 / 3, 2**0.5, np.pi], 0)],
)
def test_the_last_digit(values, digit):
    assert last_digit(np.array(values, dtype=float)) == pytest.approx(digit, abs=0)
