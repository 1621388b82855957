"""What an evaluation costs at each fidelity or if it is pruned, and what a run's evaluations come to."""

from collections import Counter

from distevo.problem.conditions import CHEAPEST, Conditions
from distevo.problem.response import State
from distevo.problem.trial import Evaluation, steps_of

USUAL_COST = 0.1  # of a fidelity over the next one, until that has been measured


class _Lengths:
    """This sums up how many steps some evaluations took."""

    count = total = longest = 0

    def add(self, steps: int) -> None:
        self.count, self.total, self.longest = self.count + 1, self.total + steps, max(self.longest, steps)


class Costs:
    """This says what an evaluation at each fidelity costs, as a share of one at the truth.

    What the user has not given is measured, from the time that the successful evaluations took.
    """

    def __init__(self, conditions: Conditions, measures: bool = True) -> None:
        self._conditions, self._measures = conditions, measures
        self._seconds: dict[str | None, tuple[float, int]] = {}  # their sum and their number
        self._calls: Counter[str | None] = Counter()  # by fidelity, of those that were not pruned
        self._pruned, self._complete = _Lengths(), _Lengths()

    @property
    def spent(self) -> float:
        """Count the evaluations as `max_evals` does: a coarse one by its cost, and a pruned one by its steps."""
        pruned, complete = self._pruned, self._complete
        spent = sum(count * self[fidelity] for fidelity, count in self._calls.items())
        if not (pruned.count and complete.count):
            return spent + pruned.count
        whole = complete.total / complete.count if self._measures else complete.longest  # which no order can lower
        return spent + min(pruned.count, pruned.total / whole)

    def note(self, evaluation: Evaluation) -> None:
        """Take in an evaluation that the run has paid for."""
        started, finished, state = evaluation.started, evaluation.finished, evaluation.state
        self._calls[evaluation.fidelity] += state is not State.PRUNED
        if (steps := steps_of(evaluation)) and state in (State.DONE, State.PRUNED):
            (self._complete if state is State.DONE else self._pruned).add(steps[-1].number)
        if self._conditions and evaluation.error is None and started is not None and finished is not None:
            total, count = self._seconds.get(evaluation.fidelity, (0.0, 0))
            self._seconds[evaluation.fidelity] = total + finished - started, count + 1

    @property
    def true_seconds(self) -> float | None:
        """Return how long an evaluation at the truth takes, going by those at all fidelities."""
        cost = sum(count * self[fidelity] for fidelity, (_, count) in self._seconds.items())
        return sum(total for total, _ in self._seconds.values()) / cost if cost else None

    def seconds(self, fidelity: str | None) -> float | None:
        """Return the mean duration of an evaluation, or None if none has been timed."""
        total, count = self._seconds.get(fidelity, (0.0, 0))
        return total / count if total else None

    def __getitem__(self, fidelity: str | None) -> float:
        levels = self._conditions.levels
        if fidelity == levels[-1]:
            return 1.0
        if fidelity in self._conditions.costs:
            return self._conditions.costs[str(fidelity)]
        if self._measures and (own := self.seconds(fidelity)) and (true := self.seconds(levels[-1])):
            return min(1.0, max(CHEAPEST, own / true))
        return max(CHEAPEST, USUAL_COST ** levels[::-1].index(fidelity)) if fidelity in levels else 1.0
