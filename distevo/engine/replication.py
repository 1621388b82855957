"""A noisy run spends the end of its budget on evaluating its contenders again, halving their number as it goes."""

from dataclasses import replace

import numpy as np

from distevo import tuning
from distevo.algorithms.search import Outlook
from distevo.conclusion import estimated_front, estimates
from distevo.problem.record import Record
from distevo.problem.seeds import SHARED_BY
from distevo.problem.trial import packed_vector
from distevo.support.arrays import Array


class Replication:
    """Replication takes the contenders in turn. Consecutive trials share a seed, so they all get the same seeds."""

    def __init__(self, record: Record, outlook: Outlook, lag: int | None) -> None:
        """With a `lag`, so many of the latest trials are not looked at, since their results may be pending."""
        self._record, self._outlook, self._lag = record, outlook, lag
        self._contenders: dict[int, list[bytes]] = {}  # by stage

    def next_vector(self, number: int, asked: int) -> Array | None:
        """Return the design to evaluate again as this trial, or None if the search is to choose one.

        `asked` counts the points that the search has been asked for so far.
        """
        horizon = self._outlook.horizon or np.inf
        share = min(tuning.REPLICATED_SHARE * horizon, tuning.MOST_REPLICATIONS)
        stage_size = int(share // len(tuning.CONTENDERS))
        stage, place = divmod(int(min(horizon, 1e18)) - asked - 1, max(1, stage_size))
        if stage_size < 2 or not 0 <= stage < len(tuning.CONTENDERS):
            self._contenders = {}
            return None
        if stage not in self._contenders:
            heard = None if self._lag is None else max(0, number - (stage_size - place) - self._lag + 2)
            record = replace(self._record, trials=self._record.trials[:heard])
            repeats = len(record.trials) - len(set(map(packed_vector, record.trials)))  # many, if it was often extended
            self._contenders[stage] = self._chosen(record, stage) if repeats < tuning.MOST_REPEATS * horizon else []
        contenders = self._contenders[stage]
        return np.frombuffer(contenders[number % len(contenders)]).copy() if contenders else None

    def _chosen(self, record: Record, stage: int) -> list[bytes]:
        """Return the contenders of a stage, of which 0 is the last. Those of a front are all its members."""
        if len(record.trials) < tuning.FEWEST_SMOOTHED or not any(trial.feasible for trial in record.trials):
            return []
        if record.goal.is_a_trade_off:
            members = [packed_vector(each.trial) for each in estimated_front(record)]
            return [members[row] for row in np.random.default_rng(stage).permutation(len(members))]
        ranked = dict.fromkeys(packed_vector(each.trial) for each in estimates(record))
        return list(ranked)[: min(SHARED_BY, tuning.CONTENDERS[stage])]
