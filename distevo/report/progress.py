"""The curves that evaluations have reported on their way, as a status and a report show them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distevo.problem.budget import Reason
from distevo.problem.response import State
from distevo.problem.steps import interim
from distevo.problem.trial import Evaluation, Trial, by_part, part_of, steps_of, vector_of
from distevo.report.summary import Summary
from distevo.support.arrays import Array
from distevo.support.text import shortened

VALUES_SHOWN = 4


class Trace(NamedTuple):
    """A trace is one quantity of one evaluation, by step."""

    trial: Trial
    evaluation: Evaluation
    name: str
    steps: Array
    values: Array

    @property
    def title(self) -> str:
        return f"trial {self.trial.number} {part_of(self.evaluation)}".rstrip()


def trace(summary: Summary, trial: Trial, evaluation: Evaluation, name: str | None = None) -> Trace | None:
    """Return the trace of a named quantity. By default that is the first objective if it moves, or an output."""
    goal, steps = summary.record.goal, steps_of(evaluation)
    if not (steps and steps[-1].outputs):
        return None
    numbers, first = np.array([step.number for step in steps]), goal.objective_names[0]
    if name in (None, first) and not goal.conditions.cases:
        values = interim(goal, vector_of(trial), steps)[:, 0]
        if name or len(np.unique(values[~np.isnan(values)])) > 1:
            return Trace(trial, evaluation, first, numbers, values)
    name = name or next(iter(steps[-1].outputs))
    return Trace(trial, evaluation, name, numbers, np.array([step.outputs.get(name, np.nan) for step in steps]))


def best_trace(summary: Summary, like: Trace) -> Trace | None:
    """Return the best trial's trace of the same quantity, in the same case and at the same fidelity."""
    if not (summary.best and (evaluation := by_part(summary.best).get(part_of(like.evaluation)))):
        return None
    return trace(summary, summary.best, evaluation, like.name)


def running(summary: Summary) -> list[Trace]:
    """Return the traces of the evaluations that are under way."""
    trials = summary.record.trials if summary.stop.reason is Reason.RUNNING else ()
    found = (trace(summary, t, each) for t in trials for each in t.evaluations if each.state is State.RUNNING)
    return list(filter(None, found))


def lines(summary: Summary) -> Iterator[str]:
    """Yield a line for each running evaluation, with a few of its values and the best trial's at the same steps."""
    for each in running(summary):
        rows = np.unique((np.linspace(0, 1, VALUES_SHOWN + 1)[1:] * len(each.steps) - 1).clip(0).round()).astype(int)
        steps = ", ".join(map(str, each.steps[rows]))
        text = f"{each.title}: {shortened(each.name, 40)} at step {steps} is {_listed(each.values[rows])}"
        if best := best_trace(summary, each):
            text += f". The best had {_listed(np.interp(each.steps[rows], best.steps, best.values))}"
        yield text


def _listed(values: Array) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
