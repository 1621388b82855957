"""The report of a run."""

from collections.abc import Iterator

from distevo.report import html, plots, status
from distevo.report.analysis import Analysis
from distevo.report.summary import Summary
from distevo.support.text import shortened, value_text

CAUSES_SHOWN = 30


def run_page(summary: Summary, name: str) -> str:
    return html.document(f"distevo run: {name}", _parts(Analysis(summary)))


def _parts(run: Analysis) -> Iterator[str]:
    summary = run.summary
    yield html.tag("p", status.headline(summary))
    yield html.table(status.facts(summary))
    if remarks := run.remarks():
        yield "<ul>" + "".join(html.tag("li", remark) for remark in remarks) + "</ul>"

    if best := summary.best:
        x = summary.x if run.space.named else dict(zip(run.space.names, summary.x.tolist(), strict=True))
        rows = [(name, shortened(str(value), 200)) for name, value in x.items()]
        rows += [(f"constraint {index}", value_text(value)) for index, value in enumerate(best.constraints[:200])]
        rows += [(f"info: {shortened(key, 80)}", value_text(value)) for key, value in list(best.info.items())[:200]]
        yield html.tag("h2", "Best point") + html.table(rows)

    if groups := status.failures(summary):
        yield html.tag("h2", "Failures")
        for group in groups[:CAUSES_SHOWN]:
            heading = html.tag("summary", f"{len(group):,} x {shortened(status.cause(group[0]), 200)}")
            yield f"<details>{heading}{html.tag('pre', f'Trial {group[0].number}: {group[0].error}')}</details>"
        if len(groups) > CAUSES_SHOWN:
            yield html.tag("p", f"{len(groups) - CAUSES_SHOWN:,} rarer causes are in `distevo export`.", "note")

    for kind, (title, draw) in plots.PLOTS.items():
        if figure := draw(run):
            yield (html.tag("h2", title) + html.tag("p", _note(kind, run), "note") + html.picture(figure, title))


def _note(kind: str, run: Analysis) -> str:
    if kind == "timeline" and (busy := run.busy_share()) is not None:
        return f"Busy {busy:.0%} of the time."
    if kind in ("importance", "variables") and run.space.dimension > plots.MOST_PANELS:
        which = "first" if run.importance is None else "most important"
        return f"The {plots.MOST_PANELS} {which} of {run.space.dimension:,} variables."
    if kind == "convergence":
        sampled = ["The dots are an even sample of the trials."] * (len(run.done) >= plots.MOST_DOTS)
        lucky = ["The line follows the best single value, which noise flatters."] * run.record.noisy
        return " ".join(sampled + lucky)
    if kind == "constraints":
        count = max(len(trial.constraints) for trial in run.done)
        cut = f" These are the first {plots.MOST_PANELS} of {count:,}." if count > plots.MOST_PANELS else ""
        return f"A constraint is met at or below zero.{cut}"
    return "Lengths count each variable's range as 1." if kind == "population" else ""
