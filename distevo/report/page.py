"""The HTML report of a run is put together here."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from distevo.problem.trial import cause, vector_of
from distevo.problem.variation import Variation
from distevo.report import answer, explorer, html, plots, robustness, sensitivity, status
from distevo.report.analysis import Analysis
from distevo.report.goal_plots import MOST_CURVES
from distevo.report.model_plots import MOST_EFFECTS
from distevo.report.style import MOST_DOTS
from distevo.report.summary import Summary
from distevo.support.text import counted, shortened, trials_text

CAUSES_SHOWN, EVENTS_SHOWN = 30, 200
SCRIPTS = ("designs.js", "canvases.js", "explorer.js", "watching.js")
OF_THE_GOAL = ("front", "fit")  # these pictures are part of the answer, and come first
STANDARD_ERRORS = "By the slopes at the best point. They hold if the residuals are independent, and of one size."
INDICES = (
    "Each variable's share in an output's variance over the whole space, by the run's model: alone (first order), and "
    "together with others too (total). The errors are standard errors."
)
NO_CURVE = (
    "Only the residuals are drawn, since no output follows them as a model does. To see the model on the data, "
    "return its curve as an output too."
)


def run_page(summary: Summary, name: str, reload: float | None = None, run_dir: Path | None = None) -> str:
    """Return the report of a run as HTML. A page that will be written again looks for that every `reload` seconds.

    With its `run_dir`, the page has the ends of the trials' logs, and names the folder in the commands that it offers.
    """
    return html.document(f"distevo run: {name}", _sections(Analysis(summary), run_dir), SCRIPTS, reload)


def _sections(run: Analysis, run_dir: Path | None) -> Iterator[str]:
    summary, folder = run.summary, shlex.quote(str(run_dir or "RUN"))
    yield html.tag("p", status.headline(summary))
    yield html.section("answer", answer.section(summary, summary.best, folder) if summary.best else ())
    yield html.section("robustness", _robustness(summary, folder))
    if remarks := run.remarks():
        yield html.section("remarks", ["<ul>", *(html.tag("li", remark) for remark in remarks), "</ul>"])
    yield from (html.section(f"plot-{kind}", _picture(run, kind)) for kind in OF_THE_GOAL)
    yield html.section("errors", _standard_errors(run))
    yield html.section("run", [html.tag("h2", "The run"), html.table(status.facts(summary))])
    yield html.section("history", _history(summary.record.history))
    yield html.section("all-designs", explorer.section(run, run_dir, folder))
    yield html.section("failures", _failures(summary))
    for kind in (kind for kind in plots.PLOTS if kind not in OF_THE_GOAL):
        yield html.section(f"plot-{kind}", _picture(run, kind))
        yield html.section("sensitivity", _sensitivities(run) if kind == "importance" else ())


def _robustness(summary: Summary, folder: str) -> Iterator[str]:
    space = summary.record.space
    if not (Variation(space) and (summary.best or space.size == 1)):
        return
    yield html.tag("h2", "When it is built")
    try:
        found = robustness.Robustness.of(summary.stored, vector_of(summary.best) if summary.best else space.lowest)
    except ValueError as error:
        doubt = f"This cannot be told yet: {error}."
    else:
        doubt = found.message
        yield html.table(robustness.limit_rows(found), robustness.LIMITS_HEADER) * bool(found.limits)
        yield html.table(robustness.output_rows(found), robustness.OUTPUTS_HEADER)
    if doubt:
        how = f"`distevo robustness {folder}`" if summary.record.goal.is_of_a_study else "`result.robustness()`"
        yield html.tag("p", f"{doubt} {how} evaluates more.", "warning")


def _sensitivities(run: Analysis) -> Iterator[str]:
    if not (found := {name: each for name, each in run.sensitivities.items() if len(each.total) > 1}):
        return
    yield html.tag("h2", "Sobol indices") + html.tag("p", INDICES, "note")
    for name, each in found.items():
        if each.trusted:
            rows = list(sensitivity.rows(each))[: plots.MOST_PANELS]
            yield html.table(rows, (shortened(name, 80), *sensitivity.HEADER[1:]))
        else:
            yield html.tag(
                "p", f"The model of {shortened(name, 80)} is too poor for indices. A sweep would help.", "note"
            )
    if len(found) < len(run.varying):
        yield html.tag("p", "`distevo sensitivity` has the other outputs too.", "note")


def _standard_errors(run: Analysis) -> Iterator[str]:
    if run.fit:
        yield html.tag("p", run.fit.verdict())
        if rows := run.fit.rows():
            yield html.table(rows, ("variable", "value", "standard error")) + html.tag("p", STANDARD_ERRORS, "note")


def _history(events: list[str]) -> Iterator[str]:
    if events:
        yield html.tag("h2", "History")
    if earlier := events[:-EVENTS_SHOWN]:
        yield html.tag("p", f"`distevo status --json` has {counted(len(earlier), 'earlier event')}.", "note")
    yield from (html.tag("p", account) for account in events[-EVENTS_SHOWN:])


def _failures(summary: Summary) -> Iterator[str]:
    if groups := status.failures(summary):
        yield html.tag("h2", "Failures")
    for group in groups[:CAUSES_SHOWN]:
        first, heading = group[0], html.tag("summary", f"{len(group):,} x {shortened(cause(group[0]), 200)}")
        others = html.tag("p", f"Also {trials_text(t.number for t in group[1:])}.", "note") if group[1:] else ""
        error = html.tag("pre", f"Trial {first.number}: {first.error}")
        yield f'<details id="failure-{status.kind_of_failure(first):x}">{heading}{error}{others}</details>'
    if len(groups) > CAUSES_SHOWN:
        yield html.tag("p", f"{len(groups) - CAUSES_SHOWN:,} rarer causes are in `distevo export`.", "note")


def _picture(run: Analysis, kind: str) -> Iterator[str]:
    title, draw, is_telling = plots.PLOTS[kind]
    if is_telling(run) and (figure := draw(run)):
        title = title.format(objective=shortened(str(run.record.goal.objective or "Value"), 80))
        yield html.tag("h2", title) + html.tag("p", _note(kind, run), "note")
        for name in run.modelled if kind == "prediction" else ():
            yield html.tag("p", run.surfaces[name].verdict(name), "" if run.surfaces[name].is_trusted else "warning")
        yield html.picture(figure, title)


def _note(kind: str, run: Analysis) -> str:
    if kind == "timeline" and (busy := run.busy_share()) is not None:
        return f"Busy {busy:.0%} of the time."
    if kind in ("importance", "variables") and run.space.dimension > plots.MOST_PANELS:
        which = "first" if run.importance is None else "most important"
        return f"The {plots.MOST_PANELS} {which} of {run.space.dimension:,} variables."
    if kind == "front":
        numbers = " The numbers are those of trials." * (len(run.record.goal.objectives) == 2)
        return f'Trials that are far behind it are left off.{numbers} Its designs are listed under "Designs".'
    if kind == "fit" and run.fit:
        first = [f"The first {MOST_CURVES} of {len(run.fit.curves):,} curves."] * (len(run.fit.curves) > MOST_CURVES)
        return " ".join(first + [NO_CURVE] * any(curve.measured is None for curve in run.fit.curves[:MOST_CURVES]))
    if kind == "convergence" and not run.summary.front:
        sampled = ["The dots are an even sample of the trials."] * (len(run.done) >= MOST_DOTS)
        lucky = ["The line follows the best single value, which noise flatters."] * run.record.problem.noisy
        return " ".join(sampled + lucky)
    if kind == "fidelities":
        return "Each dot is a design that has both. A coarse model serves if the dots rise together, on any line."
    if kind == "prediction":
        return "The model behind `distevo predict`. Each dot is a design that was left out of the fit that predicts it."
    if kind == "effects":
        centre = f"the {run.best_word} point" if run.summary.best else "the middle of the space"
        cut = f" These are the {MOST_EFFECTS} that do most." * (run.space.dimension > MOST_EFFECTS)
        key = "The band is its 95% interval. Grey is far from the data."
        return f"By the model, one at a time through {centre}. {key}{cut}"
    if kind == "constraints":
        count = max(len(trial.constraints) for trial in run.done)
        cut = f" These are the first {plots.MOST_PANELS} of {count:,}." if count > plots.MOST_PANELS else ""
        how = (
            "Blue trials meet it, and the line is its limit"
            if run.record.goal.constraints
            else "It is met at or below zero"
        )
        return f"Each panel is a constraint. {how}.{cut}"
    return "Lengths count each variable's range as 1." if kind == "population" else ""
