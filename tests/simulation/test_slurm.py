"""A study that asks for Slurm jobs, or submits its own."""

import pytest
from typer.testing import CliRunner

import distevo
from distevo.cli import app
from distevo.simulation.study import Study

STUDY = """\
[variables]
x = [0, 1]
[simulation]
template = "case"
command = {command}
[outputs]
y = {{ pattern = 'y = (\\S+)' }}
[run]
minimize = "y"
max_evals = 3
workers = 3
{more}
"""


@pytest.fixture
def study(tmp_path):
    def write(more="[slurm]\nnodes = 2", command='["sh", "job.sh"]', script="echo y = {{x}}"):
        (tmp_path / "case").mkdir(exist_ok=True)
        (tmp_path / "case" / "job.sh").write_text(f"# {{{{x}}}}\n{script}\n")
        (tmp_path / "study.toml").write_text(STUDY.format(command=command, more=more))
        return str(tmp_path / "study.toml")

    return write


@pytest.mark.slow
def test_attempts_run_in_the_shared_folder_and_their_files_come_home(study, fake_slurm, tmp_path):
    script = '[ "$DISTEVO_TRIAL" = 1 ] && echo diverged && exit 3; pwd >where; echo y = {{x}}'
    result, run_dir = distevo.run_study(study(script=script), progress=False), tmp_path / "study-run"
    assert [job.options["--nodes"] for job in fake_slurm.jobs] == ["2"] * 3
    assert (run_dir / "best" / "where").read_text().startswith(str(run_dir / "slurm-jobs" / f"{result.best.number:06}"))
    assert result.trials[1].error.startswith("the command exited with status 3")
    assert (run_dir / "trials" / "000001" / "distevo-stdout.log").read_text() == "diverged\n"


@pytest.mark.slow
def test_a_front_keeps_each_members_folder(study, fake_slurm, tmp_path):
    result = distevo.run_study(study('maximize = "x"\n[slurm]'), progress=False)
    assert len(result.front) == 3 == len(list((tmp_path / "study-run" / "front").glob("*/job.sh")))


@pytest.mark.slow
@pytest.mark.parametrize(("script", "code", "told"), [("echo y = 4", 0, "Read y = 4.0"), ("exit 7", 1, "status 7")])
def test_check_makes_its_evaluation_in_a_job(study, fake_slurm, script, code, told):
    checked = CliRunner().invoke(app, ["check", study(script=script)])
    assert (checked.exit_code, len(fake_slurm.jobs)) == (code, 1)
    assert told in checked.output and "sbatch --nodes=2" in checked.output


def test_no_workers_evaluates_here_all_the_same(study, fake_slurm):
    assert distevo.run_study(study(), workers=0, progress=False).nfev == 3 and not fake_slurm.calls


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"more": "[slurm]\noutput = 'log'"}, r"\[slurm\]: leave out the option output"),
        ({"more": "[slurm]\ntimeout = '1h'"}, r"belongs in \[simulation\]"),
        ({"more": "[slurm]\nseed = 1"}, r"belongs in \[run\]"),
        ({"more": "slurm = { nodes = 2 }"}, r"a table of their own, \[slurm\]"),
        ({"more": "resources = { cpus = 2 }\n[slurm]"}, "cpus-per-task"),
        ({"command": '["sbatch", "--wait", "job.sh"]'}, "already runs in a job"),
    ],
)
def test_mistakes_are_named(study, parts, cause):
    with pytest.raises(ValueError, match=cause):
        Study(study(**parts), {})


@pytest.mark.parametrize(
    ("parts", "is_pointed"),
    [
        ({"command": '["/usr/bin/sbatch", "--wait", "job.sh"]'}, True),
        ({"command": '["sh", "-c", "cd . && sbatch -W job.sh"]'}, True),
        ({"command": '["./job.sh"]', "script": "id=$(sbatch --parsable solve.sh)"}, True),
        ({"script": "# once: sbatch job.sh\ncat job.sbatch my-sbatch sbatch.log"}, False),
    ],
)
def test_a_command_of_sbatch_is_pointed_to_the_table(study, caplog, parts, is_pointed):
    Study(study(more="", **parts), {})
    assert ("a table [slurm]" in caplog.text) == is_pointed


@pytest.mark.parametrize("command", [["check"], ["run", "--workers", "0"]])
def test_both_commands_point(study, caplog, command):
    CliRunner().invoke(app, [*command, study(more="", command='["false", "sbatch", "job.sh"]')])
    assert "the command calls sbatch" in caplog.text


def test_directives_that_will_not_be_read_are_pointed_out(study, caplog):
    Study(study(script="#SBATCH --nodes=4"), {})
    assert "put their options in [slurm]" in caplog.text
