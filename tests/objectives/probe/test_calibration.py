import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import distevo
from distevo.results.result import summary_of
from objectives.probe import Calibration, assess, calibrate, coefficients, read_measurements, synthetic_probe
from objectives.probe.command import app
from tests.helpers import FIXTURES
from tests.objectives.probe.helpers import QUIET, save, tunnel

FIXTURE = FIXTURES / "calibration-format-1.json"
FORMAT_2 = FIXTURES / "calibration-format-2.json"
TRAINING, HELD_OUT = synthetic_probe().split(0.5)


@pytest.fixture(scope="module")
def calibration():
    return calibrate(TRAINING, max_evals=2, **QUIET)[0]


@pytest.mark.slow
def test_it_beats_an_untuned_network_on_held_out_rows(calibration, tmp_path):
    assessment = assess(calibration, TRAINING, HELD_OUT)
    ours, polynomial, untuned, kernel = map(assessment.angle_error, assessment.errors)
    assert ours < kernel and "in the 95% intervals" in str(assessment)
    assert max(kernel, polynomial) < min(0.08, untuned) and "144 held-out rows of the synthetic probe" in str(
        assessment
    )
    assessment.draw(tmp_path / "errors.png")
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_predictions_survive_the_file_and_a_change_of_speed_and_reference(calibration, tmp_path):
    calibration.save(tmp_path / "calibration.json")
    flow = Calibration.load(tmp_path / "calibration.json").predict(3 * HELD_OUT.pressures + 1e5)
    assert flow == pytest.approx(
        calibration.predict(HELD_OUT.pressures) * [1, 1, 3, 3] + [0, 0, 1e5, 1e5], rel=1e-7, abs=1e-4
    )
    assert flow[:, 2:] == pytest.approx(np.tile([101_500, 100_000], (144, 1)), abs=15)


def test_readings_outside_the_range_are_flagged():
    whole = synthetic_probe()
    reach = np.abs(whole.flow[:, :2]).max(axis=1)
    narrow = calibrate(whole.take(reach <= 20), max_evals=1, **QUIET)[0]
    assert narrow.outside(whole.pressures).tolist() == (reach > 20).tolist()
    blocked = whole.pressures[144] * [-1, 1, 1, 1, 1]
    with pytest.warns(RuntimeWarning, match="3 of 3 readings are outside"):
        narrow.predict([blocked, np.ones(5), np.full(5, np.nan)])
    with pytest.raises(ValueError, match="rows of 5 ports"):
        narrow.predict(np.ones((2, 4)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside the calibrated range")
def test_the_papers_way_evolves_weights_on_their_coefficients():
    assert coefficients.inputs("papers", np.array([[10.0, 1, 2, 3, 2]]))[0] * 8 == pytest.approx([9, 8, 7, 8])
    calibration, search = calibrate(TRAINING, "weights", "papers", max_evals=6000, **QUIET)
    errors = calibration.predict(HELD_OUT.pressures)[:, :2] - HELD_OUT.flow[:, :2]
    assert len(search.x) == 204 and errors.std() < HELD_OUT.flow[:, :2].std() / 2
    with pytest.raises(ValueError, match="zero or negative"):
        calibrate(replace(TRAINING, pressures=-TRAINING.pressures), "weights", "papers", max_evals=1, **QUIET)


def test_a_measured_probe(measured_probes):
    data = read_measurements(measured_probes / "airball-24deg.csv", "pitch=1,yaw=2,total=3,centre=4,sides=6:7:8:9")
    training, held_out = data.split(0.5)
    errors = calibrate(training, max_evals=3, **QUIET)[0].predict(held_out.pressures) - held_out.flow
    assert np.sqrt(np.mean(errors[:, :2] ** 2)) < 0.085


def test_a_calibration_of_format_1_gives_what_it_gave():
    assert Calibration.load(FIXTURE).predict([480, 80, -210, -10, -120]) == pytest.approx(
        [7.1449, 0.9163, 497.6468, 4.6858], abs=1e-3
    )


def test_format_1_keeps_its_flags_and_predictions_when_it_is_saved_again(tmp_path):
    (old := Calibration.load(FIXTURE)).save(tmp_path / "again.json")
    again, reading = Calibration.load(tmp_path / "again.json"), np.array([480, 80, -210, -10, -120]) / 1000
    assert again.predict(reading).tolist() == old.predict(reading).tolist() and not again.outside(reading)
    with pytest.raises(ValueError, match="no uncertainties"):
        again.uncertainty(reading)


def test_a_calibration_of_format_2_gives_what_it_gave():
    calibration, reading = Calibration.load(FORMAT_2), [480, 80, -210, -10, -120]
    assert calibration.predict(reading) == pytest.approx([5.3568, 2.3978, 504.3986, 3.6416], abs=1e-3)
    assert calibration.uncertainty(reading) == pytest.approx([1.9912, 1.0614, 17.6666, 6.3526], abs=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 3}, "newer"),
        ({"networks": [[[[1.0]]]]}, "do not fit"),
        ({"angles": "x"}, "damaged"),
        ({"format": 1}, "mark"),
        ({"version": "1"}, "its version must be a whole number"),
        ({"angles": [[10**400, 0]]}, "damaged"),
        ({"port_names": ["centre"]}, "every port, or none"),
        ({"networks": [], "kernels": []}, "neither"),
        ({"kernels": [{"smoothness": 2}]}, "smoothness"),
        ({"spacing": [1.0]}, "spacing do not fit"),
        ({"margins": {"by_pattern": []}}, "by_pattern are malformed"),
        ({"unit": "furlong"}, "unknown unit"),
    ],
)
def test_a_bad_calibration_file_is_explained(tmp_path, change, words):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(FORMAT_2.read_text()) | change))
    with pytest.raises(ValueError, match=words):
        Calibration.load(tmp_path / "bad.json")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside the calibrated range")
def test_the_commands_calibrate_and_apply(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = synthetic_probe()
    np.savetxt("tunnel.csv", np.hstack([data.flow, data.pressures]), header="alpha beta pt ps pc p1 p2 p3 p4")
    done = CliRunner().invoke(app, "calibrate --data tunnel.csv --fit weights --max-evals 99 --workers 0 --out out")
    assert done.exit_code == 0 and "untuned MLP" in done.output and (tmp_path / "out" / "errors.png").exists()
    assert "objectives.probe apply" in done.output and "was spent" in done.output
    assert "the centre first: pc, p1, p2, p3, p4." in done.output and "relative to the static" in done.output

    # The ports are found by the names that they were calibrated under, in whatever order.
    np.savetxt("new.csv", [data.pressures[100, ::-1], np.ones(5)], delimiter=";", header="p4;p3;p2;p1;pc", comments="")
    assert CliRunner().invoke(app, "apply out/calibration.json new.csv --out flow.csv").exit_code == 0
    flow = np.loadtxt("flow.csv", delimiter=",", skiprows=1)
    assert flow[0, :4] == pytest.approx(Calibration.load("out/calibration.json").predict(data.pressures[100]))
    assert flow[1, 4] == 1
    refused = CliRunner().invoke(app, "calibrate --data absent.csv")
    assert refused.exit_code == 2 and "absent.csv: No such file" in refused.output
    assert "--seed must be a whole number" in CliRunner().invoke(app, "calibrate --seed -1").output


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["de", "tde", "bga"])
def test_the_command_takes_several_files_an_algorithm_and_a_run_folder(tmp_path, monkeypatch, algorithm):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("objectives.probe.fitting.networks.STEPS", 3)
    for dynamic in (200, 500, 900):
        save(tmp_path / f"{dynamic}.csv", tunnel(dynamic))
    flags = f"--data 200.csv 500.csv --data 900.csv --algorithm {algorithm} --run-dir run --max-evals 5 --workers 0"
    done = CliRunner().invoke(app, f"calibrate {flags}")
    assert "195 rows of 200.csv and 2 more" in done.output and "kernel ridge" in done.output
    assert (
        distevo.load("run").nfev == 5 and algorithm.upper() in summary_of(distevo.load("run")).record.settings.algorithm
    )
