import contextlib
import json
import sqlite3

import distevo
from distevo import Choice, Integer, Outcome, Real
from tests.helpers import here


def execute(folder, statement):
    with contextlib.closing(sqlite3.connect(folder / "journal.sqlite")) as database, database:
        return database.execute(statement).fetchall()


def test_load_gives_back_the_whole_result(tmp_path):
    space = {"a": Real(1e-3, 1, log=True), "n": Integer(-3, 3), "c": Choice([None, "é", (1, 2), 0.5, True])}
    result = here(
        lambda x: Outcome(x["a"], [x["n"]], {"k": [1]}) if x["c"] else 1 / 0, space, max_evals=60, run_dir=tmp_path
    )
    loaded = distevo.load(tmp_path)
    fields = ("number", "x", "state", "value", "constraints", "info", "error", "started", "finished", "cpu", "worker")
    assert [[getattr(t, f) for f in fields] for t in loaded.trials] == [
        [getattr(t, f) for f in fields] for t in result.trials
    ]
    assert (repr(loaded), loaded.generations) == (repr(result), result.generations)


def test_opening_a_run_executes_nothing(tmp_path):
    here(len, {"c": Choice([len])}, max_evals=1, run_dir=tmp_path)
    trap = f"open({str(tmp_path / 'sprung')!r}, 'w')"
    space = {"named": True, "variables": [{"name": "c", "type": "choice", "options": [{"repr": trap}]}]}
    execute(tmp_path, "UPDATE run SET value = '{}' WHERE key = 'space'".format(json.dumps(space).replace("'", "''")))
    assert distevo.load(tmp_path).x == {"c": trap} and not (tmp_path / "sprung").exists()
