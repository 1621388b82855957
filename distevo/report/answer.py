"""The report opens with the answer: the best design, how it stands to each limit, and any doubt about it."""

from collections.abc import Iterator, Mapping

import numpy as np

from distevo.problem.outputs import output_text
from distevo.problem.record import Record
from distevo.problem.trial import Trial, named_outputs, vector_of
from distevo.report import html, outliers, quantities, status
from distevo.report.summary import Summary
from distevo.support.text import value_text

ACTIVE = 0.01  # a limit is active if the design is this near it, as a share of the limit or else of the usual margin
OUTPUTS_ACROSS = 6  # in one table of the cases, which must fit a sheet of paper


def section(summary: Summary, best: Trial, folder: str) -> Iterator[str]:
    """Yield the HTML of the answer. Nothing in it is cut short, on screen or on paper."""
    record, space = summary.record, summary.record.space
    yield html.tag("h2", "Balanced point" if summary.front else "Best point")
    yield html.tag("p", status.best_fact(summary, best)[1], "answer")
    for outlier in outliers.unexplained(summary):
        yield html.tag("p", f"{outlier} If that result is wrong, set it aside:", "warning")
        yield html.tag("pre", f'distevo reject {folder} {outlier.trial.number} --why "..."')
    if limits := list(marked_limits(record, best)):
        yield html.tag("h3", "Limits")
        yield from (
            f'<p class="limit">{html.tag("b", mark, mark)} {html.tag("span", text)}</p>' for mark, text in limits
        )

    x = space.entries(vector_of(best))
    outputs = {} if record.problem.conditions.cases else named_outputs(best) or {}  # the cases have tables of their own
    values = outputs | quantities.derived_values(record.goal, best)
    yield from _titled("Variables", {name: str(value) for name, value in x.items()})
    yield from _titled("Outputs", {name: output_text(value) for name, value in values.items()})
    yield from _titled("Info", {key: value_text(value) for key, value in quantities.own_info(best).items()})

    if cases := status.case_outputs(record, best):
        yield html.tag("h3", "Its cases")
    names = list({name: None for outputs in cases.values() for name in outputs})
    for some in (names[start : start + OUTPUTS_ACROSS] for start in range(0, len(names), OUTPUTS_ACROSS)):
        cells = [(case, *(output_text(each[n]) if n in each else "" for n in some)) for case, each in cases.items()]
        yield html.table(cells, ("case", *some))


def marked_limits(record: Record, trial: Trial) -> Iterator[tuple[str, str]]:
    """Yield "broken", "active" or "met" with the reading of each constraint, each rule, and each of an `Outcome`'s."""
    goal, readings = record.goal, quantities.readings(record, trial)
    for index, (limit, reading) in enumerate(zip((*goal.constraints, *goal.rules), readings, strict=True)):
        quantity, bound = limit.sides(quantities.scope_of(goal, trial))
        is_constraint = index < len(goal.constraints)
        size = max(abs(quantity), abs(bound)) if bound or not is_constraint else _usual_margin(record, index)
        yield _mark(is_constraint and trial.constraints[index] > 0, abs(quantity - bound), size), reading
    for index, excess in list(enumerate(trial.constraints))[len(goal.constraints) :]:
        yield _mark(excess > 0, abs(excess), _usual_margin(record, index)), f"constraint {index}: {value_text(excess)}"


def _mark(is_broken: bool, margin: float, size: float) -> str:
    return "broken" if is_broken else "active" if margin <= ACTIVE * size < np.inf else "met"


def _usual_margin(record: Record, index: int) -> float:
    """Return how far from a limit the first trials were. Later ones crowd towards it."""
    first = (trial for trial in record.trials[:100] if trial.value is not None and index < len(trial.constraints))
    return float(np.quantile([abs(trial.constraints[index]) for trial in first] or [0.0], 0.75))


def _titled(title: str, texts: Mapping[str, str]) -> Iterator[str]:
    if texts:
        yield html.tag("h3", title) + html.pairs(texts)
