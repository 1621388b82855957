"""Which of its ended trials a resumed run sends again or completes, and what it says of those that it does not."""

import logging
from collections.abc import Sequence
from itertools import islice

import numpy as np

from distevo import tuning
from distevo.known.importer import Importer
from distevo.problem.budget import Budget
from distevo.problem.conditions import Part
from distevo.problem.goal import NO_SCORE
from distevo.problem.joining import joined
from distevo.problem.judging import judged
from distevo.problem.outputs import RESIDUALS, VALUE
from distevo.problem.record import Kind, Record
from distevo.problem.response import ENDED, FAILURES, State
from distevo.problem.trial import (
    Trial,
    by_part,
    cause,
    failed_outright,
    is_disallowed,
    named_outputs,
    packed_vector,
    response_of,
    vector_of,
)
from distevo.support.text import counted, point_text, printable, shortened, trials_text

log = logging.getLogger("distevo")

STARTS_NAMED = 5


def round_of(record: Record, importer: Importer, retry_failed: bool) -> tuple[set[Trial], float | None]:
    """Return the trials to send again, and when their round began.

    A round belongs to the call that began it. If that was killed, the next one ends the round, and begins no other.
    """
    since = record.retries_since
    if since is None and not retry_failed:
        return set(), None
    failed = {trial for trial in record.trials if _is_unanswered(trial, importer)}
    due = failed - _failed_by_a_formula(failed, record)
    if since is not None:
        due = {trial for trial in due if (trial.finished or 0.0) <= since}
        if due or retry_failed:
            text = "distevo: going on with the round of retries of a run that was killed, which has %d left."
            log.warning(f"{text} Once this run has stopped, retry_failed begins another.", len(due))
        return due, since
    if due:
        since = max(record.elapsed, *(trial.finished or 0.0 for trial in due))
        log.warning("distevo: sending %s again.", counted(len(due), "failed trial"))
    if answered := min(failed - due, key=lambda trial: trial.number, default=None):
        count, why = counted(len(failed - due), "trial"), shortened(printable(cause(answered)), 150)
        log.warning("distevo: not sending %s again whose outputs are whole, and fail a formula: %s", count, why)
    return due, since


def failed_parts(trial: Trial, true_parts: list[Part]) -> list[Part]:
    """Return the parts of a failed trial to send again: those that failed, or else those that gave NaN, or else all."""
    latest = {part: evaluation for part, evaluation in by_part(trial).items() if part in true_parts}
    failed = [part for part, each in latest.items() if each.state in FAILURES]
    odd = [part for part, each in latest.items() if not all(np.isfinite(v).all() for v in each.outputs.values())]
    return failed or odd or true_parts


def worth_completing(record: Record) -> list[Trial]:
    """Return the pruned trials that a search without a race completes first, from the most promising on.

    A sweep completes them all. Each is ranked as if the parts that it lacks were like its finest.
    """
    goal, conditions = record.goal, record.problem.conditions

    def rank(trial: Trial) -> tuple[float, float]:
        done = {part: response_of(each) for part, each in by_part(trial).items() if each.state is State.DONE}
        if not (known := [done[part] for part in reversed(conditions.parts) if part in done]):
            return NO_SCORE.rank
        finest = {part.case: done[part] for part in conditions.parts if part in done}
        likely = joined({part.case: finest.get(part.case, known[0]) for part in conditions.true_parts})
        return goal.score(judged(goal, packed_vector(trial), likely)).rank

    trials = sorted((t for t in record.trials if t.state in (State.DONE, State.PRUNED) and not t.outside), key=rank)
    return [
        trial for trial in trials[: None if goal.is_sweep else tuning.COMPLETED_FIRST] if trial.state is State.PRUNED
    ]


def report_skipped_starts(record: Record, importer: Importer, retried: set[Trial]) -> None:
    """Say which points of x0 are not evaluated, because the run has them already."""
    starts = record.problem.starts
    at_starts = (importer.trials_at(record.space.rounded(start)) for start in starts)
    ended = (there for there in at_starts if there and all(t.state in ENDED and t not in retried for t in there))
    skipped = [next((trial for trial in there if trial.state is State.DONE), there[0]) for there in ended]
    for trial in [trial for trial in skipped if _is_unanswered(trial, importer)][:STARTS_NAMED]:
        log.warning(
            "distevo: x0 %s has already failed as trial %d (%s), and is not evaluated again without "
            "retry_failed=True or --retry-failed.",
            point_text(trial.x), trial.number, shortened(printable(cause(trial)), 150),
        )  # fmt: skip
    first = set(islice((trial for trial in record.trials if trial.source is None), len(starts)))
    for trial in [trial for trial in skipped if not _is_unanswered(trial, importer)][:STARTS_NAMED]:
        level = logging.INFO if trial in first else logging.WARNING  # the same call again is no surprise
        text = "distevo: x0 %s was already evaluated, as trial %d, and is not evaluated again."
        log.log(level, text, point_text(trial.x), trial.number)


def report_lapsed_settings(record: Record, budget: Budget) -> None:
    """Say so if the last master was given a budget by `distevo set`, which this call does not repeat."""
    latest = next((event for event in reversed(record.events) if event.kind in (Kind.START, Kind.SET)), None)
    if latest and latest.kind == Kind.SET and budget != record.settings.budget:
        log.warning("distevo: this call's own budget holds, and not that of the last `distevo set`. %s", latest.text)


def report_unsent(unsent: Sequence[Trial], record: Record) -> None:
    """Say which trials a run has stopped without sending, of those that failed or that the user has asked for."""
    if requested := record.requested.intersection(trial.number for trial in unsent):
        text = "distevo: the run stopped before it could send %s, which will go first once a budget has room."
        log.warning(text, trials_text(requested))
    if count := sum(trial.state in FAILURES for trial in unsent):
        log.warning("distevo: the run stopped before %s could be sent again.", counted(count, "failed trial"))


def _is_unanswered(trial: Trial, importer: Importer) -> bool:
    if not failed_outright(trial) or is_disallowed(trial):
        return False
    return all(other.state is not State.DONE for other in importer.trials_at(vector_of(trial)))


def _failed_by_a_formula(failed: set[Trial], record: Record) -> set[Trial]:
    """Return those that have every output that the goal needs, as whole as a successful trial has it."""
    goal = record.goal
    needed = goal.needed_outputs | (set() if goal.objective else {VALUE})
    sound = next((trial.outputs for trial in reversed(record.trials) if trial.state is State.DONE), {})

    def is_whole(trial: Trial) -> bool:
        outputs = named_outputs(trial) or {}
        return (
            bool(outputs)
            and needed <= outputs.keys()
            and not np.isnan(trial.constraints[len(goal.constraints) :]).any()
            and all(
                np.array_equal(np.isfinite(value), np.isfinite(sound.get(name, np.zeros_like(value))))
                for name, value in outputs.items()
                if name in needed or name == RESIDUALS
            )
        )

    return set(filter(is_whole, failed))
