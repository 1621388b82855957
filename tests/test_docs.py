"""The docs' Python examples run, a page at a time, and the shipped files are what Ray and Bash accept."""

import json
import re
import runpy
import subprocess
from pathlib import Path

import pytest
import yaml

import distevo
from tests.helpers import ROOT, Counted

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text("\n".join(examples(page)), encoding="utf-8")
    runpy.run_path("page.py", run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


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


def test_the_tutorial_makes_no_evaluation_twice(tmp_path, monkeypatch):
    """As a reader follows it: each step in place of the last, in a new run of the file, and perhaps twice."""
    problem, *steps = examples(ROOT / "docs" / "tutorial.md")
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
