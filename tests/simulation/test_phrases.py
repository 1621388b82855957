"""`require`, `forbid` and `exit_codes`, which say whether a solver's numbers count."""

import pytest

import distevo
from tests.simulation.test_study import cli, once, study  # noqa: F401 (a fixture)


@pytest.fixture
def write(study):  # noqa: F811
    return lambda solver, keys: study(f"echo drag = 0; {solver}", ("[simulation]", f"[simulation]\n{keys}"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "keys", "cause"),
    [
        ("echo converged", 'require = "converged"', None),
        ("echo converged >&2", 'require = "converged"', None),
        ("echo diverged", 'require = "converged"', "the log lacks 'converged', which is required"),
        ("echo not converged", "require = '^converged'", "the log lacks"),
        ("echo converged", 'require = ["converged", "End"]', "the log lacks 'End'"),
        ("echo fine", 'forbid = ["FATAL", "nan"]', None),
        (
            "echo FATAL in cell 7 >&2",
            'forbid = "FATAL"',
            "standard error has 'FATAL', which is forbidden\nFATAL in cell 7",
        ),
        ("echo FATAL; seq 400000", 'forbid = "FATAL"', "standard output has 'FATAL'"),
        ("echo End > log.solve", 'require = { pattern = "End", file = "log.*" }', None),
        ("echo End > log.mesh; echo > log.solve", 'require = { pattern = "End", file = "log.*" }', "log.solve lacks"),
        ("echo End; echo no > log", 'require = { pattern = "End", file = "log" }', "log lacks 'End'"),
        ("echo a > log.a; echo FATAL > log.b", 'forbid = { pattern = "FATAL", file = "log.*" }', "log.b has 'FATAL'"),
        ("true", 'forbid = { pattern = "FATAL", file = "lgo" }', "forbid: lgo was not written"),
        ("exit 4", "exit_codes = [0, 4]", None),
        ("exit 4", "exit_codes = 4", None),
        ("exit 0", "exit_codes = [4]", "the command exited with status 0"),
        ("exit 5", "exit_codes = [0, 4]", "the command exited with status 5"),
    ],
)
def test_a_run_counts_only_if_its_log_and_its_exit_code_are_as_demanded(write, solver, keys, cause):
    path = write(solver, keys)
    trial = once(path)
    assert (trial.value, trial.error) == (0, None) if cause is None else trial.error.startswith(cause)
    assert cli("check", path).exit_code == (cause is not None)


def test_a_stale_log_in_the_template_meets_no_demand(write, tmp_path):
    path = write("true", 'require = { pattern = "End", file = "log" }')
    (tmp_path / "case" / "log").write_text("End")
    assert "log was not written" in once(path).error


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('require = "("', "require: the pattern is not a regular expression"),
        ('forbid = "FATAL|"', "every log"),
        ("forbid = true", "expected a pattern"),
        ('require = { file = "log" }', "'pattern' is missing"),
        ('require = { pattern = "a", file = "../log" }', "inside the trial's folder"),
        ("exit_codes = []", "cannot be empty"),
        ("exit_codes = [256]", "from 0 to 255"),
    ],
)
def test_a_bad_demand_is_refused(write, keys, words):
    with pytest.raises(ValueError, match=words):
        once(write("true", keys))


def test_a_new_demand_is_noticed_on_resuming(write, caplog):
    once(write("true", ""))
    distevo.run_study(write("true", 'forbid = "FATAL"'), workers=0, max_evals=1)
    assert "forbid" in caplog.text and "earlier trials are kept" in caplog.text
