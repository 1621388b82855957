import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from objectives.probe import Calibration, assess, calibrate, coefficients, read_measurements, synthetic_probe
from objectives.probe.command import app
from tests.helpers import FIXTURES

FIXTURE = FIXTURES / "calibration-format-1.json"
QUIET = {"workers": 0, "seed": 1, "progress": False}
TRAINING, HELD_OUT = synthetic_probe().split(0.5)


@pytest.fixture(scope="module")
def calibration():
    return calibrate(TRAINING, max_evals=2, **QUIET)[0]


def test_it_beats_an_untuned_network_on_held_out_rows(calibration, tmp_path):
    assessment = assess(calibration, TRAINING, HELD_OUT)
    ours, polynomial, untuned = map(assessment.angle_error, assessment.errors)
    assert max(ours, polynomial) < min(0.08, untuned) and "144 held-out rows of the synthetic probe" in str(assessment)
    assessment.draw(tmp_path / "errors.png")
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_predictions_survive_the_file_and_a_change_of_speed_and_reference(calibration, tmp_path):
    calibration.save(tmp_path / "calibration.json")
    flow = Calibration.load(tmp_path / "calibration.json").predict(3 * HELD_OUT.pressures + 1e5)
    assert flow == pytest.approx(calibration.predict(HELD_OUT.pressures) * [1, 1, 3, 3] + [0, 0, 1e5, 1e5])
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


def test_the_papers_way_evolves_weights_on_their_coefficients():
    assert coefficients.inputs("papers", np.array([[10.0, 1, 2, 3, 2]]))[0] * 8 == pytest.approx([9, 8, 7, 8])
    calibration, search = calibrate(TRAINING, "weights", "papers", max_evals=6000, **QUIET)
    errors = calibration._apply(HELD_OUT.pressures)[0][:, :2] - HELD_OUT.flow[:, :2]
    assert len(search.x) == 204 and errors.std() < HELD_OUT.flow[:, :2].std() / 2
    with pytest.raises(ValueError, match="zero or negative"):
        calibrate(replace(TRAINING, pressures=-TRAINING.pressures), "weights", "papers", max_evals=1, **QUIET)


def test_a_measured_probe(measured_probes):
    data = read_measurements(measured_probes / "airball-24deg.csv", "pitch=1,yaw=2,total=3,centre=4,sides=6:7:8:9")
    training, held_out = data.split(0.5)
    errors = calibrate(training, max_evals=3, **QUIET)[0].predict(held_out.pressures) - held_out.flow
    assert np.sqrt(np.mean(errors[:, :2] ** 2)) < 0.095


def test_a_calibration_of_format_1_gives_what_it_gave():
    assert Calibration.load(FIXTURE).predict([480, 80, -210, -10, -120]) == pytest.approx(
        [7.1449, 0.9163, 497.6468, 4.6858], abs=1e-3
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "newer"),
        ({"networks": [[[[1.0]]]]}, "do not fit"),
        ({"angles": "x"}, "damaged"),
        ({"format": 1}, "mark"),
        ({"version": "1"}, "its version must be a whole number"),
        ({"angles": [[10**400, 0]]}, "damaged"),
        ({"port_names": ["centre"]}, "every port, or none"),
    ],
)
def test_a_bad_calibration_file_is_explained(tmp_path, change, words):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(ValueError, match=words):
        Calibration.load(tmp_path / "bad.json")


def test_the_commands_calibrate_and_apply(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = synthetic_probe()
    np.savetxt("tunnel.csv", np.hstack([data.flow, data.pressures]), header="alpha beta pt ps pc p1 p2 p3 p4")
    done = CliRunner().invoke(app, "calibrate --data tunnel.csv --fit weights --max-evals 99 --workers 0 --out out")
    assert done.exit_code == 0 and "untuned MLP" in done.output and (tmp_path / "out" / "errors.png").exists()
    assert "the centre first: pc, p1, p2, p3, p4." in done.output and "relative to the static" in done.output

    # The ports are found by the names that they were calibrated under, in whatever order.
    np.savetxt("new.csv", [data.pressures[100, ::-1], np.ones(5)], delimiter=";", header="p4;p3;p2;p1;pc", comments="")
    assert CliRunner().invoke(app, "apply out/calibration.json new.csv --out flow.csv").exit_code == 0
    flow = np.loadtxt("flow.csv", delimiter=",", skiprows=1)
    assert flow[0, :4] == pytest.approx(Calibration.load("out/calibration.json")._apply(data.pressures[100])[0])
    assert flow[1, 4] == 1
    refused = CliRunner().invoke(app, "calibrate --data absent.csv")
    assert refused.exit_code == 2 and "absent.csv: No such file" in refused.output
    assert "--seed must be a whole number" in CliRunner().invoke(app, "calibrate --seed -1").output
