"""One attempt fills a folder from the template, runs the commands there, follows them, and reads the outputs."""

import subprocess
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from distevo.pools import workspace
from distevo.pools.task import GRACE, NumberedStep
from distevo.pools.workspace import STDERR, STDOUT
from distevo.problem.outputs import Outputs, Value, scalars
from distevo.problem.response import EvaluationFailed, Outcome, Retry
from distevo.simulation import wildcards
from distevo.simulation.command import ExitError, execute, extended
from distevo.simulation.monitoring import FailIf, Monitor
from distevo.simulation.outputs import Output, Phrase, RetryOn, Tables
from distevo.simulation.placeholders import Placeholders
from distevo.simulation.template import Template
from distevo.simulation.warm_start import WarmStart
from distevo.support.checks import within
from distevo.support.decoding import tail
from distevo.support.durations import clock_text
from distevo.support.text import LOG_SHOWN, last_lines


class Reading(NamedTuple):
    """A reading is the value of one output, with the file that it came from."""

    name: str
    value: Value
    path: Path
    files: int  # that matched


@dataclass(eq=False)
class Solver:
    """A solver is a study's objective. It fills in the template, runs the commands there, and reads the outputs."""

    template: Template
    placeholders: Placeholders
    commands: list[list[str]]
    env: dict[str, str]
    outputs: dict[str, Output]
    fail_if: FailIf
    warm_start: WarmStart
    timeout: float | None = None
    grace: float = GRACE
    phrases: Sequence[Phrase] = ()
    exit_codes: Sequence[int] = (0,)
    is_pruned: bool = False
    retry_on: RetryOn | None = None

    def __call__(self, x: Mapping[str, Any]) -> Generator[NumberedStep, None, Outcome]:
        own, outputs = workspace.current(), Outputs()
        own.handed_on = self.warm_start.sources
        with closing(self.attempt(x, own.folder, own.nearest if self.warm_start.places else None)) as attempt:
            for news in attempt:
                if isinstance(news, NumberedStep):
                    yield news
                else:
                    outputs[news.name] = news.value
        return Outcome(outputs, info=scalars(outputs))

    def attempt(
        self, x: Mapping[str, Any], folder: Path, nearest: Path | None = None
    ) -> Generator[NumberedStep | Reading, None, None]:
        """Yield the solver's progress, and a reading of each output once it has ended."""
        try:
            fill = self.placeholders.filler(x)
            self.template.write(folder, fill)
            if nearest:
                self.warm_start.bring(nearest, folder)
            stale = {file: wildcards.stamps(folder, file) for file in files_read(self.outputs, self.phrases)}
            env = {name: fill(extended(name, value)) for name, value in self.env.items()}
            commands = [list(map(fill, command)) for command in self.commands]
            monitor = Monitor(self.outputs, folder, stale, expects_growth=self.is_pruned)
            with closing(execute(commands, env, folder, self.timeout, self.grace, self.exit_codes)) as running:
                for _ in running:
                    yield from self._looking(x, monitor)
            for phrase in self.phrases:
                phrase.check(folder, stale.get(phrase.file or "", {}))
            outputs = Outputs()
            for reading in self._readings(folder, stale):
                outputs[reading.name] = reading.value
                monitor.note_end(reading.name, reading.value, reading.path)
                yield reading
            yield from monitor.progress(has_ended=True)
            self.fail_if.check(x, outputs)
        except subprocess.TimeoutExpired:
            cause = f"timeout: the command was killed after {clock_text(self.timeout or 0)}"
            raise EvaluationFailed(cause + _log_ends(folder), timed_out=True) from None
        except ValueError as error:
            code = error.code if isinstance(error, ExitError) else None
            if self.retry_on and (reason := self.retry_on.reason(folder, code)):
                raise Retry(reason + _log_ends(folder), self.retry_on.after) from None
            raise EvaluationFailed(str(error) + _log_ends(folder)) from None

    def _looking(self, x: Mapping[str, Any], monitor: Monitor) -> Iterator[NumberedStep]:
        if monitor.look():
            yield from monitor.progress()
            for name in sorted(self.fail_if.outputs & monitor.not_finite.keys()):
                raise ValueError(f"fail_if: output {name}: {monitor.not_finite[name]}")
            self.fail_if.check(x, monitor.values)

    def _readings(self, folder: Path, stale: Mapping[str, dict[int, wildcards.Stamp]]) -> Iterator[Reading]:
        tables: Tables = {}
        for name, output in self.outputs.items():
            with within(f"output {name}"):
                if not (paths := wildcards.written(folder, output.file, stale[output.file])):
                    raise wildcards.not_written(output.file)
                path = wildcards.last(paths, folder, output.file)
                value = output.read(path, folder, tables)
            yield Reading(name, value, path, len(paths))


def files_read(outputs: Mapping[str, Output], phrases: Sequence[Phrase]) -> set[str]:
    """Return the names of the files that an attempt must write afresh."""
    return {output.file for output in outputs.values()} | {phrase.file for phrase in phrases if phrase.file}


def _log_ends(folder: Path) -> str:
    logs = {"standard output": STDOUT, "standard error": STDERR}
    return "".join(last_lines(title, tail(folder / name, LOG_SHOWN)) for title, name in logs.items())
