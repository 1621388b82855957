"""Least-squares fits, with everything else that a run can do."""

import runpy

import numpy as np
import pytest
from scipy.optimize import curve_fit

import distevo
from distevo import Choice, Integer, Optimizer, Outcome
from distevo.pools.simulated import lognormal
from distevo.problem.fit import Fit
from distevo.report.fit_analysis import FitAnalysis
from distevo.results.result import summary_of
from distevo.surrogate.residual_model import ResidualModel, compressed
from tests.helpers import ROOT, Counted, here, points, simulated
from tests.simulation.test_study import cli

TIMES = np.linspace(0, 4, 40)
SPACE = {"size": (0, 5), "decay": (0, 2), "rate": (0.5, 4), "level": (-1, 1)}
TRUTH = {"size": 2, "decay": 0.7, "rate": 2.2, "level": 0.3}
GUESS = {"size": 1, "decay": 1, "rate": 1.7, "level": 0}


def wave(times, size, decay, rate, level):
    return size * np.exp(-decay * times) * np.cos(rate * times) + level


EXACT = wave(TIMES, **TRUTH)
SCATTERED = EXACT + np.random.default_rng(0).normal(0, 0.03, len(TIMES))


def misfit(x):
    return Outcome(residuals=wave(TIMES, **x) - EXACT)


def curves(x):
    return {"t": TIMES, "p": wave(TIMES, **x), "measured": SCATTERED}


def analysis(result):
    return FitAnalysis.of(summary_of(result))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 8])
def test_residuals_reach_the_minimum_far_sooner_than_their_sum(workers):
    fit = simulated(misfit, SPACE, "auto", evals=80, workers=workers, x0=GUESS)
    alone = simulated(lambda x: sum(misfit(x).residuals ** 2), SPACE, "auto", evals=80, workers=workers, x0=GUESS)
    assert fit.fun < 1e-10 and fit.fun < 1e-4 * alone.fun
    assert fit.fun == pytest.approx(sum(fit.best.outputs["residuals"] ** 2))
    widths = {name: high - low for name, (low, high) in SPACE.items()}
    first_steps = fit.trials[workers : workers + len(SPACE)]  # only a result shows that there are residuals
    assert all(abs(t.x[name] - GUESS[name]) < 0.05 * widths[name] for t in first_steps for name in SPACE)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_leaves_the_wrong_basin_that_x0_is_in(seed):
    def fast(x):
        return Outcome(residuals=np.cos(x[0] * TIMES + x[1]) - np.cos(11 * TIMES + 0.5))

    assert simulated(fast, [(1, 14), (-1, 1)], "auto", evals=250, x0=[3, 0], seed=seed).fun < 1e-8


@pytest.mark.parametrize(
    ("formula", "rising"),
    [
        ("rms(p - measured)", np.sqrt),
        ("sum((p - measured) ** 2)", float),
        ("mean(((p - measured) / 0.1) ** 2)", float),
        ("sqrt(sum((p - measured) ** 2) + 3 * (level - 1) ** 2)", np.sqrt),
        ("log(2 * rms(p - measured) ** 2 + rms(diff(p)) ** 2)", np.log),
        ("max(abs(p - measured))", None),
        ("rms(p - measured) + rms(p)", None),
        ("-rms(p - measured)", None),
        ("sum((p - measured) ** 2) - level**2", None),
        ("size * rms(p - measured)", None),
    ],
)
def test_a_formula_is_a_fit_if_it_rises_with_a_sum_of_squares(formula, rising):
    result = here(curves, SPACE, max_evals=3, objectives={formula: "min"})
    fit = Fit(summary_of(result).record.goal)
    for trial in result.trials:
        residuals = fit.residuals(trial)
        assert residuals is None if rising is None else rising(residuals @ residuals) == pytest.approx(trial.value)


def test_a_formula_is_fitted_and_its_errors_are_those_of_curve_fit():
    result = simulated(curves, SPACE, "auto", evals=100, objectives={"rms(p - measured)": "min"})
    best, covariance = curve_fit(wave, TIMES, SCATTERED, list(TRUTH.values()))
    assert list(result.x.values()) == pytest.approx(best, abs=1e-4)
    errors = [float(error) for *_, error in analysis(result).rows()]
    assert errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.1)
    assert "pin down every variable" in analysis(result).verdict()
    on_data = result.plot("fit").axes[0]
    assert on_data.get_xlabel() == "t" and on_data.lines[0].get_ydata().tolist() == SCATTERED.tolist()
    assert on_data.lines[1].get_ydata() == pytest.approx(result.best.outputs["p"])


@pytest.mark.slow
@pytest.mark.parametrize("measured", [EXACT, SCATTERED], ids=["exact", "scattered"])
@pytest.mark.parametrize("seed", range(3))
def test_the_report_names_the_variables_that_the_data_cannot_pin_down(measured, seed):
    def redundant(x):
        modelled = wave(TIMES, x["size"] * x["gain"], x["decay"], x["rate"], x["level"])
        return Outcome({"modelled": modelled}, residuals=measured - modelled)

    space = SPACE | {"gain": (0.5, 2), "idle": (0, 1)}
    result = simulated(redundant, space, "auto", evals=150, x0=GUESS | {"gain": 1, "idle": 0.5}, seed=seed)
    assert "cannot pin down size, gain, idle:" in analysis(result).verdict()
    assert analysis(result).curves[0].measured == pytest.approx(measured)


def test_too_few_trials_claim_nothing(tmp_path):
    for evals in (1, 6):
        here(misfit, SPACE, "auto", max_evals=evals, run_dir=tmp_path)
        cli("report", tmp_path, "--out", tmp_path / "page.html")
        assert "too few or too rough" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_constraints_rules_failures_and_mixed_variables():
    def awkward(x):
        if x["level"] > 0.5:
            raise RuntimeError("diverged")
        modelled = wave(TIMES, x["size"], x["decay"], x["rate"], x["level"]) + (x["order"] - 2) * TIMES / 9
        return Outcome({"peak": modelled.max()}, residuals=modelled * (1 if x["law"] == "new" else 0.5) - EXACT)

    space, limits = SPACE | {"order": Integer(1, 3), "law": Choice(["old", "new"])}, ["peak <= 2.2", "decay <= 0.6"]
    runs = [simulated(awkward, space, "auto", evals=500, constraints=limits, seed=seed) for seed in range(3)]
    assert all(trial.x["decay"] <= 0.6 for run in runs for trial in run.trials)
    result = sorted(runs, key=lambda run: run.fun)[1]
    assert (result.x["order"], result.x["decay"]) == (2, pytest.approx(0.6)) and result.success and result.fun < 0.1
    assert len(analysis(result).rows()) == 4


def test_resuming_ends_as_if_never_stopped(tmp_path):
    counted, options = Counted(misfit), {"max_evals": 90, "x0": GUESS}
    for stop in (2, 17, 60):
        here(counted, SPACE, "auto", run_dir=tmp_path, callback=lambda t, at=stop: t.number == at, **options)
    assert points(here(counted, SPACE, "auto", run_dir=tmp_path, **options)) == points(
        here(misfit, SPACE, "auto", **options)
    )
    assert len(counted.calls) == 90


def test_reproducible_whatever_the_order_of_finishing():
    options = {"evals": 60, "workers": 4, "reproducible": True, "x0": GUESS}
    one, other = (simulated(misfit, SPACE, "auto", clock=lognormal(seed=seed), **options) for seed in (1, 2))
    assert points(one) == points(other)


def test_known_results_and_amendments_bring_their_residuals(tmp_path):
    sweep = here(misfit, SPACE, "lhs", max_evals=30, run_dir=tmp_path)
    assert here(misfit, SPACE, "auto", max_evals=40, known=sweep).fun < 1e-10
    assert here(misfit, SPACE | {"size": (0, 6)}, "auto", max_evals=70, run_dir=tmp_path, amend=True).fun < 1e-10


def test_known_sums_without_residuals_do_no_harm():
    known = [(trial.x, trial.value) for trial in here(misfit, SPACE, "lhs", max_evals=30).trials]
    assert here(misfit, SPACE, "auto", max_evals=70, known=known).fun < 1e-10


def test_residuals_whose_number_varies_are_still_minimised():
    def ragged(x):
        return Outcome(residuals=misfit(x).residuals[: 30 + int(x["size"] * 1e6) % 3])

    result = here(ragged, SPACE, "auto", max_evals=150, x0=GUESS)
    assert result.fun < 1e-3 and analysis(result).verdict()


def test_plain_algorithms_minimise_the_sum():
    assert points(here(misfit, SPACE, max_evals=50)) == points(
        here(lambda x: np.square(misfit(x).residuals).sum(), SPACE, max_evals=50)
    )


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (Outcome(residuals=[np.nan, np.nan]), "residual 0 of 2 is nan"),
        (Outcome(residuals=[1, np.inf]), "residual 1 of 2 is inf"),
        (Outcome(residuals=[1e200]), "overflows"),
        (Outcome(residuals=[]), "not numbers"),
        (Outcome(residuals="abc"), "not numbers"),
        (Outcome(3, residuals=[1]), "give it no other"),
        (Outcome(residuals=np.zeros(10**6)), "beyond the limit"),
    ],
)
def test_bad_residuals_fail_their_trial_with_the_cause(outcome, words):
    assert words in here(lambda x: outcome, max_evals=1).trials[0].error


def test_ask_and_tell():
    optimizer = Optimizer(SPACE, x0=GUESS, seed=1)
    for _ in range(40):
        optimizer.tell(trial := optimizer.ask(), misfit(trial.x))
    assert optimizer.result().x == pytest.approx(TRUTH, abs=1e-5)


def test_a_study_fits_a_curve_on_another_grid_to_its_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.csv").write_text("s,p\n" + "".join(f"{s},{3 * s + 1}\n" for s in (0.5, 1.5, 2.5, 3.5)))
    program = 'BEGIN { for (i = 0; i < 5; i++) printf "x %d y %.17g\\n", i, ({{slope}}) * i + ({{offset}}) }'
    study = {
        "variables": {"slope": [0, 9], "offset": [-5, 5]},
        "data": {name: {"file": "rig.csv", "column": column} for name, column in (("station", "s"), ("measured", "p"))},
        "derived": {"gap": "interp(station, x, y) - measured"},
        "simulation": {"command": ["awk", program]},
        "outputs": {name: {"pattern": rf"{name} (\S+)", "all": True} for name in "xy"},
        "run": {"minimize": "rms(gap)", "max_evals": 25, "x0": {"slope": 5, "offset": 0}},
    }
    result = distevo.run_study(study, workers=0, progress=False, run_dir="run")
    assert result.x == pytest.approx({"slope": 3, "offset": 1}, abs=1e-6)
    on_data = distevo.load("run").plot("fit").axes[0]
    assert (on_data.get_xlabel(), on_data.lines[0].get_xydata()[0].tolist()) == ("station", [0.5, 2.5])


@pytest.mark.slow
def test_the_example_finds_the_constants_that_can_be_found(tmp_path):
    example = runpy.run_path(str(ROOT / "examples" / "reaction_fit.py"))
    example["main"](workers=0, run_dir=tmp_path)
    result = distevo.load(tmp_path)
    assert result.x["forward"] == pytest.approx(example["TRUTH"]["forward"], rel=0.1)
    assert "cannot pin down amount, gain:" in analysis(result).verdict()


def test_compressing_keeps_lengths_and_angles():
    rows = np.random.default_rng(0).normal(size=(6, 500)) * np.logspace(0, -9, 6)[:, None]
    assert compressed(rows).shape == (6, 6)
    np.testing.assert_allclose(compressed(rows) @ compressed(rows).T, rows @ rows.T, rtol=1e-9)


def test_the_models_slopes_are_the_derivatives_of_its_predictions():
    rng = np.random.default_rng(0)
    steps, at = rng.normal(0, 0.2, (12, 3)), rng.normal(0, 0.2, 3)
    model = ResidualModel(steps, np.sin(steps @ rng.normal(size=(3, 5))), 5, steps[:0])
    pairs = [(model.at(at + nudge), model.at(at - nudge)) for nudge in 1e-5 * np.eye(3)]
    slopes = np.array([(up.changes - down.changes) / 2e-5 for up, down in pairs])
    assert model.at(at).slopes == pytest.approx(slopes.T, rel=1e-4, abs=1e-7)
    assert model.at(at).variance_slope == pytest.approx([(u.variance - d.variance) / 2e-5 for u, d in pairs], rel=1e-3)
