"""What a run's record comes to: the trial to recommend, and a sentence on how it ended."""

import math
from collections import Counter

import numpy as np

from distevo import tuning
from distevo.problem.front import Front
from distevo.problem.record import Record, Roughness
from distevo.problem.space import Point
from distevo.problem.stop import Reason, Stop
from distevo.problem.trial import State, Trial, is_evaluation, vectors_of

NOT_ENDED = Stop(Reason.RUNNING, "The run has not ended.")


class Summary:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.stop = record.stop or NOT_ENDED
        self.nfev = sum(map(is_evaluation, record.trials))
        self.front = Front.of(record.goal, record.trials) if record.goal.is_a_trade_off else None
        self.best, self.fun = _recommendation(record, self.front)
        self.success = self.best.feasible if self.best else any(trial.feasible for trial in record.trials)

    @property
    def x(self) -> Point:
        return self.best.x if self.best else None

    @property
    def message(self) -> str:
        stopped = self.stop.message
        if self.best is not None:
            if not self.success:
                return f"{stopped} No point met the constraints: x breaks them least."
            return f"{stopped} {_in_words(self.record.roughness)}" if self.record.roughness else stopped
        if any(trial.state is State.DONE and not trial.outside for trial in self.record.trials):
            return stopped if self.success else f"{stopped} No point met the constraints."
        if any(trial.state is State.DONE for trial in self.record.trials):
            return f"{stopped} No result: the trials that have one all lie outside the space or its rules."
        # One that broke a constraint may have failed on purpose, and then says less.
        failures = [trial for trial in self.record.trials if trial.error]
        failed = min(failures, key=lambda trial: any(c > 0 for c in trial.constraints), default=None)
        if failed is None:
            return f"{stopped} No result: no evaluation finished."
        return f"{stopped} No result: every evaluation failed.\nTrial {failed.number}: {failed.error}"

    @property
    def state_counts(self) -> str:
        trials = self.record.trials
        states = Counter(trial.state for trial in trials if trial.source is None)
        counts = {state.value: states[state] for state in State} | {"known": len(trials) - states.total()}
        text = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "no trials"
        outside = sum(bool(trial.outside) for trial in trials)
        return text + f"; {outside:,} of them outside" * bool(outside)


def _in_words(roughness: Roughness) -> str:
    level = f"{float(f'{roughness.level:.1g}'):g}"
    if roughness.is_stepped:
        found = f"The objective changes in steps of about {level}, as when an output is printed to few digits."
    else:
        found = f"The objective is rough: it jitters by about {level} between points that are all but the same."
    return f"{found} The search smoothed over that, and did not polish below it."


def _recommendation(record: Record, front: Front | None) -> tuple[Trial | None, float]:
    """The best trial and its value.

    Under noise or roughness it is the one that a smoothing model is surest of. Under noise its value is the model's.
    """
    space, sign = record.space, record.goal.sign
    best = front.balanced if front else record.goal.best(record.trials)
    if best is None or best.value is None:
        return None, math.nan
    has_hit_target = record.stop and record.stop.reason is Reason.TARGET
    roughness = None if has_hit_target or record.noisy else record.roughness
    if not ((record.noisy or roughness) and best.feasible):
        return best, best.value
    from distevo.surrogate.smoothing import surest_minimum  # SciPy, which is slow to import

    trials = [trial for trial in record.trials if trial.feasible]
    values = sign * np.array([trial.value for trial in trials], dtype=float)
    eligible = np.isin([t.number for t in trials], [*record.shortlist, best.number]) | (not record.shortlist)
    if roughness:
        levels_behind = (values - values.min()) / roughness.level
        eligible &= levels_behind <= (0 if roughness.is_stepped else tuning.MOST_LUCK)
    row, estimate = surest_minimum(space, space.encode(vectors_of(trials, space)), values, eligible)
    return trials[row], sign * (float(values[row]) if roughness else estimate)
