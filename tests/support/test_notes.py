import dataclasses
import datetime
import decimal
import enum
import fractions
import pathlib

import numpy as np
import pandas as pd
import pytest

import distevo
from distevo import Outcome
from tests.helpers import here


@dataclasses.dataclass
class Mesh:
    cells: int
    sizes: np.ndarray


class Scheme(enum.Enum):
    UPWIND = "upwind"


def stored(info, folder):
    here(lambda x: Outcome(1, info=info), max_evals=3, run_dir=folder)
    return distevo.load(folder).best.info


@pytest.mark.parametrize(
    ("note", "kept"),
    [
        (pd.Series(np.arange(500.0)), list(range(500))),
        (pd.Series({"lift": 1.5, "drag": pd.NA}), {"lift": 1.5, "drag": None}),
        (pd.Series([1, 2], index=[0.5, 0.5]), {"index": [0.5, 0.5], "data": [1, 2]}),
        (pd.DataFrame({"p": [1, 2], "T": [3.5, 4]}), {"p": [1, 2], "T": [3.5, 4]}),
        (Mesh(8, np.ones(300)), {"cells": 8, "sizes": [1] * 300}),
        ([{3, 1}, range(2), {"a": 5}.values(), np.ones(1, np.longdouble)], [[1, 3], [0, 1], [5], [1]]),
        ([pathlib.Path("case/7"), Scheme.UPWIND, 1 + 2j], ["case/7", "upwind", {"real": 1, "imag": 2}]),
        ([decimal.Decimal("0.5"), fractions.Fraction(1, 4), np.bool_(True)], [0.5, 0.25, True]),
        ([datetime.date(2020, 1, 2), np.datetime64("2020-01-02")], ["2020-01-02"] * 2),
        ([datetime.timedelta(minutes=1), np.timedelta64(60 * 10**9, "ns")], [60, 60]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_can_be_kept_is_kept_whole(tmp_path, caplog, note, kept):
    assert stored({"note": note}, tmp_path) == {"note": kept} and not caplog.text


def test_info_itself_may_be_a_dataclass_or_a_series(tmp_path):
    assert stored(Mesh(8, np.ones(1)), tmp_path / "a") == {"cells": 8, "sizes": [1]}
    assert stored(pd.Series({"lift": 2}), tmp_path / "b") == {"lift": 2}


def circular():
    ring = []
    ring.append(ring)
    return ring


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (object, "info['note'] holds a object"),
        (circular, "info['note'] could not be turned into JSON"),
        (lambda: "x" * 17_000_000, "info['note'] would take it beyond the limit"),
        (lambda: {1: 0, "1": 0}, "keys that are the same as text"),
    ],
)
def test_a_loss_is_warned_of_once_and_costs_no_other_note(tmp_path, caplog, make, words):
    assert stored({"note": make(), "cells": 8}, tmp_path)["cells"] == 8
    assert len(caplog.messages) == 1 and words in caplog.text


@pytest.mark.slow
def test_a_loss_on_a_worker_is_warned_of_here(caplog):
    here(lambda x: Outcome(1, info={"solver": object()}), max_evals=3, workers=1)
    assert len(caplog.messages) == 1 and "info['solver']" in caplog.text
