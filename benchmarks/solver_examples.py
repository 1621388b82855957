"""The examples with real solvers, as they stand and as the last release must state them.

That has the finest mesh as a constant, and a copy of the deck and of each output for every case.
"""

import itertools
import re
import sys
import tempfile
import tomllib
from pathlib import Path

from benchmarks import release
from benchmarks.pages import DOCS
from benchmarks.serving import answer, serve

EXAMPLES = {"beam": (70, 1), "diffuser": (60, -1)}  # the designs that the release gets, and 1 to minimise
QUIET = {"workers": 0, "progress": False, "run_dir": None}


def path_of(name):
    return DOCS.parent / "examples" / name / "study.toml"


def whole_diffuser(study, scratch):
    study["variables"] |= study.pop("fidelities")["fine"]
    study["simulation"]["template"] = path_of("diffuser").parent / "case"


def whole_beam(study, scratch):
    deck, cases = (path_of("beam").parent / "case" / "beam.inp").read_text(), study.pop("cases")
    outputs, derived, study["outputs"] = study["outputs"], study["derived"], {}
    for case, constants in cases.items():
        (scratch / f"{case}.inp").write_text(re.sub(rf"({'|'.join(constants)})(?=}}}})", rf"\1_{case}", deck))
        study["variables"] |= {f"{name}_{case}": value for name, value in constants.items()}
        study["outputs"] |= {f"{name}_{case}": entry | {"file": f"{case}.dat"} for name, entry in outputs.items()}
        derived[f"von_mises_{case}"] = re.sub(rf"\b({'|'.join(outputs)})\b", rf"\1_{case}", derived["von_mises"])
    derived["stress"] = derived["stress"].replace(
        "max(von_mises)", f"max({', '.join(f'max(von_mises_{c})' for c in cases)})"
    )
    derived["sag"] = f"max({', '.join(f'abs(uz_{case}[0])' for case in cases)})"
    del derived["von_mises"]
    study["simulation"] = {"template": scratch, "commands": [["ccx", "-i", case] for case in cases]}


def released(name, designs, seed):
    import distevo

    study = tomllib.loads(path_of(name).read_text())
    with tempfile.TemporaryDirectory() as scratch:
        {"beam": whole_beam, "diffuser": whole_diffuser}[name](study, Path(scratch))
        trials = distevo.run_study(study, **QUIET, max_evals=designs, seed=seed).trials
    spent = itertools.accumulate(trial.cpu for trial in trials)
    return [(trial.value, cpu) for trial, cpu in zip(trials, spent, strict=True) if trial.feasible]


def by_the_release(job):
    """Return each feasible value, with the CPU time that had been spent by then."""
    return answer("benchmarks.solver_examples", job, time_limit=3600, python=sys.executable)


def in_parts(job):
    """Run an example with its own budget until it reaches a target, and return the value with the CPU time."""
    import distevo

    name, target, seed = job
    result = distevo.run_study(path_of(name), **QUIET, target=target, seed=seed)
    return [(result.fun, sum(trial.cpu for trial in result.trials))] * result.success


if __name__ == "__main__":
    sys.path.insert(0, str(release.FOLDER))  # before anything imports distevo
    serve(released)
