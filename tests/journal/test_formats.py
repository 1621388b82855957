"""Every format opens whole, and resumes through a migration that a kill cannot spoil."""

import shutil

import pytest

import distevo
from distevo import JournalError
from distevo.journal import problems, reader
from distevo.results.result import summary_of
from tests.helpers import FIXTURES, bowl, here
from tests.journal.test_journal import execute


def stored_run(version, tmp_path):
    return shutil.copytree(FIXTURES / f"run-format-{version}", tmp_path / "run")


def resume(folder):
    """With the problem that it has, and a step more."""
    stored = reader.read(folder / "journal.sqlite")
    goal, space = stored.record.goal, stored.record.space
    described = problems.describe_goal(goal) or {"constraints": [], "rules": []}
    with distevo.Optimizer(
        dict(zip(space.names, space.variables, strict=True)),
        objectives={c.name: "max" if c.maximize else "min" for c in goal.objectives if c.formula} or None,
        constraints=described["constraints"]
        + described["rules"]
        + [lambda x: -1] * stored.entries.get("rule_functions", 0),
        maximize=goal.maximize and not goal.objective,
        run_dir=folder,
    ) as optimizer:
        optimizer.ask()


def meaning(folder):
    record = summary_of(distevo.load(folder)).record
    ended = [t for t in record.trials if t.state not in ("running", "cancelled")]
    trials = [(t.x, t.state, t.values, t.constraints, t.outputs, t.info, t.error, t.cpu, t.source) for t in ended]
    evaluations = [[(e.state, e.outputs, e.finished, e.worker, e.progress) for e in t.evaluations] for t in ended]
    return repr([trials, evaluations, record.history, record.inherited, record.generations[:1]])


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_resuming_migrates_a_run_and_loses_nothing(version, tmp_path):
    before = meaning(folder := stored_run(version, tmp_path))
    assert execute(folder, "PRAGMA user_version") == [(version,)]
    assert version == 5 or all(len(trial.evaluations) == 1 for trial in distevo.load(folder).trials)
    resume(folder)
    assert meaning(folder) == before and execute(folder, "PRAGMA user_version") == [(5,)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement", ["CREATE TABLE progress", "PRAGMA user_version = 5", "REPLACE INTO run", "COMMIT"]
)
def test_a_kill_leaves_format_4_as_it_was(statement, tmp_path, killed_at):
    before = meaning(folder := stored_run(4, tmp_path))
    line = f"import sys, pathlib; sys.path[:0] = [{str(FIXTURES.parents[1])!r}]; from {__name__} import resume"
    assert killed_at(statement, f"{line}; resume(pathlib.Path('run'))") == -9
    assert meaning(folder) == before and execute(folder, "PRAGMA user_version") == [(4,)]
    resume(folder)
    assert meaning(folder) == before


def test_format_5_has_evaluations_progress_and_events(tmp_path):
    result = distevo.load(stored_run(5, tmp_path))
    assert [[e.state for e in t.evaluations] for t in result.trials] == [["done"], ["failed", "done"], ["done"]]
    assert result.best.evaluations[0].progress == {1: {"y": 9}, 2: {"y": 1}}
    assert [event.kind for event in summary_of(result).record.events] == ["start", "stop", "start", "stop"]


def test_a_trial_of_one_evaluation_is_one_row_with_the_released_columns(tmp_path):
    trial = here(max_evals=1, run_dir=tmp_path).best
    assert execute(tmp_path, "SELECT value, cpu, worker FROM trials") == [(bowl(trial.x), trial.cpu, "local")]
    assert execute(tmp_path, "SELECT * FROM evaluations") == []


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        ("DELETE FROM evaluations WHERE number = 0", "damaged.*evaluations of trial 1 are missing"),
        ("UPDATE evaluations SET trial = -1", "damaged"),
        ("UPDATE evaluations SET state = 'odd'", "damaged"),
        ("UPDATE progress SET evaluation = 7 WHERE trial = 0", "damaged"),
        ("UPDATE progress SET evaluation = -1 WHERE trial = 0", "damaged"),
        ("UPDATE progress SET outputs = '[1]'", "damaged"),
        ("UPDATE events SET trials = 99, restarts = 1", "damaged"),
        ("DROP TABLE events", "damaged"),
        ("""INSERT INTO run VALUES ('needs', '["load cases"]')""", "uses load cases.*upgrade"),
    ],
)
def test_what_cannot_be_understood_is_refused(harm, words, tmp_path):
    execute(folder := stored_run(5, tmp_path), harm)
    with pytest.raises(JournalError, match=words):
        distevo.load(folder)
