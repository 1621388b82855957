"""A stored run's outputs are read again from its kept folders, for a new output or a corrected pattern."""

import filecmp
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from distevo.journal.amending import OUTPUT_PART
from distevo.journal.layout import folders_of
from distevo.pools.workspace import LEFT_OUT, LOG_KEPT, STDERR, STDOUT
from distevo.problem import corrections
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.layout import Point
from distevo.problem.outputs import Outputs, Value, scalars, split_outputs
from distevo.problem.problem import Problem
from distevo.problem.record import Record
from distevo.problem.response import SET_ASIDE, Response, State
from distevo.problem.trial import Evaluation, Trial, by_part, earlier_result, response_of, with_response, with_verdict
from distevo.simulation import wildcards
from distevo.simulation.outputs import Output, Tables
from distevo.simulation.solver import Solver
from distevo.support.text import counted, trials_text

# The errors of an attempt whose commands all came to a good end.
_MISREAD = re.compile(r"(output \S+|require|forbid): |.*', which is (required|forbidden)")


class _Found(NamedTuple):
    """This is what one evaluation had, and what its folder gives now."""

    stored: Outputs
    read: Outputs
    errors: dict[str, str]  # by output
    folder: Path | None


class Rereading:
    """A rereading gives a record's trials their outputs as the study now reads them. It stores nothing.

    An output counts as corrected if any folder gives another value than was stored. Where it cannot be read again, its
    old value is then not to be trusted.
    """

    def __init__(self, solver: Solver, problem: Problem, run_dir: Path) -> None:
        self._solver, self._problem, self._run_dir = solver, problem, run_dir

    def __call__(self, record: Record) -> tuple[Sequence[Trial], str]:
        found = {
            (trial.number, part): self._read_folder(trial.number, part, evaluation)
            for trial in record.trials
            for part, evaluation in by_part(trial).items()
            if evaluation.state is State.DONE
            or (
                _MISREAD.match(evaluation.error or "") and not earlier_result(trial, part)
            )  # a failed rerun has no folder
        }
        self._refuse_the_unreadable(found, record.problem.fingerprint.digests)
        corrected = {
            name
            for each in found.values()
            for name in each.read.keys() & each.stored.keys()
            if not np.array_equal(each.read[name], each.stored[name], equal_nan=True)
        }
        trials = list(record.trials)
        for (number, part), each in found.items():
            trials[number] = self._restated(record, trials[number], part, each, corrected)
        doubted = [new.number for old, new in zip(record.trials, trials, strict=True) if _is_newly_rejected(old, new)]
        return trials, " ".join(_account(found, corrected, doubted))

    def _read_folder(self, number: int, part: Part, evaluation: Evaluation) -> _Found:
        response = response_of(evaluation)
        stored = response.outputs or split_outputs(response.info or {})[0]  # format 1 has them as its info
        folder, tables = next(folders_of(self._run_dir, number, part), None), Tables()
        found = _Found(stored, {}, {}, folder)
        for name, output in self._solver.outputs.items() if folder else ():
            assert folder
            try:
                found.read[name] = self._value(output, folder, tables)
            except ValueError as error:
                found.errors[name] = str(error)
        return found

    def _value(self, output: Output, folder: Path, tables: Tables) -> Value:
        """Read an output. A kept folder may lack the start of a log or whole files, and has the template's too."""
        paths = [path for path in wildcards.matches(folder, output.file) if not self._is_the_templates(path, folder)]
        left_out = (folder / LEFT_OUT).read_text(errors="replace").splitlines() if (folder / LEFT_OUT).exists() else []
        if any(PurePosixPath(line.rpartition(": ")[0]).match(output.file) for line in left_out):
            raise ValueError(f"{output.file} was too large to keep, or was a link")
        if not paths:
            raise ValueError(f"its folder has no {output.file} that the solver wrote")
        value = output.read(path := wildcards.last(paths, folder, output.file), folder, tables)
        if output.file in (STDOUT, STDERR) and not isinstance(value, float) and path.stat().st_size >= LOG_KEPT:
            raise ValueError("only the end of its log was kept, so a curve would lack its start")
        return value

    def _is_the_templates(self, path: Path, folder: Path) -> bool:
        original = self._solver.template.folder and self._solver.template.folder / path.relative_to(folder)
        return bool(original and original.is_file() and filecmp.cmp(original, path, shallow=False))

    def _refuse_the_unreadable(self, found: dict[tuple[int, Part], _Found], earlier: dict[str, str]) -> None:
        """Refuse an output that no folder gives, unless the run has always read it in this way."""
        if not (kept := {number: each for (number, _), each in found.items() if each.folder}):
            raise ValueError('no folder has been kept to read again. With keep = "all" in [simulation], each one is')
        has_worked = {name for each in found.values() for name in each.read}
        unchanged = dict(self._problem.fingerprint.digests.items() & earlier.items())
        number, latest = max(kept.items(), key=lambda pair: (bool(pair[1].stored), pair[0]))
        for name in self._solver.outputs:
            if name not in has_worked and OUTPUT_PART + name not in unchanged:
                cause = f"In that of trial {number}: {latest.errors[name]}"
                raise ValueError(f"no kept folder gives the output {name}. {cause}")

    def _restated(self, record: Record, trial: Trial, part: Part, found: _Found, corrected: set[str]) -> Trial:
        """Return the trial with a part's new outputs. It is then to be judged anew."""
        evaluation = by_part(trial)[part]
        response, x = response_of(evaluation), trial.x | record.problem.conditions.constants(part)
        lost = set() if evaluation.source else (corrected & found.stored.keys()) - found.read.keys()
        if response.state is not State.DONE and not self._counts_now(x, found):
            return trial
        # A value that the goal needs is kept, and its trial is rejected, so that the user can undo that.
        needed = lost & self._problem.goal.needed_in(part.case)
        outputs = {name: value for name, value in found.stored.items() if name not in lost - needed} | found.read
        response = Response(State.DONE, outputs=outputs, info=(response.info or {}) | scalars(outputs))
        trial = with_response(trial, part, response)
        if trial.state in SET_ASIDE:
            return trial
        trial = with_verdict(trial, response) if part == WHOLE else trial
        if needed:
            return corrections.rejected(
                trial, f"its {min(needed)} was read in an earlier way, and cannot be read again"
            )
        try:
            self._solver.fail_if.check(x, found.read)
        except ValueError as error:
            return corrections.rejected(trial, str(error))
        return trial

    def _counts_now(self, x: Point, found: _Found) -> bool:
        """Return whether an attempt that failed in the reading would pass all that the study now asks of it."""
        with suppress(ValueError):
            if found.folder and not found.errors:
                for phrase in self._solver.phrases:
                    phrase.check(found.folder, {})
                self._solver.fail_if.check(x, found.read)
                return True
        return False


def _is_newly_rejected(old: Trial, new: Trial) -> bool:
    return new.state is State.REJECTED and old.state is not State.REJECTED


def _account(found: dict[tuple[int, Part], _Found], corrected: set[str], doubted: list[int]) -> Iterator[str]:
    yield f"Read {counted(sum(bool(each.folder) for each in found.values()), 'folder')}."
    if corrected:
        yield f"That changed the values of {', '.join(sorted(corrected))}."
    if without := [number for (number, _), each in found.items() if not each.folder]:
        yield f"There was no folder of {trials_text(without)}."
    if faulty := {number: each.errors for (number, _), each in found.items() if each.errors}:
        name, error = next(iter(faulty[min(faulty)].items()))
        yield f"Not every output could be read of {trials_text(faulty)} ({name}: {error})."
    if doubted:
        yield f"Rejected {trials_text(doubted)}, for a value from the earlier reading or by fail_if."
