"""A study's command: where its program is, and what only a shell would understand."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distevo.problem.variables import Variable
from distevo.simulation import placeholders
from distevo.simulation.template import Template

SHELLS = {"sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh"}
OPERATORS = {"<", ">", ">>", "2>", "2>&1", "&>", "|", "&&"}


def located(command: list[str], template: Template, study_folder: Path) -> list[str]:
    """A program's path is looked for in the template, and then from the study's folder."""
    if not command:
        raise ValueError('command is empty: give the program and its arguments, as in ["sh", "solve.sh"]')
    name = os.path.normpath(os.path.expanduser(command[0]))
    in_template = any(entry.name == name for entry in template.entries)
    if "/" in command[0] and not in_template and (study_folder / name).exists():
        return [str(study_folder / name), *command[1:]]
    return command


def refuse_shell_text(command: list[str], variables: Mapping[str, Variable], example: Mapping[str, Any]) -> None:
    for word in command:
        if word in OPERATORS:
            raise ValueError(f'command runs without a shell: for {word}, write ["sh", "-c", "solver {word} ..."]')
    for program, flag, script in zip(command, command[1:], command[2:], strict=False):
        if Path(program).name in SHELLS and re.fullmatch(r"-\w*c", flag):
            for name, _ in placeholders.found_in(script, example, "command"):
                _refuse_special_choices(name, variables[name])


def _refuse_special_choices(name: str, variable: Variable) -> None:
    for option in getattr(variable, "options", ()):
        if not re.fullmatch(r"[\w.+/=:,@-]+", str(option)):
            raise ValueError(
                f"a shell would interpret the choice {option!r} of {name}: pass {{{{{name}}}}} as an "
                'argument of its own after the script, and use "$1" inside it'
            )
