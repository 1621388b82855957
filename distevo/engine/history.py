"""A run's history, which is the only writer of its record, its journal and its folders."""

import logging
import os
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self

from distevo.engine.folders import KeptFiles
from distevo.journal.amending import Amend, Amendment, Reread
from distevo.journal.format import settings_entries
from distevo.journal.reader import Stored
from distevo.journal.writer import Journal
from distevo.known.importer import Importer, KnownResults
from distevo.problem.budget import Budget, Stop
from distevo.problem.conditions import WHOLE
from distevo.problem.corrections import restored
from distevo.problem.fit import Completeness
from distevo.problem.judging import Arrival, mistaken_for_statistics
from distevo.problem.problem import Problem
from distevo.problem.record import Change, Checkpoint, Event, Findings, Generation, Kind, Record, Roughness, Settings
from distevo.problem.response import ENDED, State
from distevo.problem.trial import (
    Trial,
    cause,
    earlier_result,
    keeps_its_outputs,
    named_outputs,
    packed_vector,
    vectors_of,
    verdict_of,
)
from distevo.problem.variation import Variation
from distevo.standings import Standings
from distevo.support.bulk import in_bulk
from distevo.support.text import counted, printable

log = logging.getLogger("distevo")


class History:
    """The history holds all that has happened in a run.

    A result reaches it only after it has reached the journal, so a write that fails changes nothing. What costs
    nothing to lose, such as who is working on a trial, is noted at once and goes to the journal with the next write.
    """

    def __init__(self, record: Record, journal: Journal | None = None) -> None:
        self.problem, self.elapsed = record.problem, record.elapsed
        self.folder = journal.folder if journal else None
        self._journal = journal
        self._files = KeptFiles(journal.folder, record.goal.is_of_a_study) if journal else None
        self._trials, self._generations = list(record.trials), list(record.generations)
        self.trials: Sequence[Trial] = self._trials
        self._record = replace(record, trials=self._trials, generations=self._generations)
        self._unsaved: dict[int, Trial] = {}
        self._completeness = Completeness(record.goal)
        self._has_said: set[str] = set()
        self._may_mean_statistics = bool(Variation(record.space))

    @classmethod
    @in_bulk()
    def open(
        cls,
        problem: Problem,
        settings: Settings,
        run_dir: str | os.PathLike[str] | None = None,
        known: Iterable[KnownResults] = (),
        amend: Amend = False,
    ) -> Self:
        """Begin a run, or carry the one in `run_dir` over to this problem, and take the known results in."""
        journal = None if run_dir is None else Journal(run_dir)
        try:
            if journal and journal.stored:
                history = cls._resumed(journal, journal.stored, problem, amend)
            else:
                history = cls(Record(problem, settings), journal)
                history.save()
            for results in known:
                history.take(results)
            history._fail_incomplete(history._completeness.review(history.trials, ()))
            history._show_result()
        except BaseException:
            if journal:
                journal.close()  # or a traceback that is kept would go on holding the folder
            raise
        return history

    @classmethod
    def stored(cls, run_dir: Path) -> Self:
        """Open a stored run in order to correct its trials. It cannot be resumed from this."""
        journal = Journal(run_dir)
        assert journal.stored
        history = cls(journal.stored.record, journal)
        assert history._files
        history._files.label_best(journal.stored.record)
        return history

    @classmethod
    @in_bulk()
    def amend(cls, run_dir: Path, problem: Problem, amend: Amend, reread: Reread) -> None:
        """Carry a stored run over to this problem, with its outputs read again."""
        with closing(Journal(run_dir)) as journal:
            assert journal.stored
            cls._resumed(journal, journal.stored, problem, amend, reread)._show_result()  # noqa: SLF001

    @classmethod
    def _resumed(
        cls, journal: Journal, stored: Stored, problem: Problem, amend: Amend, reread: Reread | None = None
    ) -> Self:
        record, is_rewritten = Amendment(journal.folder, stored, problem, amend, reread).carried_over()
        history = cls(record, journal)
        assert history._files
        history._files.label_best(stored.record)
        history._store(record.trials if is_rewritten else ())
        _announce(record.events[len(stored.record.events) :])
        return history

    @property
    def events(self) -> Sequence[Event]:
        return self._record.events

    @property
    def settings(self) -> Settings:
        return self._record.settings

    @property
    def budget(self) -> Budget:
        return self._record.settings.budget

    @property
    def record(self) -> Record:
        """The record shares the history's own lists, which grow. To keep one, take a `snapshot`."""
        return replace(self._record, elapsed=self.elapsed)

    def snapshot(self) -> Record:
        return replace(self.record, trials=tuple(self._trials), generations=tuple(self._generations))

    @cached_property
    def standings(self) -> Standings:
        return Standings(self._record)

    def reaches(self, target: float | None) -> bool:
        """Return whether the best trial is that good, and cannot turn out to be an incomplete one of a fit."""
        goal, leader = self.problem.goal, self.standings.leader
        return bool(leader and goal.reaches(goal.score(verdict_of(leader)), target)) and self._completeness.is_settled

    def is_complete(self, number: int) -> bool:
        """Return whether a trial is done. One that the history does not have yet is not."""
        return number < len(self._trials) and self._trials[number].state is State.DONE

    def has_lost_the_folder_of(self, trial: Trial) -> bool:
        files = self._files
        return bool(files and files.keeps_folders and trial.source is None and not files.has_folder(trial.number))

    def is_superseded(self) -> bool:
        """Return whether another master has taken the run over."""
        return self._journal is not None and self._journal.is_superseded()

    def begin(self, settings: Settings, scratch: Mapping[str, str], restarts: bool) -> None:
        """Note that a master has started. If it `restarts` the search, no earlier trial is replayed."""
        event = self._event(Kind.START, restarts=restarts)._replace(details=settings_entries(settings))
        self._record = replace(_after(self._record, event), settings=settings, scratch=scratch, stop=None)
        self.note_waiting(None)

    def note(self, trial: Trial) -> None:
        """Note a new trial, or a change to one that is no result."""
        self._put(trial)
        if self._journal:
            self._unsaved[trial.number] = trial

    def note_copy(self, trial: Trial) -> None:
        """Hold this copy of a stored trial in its place, so that a user who has it finds it in later results."""
        self._put(trial)

    def note_workers(self, workers: int) -> None:
        self._record = replace(self._record, settings=self.settings._replace(workers=workers))

    def note_waiting(self, cause: str | None) -> None:
        """Note why evaluations are waiting to be sent again, or that none is."""
        if cause != self._record.waiting:
            self._record = replace(self._record, waiting=cause)

    def note_event(self, kind: Kind, text: str) -> None:
        """Note an event that changes nothing."""
        self._record = _after(self._record, self._event(kind, text))

    def note_retries(self, since: float | None) -> None:
        """Note when the present round of `retry_failed` began, or that there is none."""
        self._record = replace(self._record, retries_since=since)

    def note_findings(
        self, checkpoint: Checkpoint | None, roughness: Roughness | None, generations: Iterable[Generation]
    ) -> None:
        """Note what the search has worked out. The generations are the new ones."""
        self._generations += generations
        earlier, front = self._record.findings, self.standings.front
        reference = None if front is None else front.fixed_reference
        if (findings := Findings(checkpoint, roughness or earlier.roughness, reference)) != earlier:
            self._record = replace(self._record, findings=findings)

    def save(self) -> None:
        """Write what has been noted."""
        self._store(())

    def conclude(self, results: Sequence[Arrival], hopefuls: Callable[[], Container[int]] = tuple) -> list[Trial]:
        """Store trials whose evaluations have come back, with what those sent home. Return the trials as stored.

        The `hopefuls` are pruned trials that may yet be completed, so the folders of their parts are kept.
        """
        trials, standings = list({each.trial.number: each.trial for each in results}.values()), self.standings
        complete = {trial.number for trial in trials if self.is_complete(trial.number)}  # and given a coarse result
        if self._files and self._files.keeps_folders:
            results = self._clear_folders(self._files, results)
        try:
            if incomplete := self._completeness.review([t for t in trials if t.number not in complete], self._trials):
                trials = [incomplete.pop(trial.number, trial) for trial in trials]
            if incomplete:
                self._fail_incomplete(incomplete, trials)
            else:
                self._store(trials)
        except OSError:  # what has been learnt from these trials must be learnt again
            self._completeness = Completeness(self.problem.goal)
            self._completeness.review(self._trials, ())
            raise
        for trial in trials:
            self._remark_on(trial)
            if trial.number in complete:
                vars(self).pop("standings", None)
            else:
                standings.add(trial)
        shortlist = self._files.receive(self._record, self.standings, results, hopefuls) if self._files else None
        if shortlist is not None:
            self._record = replace(self._record, shortlist=shortlist)
        return trials

    def take(self, results: KnownResults, is_announced: bool = True) -> None:
        """Store results that the run did not pay for."""
        taken, account = Importer(self.problem, self._trials).take(results)
        restarts = any(trial.number < len(self._trials) for trial in taken)  # no replay could tell of their change
        event = self._event(Kind.KNOWN, account * is_announced, restarts, taken)
        if taken:
            self._change(self._record, event, taken)
        _announce([event])

    def revise(self, change: Change) -> None:
        """Store a change. The standings and the kept folders then follow from the trials as they now are."""
        trials, record = change.trials, self._record
        details = settings_entries(change.settings) if change.settings else {"trials": [t.number for t in trials]}
        former = [(self._trials[trial.number], trial) for trial in trials if trial.number < len(self._trials)]
        if moved := [old for old, new in former if packed_vector(old) != packed_vector(new) and not old.outside]:
            details["moved_from"] = vectors_of(moved, self.problem.space).tolist()
        trials = [*trials, *self._cleared_of_incompleteness(trials)] if change.restarts else trials
        event = self._event(change.kind, change.text, change.restarts, trials)._replace(details=details)
        shortlist = set(record.shortlist) - {trial.number for trial in trials if trial.state is not State.DONE}
        record = replace(record, settings=change.settings or record.settings, shortlist=sorted(shortlist))
        self._change(record, event, trials)
        if trials:
            self._completeness = Completeness(self.problem.goal)
            self._fail_incomplete(self._completeness.review(self._trials, ()))
            self._show_result()

    def finish(self, stop: Stop) -> None:
        """Store why the run has stopped."""
        event = self._event(Kind.STOP)._replace(details={"reason": stop.reason.value})
        self._store((), replace(_after(self._record, event), stop=stop, scratch={}, retries_since=None, waiting=None))
        if self._record.shortlist:
            self._show_result()

    def end_check(self, before: Record, text: str) -> None:
        """Store that a check has ended. The run has the settings that it had `before`, and has stopped as it had."""
        record = _after(self._record, self._event(Kind.CHECK, text))
        self._store((), replace(record, settings=before.settings, stop=before.stop, retries_since=before.retries_since))

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def _store(self, trials: Sequence[Trial], record: Record | None = None) -> None:
        """Write to the journal, and only then change these trials and the rest of the record."""
        if self._journal:
            for trial in trials:  # first, or after an interrupt an older note could be written over its result
                self._unsaved.pop(trial.number, None)
            self._journal.write(record or self._record, self.elapsed, [*self._unsaved.values(), *trials])
            self._unsaved = {}
        self._record = record or self._record
        for trial in trials:
            self._put(trial)

    def _put(self, trial: Trial) -> None:
        if trial.number < len(self._trials):
            self._trials[trial.number] = trial
        else:
            self._trials.append(trial)

    def _event(self, kind: Kind, text: str = "", restarts: bool = False, trials: Iterable[Trial] = ()) -> Event:
        count = max([len(self._trials), *(trial.number + 1 for trial in trials)])
        return Event(kind, count, self.elapsed, text, restarts)

    def _change(self, record: Record, event: Event, trials: Sequence[Trial]) -> None:
        """Store an event that has changed the run's results, so that the standings are to be worked out anew.

        If a value has been taken away, so is all that the search may have concluded from it.
        """
        former = (self._trials[trial.number] for trial in trials if trial.number < len(self._trials))
        generations = self._generations
        if event.restarts and any(trial.value is not None for trial in former):
            generations, findings = [], record.findings._replace(roughness=None, reference=None)
            record = replace(record, generations=generations, findings=findings)
        self._store(trials, _after(record, event))
        self._generations = generations
        vars(self).pop("standings", None)

    def _cleared_of_incompleteness(self, changed: Sequence[Trial]) -> list[Trial]:
        """Return, judged again, the trials of a fit that looked incomplete only beside the changed ones."""
        goal, latest = self.problem.goal, {trial.number: trial for trial in (*self._trials, *changed)}
        failed = (t for t in self._trials if t.state is State.FAILED and named_outputs(t) and latest[t.number] is t)
        whole = {trial.number: new for trial in failed if (new := restored(goal, trial)).state is State.DONE}
        incomplete = Completeness(goal).review(list((latest | whole).values()), ()) if whole else {}
        return [trial for number, trial in whole.items() if number not in incomplete]

    def _fail_incomplete(self, incomplete: Mapping[int, Trial], fresh: Sequence[Trial] = ()) -> None:
        """Fail earlier trials of a fit that had been taken for whole, and forget what was learnt from them."""
        if incomplete:
            first, count = incomplete[min(incomplete)], counted(len(incomplete), "earlier trial")
            text = f"Failed {count} of the fit, such as trial {first.number}: {cause(first)}."
            event = self._event(Kind.INCOMPLETE, text, True, fresh)
            self._change(self._record, event, [*fresh, *incomplete.values()])
            _announce([event])

    def _clear_folders(self, files: KeptFiles, results: Sequence[Arrival]) -> list[Arrival]:
        """Remove the folders of earlier attempts before the journal has the new results, so that none passes for those.

        If an attempt fails, and the trial's earlier outputs may yet be used, their folder stays. That result is
        returned without its files.
        """
        cleared = []
        for trial, response, part in results:
            is_retried_whole = part == WHOLE and trial.number < len(self._trials)
            keeps_outputs = is_retried_whole and keeps_its_outputs(self._trials[trial.number], response)
            if keeps_outputs or earlier_result(trial, part):
                response = response._replace(files=None)
            elif response.state in ENDED and files.has_folder(trial.number, part) and not self.is_superseded():
                files.discard(trial.number, part)
            cleared.append(Arrival(trial, response, part))
        return cleared

    def _show_result(self) -> None:
        if self._files:
            self._files.show_result(self._record)

    def _remark_on(self, trial: Trial) -> None:
        verdict = verdict_of(trial)
        if verdict.dropped:
            dropped = printable("; ".join(verdict.dropped))
            self._say_once("dropped", f"in trial {trial.number}, {dropped}. Later losses will not be reported.")
        if verdict.caution:
            self._say_once("caution", f"in trial {trial.number}, {verdict.caution}.")
        if verdict.values and verdict.outputs and (doubt := self._completeness.reservation(trial)):
            self._say_once("residuals", doubt)
        if self._may_mean_statistics and trial.state is State.DONE:
            self._may_mean_statistics = False
            for slip in mistaken_for_statistics(self.problem.goal, trial):
                self._say_once("statistics", slip)
        leader = self.standings.leader if verdict.constraints else None
        if leader and leader.source and len(leader.constraints) < len(verdict.constraints):
            self._say_once(
                "unchecked",
                f"the best trial, {leader.number} from {leader.source}, has fewer constraints than the objective "
                "returns, and is taken to meet the rest. A table can give them as the columns constraint[0], "
                "constraint[1] and so on.",
            )

    def _say_once(self, kind: str, text: str) -> None:
        if kind not in self._has_said:
            self._has_said.add(kind)
            log.warning("distevo: %s", text)


def _after(record: Record, event: Event) -> Record:
    """Return the record with one more event. A restart voids a search's checkpoint, but a sweep's is its plan."""
    is_void = event.restarts and not record.goal.is_sweep
    findings = record.findings._replace(checkpoint=None) if is_void else record.findings
    return replace(record, events=(*record.events, event), findings=findings)


def _announce(events: Iterable[Event]) -> None:
    for event in events:
        if event.text:
            log.warning("distevo: %s", event.text)
