"""A user's options for each job, as arguments of sbatch. Slurm itself judges their values."""

import datetime
import math
import re
from collections.abc import Mapping
from typing import Any

from distevo.support.durations import seconds
from distevo.support.text import invisible_characters

_OWN_FOLDER = "each job has a folder of its own in run_dir, with its log"
_ONE_JOB = "distevo submits one job for each evaluation, and watches it"
RESERVED = {
    **dict.fromkeys(("chdir", "error", "input", "open-mode", "output"), _OWN_FOLDER),
    **dict.fromkeys(("array", "help", "quiet", "test-only", "usage", "version", "wait", "wrap"), _ONE_JOB),
    "job-name": "distevo finds a run's jobs by their name",
}


def read_options(given: Any) -> tuple[str, ...]:
    """Return a user's dict of options as arguments of sbatch."""
    if not isinstance(given, Mapping):
        raise ValueError(f'slurm must be a dict of the options of sbatch, such as {{"nodes": 2}}, not {given!r}')
    names = [_name(key) for key in given]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"the option {twice} of sbatch is given twice")
    options = dict(zip(names, given.values(), strict=True))
    if options.get("requeue") is False:  # the one flag that is on by default
        options["no-requeue"] = True
    return tuple(
        f"--{name}" if value is True else f"--{name}={_value(name, value)}"
        for name, value in options.items()
        if value is not False and value is not None
    )


def _name(key: Any) -> str:
    name = str(key).removeprefix("--").replace("_", "-")
    if not re.fullmatch(r"[a-z][a-z0-9-]+", name):
        cure = "use a long name from its manual, such as nodes or ntasks-per-node"
        raise ValueError(f"{key!r} is no option of sbatch: {cure}{invisible_characters(name)}")
    for reserved, reason in RESERVED.items():
        if reserved.startswith(name):  # sbatch accepts abbreviations
            raise ValueError(f"leave out the option {key} of sbatch: {reason}")
    return name


def _value(name: str, value: Any) -> str:
    if name in ("time", "time-min") and (isinstance(value, datetime.timedelta) or re.match(r"\d.*[a-z]", str(value))):
        try:
            return str(math.ceil(seconds(name, value) / 60))
        except ValueError:
            raise ValueError(f'the option {name} must be like "1h30m", "1:30:00" or 90, not {value!r}') from None
    text = str(value)
    if not (isinstance(value, str | int | datetime.time) and text and text.isprintable()):
        raise ValueError(f"the option {name} must be text, a whole number or true, not {value!r}")
    if "{{" in text:
        raise ValueError(f"the option {name} cannot have a placeholder: all jobs ask for the same")
    return text
