"""A run as a surrogate."""

import csv
import io

import numpy as np
import pandas
import pytest
from typer.testing import CliRunner

import distevo
from distevo import Choice, Integer, Optimizer, Outcome, Real
from distevo.cli import app
from tests.helpers import bowl, here
from tests.report.test_report import cli

SPACE = {"rate": Real(0.01, 100, log=True), "ribs": Integer(1, 9), "wood": Choice(["oak", "ash", "elm"]), "span": 2}
GOAL = {"objectives": {"max(sag)": "min"}}


def plank(x):
    if x["ribs"] == 5:
        raise OSError
    mass = np.sin(np.log10(x["rate"])) + x["ribs"] / 4 + {"oak": 2, "ash": 0, "elm": 1}[x["wood"]]
    outputs = {"mass": mass, "stress": x["rate"] / x["ribs"], "sag": [0, x["ribs"] ** 2], "cells": 7}
    return Outcome(outputs | {"junk": hash(x["rate"]) % 97}, [mass - 4])


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    return folder, here(plank, SPACE, "lhs", max_evals=90, run_dir=folder, **GOAL)


@pytest.mark.slow
def test_every_number_is_predicted_with_an_honest_error(sweep):
    fresh = [trial for trial in here(plank, SPACE, "sobol", max_evals=200, **GOAL).trials if trial.state == "done"]
    prediction = distevo.load(sweep[0]).predict([trial.x for trial in fresh])
    assert list(prediction) == ["mass", "stress", "cells", "junk", "max(sag)", "constraint[0]"]
    for name in ("mass", "stress", "junk"):
        actual = np.array([trial.outputs[name] for trial in fresh])
        error = np.sqrt(np.mean((prediction[name] - actual) ** 2))
        assert error / 2 < prediction.errors[name] < max(2 * error, 0.1 * actual.std())
        assert prediction.trusted[name] == (error < 0.1 * actual.std()) == (name != "junk")
    assert (prediction["cells"] == 7).all() and prediction.far.mean() < 0.05


@pytest.mark.slow
def test_points_come_in_any_form(sweep, tmp_path):
    point, result = {"rate": 1.5, "ribs": 3, "wood": "elm"}, sweep[1]
    (tmp_path / "points.csv").write_text("Wood;rate;ribs\nelm;1,5;3\n")
    answers = [
        result.predict(form)["mass"].tolist()
        for form in (point, [point], pandas.DataFrame([point]), tmp_path / "points.csv")
    ]
    assert answers == [answers[0]] * 4 and answers[0] == [pytest.approx(plank(point).value["mass"], abs=0.05)]
    assert len(result.predict([])["mass"]) == 0
    for words in (["rate=1.5", "ribs=3", "wood=elm"], [tmp_path / "points.csv"]):
        (row,) = csv.DictReader(io.StringIO(cli("predict", sweep[0], *words)))
        assert [float(row["mass"])] == answers[0] and float(row["mass.error"]) < 0.1 and row["far"] == "False"


def test_what_is_far_is_flagged(sweep):
    near = {"rate": 1, "ribs": 3, "wood": "elm"}
    changes = ({}, {"rate": 1e4}, {"rate": -1}, {"ribs": 14}, {"span": 3}, {"ribs": 1e300})
    assert sweep[1].predict([near | change for change in changes]).far.tolist() == [False, *[True] * 5]

    rng = np.random.default_rng(0)
    corners = [(x, bowl(x)) for x in rng.random((60, 2)) + 9 * rng.integers(2, size=(60, 1))]
    assert Optimizer([(0, 10)] * 2, known=corners).result().predict([[0.5, 0.5], [9.5, 0.5]]).far.tolist() == [
        False,
        True,
    ]


@pytest.mark.slow
def test_the_crowd_at_an_optimum_does_not_flatter_the_error():
    def rugged(x):
        return np.sin(9 * x).sum() + np.sin(14 * x[0] * x[1])

    result = here(rugged, [(0, 3)] * 4, "auto", max_evals=200)
    anywhere = np.random.default_rng(0).uniform(0, 3, (300, 4))
    prediction = result.predict(anywhere)
    error = np.sqrt(np.mean((prediction["value"] - list(map(rugged, anywhere))) ** 2))
    assert prediction.errors["value"] > error / 2 and not prediction.trusted["value"]


def test_trials_outside_an_amended_space_still_teach(sweep):
    narrow = SPACE | {"rate": 1, "wood": Choice(["oak"])}
    point = {"rate": 20, "ribs": 3, "wood": "oak"}
    prediction = Optimizer(narrow, known=sweep[1], **GOAL).result().predict(point)
    assert prediction["stress"][0] == pytest.approx(20 / 3, rel=0.05)


@pytest.mark.slow
def test_the_report_says_which_model_is_too_poor(sweep, tmp_path):
    cli("report", sweep[0], "--out", tmp_path / "page.html")
    for text in ((tmp_path / "page.html").read_text(), cli("predict", sweep[0])):
        assert text.count("too poor to trust") == 1 and "junk: its cross-validated error" in text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["rate=1", "ribs=3"], "no value is given for wood"),
        (["rate=1", "ribs=3", "wood=teak"], "wood is none of its options"),
        (["rat=1"], "did you mean 'rate'"),
        (["rate=1", "3"], "must read like"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_bad_points_are_refused(sweep, words, cause):
    done = CliRunner().invoke(app, ["predict", str(sweep[0]), *words])
    assert done.exit_code == 2 and cause in done.output


def test_too_little_or_too_much_is_refused():
    with pytest.raises(ValueError, match="3 results at least"):
        here(max_evals=2).predict([0, 0, 0])
    with pytest.raises(ValueError, match="200 variables"):
        here(space=[(0, 1)] * 201, max_evals=5).predict([0] * 201)
    assert not here(max_evals=4).predict([0, 0, 0]).trusted["value"]


def from_pairs(X, values, **options):
    return Optimizer([(0, 10)] * 2, "de", known=zip(X, values, strict=True), **options).result()


def test_repeats_are_averaged():
    X = np.repeat([(a, b) for a in range(0, 10, 3) for b in range(0, 10, 3)], 30, axis=0)
    result = from_pairs(X, X.sum(axis=1) + 3 * np.random.default_rng(0).normal(size=len(X)), noisy=True)
    assert np.abs(result.predict(X[::30])["value"] - X[::30].sum(axis=1)).max() < 1.5


def test_one_stray_row_does_not_spoil_the_model():
    X = np.vstack([np.random.default_rng(0).uniform(0, 10, (60, 2)), [5000, 5]])
    assert from_pairs(X, 3 * np.sin(X[:, 0]) + X[:, 1]).predict([1, 1]).errors["value"] < 0.2


def test_leaving_the_line_that_the_trials_lie_on_is_far():
    X = np.linspace([0, 0], [10, 10], 12)
    assert from_pairs(X, X[:, 0]).predict([[5, 5], [5.5, 4.5]]).far.tolist() == [False, True]
    with pytest.raises(ValueError, match="row 1"):
        from_pairs(X, X[:, 0]).predict(pandas.DataFrame({"x[0]": [1, None], "x[1]": [1, None]}))


def kinked(x):
    return float(max(3 * np.exp(-x[0]) + x[1] ** 2, 2 + x[0] + 0.3 * x[2] ** 2, 2 * abs(x[2] - x[1])))


def test_predictions_agree_with_the_crowd_at_an_optimum_and_their_errors_grow_away_from_it():
    result = here(kinked, [(-2, 2)] * 3, "auto", max_evals=150)
    best = sorted(result.trials, key=lambda trial: trial.value)[:40]
    near = result.predict([trial.x for trial in best])
    assert near["value"] == pytest.approx([trial.value for trial in best], abs=2e-3)

    points = result.x + np.random.default_rng(0).normal(size=(300, 3)) * np.geomspace(0.003, 0.5, 300)[:, None]
    found = result.predict(points)
    errors, misses = found.standard_errors["value"], np.abs(found["value"] - list(map(kinked, points)))
    assert np.median(errors[:50]) < np.median(errors[-50:]) / 5 and np.mean(misses <= 2 * errors) > 0.85


def test_a_curve_is_predicted_and_leaves_the_dict_as_it_was(tmp_path):
    def decay(x):
        return {"peak": x["size"], "trace": x["size"] * np.exp(-x["rate"] * np.linspace(0, 1, 50))}

    result, point = (
        here(decay, {"size": (1, 2), "rate": (0, 3)}, "lhs", max_evals=30, run_dir=tmp_path),
        {"size": 1.3, "rate": 1},
    )
    found = result.predict([point, point])
    assert list(found) == ["peak"] and found["trace"].shape == found.standard_errors["trace"].shape == (2, 50)
    misses = np.abs(found["trace"][0] - decay(point)["trace"])
    assert (
        misses.max() < 5e-3 and found.trusted["trace"] and misses[-1] < 4 * found.standard_errors["trace"][0, -1] < 0.02
    )
    (row,) = csv.DictReader(io.StringIO(cli("predict", tmp_path, "size=1.3", "rate=1")))
    assert float(row["trace[49]"]) == pytest.approx(found["trace"][0, 49]) and "peak.standard_error" in row


@pytest.mark.slow
def test_a_colleague_predicts_from_an_exported_table(sweep, tmp_path):
    cli("export", sweep[0], "--out", table := tmp_path / "trials.csv")
    point = {"rate": 3.0, "ribs": 2, "wood": "elm"}
    assert distevo.load(table).predict(point)["mass"] == pytest.approx(plank(point).value["mass"], abs=0.02)
    (row,) = csv.DictReader(io.StringIO(cli("predict", table, "rate=3", "ribs=2", "wood=elm")))
    assert float(row["stress"]) == pytest.approx(1.5, rel=0.05)
    header, *rows = table.read_text().splitlines()
    backwards = [",".join(line.split(",")[::-1]) for line in (header, rows[0])]
    for lines, words in ((["rate,ribs", "1,2"], "no table from"), ([header], "no trials"), (backwards, "order")):
        table.write_text("\n".join(lines))
        with pytest.raises(ValueError, match=words):
            distevo.load(table)
