"""A summary says what a run comes to: the trial to recommend, and a sentence on how the run ended."""

import math
from collections import Counter
from collections.abc import Iterator
from statistics import NormalDist

from distevo import tuning
from distevo.conclusion import Estimate, concluded
from distevo.problem.budget import Reason, Stop
from distevo.problem.fit import Completeness
from distevo.problem.layout import Point
from distevo.problem.record import Record, Roughness
from distevo.problem.response import ENDED, FAILURES, State
from distevo.problem.trial import Trial, is_disallowed, is_sample, paid_evaluations
from distevo.support.text import counted

NOT_ENDED = Stop(Reason.RUNNING, "The run has not ended.")


class Summary:
    """A summary derives from a record all that results and reports share: the best trial, the front, the message."""

    def __init__(self, record: Record) -> None:
        self.stored = record  # `record` has the values of the trials that a model has judged
        self.record, winner, self.front = concluded(record)
        self._winner = winner
        self.stop = record.stop or NOT_ENDED
        self.nfev = sum(len(paid_evaluations(trial)) for trial in record.trials)
        self.best = winner.trial if winner else None
        self.fun, self.fun_error = (winner.value, winner.error) if winner else (math.nan, math.nan)
        needs_a_winner = record.goal.statistics and not record.goal.is_sweep
        self.success = winner.is_feasible if winner else not needs_a_winner and any(map(_is_an_answer, record.trials))

    @property
    def x(self) -> Point:
        return self.best.x if self.best else None

    @property
    def message(self) -> str:
        stopped = self.stop.message
        if self._winner:
            return " ".join([stopped, *self._reservations(self._winner)])
        done = [trial for trial in self.record.trials if trial.state is State.DONE]
        if done and self.record.goal.statistics:
            needs = "samples in which all the inputs vary, and a trial at the present nominal values"
            return f'{stopped} No result yet: statistics need {needs}. Allow "auto" more evaluations.'
        if not all(map(is_disallowed, done)):
            return stopped if self.success else f"{stopped} No point met the constraints."
        if done:
            return f"{stopped} No result: the trials that have one all lie outside the space or its rules."
        # One that broke a constraint may have failed on purpose, and then says less.
        failures = [trial for trial in self.record.trials if trial.state in FAILURES]
        failed = min(failures, key=lambda trial: any(c > 0 for c in trial.constraints), default=None)
        states = (each.state for trial in self.record.trials for each in trial.evaluations)
        if len(self.record.problem.conditions.parts) > 1 and State.DONE in states:
            first = f"\nTrial {failed.number}: {failed.error}" if failed else ""
            return f"{stopped} No result: no design is complete, with every case at the finest fidelity.{first}"
        if any(trial.state is State.REJECTED for trial in self.record.trials):
            return f"{stopped} No result: the trials that had one have been rejected."
        if failed is None:
            return f"{stopped} No result: no evaluation finished."
        return f"{stopped} No result: every evaluation failed.\nTrial {failed.number}: {failed.error}"

    @property
    def state_counts(self) -> str:
        trials = self.record.trials
        states = Counter(trial.state for trial in trials if trial.source is None)
        counts = {state.value: states[state] for state in State} | {"known": len(trials) - states.total()}
        text = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "no trials"
        outside, samples = sum(map(is_disallowed, trials)), sum(map(is_sample, trials))
        return (
            text + f"; {samples:,} of them samples" * bool(samples) + f"; {outside:,} of them outside" * bool(outside)
        )

    def _reservations(self, winner: Estimate) -> Iterator[str]:
        """Yield a sentence for each reason to trust the winner less."""
        record = self.record
        if not winner.trial.feasible:
            yield "No point met the constraints: x breaks them least."
        elif record.findings.roughness:
            yield _in_words(record.findings.roughness)
        if record.goal.statistics:
            yield from _doubts_of_statistics(record, winner)
        elif winner.trial.feasible:
            yield from _doubts(winner)
        if gaps := Completeness(record.goal).reservation(winner.trial):
            yield gaps
        results, variables = sum(trial.state in ENDED for trial in record.trials), record.space.dimension
        is_cut_short = self.stop.reason in (Reason.TIME_LIMIT, Reason.CPU_LIMIT) and not record.goal.is_sweep
        if is_cut_short and results < min(tuning.FEWEST_SEARCHED * (variables + 1), record.space.size):
            yield (
                f"The search hardly ran: {counted(results, 'result')} for {counted(variables, 'variable')}, so x is "
                "little better than a guess. Allow more time, or check that other programs leave the workers a CPU."
            )


def _is_an_answer(trial: Trial) -> bool:
    """Return whether a trial meets the constraints. A sweep may have nothing but samples, which is no failure."""
    return trial.state is State.DONE and not is_disallowed(trial) and not any(c > 0 for c in trial.constraints)


def _in_words(roughness: Roughness) -> str:
    level = f"{float(f'{roughness.level:.1g}'):g}"
    if roughness.is_stepped:
        found = f"The objective changes in steps of about {level}, as when an output is printed to few digits."
    else:
        found = f"The objective is rough: it jitters by about {level} between points that are all but the same."
    return f"{found} The search smoothed over that, and did not polish below it."


def _doubts(winner: Estimate) -> Iterator[str]:
    """Yield what there is to say of a winner that met its constraints, perhaps by luck."""
    if math.isnan(winner.margin):
        yield "There is doubt: x met the constraints once, and too few trials lie near it to tell that from luck."
    elif not winner.is_feasible:
        yield "No point is expected to meet the constraints: x met them by luck, and is the likeliest to do so again."
    elif not winner.is_sure:
        chance = f"{NormalDist().cdf(winner.margin):.0%}"
        yield f"There is doubt: the chance that x meets the constraints on average is about {chance}."


def _doubts_of_statistics(record: Record, winner: Estimate) -> Iterator[str]:
    if winner.trial.feasible and winner.margin < tuning.SURE_OF_STATISTICS:
        yield "There is doubt: x is inside a limit by less than the model's error. More evaluations would settle that."
    if failed := sum(is_sample(trial) and trial.state in FAILURES for trial in record.trials):
        yield f"{counted(failed, 'sample')} failed, and the statistics do not count failure as a broken limit."
