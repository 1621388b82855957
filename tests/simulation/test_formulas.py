"""A study's formulas, commands and ways to find its results."""

import copy
import json
import sys

import pytest

import distevo
from distevo.simulation.study import Study
from tests.simulation.test_study import cli

BASE = {
    "variables": {"width": [1, 5], "teeth": {"low": 2, "high": 9, "type": "integer"}, "length": 10},
    "derived": {"half": "width / 2", "peak": "max(p)"},
    "simulation": {"template": "case", "command": ["sh", "solve.sh"]},
    "outputs": {"p": {"pattern": r"p (\S+)", "all": True}},
    "run": {"minimize": "peak", "x0": {"width": 3, "teeth": 4}, "workers": 0, "max_evals": 1, "progress": False},
}
SCRIPT = "echo p {{width}}; echo p {{teeth}}\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case").mkdir()
    return tmp_path


@pytest.fixture
def study(folder):
    def make(script="", files=(), **tables):
        for name, text in {"solve.sh": SCRIPT + script, **dict(files)}.items():
            (folder / "case" / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / "case" / name).write_text(text)
        merged = {name: BASE.get(name, {}) | tables.get(name, {}) for name in BASE | tables}
        return {
            name: {k: v for k, v in copy.deepcopy(table).items() if v is not None} for name, table in merged.items()
        }

    return make


def first(study):
    return distevo.run_study(study).trials[0]


def as_file(study, folder):
    def text(item):
        return (
            f"{{{', '.join(f'{k} = {text(v)}' for k, v in item.items())}}}"
            if isinstance(item, dict)
            else json.dumps(item)
        )

    (folder / "study.toml").write_text("\n".join(f"{name} = {text(table)}" for name, table in study.items()))
    return folder / "study.toml"


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{2*width}}", "6.0"),
        ("{{ half + length :.2f }}", "11.50"),
        ("{{2 * teeth}} {{teeth / 2}} {{round(half * 4)}}", "8 2.0 6"),
        ("{{-width:6}}", "   -3."),
        ("{{sum(m[1:]):.0f}}", "5"),
        ("{{{width}}}", "{3.0}"),
        ('{{1, 2}} {{"width": 1}} {{2 * other}}', '{{1, 2}} {{"width": 1}} {{2 * other}}'),
    ],
)
def test_placeholders_are_formulas(study, folder, text, filled):
    distevo.run_study(study(files={"deck": text}, data={"m": [1, 2, 3]}), run_dir=folder / "run")
    assert (folder / "run/best/deck").read_text() == filled


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{{2*widht}}", "did you mean 'width'"),
        ("{{2width}}", "expected an operator"),
        ("{{width,8}}", "found ','"),
        ("{{width:}}", "is not a placeholder"),
        ("{{2*width}", "is not a placeholder"),
        ("{{peak}}", "not known until the solver has run"),
        ("{{width\u200b}}", "ZERO WIDTH SPACE"),
        ("{{half:d}}", "not a width, or a format"),
    ],
)
def test_braces_that_mention_a_variable_are_filled_or_refused(study, text, words):
    with pytest.raises(ValueError, match=rf"\[simulation\]: .*solve.sh, line 2: .*{words}"):
        Study(study(text), {})


def test_a_placeholder_with_no_value_fails_its_trial(study):
    assert first(study("{{sqrt(2 - width)}}")).error.startswith("{{sqrt(2 - width)}}: sqrt(2 - width) is nan")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"run": {"x0": {"width": 7, "teeth": 4}}}, r"\[run\]: x0: width"),
        ({"run": {"eval_timeout": "soon"}}, r"\[run\]: eval_timeout"),
        ({"run": {"timeout": 3}}, r"'timeout' is in \[run\], and belongs in \[simulation\]"),
        ({"run": {"seed": "a"}}, r"\[run\]: seed"),
        ({"outputs": {"timeout": "1m"}}, r"'timeout' is in \[outputs\], and belongs in \[simulation\]"),
        ({"derived": {"max_evals": 5}}, r"'max_evals' is in \[derived\], and belongs in \[run\]"),
        ({"run": {"minimize": "p"}}, r"\[run\]: the objective: .*this is a curve"),
        ({"run": {"constraints": ["paek <= 3"]}}, r"\[run\]: constraints: .*did you mean 'peak'"),
        ({"derived": {"half": "widht / 2"}}, r"\[derived\]: half: .*did you mean 'width'"),
        ({"derived": {"width": "2"}}, r"\[derived\]: width is already in \[variables\]"),
        ({"data": {"m": {"file": "none.csv", "column": 1}}}, r"\[data\]: m: there is no file"),
        ({"variables": {"inner": "width - 1"}}, r"\[variables\]: inner: .*belongs in \[derived\]"),
        ({"variables": {"gap": [1, 2, 5]}}, r"\[variables\]: gap: expected a constant"),
        ({"variables": {"gap\u00ad": [1, 2]}}, "SOFT HYPHEN"),
        ({"variables": {"gap": [1, 2]}, "run": {"x0": None, "constraints": ["gap <= width"]}}, "would do nothing"),
        ({"outputs": {"q": {"column": 0}}}, r"\[outputs\]: q: column must be .* at least 1"),
        ({"outputs": {"q": {"pattern": "a", "after": "b"}}}, "after goes with a column"),
        ({"simulation": {"commands": [["a"]]}}, "not both"),
        ({"simulation": {"command": None, "commands": ["a", "b"]}}, "a list of lists"),
        ({"simulation": {"env": {"A": [1]}}}, r"\[simulation\]: env: A must be text"),
    ],
)
def test_a_mistake_names_the_table_that_it_is_in(study, tables, words):
    with pytest.raises(ValueError, match=words):
        Study(study(**tables), {})


def test_toml_that_an_invisible_character_breaks(folder):
    (folder / "study.toml").write_text("[variables]\nwidth\u00a0= [1, 2]\n")
    with pytest.raises(ValueError, match=r"line 2.*NO-BREAK SPACE"):
        Study("study.toml", {})


@pytest.mark.slow
def test_commands_run_in_turn_with_their_environment(study):
    commands = [["sh", "solve.sh"], ["sh", "-c", 'echo p "$TWICE"; test "${PATH%%:*}" = /none']]
    simulation = {"command": None, "commands": commands, "env": {"TWICE": "{{2 * width}}", "PATH": "/none:$PATH"}}
    trial = first(study(simulation=simulation))
    assert trial.outputs["p"].tolist() == [3, 4, 6] and trial.values == {"peak": 6}
    commands[1:] = [["false"], ["sleep", "600"]]
    assert first(study(simulation=simulation)).error.startswith("command 2, false, exited with status 1")
    commands[1:] = [["sleep", "0.4"]] * 3
    assert first(study(simulation=simulation | {"timeout": 1})).state == "timeout"


@pytest.mark.parametrize(
    ("file", "script", "stale", "found"),
    [
        ("out/*/q", "for t in 1e-05 0.5 2 10; do mkdir -p out/$t; echo $t > out/$t/q; done", {}, 10),
        ("q_*.dat", "echo 9 > q_9.dat; echo 10 > q_10.dat", {}, 10),
        ("**/q*.dat", "mkdir a; echo 1 > a/q.dat; echo 2 > a/q_0.dat", {}, 2),
        ("q[1]", "echo 1 > q1; echo 2 > 'q[1]'", {}, 2),
        ("*.log", "echo 1 > a.log", {}, 1),
        ("out/*/q", "mkdir -p out/0; echo 1 >> out/0/q", {"out/0/q": "7\n", "out/99/q": "7\n"}, 1),
        ("*/q", "mkdir 5; sed s/7/1/ 99/q > 5/q", {"99/q": "7\n"}, 1),
        ("*.dat", "echo 1 > a.dat", {"a.dat": "7\n", "mesh.dat": "7\n"}, 1),
        ("*/q", "mv 0 5", {"0/q": "7\n"}, "no file that matches */q was written"),
        ("*.dat", "echo 1 >> a.dat", {"a.dat": "7\n"}, "starts with stale results"),
        ("*.dat", "echo 1 > a.dat; echo 1 > b.dat", {}, "matches a.dat and b.dat"),
    ],
)
def test_a_wildcard_reads_the_last_file_that_this_trial_wrote(study, file, script, stale, found):
    trial = first(study(script, stale, outputs={"q": {"file": file, "column": 1}}))
    assert found in trial.error if isinstance(found, str) else trial.outputs["q"].tolist() == [found]


def test_a_wildcard_does_not_follow_a_link_out_of_the_trial(study, folder):
    (folder / "shared").mkdir()
    (folder / "shared" / "q").write_text("7\n")
    (folder / "case" / "9").symlink_to(folder / "shared")
    assert "no file that matches" in first(study("touch 9/q", outputs={"q": {"file": "*/q", "column": 1}})).error


def test_a_curve_is_fitted_to_data_and_other_data_do_not_resume(study, folder):
    (folder / "tunnel.csv").write_text("x;p\n0;2,5\n1;7\n")
    run = {"minimize": ["rms(p - measured)"], "max_evals": 60, "run_dir": "run", "seed": 1}
    fit = study(data={"measured": {"file": "tunnel.csv", "column": "p"}}, run=run)
    assert distevo.run_study(fit).x == pytest.approx({"width": 2.5, "teeth": 7, "length": 10}, abs=0.01)
    (folder / "tunnel.csv").write_text("x;p\n0;2,6\n1;7\n")
    with pytest.raises(ValueError, match=r"measured in \[data\] has changed"):
        distevo.run_study(fit)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["a + b == 1", "a + b <= 1"])
def test_rules_hold_for_the_numbers_as_they_are_written(rule):
    study = {
        "variables": {"a": [0, 1], "b": [0, 1]},
        "simulation": {"command": ["printf", "%s\\n", "{{a:.2f}}", "{{b:.2f}}"]},
        "outputs": {"ab": {"column": 1}},
        "run": {"maximize": "ab[0] * ab[1]", "constraints": rule, "workers": 0, "max_evals": 50, "seed": 1},
    }
    result = distevo.run_study(study)
    sums = [trial.outputs["ab"].sum() for trial in result.trials]
    assert result.fun == 0.25 and max(sums) < 1 + 1e-12 and ("<" in rule or min(sums) > 1 - 1e-12)


def test_a_format_must_be_able_to_write_the_steps(study):
    variables = {"gap": {"low": 0, "high": 2, "step": 0.25}}
    with pytest.raises(ValueError, match=r"gap: its format cannot write 0\.25"):
        Study(study("# {{gap:.1f}}", variables=variables, run={"x0": None}), {})


def test_a_format_that_spoils_a_constant_gets_a_warning(study, caplog):
    Study(study("# {{rho:.4f}} {{mesh}}", variables={"rho": 7.85e-9, "mesh": "meshes/width.msh"}), {})
    assert "will read 0.0000 for rho = 7.85e-09" in caplog.text


def test_check_shows_what_it_found_and_each_formula(study, folder):
    outputs = {"last": {"pattern": r"p (\S+)"}, "q": {"file": "q*", "column": 2}}
    run = {"x0": None, "constraints": ["q <= 3", "width >= teeth + 2"]}
    shown = cli("check", as_file(study("printf '1 2\\n3 4\\n' | tee q1 > q2", outputs=outputs, run=run), folder))
    assert shown.exit_code == 0 and "teeth=2" in shown.output
    for words in (
        "Read last = 2.0: the last of 2 matches in standard output",
        "2 rows, on lines 1 to 2 in q2, the last of 2 files",
        "Derived half = 2.",
        "Minimise peak = 4.",
        "Constraint q <= 3: broken (q 4 > 3)",
    ):
        assert words in shown.output


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 2])
def test_status_shows_the_folder_of_a_running_solver(study, folder, workers):
    watcher = f"sleep 0.2; pwd > here; {sys.executable} -m distevo status {folder}/run > status"
    distevo.run_study(study(watcher), run_dir=folder / "run", workers=workers)
    here, status = ((folder / "run" / "best" / name).read_text() for name in ("here", "status"))
    assert f", in {here}" in status and "Running" not in cli("status", folder / "run").output
