"""A solver's outputs are read here while it is still writing them: for its progress, and for `fail_if`."""

import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from distevo.pools.task import NumberedStep
from distevo.pools.workspace import STDERR, STDOUT, scratch_folder
from distevo.problem.constraint import Condition, Constraint, read_constraints
from distevo.problem.names import Names
from distevo.problem.outputs import Outputs, Value
from distevo.problem.scope import Scope
from distevo.problem.steps import reported_between
from distevo.simulation import wildcards
from distevo.simulation.command import hidden_log
from distevo.simulation.outputs import Output, Tables
from distevo.simulation.wildcards import Stamp
from distevo.support.arrays import Array
from distevo.support.checks import within

REST = 30  # times as long as a look has taken, before the next. So looking costs the solver 3% at most
LARGEST_FOLLOWED = 256 * 2**20  # of a file
LONGEST_LINE = 2**16
IN_STEP = 2  # entries by which two outputs of every iteration may differ in length, while they are being written
# As a reader's error quotes it. Fortran writes stars for an overflow.
_NOT_FINITE = re.compile(r"'[+-]?(nan\b|inf(inity)?\b|\*\*)[^']*', which is not a finite number", re.IGNORECASE)


class FailIf:
    """`FailIf` holds comparisons of one evaluation's outputs, any of which fails it. Of a curve, one entry will do."""

    def __init__(self, given: Any, names: Names) -> None:
        self._names = names = names.of_one_evaluation()
        with within("fail_if"):
            self.texts = list(given) if isinstance(given, list | tuple) else [given]
            for text in (text for text in self.texts if not (isinstance(text, str) and re.search("[<>≤≥≠]|!=", text))):
                raise ValueError(f'expected a comparison by <, > or !=, such as "residual[-1] > 1e3", not {text!r}')
            self._chains = [list(read_constraints(text, names)) for text in self.texts]
            needs = [{name for link in chain for name in self._outputs_in(link)} for chain in self._chains]
            for text in (text for text, needed in zip(self.texts, needs, strict=True) if not needed):
                raise ValueError(f"{text!r} needs no output: turn it round, and give it as one of the constraints")
        self.outputs = set[str]().union(*needs)

    def check(self, x: Mapping[str, Any], outputs: Outputs) -> None:
        """Raise `ValueError` if a comparison holds. One that has no value yet, as of a short curve, does not."""
        scope = Scope.at(self._names, self._names.space.parse(x, anywhere=True), outputs) if self._chains else None
        for text, chain in zip(self.texts, self._chains, strict=True):
            assert scope
            try:
                sides = [link.sides_at_many(scope) for link in chain]
            except ValueError:
                continue
            holds = [link.excess(*each) <= 0 for link, each in zip(chain, sides, strict=True)]
            if all(each.any() for each in holds):
                since = f", since {chain[0].quantity} reached {sides[0][0][holds[0]][0]:#.6g}"
                raise ValueError(f"fail_if: {text}{since * (not isinstance(chain[0], Condition))}")

    def _outputs_in(self, link: Constraint) -> list[str]:
        self._names.refuse_statistics(link.margin)
        return self._names.outputs_in(link.margin)


class Monitor:
    """A monitor follows one attempt. Its steps are the entries of the outputs that grow, so they need no clock."""

    def __init__(
        self, outputs: Mapping[str, Output], folder: Path, stale: Mapping[str, dict[int, Stamp]], expects_growth: bool
    ) -> None:
        """Unless it `expects_growth`, an output counts as progress only once it has been seen to grow."""
        self.values: Outputs = {}  # as last read
        self.not_finite: dict[str, str] = {}  # the errors of outputs that have come to nan or inf
        self._outputs, self._folder, self._stale = outputs, folder, stale
        self._histories: dict[str, Array] = {}
        self._growing = set(outputs) if expects_growth else set()
        self._seen: dict[str, tuple[Path, int, int]] = {}  # by file: the match that was read, its size and its time
        self._next_look, self._reported = 0.0, 0

    def look(self) -> bool:
        """Read the files that have changed, if it is time to. Return whether any had."""
        started, seen = time.monotonic(), dict(self._seen)
        if started >= self._next_look:
            for file in dict.fromkeys(output.file for output in self._outputs.values()):
                with suppress(ValueError, OSError):
                    self._read(file)
            self._next_look = started + REST * (time.monotonic() - started)
        return self._seen != seen

    def note_end(self, name: str, value: Value, path: Path) -> None:
        """Take in an output as it was read once the solver had ended."""
        if name in self._growing or name in self._histories:
            with suppress(ValueError, OSError):
                if path.stat().st_size <= LARGEST_FOLLOWED:
                    self._note(name, value, path)

    def progress(self, has_ended: bool = False) -> Iterator[NumberedStep]:
        """Yield the steps that are new. While the solver runs, the last entries wait for the other outputs'."""
        histories = {name: each for name, each in self._histories.items() if name in self._growing}
        length = max(map(len, histories.values()), default=0)
        for number in reported_between(self._reported, length if has_ended else length - IN_STEP):
            self._reported, outputs = number, Outputs()
            for name, history in histories.items():
                is_in_step = len(history) >= max(number, length - IN_STEP)
                if not (count := number if is_in_step else number * len(history) // length):
                    continue
                if isinstance(self.values[name], float):
                    outputs[name] = float(history[count - 1])
                else:
                    outputs[name], outputs[f"{name}[-1]"] = history[:count], float(history[count - 1])
            yield NumberedStep(number, outputs)

    def _read(self, file: str) -> None:
        if file in (STDOUT, STDERR):
            path = hidden_log(self._folder / file)
        elif paths := wildcards.written(self._folder, file, self._stale[file]):
            path = wildcards.last(paths, self._folder, file)
        else:
            return
        status = path.stat()
        state = path, status.st_size, status.st_mtime_ns
        if self._seen.get(file) == state or not 0 < status.st_size <= LARGEST_FOLLOWED:
            return
        self._seen[file], tables = state, Tables()
        with tempfile.TemporaryDirectory(dir=scratch_folder()) as copies:
            copy = _whole_lines(path, Path(copies, file if file in (STDOUT, STDERR) else path.name))
            for name, output in ((name, each) for name, each in self._outputs.items() if each.file == file):
                try:
                    self._note(name, output.read(copy, Path(copies), tables), copy)
                except ValueError as error:
                    if _NOT_FINITE.search(str(error)):
                        self.not_finite[name] = str(error)

    def _note(self, name: str, value: Value, path: Path) -> None:
        self.values[name] = value
        history = self._outputs[name].history(path) if isinstance(value, float) else value
        if len(history) > len(self._histories.get(name, history)):
            self._growing.add(name)
        self._histories[name] = np.asarray(history)


def _whole_lines(path: Path, copy: Path) -> Path:
    """Copy a file without its last line, if that may be half written. JSON that ends in a brace is whole, or broken."""
    shutil.copyfile(path, copy)
    with copy.open("r+b") as file:
        start = file.seek(max(0, copy.stat().st_size - LONGEST_LINE))
        end = re.match(rb"(?s).*(\}\Z|[\r\n]\0*)", file.read())
        file.truncate(start + (end.end() if end else 0))
    return copy
