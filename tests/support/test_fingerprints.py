import os
import shutil

import numpy as np
import pytest

import distevo
from distevo import Choice, Integer, JournalError, Real
from distevo.support.fingerprints import digest
from objectives.probe import calibrate, synthetic_probe
from tests.helpers import FIXTURES, here

DIGESTS = """
    import functools, numpy as np, pandas as pd
    from scipy import sparse
    from sklearn.metrics import make_scorer, fbeta_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer
    from sklearn.svm import SVC
    from distevo.support.fingerprints import digest

    def scaled(factor):
        return lambda x: factor * x

    ring = []
    ring.append(ring)
    print(*map(digest, [
        1, 1.0, "1", [1, 2], [[1], 2], {"a", "b", "c"}, {"a": 1}, ring, object(), np.empty(0), np.array(3.0),
        np.ones(4), np.ones((2, 2)), np.arange(9000)[::2], np.arange(9000)[::2] ** 2, np.array(["a", None]),
        pd.DataFrame({"a": ["x"], "b": [1]}), pd.DataFrame({"a": ["y"], "b": [1]}),
        pd.DataFrame({"c": ["y"], "b": [1]}), sparse.eye(3), sparse.eye(3, k=1),
        pd.Series(pd.to_datetime(["2020-01-01"])), pd.Series(["x"], dtype="category"),
        pd.DataFrame({"p": [1, 2]}), pd.DataFrame({"p": [1, 2]}, index=[0, 5]),
        make_scorer(fbeta_score, beta=1), make_scorer(fbeta_score, beta=2), functools.partial(max, 1),
        make_pipeline(FunctionTransformer(np.sin), SVC()), make_pipeline(FunctionTransformer(np.cos), SVC()),
        lambda x: x + 1, lambda x: x - 1, lambda x: x in {"a", "b", "c"}, scaled(2), scaled(3),
    ]))
"""


@pytest.mark.slow
def test_digests_tell_contents_apart_and_are_the_same_in_another_process(script):
    first, second = (script(DIGESTS, env=os.environ | {"PYTHONHASHSEED": seed}).communicate() for seed in "12")
    assert first == second and len(set(first[0].split())) == 35, first


@pytest.mark.parametrize("given", [lambda path: path, lambda path: [{"wing": path}]], ids=["a path", "in a list"])
def test_a_run_refuses_changed_data_and_stays_as_it_was(tmp_path, given):
    def run(evals):
        return here(max_evals=evals, run_dir=tmp_path / "run", depends_on={"mesh": given(tmp_path / "mesh"), "rate": 2})

    (tmp_path / "mesh").write_text("coarse")
    run(2)
    before = (tmp_path / "run" / "journal.sqlite").read_bytes()
    (tmp_path / "mesh").write_text("fine")
    with pytest.raises(JournalError, match=r"another problem: mesh has changed\. Restore it"):
        run(3)
    assert (tmp_path / "run" / "journal.sqlite").read_bytes() == before
    (tmp_path / "mesh").write_text("coarse")
    assert run(3).nfev == 3


def test_a_run_with_no_record_says_so_and_then_has_one(tmp_path, caplog):
    folder = shutil.copytree(FIXTURES / "run-format-1", tmp_path / "run")
    space = {"rate": Real(1e-4, 1, log=True), "teeth": Integer(2, 9), "scheme": Choice(["upwind", None, (1, 2)])}
    space["bias"] = Real(-1, 1, bounded=False)
    assert here(len, space, max_evals=41, run_dir=folder, depends_on={"data": 1}).nfev == 41
    assert "no record of its problem" in caplog.text
    with pytest.raises(JournalError, match="data has changed"):
        here(len, space, max_evals=42, run_dir=folder, depends_on={"data": 2})
    assert distevo.load(folder).nfev == 41


def test_a_calibration_does_not_resume_on_other_measurements(tmp_path):
    options = {"fit": "weights", "max_evals": 2, "workers": 0, "run_dir": tmp_path}
    calibrate(synthetic_probe(seed=1), **options)
    with pytest.raises(JournalError, match="measurements"):
        calibrate(synthetic_probe(seed=2), **options)


def test_digests_stay_as_journals_have_them():
    parts = [None, 1.5, "é", b"deck", {"pattern": "drag"}, ["sh", 2], np.arange(3.0)]
    assert digest(parts) == "b0a7fb2261316805"
