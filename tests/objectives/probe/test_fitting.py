from dataclasses import replace

import numpy as np
import pytest

import distevo
from objectives.network import NetworkError, levenberg_marquardt
from objectives.probe import Calibration, Measurements, assess, calibrate, synthetic_probe
from objectives.probe.fitting import designs, ensemble, kernels
from objectives.probe.fitting.ensemble import Candidate
from objectives.probe.fitting.kernels import KernelDesign
from objectives.probe.fitting.networks import NetworkDesign
from objectives.probe.fitting.samples import Samples
from objectives.probe.model import Model, matern
from objectives.probe.synthetic import seven_hole_probe
from tests.objectives.probe.helpers import QUIET

TRAINING, HELD_OUT = synthetic_probe().split(0.5)

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the calibrated range")


def coarse(speed=30, step=12, shift=0, noise=0.0003):
    data = seven_hole_probe(speed=speed, noise=noise)
    return data.take(((data.flow[:, :2] + shift) % step == 0).all(axis=1))


def joined(*parts):
    return Measurements(np.vstack([part.pressures for part in parts]), np.vstack([part.flow for part in parts]))


def angle_error(calibration, data):
    return np.sqrt(np.mean((calibration.predict(data.pressures) - data.flow)[:, :2] ** 2))


def refitted_errors(samples, kernel, ridge, residuals_without):
    """Of a few angles, by solving again without each."""
    points = samples.inputs @ kernel.metric
    gram = matern(points, points, kernel.smoothness)
    ridge *= np.linalg.eigvalsh(gram)[-1]
    for group in (3, 40, 77):
        out = samples.groups == group
        targets = residuals_without(out)
        weights = np.linalg.solve(gram[~out][:, ~out] + ridge * np.eye((~out).sum()), targets[~out])
        yield out, targets[out] - gram[out][:, ~out] @ weights


@pytest.mark.parametrize("speeds", [[30], [20, 40]])
def test_a_kernels_errors_are_those_of_leaving_each_angle_out(monkeypatch, speeds):
    monkeypatch.setattr(kernels, "RIDGES", np.array([1e-6]))
    monkeypatch.setattr(kernels, "centres_for", lambda samples: len(samples.inputs))
    samples = Samples.of(joined(*map(coarse, speeds)), "spread")
    kernel, errors = KernelDesign().fit(samples, samples.targets)
    for out, expected in refitted_errors(samples, kernel, 1e-6, lambda out: samples.targets):
        assert out.sum() == len(speeds) and errors[out] == pytest.approx(expected, abs=1e-6)


def test_a_networks_errors_are_near_those_of_training_it_again(monkeypatch):
    monkeypatch.setattr(kernels, "RIDGES", np.array([1e-4]))
    samples, design = Samples.of(TRAINING, "spread"), NetworkDesign(1, 60, 1e-4, 1)
    network = design.network(samples)

    def trained(rows, start=None):
        return levenberg_marquardt(NetworkError(network, samples.inputs[rows], samples.targets[rows]), 1e-4, 500, start)

    def residuals(weights):
        return samples.targets - network.predict(weights, samples.inputs)

    def without(out):
        return residuals(trained(~out, weights))

    errors, influence = design.validate(samples, weights := trained(slice(None)))
    kernel, both = KernelDesign(length=1).fit(samples, residuals(weights), influence)
    for out, expected in refitted_errors(samples, kernel, 1e-4, without):
        alone = without(out)[out]
        assert np.linalg.norm(errors[out] - alone) < 0.3 * np.linalg.norm(residuals(weights)[out] - alone)
        assert np.linalg.norm(both[out] - expected) < 0.1 * np.linalg.norm(expected)


def test_a_kernel_that_interpolates_claims_no_small_error():
    samples = Samples.of(TRAINING, "spread")
    noise = np.random.default_rng(0).normal(size=samples.targets.shape)
    assert KernelDesign(smoothness=1.5, length=0.05).fit(samples, noise)[1].std() > 0.9


def test_a_mixture_cancels_errors_within_its_limit_of_centres():
    error = np.ones((20, 4))
    candidates = [Candidate(factor * error, "kernel", lambda: Model([], [])) for factor in (1, -1.1, 3)]
    assert np.abs(ensemble.mixture(candidates, np.ones(4), centres=100)[1]).max() < 0.06
    assert ensemble.mixture(candidates, np.ones(4), centres=2500)[1] == pytest.approx(error)


@pytest.mark.parametrize("kind", designs.KINDS)
def test_each_kind_survives_unstandardising(kind):
    samples = Samples.of(joined(coarse(20), coarse(40)), "spread")
    design = designs.sensible_design(samples, kind=kind, weights=60)
    model, _ = designs.fitted(samples, design, designs.DesignError(samples)(design).info["weights"])
    (in_mean, in_unit), (out_mean, out_unit) = samples.input_scales, samples.target_scales
    found = samples.unstandardised(model).predict(in_mean + in_unit * samples.inputs, samples.speed)
    assert found == pytest.approx(out_mean + out_unit * model.predict(samples.inputs, samples.speed), abs=1e-4)


@pytest.mark.slow
def test_a_run_with_no_result_is_as_good_as_the_kernel_baseline(monkeypatch):
    monkeypatch.setattr(designs.DesignError, "__call__", lambda self, design: 1 / 0)
    training, held_out = coarse(step=6).split(0.2)
    calibration, search = calibrate(training, max_evals=1, **QUIET)
    assessment = assess(calibration, training, held_out)
    assert not search.success and assessment.angle_error() < 1.05 * assessment.angle_error("kernel ridge")


def test_fewer_centres_than_angles(monkeypatch):
    monkeypatch.setattr(kernels, "MOST_CENTRES", 60)
    calibration = calibrate(TRAINING, max_evals=1, **QUIET)[0]
    assert len(calibration._contents.model.kernels[0].centres) == 60 and angle_error(calibration, HELD_OUT) < 0.05


def test_the_intervals_hold_most_errors_and_widen_where_those_are_larger():
    training, held_out = seven_hole_probe(noise=0.002).split(0.6)
    calibration = calibrate(training, max_evals=1, **QUIET)[0]
    widths = calibration.uncertainty(held_out.pressures)
    within = np.mean(np.abs(calibration.predict(held_out.pressures) - held_out.flow) <= widths, axis=0)
    assert (within > 0.9).all() and (within < 0.99).all()
    off_axis = np.abs(held_out.flow[:, :2]).max(axis=1)
    assert widths[off_axis > 55, 0].mean() > 1.5 * widths[off_axis < 20, 0].mean()
    assert calibration.uncertainty(held_out.pressures / 4)[:, 0] == pytest.approx(4 * widths[:, 0], rel=0.1)


@pytest.mark.slow
def test_the_speed_is_used_between_those_calibrated_and_flagged_beyond_them(tmp_path):
    settings = joined(*(coarse(speed, step=6, noise=0) for speed in (15, 30, 60)))
    calibrate(settings, max_evals=1, **QUIET)[0].save(tmp_path / "calibration.json")
    calibration, samples = Calibration.load(tmp_path / "calibration.json"), Samples.of(settings, "spread")
    between = coarse(50, step=6, noise=0)
    kernel = kernels.textbook_fit(samples)[1]
    blind = samples.flow(between.pressures, lambda rows: kernel.predict(rows, np.zeros(len(rows)))) - between.flow
    assert angle_error(calibration, between) < np.sqrt(np.mean(blind[:, :2] ** 2)) / 2
    flagged = [calibration.outside(coarse(speed, shift=3).pressures).mean() for speed in (10, 20, 50, 80)]
    assert flagged == [1, 0, 0, 1]


def test_a_three_hole_probe_and_one_with_no_total_pressure():
    whole = synthetic_probe()
    sweep = whole.take(whole.flow[:, 0] == 0)
    sweep = replace(sweep, pressures=sweep.pressures[:, [0, 3, 4]], flow=sweep.flow * [1, 1, 0, 0])
    calibration = calibrate(sweep, max_evals=2, **QUIET)[0]
    assert angle_error(calibration, sweep) < 0.1 and not calibration.outside(100 * sweep.pressures).any()
    assert np.isfinite(calibration.uncertainty(sweep.pressures)).all()


def test_a_run_resumes_with_its_models(tmp_path):
    first, _ = calibrate(TRAINING, max_evals=2, run_dir=tmp_path, **QUIET)
    again, search = calibrate(TRAINING, max_evals=2, run_dir=tmp_path, **QUIET)
    assert search.nfev == 2 and again.predict(HELD_OUT.pressures) == pytest.approx(first.predict(HELD_OUT.pressures))
    with pytest.raises(OSError, match="the measurements"):
        calibrate(HELD_OUT, max_evals=3, run_dir=tmp_path, **QUIET)


def test_a_run_of_the_first_release_gives_its_networks(tmp_path, monkeypatch):
    samples, design = Samples.of(TRAINING, "spread"), {"layers": 2, "weights": 250, "penalty": 1e-7, "emphasis": 0.3}
    weights = NetworkDesign(**design).train(samples, seed=0)
    space = {
        "layers": distevo.Integer(1, 2),
        "weights": distevo.Integer(150, 400),
        "penalty": (0, 1),
        "emphasis": (0, 1),
    }
    outcome = distevo.Outcome(1.0, info={"weights": weights})
    distevo.minimize(lambda x: outcome, space, x0=design, max_evals=1, run_dir=tmp_path, **QUIET)

    monkeypatch.setattr(kernels, "RIDGES", np.array([0.1]))  # so that the kernels are no match for it
    calibration, search = calibrate(TRAINING, max_evals=1, run_dir=tmp_path, **QUIET)
    assert angle_error(calibration, HELD_OUT) < 0.08 and search.trials[0].x["kind"] == "kernel"
    assert distevo.load(tmp_path).x == design
