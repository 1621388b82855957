"""What a report says of cases and fidelities: which case governs a limit, and what each fidelity cost and was worth."""

import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distevo.problem.conditions import Conditions, Part
from distevo.problem.costs import Costs
from distevo.problem.goal import Goal
from distevo.problem.joining import joined, outputs_of
from distevo.problem.judging import judged_together
from distevo.problem.record import Record
from distevo.problem.response import Response, State
from distevo.problem.trial import Trial, by_part, paid_evaluations, response_of, vectors_of, verdict_of
from distevo.support.arrays import Array
from distevo.support.durations import clock_text
from distevo.support.text import counted

LATEST = 10
NUDGE = 1e-7  # relative, by which one case's outputs are changed to see what follows them
FEWEST_PAIRS, GOOD, DEAR = 5, 0.7, 0.5  # for a verdict on a fidelity: designs, a correlation and a cost


def prefix_of(part: Part, conditions: Conditions) -> str:
    """Return what comes before an output's name in the heading of a part's column. The truth needs no mention."""
    return "".join(f"{name}." for name in part if name and name != conditions.truth)


def part_outputs(record: Record, trial: Trial) -> dict[str, float | Array]:
    """Return the outputs of every part that a trial has, complete or not, under names such as climb.coarse.lift."""
    conditions, latest = record.problem.conditions, by_part(trial)
    return {
        prefix_of(part, conditions) + name: value
        for part in reversed(conditions.parts if conditions.fidelities else conditions.parts[::-1])
        if part in latest
        for name, value in outputs_of(response_of(latest[part])).items()
    }


def governing_cases(record: Record, trials: Sequence[Trial]) -> list[list[str | None]]:
    """Return for each trial the case that decides each objective and then each constraint, or None if no one does."""
    goal, parts = record.goal, record.problem.conditions.true_parts
    found: list[list[str | None]] = [[None] * (len(goal.objectives) + len(goal.constraints)) for _ in trials]
    rows = [row for row, trial in enumerate(trials) if trial.value is not None]
    if len(parts) < 2 or not rows or goal.statistics:
        return found
    vectors, responses = vectors_of([trials[row] for row in rows], record.space), _responses(trials, rows, parts)
    plain = _quantities(goal, vectors, responses)
    is_moved = np.zeros((len(parts), *plain.shape), dtype=bool)
    for moved, (case, _) in zip(is_moved, parts, strict=True):
        for factor in (1 - NUDGE, 1 + NUDGE):
            moved |= plain != _quantities(
                goal, vectors, [each | {case: _scaled(each[case], factor)} for each in responses]
            )
    for row, column in np.argwhere(is_moved.sum(axis=0) == 1).tolist():
        found[rows[row]][column] = parts[is_moved[:, row, column].argmax()].case
    return found


class Fidelity(NamedTuple):
    """This is the account of one fidelity. `pairs` has the first objective there and at the truth, for some designs."""

    name: str
    evaluations: int
    seconds: float
    cost: float  # of one evaluation, over the truth's
    pairs: Array | None  # None for the truth
    is_in_use: bool  # by one of the latest designs

    @property
    def correlation(self) -> float | None:
        """Return the correlation of the pairs, if there are enough."""
        if self.pairs is None or len(self.pairs) < FEWEST_PAIRS or not np.ptp(self.pairs, axis=0).all():
            return None
        return statistics.correlation(*(self.pairs / np.abs(self.pairs).max(axis=0)).T.tolist())


def costs_of(record: Record) -> Costs:
    """Return the costs as all that a run has paid for shows them."""
    costs = Costs(record.problem.conditions)
    for evaluation in (each for trial in record.trials for each in paid_evaluations(trial)):
        costs.note(evaluation)
    return costs


def fidelities(record: Record) -> list[Fidelity]:
    """Return the account of each fidelity, from the coarsest."""
    goal, conditions = record.goal, record.problem.conditions
    if not conditions.fidelities:
        return []
    costs, paid = costs_of(record), [each for trial in record.trials for each in paid_evaluations(trial)]
    accounts = []
    for name in conditions.fidelities:
        own = [(each.finished or 0.0) - (each.started or 0.0) for each in paid if each.fidelity == name]
        pairs = None if name == conditions.truth else _pairs(record, conditions.parts_at(name), telling_quantity(goal))
        is_in_use = any(each.fidelity == name for trial in record.trials[-LATEST:] for each in trial.evaluations)
        accounts.append(Fidelity(name, len(own), sum(own), costs[name], pairs, is_in_use))
    return accounts


def telling_quantity(goal: Goal) -> int:
    """Return the quantity by which to compare fidelities: the first that needs an output, as a mass may not."""
    formulas = [formula for formula, _ in goal.objectives] + [constraint.quantity for constraint in goal.constraints]
    needs = (not (formula and goal.names) or bool(goal.names.outputs_in(formula)) for formula in formulas)
    return next((place for place, does in enumerate(needs) if does), 0)


def fidelity_lines(accounts: Sequence[Fidelity]) -> Iterator[str]:
    """Yield a line for each fidelity, on what it cost and whether it was worth that."""
    total = sum(account.seconds for account in accounts)
    for account in accounts:
        text = f"{account.name}: {counted(account.evaluations, 'evaluation')} in {clock_text(account.seconds)}"
        text += f" ({account.seconds / total:.0%})" if total else ""
        if account.pairs is not None:
            text += f", each at {account.cost:.2g} of the cost of {accounts[-1].name}. {_worth(account)}"
        yield text


def _worth(account: Fidelity) -> str:
    assert account.pairs is not None
    correlation, is_dear = account.correlation, account.cost > DEAR
    if not (account.is_in_use and correlation is not None):
        verdict = "Too few designs have both to tell its worth" if account.is_in_use else "Not worth it, and given up"
    else:
        verdict = "Too dear to save much" if is_dear else "Worth it" if abs(correlation) > GOOD else "Of doubtful worth"
    if correlation is None:
        return verdict
    return f"{verdict}: its correlation with the truth is {correlation:.2f}, over {len(account.pairs):,} designs"


def _pairs(record: Record, parts: list[Part], quantity: int) -> Array:
    def has_them(trial: Trial) -> bool:
        latest = by_part(trial)
        return trial.value is not None and all(part in latest and latest[part].state is State.DONE for part in parts)

    if not (trials := list(filter(has_them, record.trials))):
        return np.empty((0, 2))
    coarse = _quantities(record.goal, vectors_of(trials, record.space), _responses(trials, range(len(trials)), parts))
    true = [(*verdict_of(trial).values, *trial.constraints)[quantity] for trial in trials]
    pairs = np.column_stack([coarse[:, quantity], true])
    return np.asarray(pairs[np.isfinite(pairs).all(axis=1)])


def _responses(trials: Sequence[Trial], rows: Sequence[int], parts: list[Part]) -> list[dict[str | None, Response]]:
    return [
        {part.case: response_of(latest[part]) for part in parts} for latest in (by_part(trials[row]) for row in rows)
    ]


def _quantities(goal: Goal, vectors: Array, responses: Sequence[dict[str | None, Response]]) -> Array:
    count, verdicts = (
        len(goal.objectives) + len(goal.constraints),
        judged_together(goal, vectors, [*map(joined, responses)]),
    )
    return np.array(
        [(*each.values, *each.constraints)[:count] if each.values else [np.nan] * count for each in verdicts]
    )


def _scaled(response: Response, factor: float) -> Response:
    return response._replace(outputs={name: factor * value for name, value in outputs_of(response).items()})
