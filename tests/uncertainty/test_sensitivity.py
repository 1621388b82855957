"""Sobol indices, against those that are known exactly."""

import json

import numpy as np
import pytest
from scipy import stats

from distevo import Choice, Uncertain
from tests.helpers import here
from tests.report.test_report import cli

CUBE = dict.fromkeys("abc", (-np.pi, np.pi))


def ishigami(x):
    drag = np.sin(x["a"]) + 7 * np.sin(x["b"]) ** 2 + 0.1 * x["c"] ** 4 * np.sin(x["a"])
    return {
        "drag": drag,
        "kinked": abs(x["a"]) + abs(x["b"]) / 2,
        "junk": hash(x["c"]) % 97,
        "cells": 7,
        "pair": [1, 2],
    }


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ishigami")
    return folder, here(ishigami, CUBE, "lhs", max_evals=150, run_dir=folder)


@pytest.mark.parametrize(
    ("name", "first", "total"),
    [
        ("drag", [0.314, 0.442, 0], [0.558, 0.442, 0.244]),
        ("kinked", [0.8, 0.2, 0], [0.8, 0.2, 0]),
        ("cells", [0] * 3, [0] * 3),
    ],
)
def test_the_indices_of_a_sweep(sweep, name, first, total):
    found = sweep[1].sensitivity(name)
    assert list(found.first) == list("abc") and found.trusted and max(found.total_error.values()) < 0.03
    assert [*found.first.values(), *found.total.values()] == pytest.approx(first + total, abs=0.02)


def test_a_poor_model_is_called_poor_and_has_large_errors(sweep):
    found = sweep[1].sensitivity("junk")
    assert not found.trusted and "too poor" in str(found) and min(found.first_error.values()) > 0.1


@pytest.mark.parametrize(("name", "words"), [("pair", "is a curve"), ("drga", "(?i)did you mean 'drag'")])
def test_what_has_no_indices(sweep, name, words):
    with pytest.raises(ValueError, match=words):
        sweep[1].sensitivity(name)


@pytest.mark.slow
def test_the_command_and_the_report_have_every_output(sweep, tmp_path):
    found = json.loads(cli("sensitivity", sweep[0], "--json"))
    assert (
        list(found) == ["drag", "kinked", "junk", "cells"]
        and found["drag"]["first"] == sweep[1].sensitivity("drag").first
    )
    assert "0.44 ± 0.01" in cli("sensitivity", sweep[0], "drag")
    cli("report", sweep[0], "--out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<td>0.31 ± 0.01</td><td>0.56 ± 0.01</td>" in page and "junk is too poor for indices" in page


def test_an_uncertain_input_counts_by_its_distribution_and_a_choice_by_its_options():
    def objective(x):
        return np.sqrt(3) * x["a"] + x["load"] + {"oak": -1, "ash": 0, "elm": 1}[x["wood"]] * np.sqrt(3)

    space = {"a": (-1, 1), "load": Uncertain(stats.norm(5, 1)), "wood": Choice(["oak", "ash", "elm"]), "span": 2}
    found = here(objective, space, "sobol", max_evals=48).sensitivity()
    assert found.first == pytest.approx({"a": 0.25, "load": 0.25, "wood": 0.5}, abs=0.02)
    searched = here(objective, space, "de", max_evals=30).sensitivity()
    assert "load" not in searched.first and "No trial varies load" in searched.message
