"""A study's progress, `fail_if`, `prune` and `warm_start`."""

import numpy as np
import pytest
from typer.testing import CliRunner

import distevo
from distevo.cli import app
from distevo.problem.steps import is_reported, reported_between
from distevo.simulation import command, monitoring
from distevo.simulation.monitoring import Monitor
from distevo.simulation.sources import read_output
from tests.helpers import alive

RESIDUALS = {"residual": {"pattern": r"r = (\S+)", "all": True}}


@pytest.fixture(autouse=True)
def looks_often(monkeypatch):
    monkeypatch.setattr(command, "LOOK_INTERVAL", 0.01)
    monkeypatch.setattr(monitoring, "REST", 0)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "case").mkdir()

    def run(script, simulation=None, outputs=RESIDUALS, tables=None, **options):
        (tmp_path / "case" / "solve.sh").write_text(f"a={{{{a}}}}\n{script}\n")
        own = {"template": str(tmp_path / "case"), "command": ["sh", "solve.sh"], "env": {"TEST": str(tmp_path)}}
        usual = {"minimize": "residual[-1]", "max_evals": 1, "workers": 0, "progress": False, "seed": 1}
        study = {"variables": {"a": [0, 1]}, "simulation": own | (simulation or {}), "outputs": outputs}
        return distevo.run_study(study | (tables or {}) | {"run": usual | options}, run_dir=tmp_path / "run")

    return run


def test_the_steps_that_are_kept_are_the_same_however_they_are_read():
    kept = list(filter(is_reported, range(1, 3000)))
    for cut in (0, 63, 64, 65, 129, 1001):
        assert [*reported_between(0, cut), *reported_between(cut, 2999)] == kept
    assert len(list(reported_between(0, 10**6))) < 520


@pytest.mark.parametrize(
    ("entry", "head", "line", "name"),
    [
        ({"pattern": r"r = (\S+)"}, "", "r = {}5\n", "r"),
        ({"pattern": r"r = (\S+)", "all": True}, "", "r = {}5\r", "r[-1]"),
        ({"column": "r"}, "# time\tr\n", "1\t{}5\n", "r[-1]"),
        ({"key": "a.r"}, "started\n", '{{"a": {{"r": {}5}}}}\n', "r"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_can_be_cut_anywhere_without_a_wrong_step(entry, head, line, name, encoding, tmp_path):
    output, path = read_output("r", entry | {"file": "log"}), tmp_path / "log"
    content = (head + "".join(line.format(number) for number in range(1, 7))).encode(encoding)
    monitor, found = Monitor({"r": output}, tmp_path, {"log": {}}, expects_growth=False), []
    for size in range(len(content) + 1):
        path.write_bytes(content[:size])
        monitor.look()
        found += monitor.progress()
        assert (np.asarray(monitor.values.get("r", 5)) % 10 == 5).all()
    assert len(found) == 4 and not monitor.not_finite
    found += monitor.progress(has_ended=True)
    assert [(number, outputs[name]) for number, outputs in found] == [(n, 10 * n + 5) for n in range(1, 7)]


def test_a_slower_output_keeps_pace_and_one_that_never_grew_is_no_progress(run):
    script = "echo mass = 3; for i in 1 2 3 4 5 6; do echo r = $i; echo r = $i.5; echo drag = $i; sleep 0.04; done"
    outputs = RESIDUALS | {name: {"pattern": rf"{name} = (\S+)"} for name in ("drag", "mass")}
    progress = run(script, outputs=outputs, minimize="mean(residual)").best.evaluations[0].progress
    assert list(progress) == list(range(1, 13))
    assert progress[12] == {"mean(residual)": 3.75, "drag": 6, "residual[-1]": 6.5} and progress[8]["drag"] == 4


def test_a_solver_that_writes_its_results_at_once_has_no_progress(run, caplog):
    assert not run("echo r = 1; echo r = 2; sleep 0.05").best.evaluations[0].progress and not caplog.text


def test_asking_to_prune_what_has_no_history_gets_a_warning(run, caplog):
    run("""printf '{\\n"r": 1\\n}'""", {"prune": True}, {"r": {"key": "r"}}, minimize="r")
    assert "nothing can be pruned" in caplog.text


DIVERGING = """
trap 'sleep 0.1; echo stopped >"$TEST/graceful"; exit 1' TERM
sleep 30 & echo $! >"$TEST/child"
echo r = 1; echo r = {}; wait
"""


@pytest.mark.parametrize(
    ("printed", "fail_if", "cause"),
    [
        ("2e3", "residual[-1] > 1e3", "fail_if: residual[-1] > 1e3, since residual[-1] reached 2000"),
        ("2e3", ["residual[-9] > 1", "1e3 < residual"], "fail_if: 1e3 < residual, since residual reached 2000"),
        ("2e3", "growth >= limit", "since growth reached 2000"),
        ("-nan", "residual[-1] > 1e3", "fail_if: output residual: it reads '-nan'"),
    ],
)
def test_fail_if_ends_a_solver_with_its_grace_and_says_why(run, tmp_path, printed, fail_if, cause):
    tables = {"derived": {"growth": "residual[-1] / residual[0]"}, "fidelities": {"fine": {"limit": 100}}}
    simulation = {"fail_if": fail_if, "timeout": 20}
    (trial,) = run(DIVERGING.format(printed), simulation, tables=tables if "growth" in fail_if else {}).trials
    assert trial.state == "failed" and cause in trial.error.partition("\n")[0] and f"r = {printed}" in trial.error
    assert (tmp_path / "graceful").exists() and not alive(int((tmp_path / "child").read_text()))


@pytest.mark.parametrize(
    ("entry", "text", "has_diverged"),
    [
        ({"column": 2}, "1 0.5\n2 NaN\n", True),
        ({"key": "r"}, '{"r": Infinity}', True),
        ({"pattern": r"r = (\S+)"}, "r = *******\n", True),
        ({"pattern": r"r = (\S+)"}, "r = inflow\n", False),
        ({"pattern": r"inf norm (\S+)"}, "starting\n", False),
    ],
)
def test_only_a_number_that_is_not_finite_counts_as_divergence(entry, text, has_diverged, tmp_path):
    (tmp_path / "log").write_text(text)
    monitor = Monitor({"r": read_output("r", entry | {"file": "log"})}, tmp_path, {"log": {}}, expects_growth=False)
    assert monitor.look() and bool(monitor.not_finite) == has_diverged


def test_fail_if_is_judged_at_the_end_too(run):
    x0 = [{"a": 0.25}, {"a": 0.75}]
    result = run("printf 'r = %s' $a", {"fail_if": "residual[-1] > 0.5"}, x0=x0, max_evals=2)
    assert [trial.state for trial in result.trials] == ["done", "failed"]


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["ray", "slurm"])
def test_fail_if_works_on_a_worker(run, tmp_path, pool, request):
    tables = {"slurm": {}} if pool == "slurm" and request.getfixturevalue("fake_slurm") else {}
    (trial,) = run(DIVERGING.format(9), {"fail_if": "residual[-1] > 5", "timeout": 20}, tables=tables, workers=1).trials
    assert trial.error.startswith("fail_if") and not alive(int((tmp_path / "child").read_text()))


@pytest.mark.parametrize(
    ("simulation", "words"),
    [
        ({"fail_if": "residual[-1]"}, "fail_if: expected a comparison"),
        ({"fail_if": 3}, "fail_if: expected a comparison"),
        ({"fail_if": "residul[-1] > 1"}, "unknown name 'residul'"),
        ({"fail_if": "a > 0.5"}, "needs no output"),
        ({"prune": "yes"}, "prune must be"),
        ({"warm_start": "U"}, "warm_start: expected a table"),
        ({"warm_start": {"U": "../U"}}, "inside the trial's folder"),
        ({"warm_start": {"*/U": "*/U"}}, "no wildcards"),
        ({"warm_start": {"U": "0/U", "V": "0/U"}}, "for one source only"),
        ({"warm_start": {"U": "distevo-stdout.log"}}, "could pass for the design's own"),
    ],
)
def test_mistakes_are_refused(run, simulation, words):
    with pytest.raises(ValueError, match=r"\[simulation\]") as raised:
        run("", simulation)
    assert words in str(raised.value)


CONVERGING = """
echo $$ $PWD >>"$TEST/attempts"
for i in 1 2 3 4 5 6 7 8 9 10 11 12; do awk "BEGIN {{ print \\"r =\\", ($a - 0.3)^2 + 0.01 / $i }}"; {}; done
"""


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["inline", "ray", "slurm"])
def test_a_pruned_solver_is_stopped_and_leaves_nothing(run, tmp_path, pool, request):
    tables = {"slurm": {}} if pool == "slurm" and request.getfixturevalue("fake_slurm") else {}
    pause, x0 = "if [ $i = 6 -a $a = 9 ]; then sleep 60; fi", [{"a": a} for a in (0.3, 0.1, 0.9)]
    script = "[ $DISTEVO_TRIAL = 3 ] && a=9" + CONVERGING.format(pause)
    result = run(
        script, {"prune": True, "timeout": 30}, tables=tables, x0=x0, max_evals=4, workers=int(pool != "inline")
    )
    assert [trial.state for trial in result.trials] == ["done"] * 3 + ["pruned"]
    attempts = [line.split() for line in (tmp_path / "attempts").read_text().splitlines()]
    assert not any(alive(int(shell)) or (tmp_path / folder).exists() for shell, folder in attempts)
    assert [path.name for path in (tmp_path / "run").iterdir() if path.is_dir() and path.name != "logs"] == ["best"]


def test_a_study_prunes_only_if_asked_and_then_reproducibly(run, tmp_path):
    def story(pause, **simulation):
        (tmp_path / "run" / "journal.sqlite").unlink(missing_ok=True)
        result = run(CONVERGING.format(pause), simulation | {"keep": "none"}, max_evals=5, reproducible=True)
        return [(trial.x, trial.state, trial.evaluations[0].progress) for trial in result.trials]

    quick = story("true", prune=True)
    assert quick == story("sleep 0.005", prune=True) and "pruned" in [state for _, state, _ in quick]
    assert {state for _, state, _ in story("sleep 0.005")} == {"done"}


RESTARTING = "cat 0/U; mkdir 9 10; echo r = 7 >9/U; echo r = $a >10/U"


def test_a_warm_start_replaces_the_templates_file_by_the_neighbours_last(run, tmp_path, caplog):
    (tmp_path / "case" / "0").mkdir()
    (tmp_path / "case" / "0" / "U").write_text("r = -1\n")
    x0 = [{"a": a} for a in (0.125, 0.875, 0.75, 0.25)]
    result = run(RESTARTING, {"warm_start": {"[1-9]*/U": "0/U"}}, x0=x0, max_evals=4)
    assert [trial.value for trial in result.trials] == [-1, 0.125, 0.875, 0.125] and not caplog.text
    assert [trial.evaluations[0].started_from for trial in distevo.load(tmp_path / "run").trials] == [None, 0, 1, 0]


def test_a_warm_start_that_is_never_written_or_replaces_a_placeholder_gets_a_warning(run, caplog):
    assert run("echo r = 1", {"warm_start": {"fields": "solve.sh"}}, max_evals=2).success
    assert "fields was not written" in caplog.text and "replaces solve.sh, which depends on a" in caplog.text


def test_a_warm_start_never_writes_through_a_link(run, tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "case" / "0").symlink_to(tmp_path / "mesh")
    result = run("echo r = 1 | tee U", {"warm_start": {"U": "0/U"}}, max_evals=2)
    assert "behind a link" in result.trials[1].evaluations[0].error and not list((tmp_path / "mesh").iterdir())


@pytest.mark.parametrize(("source", "code", "words"), [("*/U", 0, "would have 10/U as its U"), ("V", 1, "V was not")])
def test_check_tries_the_warm_start_and_fail_if(tmp_path, source, code, words):
    (study := tmp_path / "study.toml").write_text(f"""
        variables = {{ a = [0, 1] }}
        outputs = {{ r = {{ pattern = 'r = (\\S+)' }} }}
        run = {{ minimize = "r", max_evals = 1 }}
        [simulation]
        command = ["sh", "-c", "mkdir 9 10; touch 9/U 10/U; echo r = {{{{a}}}}"]
        warm_start = {{ "{source}" = "U" }}
        fail_if = "r > 2"
    """)
    checked = CliRunner().invoke(app, ["check", str(study)])
    assert checked.exit_code == code and words in checked.output and (code or "not fail by r > 2" in checked.output)
