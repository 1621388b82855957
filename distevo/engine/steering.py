"""Each of a user's commands becomes a change to the run here, whether a master is running it or not."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distevo.engine.history import History
from distevo.journal import commands
from distevo.journal.commands import Command, NoMaster
from distevo.journal.reader import journal_in
from distevo.known.importer import Importer
from distevo.pools.request import MOST_WORKERS
from distevo.problem import corrections
from distevo.problem.record import Change, Kind, Record
from distevo.problem.response import SET_ASIDE, State
from distevo.problem.translation import reasons_outside
from distevo.problem.trial import Trial, by_part, earlier_result, is_disallowed, open_parts
from distevo.report.summary import Summary
from distevo.results.prediction import read_point
from distevo.support import checks
from distevo.support.durations import clock_text, seconds
from distevo.support.text import counted, point_text, printable, shortened, trials_text

LONGEST_REASON = 500
WITHOUT_A_MASTER = {
    "set": "Give the new limit to the call that resumes the run.",
    "suggest": "Give the design as x0 to the call that resumes the run.",
    "stop": "There is nothing to stop.",
}


def steer(run_dir: Path, command: Command) -> str:
    """Have a run's master obey a command, and return the answer. Stored trials can be corrected without a master."""
    folder = journal_in(run_dir).parent
    try:
        return commands.send(folder, command)
    except NoMaster as absence:
        if cure := WITHOUT_A_MASTER.get(command["name"]):
            raise ValueError(f"{absence}. {cure}") from None
    with closing(History.stored(folder)) as history:
        history.revise(change := change_for(history.record, command))
        answer = answer_to(change, history)
    if change.kind is Kind.RERUN:
        answer += " No master is running, so it goes first when you resume the run, or ask for a batch."
    return answer


def change_for(record: Record, command: Command) -> Change:
    """Return the change that a command asks for, or raise `ValueError`. Nothing in a command is trusted."""
    change = _CHANGES[checks.one_of("command", command.get("name"), _CHANGES)](record, command)
    return change._replace(text=printable(f"At {clock_text(record.elapsed)}, {change.text}."))


def answer_to(change: Change, history: History) -> str:
    """Confirm a change that has been made. If that took a result away, or gave it back, say which is now the best."""
    if change.kind not in (Kind.REJECT, Kind.RESTORE) or not (best := Summary(history.record).best):
        return change.text
    text = f"{change.text} The best is now trial {best.number}."
    if history.has_lost_the_folder_of(best):
        text += f" Its folder was not kept: `distevo rerun RUN {best.number}` makes it again."
    return text


def _set(record: Record, command: Command) -> Change:
    settings, budget, said = record.settings, record.settings.budget, []
    if (given := command.get("time_limit")) is not None:
        budget = replace(budget, time=seconds("time_limit", given))
        if budget.time <= record.elapsed:
            raise ValueError(
                f"the time limit counts from the start of the run, which has taken {clock_text(record.elapsed)} "
                "already. Give a longer one, or use `distevo stop`"
            )
        said.append(f"the time limit was set to {clock_text(budget.time)}")
    if (given := command.get("cpu_limit")) is not None:
        budget = replace(budget, cpu=seconds("cpu_limit", given))
        said.append(f"the CPU limit was set to {clock_text(budget.cpu)}")
    if (given := command.get("max_evals")) is not None:
        budget = replace(budget, evals=checks.whole_number("max_evals", given, 1))
        said.append(f"max_evals was set to {budget.evals:,}")
    if (given := command.get("workers")) is not None:
        settings = settings._replace(workers=checks.whole_number("workers", given, 1, MOST_WORKERS))
        said.append(f"workers was set to {settings.workers:,}")
    if not said:
        raise ValueError("say what to set: --time-limit, --cpu-limit, --max-evals or --workers")
    return Change(Kind.SET, ", and ".join(said), settings=settings._replace(budget=budget))


def _stop(record: Record, command: Command) -> Change:
    when = " once its evaluations have ended" * checks.flag("drain", command.get("drain", False))
    return Change(Kind.HALT, f"the run was told to stop{when}")


def _suggest(record: Record, command: Command) -> Change:
    problem, words = record.problem, command.get("point")
    if not (isinstance(words, list) and all(isinstance(word, str) for word in words)):
        raise ValueError("a design is a list of words such as width=9")
    (given,) = read_point(words, problem.space)
    vector = problem.space.rounded(given)  # as a study writes it, which also clips it
    if reason := next(filter(None, reasons_outside(problem.rules, np.array([given, vector]))), None):
        raise ValueError(f"that design is not allowed: {reason}")
    if not problem.noisy and (there := Importer(problem, record.trials).trials_at(vector)):
        raise ValueError(f"trial {there[0].number} has that design already")
    trial = corrections.suggested(problem, len(record.trials), vector)
    return Change(Kind.SUGGEST, f"trial {trial.number} was suggested: {point_text(trial.x)}", [trial])


def _reject(record: Record, command: Command) -> Change:
    trials, why = _ended(record, command), command.get("why") or "no reason was given"
    if not isinstance(why, str) or len(why) > LONGEST_REASON:
        raise ValueError(f"the reason must be text of at most {LONGEST_REASON} characters")
    for trial in (trial for trial in trials if trial.state in SET_ASIDE):
        raise ValueError(f"trial {trial.number} is {trial.state} already")
    changed = [corrections.rejected(trial, why) for trial in trials]
    return Change(Kind.REJECT, f"{_were(trials)} rejected: {why.rstrip('.')}", changed, restarts=True)


def _restore(record: Record, command: Command) -> Change:
    trials = _ended(record, command)
    for trial in (trial for trial in trials if trial.state is not State.REJECTED):
        raise ValueError(f"trial {trial.number} has not been rejected: it is {trial.state}")
    changed = [corrections.restored(record.goal, trial) for trial in trials]
    return Change(Kind.RESTORE, f"{_were(trials)} taken back into the run", changed, restarts=True)


def _rerun(record: Record, command: Command) -> Change:
    trials, conditions = _ended(record, command), record.problem.conditions
    for trial in filter(is_disallowed, trials):
        raise ValueError(f"trial {trial.number} could not be evaluated now: {trial.outside}")
    changed = [
        corrections.reopened(trial, [p for p in conditions.parts if p in by_part(trial)] or conditions.true_parts)
        for trial in trials
    ]
    return Change(Kind.RERUN, f"{_were(trials)} queued to run again", changed, restarts=True)


def _revert(record: Record, command: Command) -> Change:
    trials = _named(record, command)
    for trial in trials:
        if any(each.state is State.RUNNING and each.started is not None for each in trial.evaluations):
            raise ValueError(f"trial {trial.number} is running again already")
        if trial.state in SET_ASIDE or not any(earlier_result(trial, part) for part in by_part(trial)):
            raise ValueError(f"trial {trial.number} has no rerun that has failed, or is still to be made")
    changed = [corrections.reverted(record.goal, trial) for trial in trials]
    return Change(Kind.RESTORE, f"{_were(trials)} given the earlier result back", changed, restarts=True)


_CHANGES = {
    "set": _set,
    "stop": _stop,
    "suggest": _suggest,
    "reject": _reject,
    "restore": _restore,
    "rerun": _rerun,
    "revert": _revert,
}


def _ended(record: Record, command: Command) -> list[Trial]:
    """Return the trials that a command names, none of which may be pending."""
    trials = _named(record, command)
    if pending := next(filter(open_parts, trials), None):
        raise ValueError(f"trial {pending.number} has not ended yet")
    return trials


def _named(record: Record, command: Command) -> list[Trial]:
    numbers: Any = command.get("trials")
    if not (isinstance(numbers, list) and numbers):
        raise ValueError("give the number of a trial")
    count = len(record.trials)
    for number in (number for number in numbers if type(number) is not int or not 0 <= number < count):
        raise ValueError(f"there is no trial {shortened(repr(number), 20)}: the run has {counted(count, 'trial')}")
    return [record.trials[number] for number in sorted(set(numbers))]


def _were(trials: Sequence[Trial]) -> str:
    return f"{trials_text(trial.number for trial in trials)} {'was' if len(trials) == 1 else 'were'}"
