"""The HTML report of a run is put together here."""

from collections.abc import Iterable, Iterator

from distevo.problem.outputs import output_text
from distevo.problem.trial import Trial, cause, named_outputs
from distevo.report import explorer, html, plots, quantities, status
from distevo.report.analysis import Analysis
from distevo.report.goal_plots import MOST_CURVES
from distevo.report.model_plots import MOST_EFFECTS
from distevo.report.style import MOST_DOTS
from distevo.report.summary import Summary
from distevo.support.text import shortened, value_text

CAUSES_SHOWN, ROWS_SHOWN, OUTPUTS_SHOWN = 30, 200, 12
OF_THE_GOAL = ("front", "fit")  # these pictures are the answer, and come first
STANDARD_ERRORS = "By the slopes at the best point. They hold if the residuals are independent, and of one size."


def run_page(summary: Summary, name: str, reload: float | None = None) -> str:
    """Return the report of a run as HTML. A page that will be written again reloads every `reload` seconds."""
    designs = list(explorer.section(summary))
    scripts = ["explorer.js"] * bool(designs) + ["reloading.js"] * bool(reload)
    return html.document(f"distevo run: {name}", _parts(Analysis(summary), designs), scripts, reload)


def _parts(run: Analysis, designs: list[str]) -> Iterator[str]:
    summary = run.summary
    yield html.tag("p", status.headline(summary))
    yield html.table(status.facts(summary))
    if remarks := run.remarks():
        yield "<ul>" + "".join(html.tag("li", remark) for remark in remarks) + "</ul>"

    if history := summary.record.history:
        yield html.tag("h2", "History") + "".join(html.tag("p", account) for account in history[-ROWS_SHOWN:])

    if summary.best:
        yield html.tag("h2", f"{run.best_word.capitalize()} point") + html.table(_best_point(summary, summary.best))

    if summary.best and (cases := status.case_outputs(summary.record, summary.best)):
        names = list({name: None for outputs in cases.values() for name in outputs})[:OUTPUTS_SHOWN]
        cells = [(case, *(output_text(each[n]) if n in each else "" for n in names)) for case, each in cases.items()]
        yield html.tag("h2", "Its cases") + html.table(cells, ("case", *names))

    yield from _pictures(run, OF_THE_GOAL)
    if run.fit:
        yield html.tag("p", run.fit.verdict())
        if rows := run.fit.rows():
            yield html.table(rows, ("variable", "value", "standard error")) + html.tag("p", STANDARD_ERRORS, "note")
    yield from designs

    if groups := status.failures(summary):
        yield html.tag("h2", "Failures")
        for group in groups[:CAUSES_SHOWN]:
            heading = html.tag("summary", f"{len(group):,} x {shortened(cause(group[0]), 200)}")
            yield f"<details>{heading}{html.tag('pre', f'Trial {group[0].number}: {group[0].error}')}</details>"
        if len(groups) > CAUSES_SHOWN:
            yield html.tag("p", f"{len(groups) - CAUSES_SHOWN:,} rarer causes are in `distevo export`.", "note")

    yield from _pictures(run, (kind for kind in plots.PLOTS if kind not in OF_THE_GOAL))


def _pictures(run: Analysis, kinds: Iterable[str]) -> Iterator[str]:
    for kind in kinds:
        title, draw, is_telling = plots.PLOTS[kind]
        if is_telling(run) and (figure := draw(run)):
            title = title.format(objective=shortened(str(run.record.goal.objective or "Value"), 80))
            yield html.tag("h2", title) + html.tag("p", _note(kind, run), "note")
            for name in run.modelled if kind == "prediction" else ():
                yield html.tag("p", run.surfaces.verdict(name), "" if run.surfaces[name].is_trusted else "warning")
            yield html.picture(figure, title)


def _best_point(summary: Summary, best: Trial) -> list[tuple[str, str]]:
    space, goal = summary.record.space, summary.record.goal
    x = summary.x if space.named else dict(zip(space.names, summary.x.tolist(), strict=True))
    outputs = {} if goal.conditions.cases else named_outputs(best) or {}  # the cases have a table of their own
    values = outputs | quantities.derived_values(goal, best)
    sections = (
        [("constraint", reading) for reading in quantities.readings(summary.record, best)],
        [(f"constraint {i}", value_text(c)) for i, c in enumerate(best.constraints) if i >= len(goal.constraints)],
        [(shortened(name, 80), output_text(value)) for name, value in values.items()],
        [(f"info: {shortened(key, 80)}", value_text(value)) for key, value in quantities.own_info(best).items()],
    )
    rows = [(name, shortened(str(value), 200)) for name, value in x.items()]
    return rows + [row for section in sections for row in section[:ROWS_SHOWN]]


def _note(kind: str, run: Analysis) -> str:
    if kind == "timeline" and (busy := run.busy_share()) is not None:
        return f"Busy {busy:.0%} of the time."
    if kind in ("importance", "variables") and run.space.dimension > plots.MOST_PANELS:
        which = "first" if run.importance is None else "most important"
        return f"The {plots.MOST_PANELS} {which} of {run.space.dimension:,} variables."
    if kind == "front":
        numbers = " The numbers are those of trials." * (len(run.record.goal.objectives) == 2)
        return f"Trials that are far behind it are left off.{numbers} Its designs are in the next section."
    if kind == "fit" and run.fit and len(run.fit.curves) > MOST_CURVES:
        return f"The first {MOST_CURVES} of {len(run.fit.curves):,} curves."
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
        return f"By the model, one at a time through {centre}. The band is its error. Grey is far from the data.{cut}"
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
