"""The docs' examples run, a page at a time, and print what the page shows. The shipped files suit Ray and Bash.

A page's fenced blocks are followed in order, as a reader would follow them:

- `python` is run, after the page's earlier Python.
- `text title="Output"` is what the Python above it prints, and `text title="Log"` is what that Python logs.
- Any other block with a title is a file of that name.
- `console` has distevo's commands after `$ `, each with its standard output below it.

In what a page shows, `...` stands for any text. Other blocks, such as `sh`, are not run.
"""

import doctest
import json
import re
import runpy
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml
from typer.testing import CliRunner

import distevo
from distevo.cli import app
from tests.helpers import ROOT, Counted

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TUTORIAL = DOCS / "tutorial.md"  # each of its steps replaces the last, so it has a test of its own
FENCE = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', flags=re.DOTALL | re.MULTILINE)


class Block(NamedTuple):
    language: str
    title: str
    text: str


def blocks(page):
    return [Block(*found) for found in FENCE.findall(page.read_text(encoding="utf-8"))]


def has_examples(page):
    return any(block.language in ("python", "console") for block in blocks(page))


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def assert_shown(shown, real):
    if not doctest.OutputChecker().check_output(shown, real, doctest.ELLIPSIS):
        assert real == shown


def run_commands(transcript):
    for entry in re.split(r"^\$ ", transcript, flags=re.MULTILINE)[1:]:
        command, _, shown = entry.partition("\n")
        program, *arguments = shlex.split(command, comments=True)
        ran = CliRunner().invoke(app, arguments)
        assert (program, ran.exit_code) == ("distevo", 0), ran.output
        assert_shown(shown, ran.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page) and page != TUTORIAL], ids=name_of)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    if any(block.language == "console" for block in blocks(page)):
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # `distevo check` leaves its folder there
    names, printed = {"__name__": "__main__"}, ""
    for language, title, text in blocks(page):
        if language == "python":
            caplog.clear()
            exec(compile(text, name_of(page), "exec"), names)
            printed = capsys.readouterr().out
        elif language == "console":
            run_commands(text)
        elif title == "Output":
            assert_shown(text, printed)
        elif title == "Log":
            assert_shown(text, "".join(f"{message}\n" for message in caplog.messages))
        elif title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.slow
def test_the_example_operator_runs(capsys):
    runpy.run_path(str(ROOT / "examples" / "own_operator.py"))
    assert "success: True" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["cluster.yaml", "examples/clusters/aws.yaml"])
def test_cluster_files_fit_rays_schema(name):
    import jsonschema
    import ray.autoscaler

    schema = json.loads(Path(ray.autoscaler.__file__).with_name("ray-schema.json").read_text())
    jsonschema.validate(yaml.safe_load((ROOT / name).read_text()), schema)


def test_ray_down_leaves_no_stopped_machines():
    assert yaml.safe_load((ROOT / "examples/clusters/aws.yaml").read_text())["provider"]["cache_stopped_nodes"] is False


def test_the_slurm_script_parses():
    assert subprocess.run(["bash", "-n", ROOT / "examples" / "clusters" / "slurm.sh"]).returncode == 0


@pytest.mark.slow
def test_the_tutorial_makes_no_evaluation_twice(tmp_path, monkeypatch):
    """As a reader follows it: each step in place of the last, in a new run of the file, and perhaps twice."""
    problem, *steps = [block.text for block in blocks(TUTORIAL) if block.language == "python"]
    counted, minimize, masses = Counted(), distevo.minimize, []

    def in_this_process(objective, *arguments, **options):
        counted.objective = objective
        return minimize(counted, *arguments, **options, workers=0, seed=1)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(distevo, "minimize", in_this_process)
    for step in steps:
        (tmp_path / "beam.py").write_text(problem.replace("sleep(0.1)", "sleep(0)") + step, encoding="utf-8")
        masses.append([runpy.run_path("beam.py")["result"] for _ in range(2)][-1].fun)
    assert (len(counted.calls), counted.repeats, len(distevo.load("beam-run").trials)) == (90, 0, 90)
    assert masses[1:] == pytest.approx([3.665, 3.163, 3.280], abs=0.002)
