import json
import os
import re
import sys
import tracemalloc

import pytest
from typer.testing import CliRunner

import distevo
from distevo.cli import app
from distevo.simulation import wildcards
from distevo.simulation.study import Study
from tests.helpers import ROOT, alive

STUDY = (ROOT / "tests" / "fixtures" / "study-format-1.toml").read_text()
SOLVER = """echo drag = 99; awk 'BEGIN { printf "drag = %.17g\\n", ({{height}} - 2)^2 + ({{teeth}} - 5)^2 }'\n"""


@pytest.fixture
def study(tmp_path):
    def write(solver=SOLVER, *changes, text=STUDY):
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "case").mkdir(exist_ok=True)
        (tmp_path / "case" / "solve.sh").write_text("# {{height}} {{teeth}}\n" + solver)
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def once(path, **options):
    return distevo.run_study(path, **{"workers": 0, "max_evals": 1, "progress": False} | options).trials[0]


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def cli(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.mark.slow
def test_a_study_of_format_1_runs_as_it_stands(study, tmp_path):
    assert cli("run", study()).exit_code == 0
    result = distevo.load(tmp_path / "run")
    assert result.nfev == 150 and result.x == pytest.approx({"height": 2, "teeth": 5}, abs=1e-3)
    assert repr(result.x["height"]) in (tmp_path / "run" / "best" / "solve.sh").read_text()


@pytest.mark.slow
def test_maximize_under_a_constraint_read_from_json(study):
    solver = SOLVER + """echo '{"parts": [{"mass": {{height}}}]}' > out.json"""
    path = study(
        solver,
        ("[outputs]", '[outputs]\nmass = { key = "parts.0.mass", file = "out.json" }'),
        (
            'minimize = "drag"',
            'maximize = "drag"\nconstraints = ["mass <= 4"]\nalgorithm = { name = "tde", population = 8 }',
        ),
    )
    result = distevo.run_study(path, workers=0, seed=1)
    assert 17 < result.fun <= 20 and result.best.info == {"mass": result.x["height"], "drag": result.fun}


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        ("echo drag = 1; echo 'drag = ****'", r"output drag: it reads '\*\*\*\*'.*overflows"),
        ("echo drag = NaN", "'NaN', which is not a finite number"),
        ("echo diverged at step 7", r"(?s)nothing in standard output matches.*diverged at step 7"),
        ("echo drag = 1; echo no licence >&2; exit 7", r"(?s)exited with status 7.*no licence"),
        ("kill -FPE $$", "killed by SIGFPE"),
    ],
)
def test_a_failure_has_its_reason_and_its_log_comes_back(study, tmp_path, solver, words):
    trial = once(study(solver))
    assert trial.state == "failed" and re.search(words, trial.error)
    assert sorted(os.listdir(tmp_path / "run" / "trials" / "000000")) == [wildcards.STDERR, wildcards.STDOUT]


def test_a_stale_output_in_the_template_is_not_a_result(study, tmp_path):
    path = study("true", ("' }", "', file = './out/drag.txt' }"))
    (tmp_path / "case" / "out").mkdir()
    (tmp_path / "case" / "out" / "drag.txt").write_text("drag = 1")
    assert "out/drag.txt was not written" in once(path).error


def test_the_copy_keeps_bytes_run_bits_line_ends_and_links(study, tmp_path):
    path, case = study("./tool"), tmp_path / "case"
    files = {
        "mesh.bin": (b"\0\xff{{teeth}}\r\n", b"\0\xff{{teeth}}\r\n"),
        "deck.dat": (b"\xb0C {{ teeth:3 }}\r\n{{1, 2}}\r", b"\xb0C   4\r\n{{1, 2}}\r"),
        "wide.txt": ("n={{teeth}}\r\n".encode("utf-16"), "n=4\r\n".encode("utf-16")),
        "tool": (b"#!/bin/sh\ntest -d empty && cat link && echo drag = 1",) * 2,
    }
    for name, (content, _) in files.items():
        (case / name).write_bytes(content)
    (case / "tool").chmod(0o755)
    (case / "empty").mkdir()
    (case / "link").symlink_to(case / "deck.dat")
    assert once(path, x0={"height": 1, "teeth": 4}).value == 1
    best = tmp_path / "run" / "best"
    assert {name: (best / name).read_bytes() for name in files} == {name: pair[1] for name, pair in files.items()}
    assert os.access(best / "tool", os.X_OK) and (best / wildcards.STDOUT).read_bytes().startswith(files["deck.dat"][1])


def test_values_never_pass_through_a_shell(study, tmp_path):
    hostile = f"a b; touch {tmp_path}/sprung $(false)"
    variable = ("[variables]", f"[variables]\nmode = {{ choices = [{json.dumps(hostile)}] }}")
    trial = once(study("echo drag = ${#1}", variable, ('"solve.sh"]', '"solve.sh", "{{mode}}"]')))
    assert trial.value == len(hostile) and not (tmp_path / "sprung").exists()
    with pytest.raises(ValueError, match="a shell would interpret"):
        once(study("", variable, ('"solve.sh"]', '"-c", "echo {{mode}}"]')))


@pytest.mark.slow
def test_a_timeout_kills_the_whole_tree(study, tmp_path):
    solver = f"env -i setsid sh -c 'echo $$ > {tmp_path}/pid; exec sleep 600' & echo meshing; sleep 600"
    trial = once(study(solver, ('"10m"', "1")))
    assert trial.state == "timeout" and "meshing" in trial.error and not alive(int((tmp_path / "pid").read_text()))


@pytest.mark.parametrize(
    ("keep", "folders", "best"), [("none", 1, False), ("best", 1, True), ("failed", 1, True), ("all", 3, True)]
)
def test_which_folders_are_kept(study, tmp_path, keep, folders, best):
    path = study(
        "test ! -e seen && touch seen && test {{teeth}} != 2 && echo drag = {{teeth}}",
        ("timeout", f'keep = "{keep}"\ntimeout'),
    )
    once(path, max_evals=3, x0=[{"height": 1, "teeth": teeth} for teeth in (2, 3, 4)])
    run = tmp_path / "run"
    assert len(os.listdir(run / "trials")) == folders
    assert (run / "trials" / "000000" / "seen").exists() == (keep in ("failed", "all"))
    assert (run / "best").exists() == best and (not best or "drag = 3" in (run / "best" / "solve.sh").read_text())


@pytest.mark.slow
def test_a_gigabyte_of_output_does_not_fill_memory(study):
    path = study("echo drag = 3; truncate -s 1G .distevo-stdout")
    tracemalloc.start()
    value = once(path, algorithm="de").value
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == 3 and peak < 30e6


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(study, encoding):
    path = study(SOLVER, ('"case"', "'.\\case'  # höhe"))
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert once(path).state == "done"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[outputs]", "[output]", "unknown table 'output': did you mean 'outputs'"),
        ("max_evals", "max_eval", r"\[run\]: unknown key 'max_eval': did you mean 'max_evals'"),
        ("high = 5.0", "hihg = 5.0", r"\[variables\]: height: .*did you mean 'high'"),
        ("150", '"150"', "max_evals must be a whole number"),
        ('"integer"', '"int"', "unknown type 'int'"),
        ("height =", "heigth =", r"solve.sh, line 1: unknown placeholder 'height': did you mean 'heigth'"),
        ("[variables]", "[variables]\nspare = { low = 0, high = 1 }", "{{spare}}"),
        ('minimize = "drag"', 'minimize = "darg"', "did you mean 'drag'"),
        ('minimize = "drag"', 'minimize = "drag"\nconstraints = ["drag = 3"]', "must read like"),
        ('["sh", "solve.sh"]', '"sh solve.sh"', "command must be a list"),
        ('"solve.sh"]', '"<", "solve.sh"]', "without a shell"),
        ('"case"', '"cases"', "cases is not a folder"),
        (r"(\S+)", r"(\S+", "not a regular expression"),
        (r"'drag = (\S+)'", r'"drag = (\S+)"', "line 11.*single quotes"),
        ("' }", "', file = '../shared.txt' }", "inside the trial's folder"),
        ("[variables]", "version = 2\n[variables]", "newer distevo"),
    ],
)
def test_a_mistake_in_a_study_is_named(study, old, new, words):
    with pytest.raises(ValueError, match=words):
        Study(study(SOLVER, (old, new)), {})


@pytest.mark.parametrize(
    "goal", ['"mass"\nconstraints = ["mass <= 9"]', '"drag"\nconstraints = ["mass <= 1"]', '"drag"']
)
def test_a_run_resumes_only_with_its_own_goal(study, goal):
    solver, mass = "echo drag = 1; echo mass = 2", ("[outputs]", "[outputs]\nmass = { pattern = 'mass = (.+)' }")
    path = study(solver, mass, ('"drag"', '"drag"\nconstraints = ["mass <= 9"]'))
    once(path)
    assert distevo.run_study(path, workers=0, max_evals=2).nfev == 2
    with pytest.raises(ValueError, match="another output, or has other constraints"):
        once(study(solver, mass, ('"drag"', goal)))


@pytest.mark.parametrize("file", ["latest/drag.txt", "shortcut"])
def test_a_stale_output_behind_a_link_is_not_a_result(study, tmp_path, file):
    path, case = (
        study("test {{teeth}} = 2 || echo drag = 2 > out/drag.txt", ("' }", f"', file = '{file}' }}")),
        tmp_path / "case",
    )
    (case / "out").mkdir()
    (case / "out" / "drag.txt").write_text("drag = 1")
    (case / "latest").symlink_to("out")
    (case / "shortcut").symlink_to(case / "out" / "drag.txt")
    assert [once(path, run_dir=None, x0={"height": 1, "teeth": teeth}).value for teeth in (2, 3)] == [None, 2]


def test_outputs_in_a_shared_folder_are_refused(study, tmp_path):
    path = study(SOLVER, ("' }", "', file = 'out/drag.txt' }"))
    (tmp_path / "case" / "out").symlink_to(tmp_path)
    with pytest.raises(ValueError, match="trials would share"):
        once(path)


def test_a_study_inside_its_template_is_not_part_of_it(study):
    assert (
        once(study(SOLVER, ('"case"', '"." # fills {{any_name}}'), ('"solve.sh"', '"case/solve.sh"'))).state == "done"
    )


def test_only_the_filled_files_are_new(study, tmp_path):
    path, mesh = study("test solve.sh -nt wing.mesh && echo drag = 1"), tmp_path / "case" / "wing.mesh"
    mesh.touch()
    os.utime(mesh, (1e9, 1e9))
    assert once(path).value == 1


def test_a_script_can_clean_and_search_its_own_logs(study):
    assert once(study("rm -f *.log; echo drag = 4 > flow.log; grep drag *.log")).value == 4


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse a name that is not UTF-8")
def test_every_file_comes_back_or_is_listed(study, tmp_path):
    assert once(study(r"""echo 5 > "$(printf 'h\366he')"; ln -s solve.sh last; echo drag = 1""")).value == 1
    assert (tmp_path / "run" / "best" / r"h\xf6he").read_text() == "5\n"
    assert (tmp_path / "run" / "best" / "distevo-left-out.txt").read_text() == "last: a link to solve.sh\n"


@pytest.mark.parametrize(
    ("command", "end", "words"),
    [
        ('"sh", "go.sh"', "\r\n", "go.sh has Windows line ends"),
        ('"./go.sh"', "\r\n", "go.sh has Windows line ends"),
        ('"./go.sh"', "\n", "chmod +x"),
        ('"go.sh"', "\n", 'write "./go.sh"'),
    ],
)
def test_a_script_that_cannot_run_is_explained(study, tmp_path, command, end, words):
    path = study(SOLVER, ('"sh", "solve.sh"', command))
    (tmp_path / "case" / "go.sh").write_text("#!/bin/sh\nset -e\n", newline=end)
    assert words in once(path).error


@pytest.mark.parametrize("program", ["./tool", "~/tool"])
def test_a_program_outside_the_template(study, tmp_path, monkeypatch, program):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "tool").write_text("#!/bin/sh\ntest $1 = true && echo drag = $2")
    (tmp_path / "tool").chmod(0o755)
    assert once(study("", ('"sh", "solve.sh"', f'"{program}", true, 2.5'))).value == 2.5


def test_eval_timeout_brings_the_log_back_too(study, tmp_path):
    trial = once(study("echo meshing; sleep 600"), eval_timeout=0.5)
    assert trial.state == "timeout" and "meshing" in trial.error and (tmp_path / "run" / "trials").exists()


def test_a_terminated_check_takes_its_solver_with_it(study, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert cli("check", study(f"echo $$ > {tmp_path}/pid; sleep 0.2; kill $PPID; exec sleep 600")).exit_code == 130
    assert not alive(int((tmp_path / "pid").read_text()))


def test_a_folder_of_the_users_own_is_not_overwritten(study, tmp_path):
    (tmp_path / "run" / "best").mkdir(parents=True)
    with pytest.raises(ValueError, match=r"would overwrite .*best"):
        once(study())


def test_a_command_knows_its_trials_number(study):
    result = distevo.run_study(study("echo drag = $DISTEVO_TRIAL"), workers=0, max_evals=3)
    assert [trial.value for trial in result.trials] == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda folder: (folder / "case" / "mesh").write_text("fine"), "mesh in the template has changed"),
        (lambda folder: (folder / "case" / "mesh").unlink(), "mesh in the template is gone"),
        (lambda folder: (folder / "case" / "more").touch(), "more in the template is new"),
        (lambda folder: (folder / "tool").write_text("#!/bin/sh\necho drag = 2"), "the command's program has changed"),
        (lambda folder: edit(folder / "study.toml", '"./tool"', '"./tool", "-x"'), "the command has changed"),
        (lambda folder: edit(folder / "study.toml", "drag = (", "= ("), "the output drag has changed"),
    ],
)
def test_a_study_says_what_has_changed_and_goes_on(study, tmp_path, caplog, change, words):
    path = study("", ('"sh", "solve.sh"', '"./tool"'))
    (tmp_path / "case" / "mesh").write_text("coarse")
    (tmp_path / "tool").write_text("#!/bin/sh\necho drag = 1")
    (tmp_path / "tool").chmod(0o755)
    once(path)
    (tmp_path / "case" / "mesh").touch()
    once(path, max_evals=2)
    assert not caplog.text
    change(tmp_path)
    assert [distevo.run_study(path, workers=0, max_evals=count).nfev for count in (3, 4)] == [3, 4]
    assert len(caplog.messages) == 1 and f", {words}. Its 2 earlier trials" in caplog.text


def test_a_list_of_false_and_true_is_advised_to_be_choices(study):
    with pytest.raises(ValueError, match="choices = "):
        once(study(SOLVER, ("[variables]", "[variables]\nribbed = [false, true]")))
