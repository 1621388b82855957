"""The report of a comparison."""

from distevo.comparison.plots import PLOTS
from distevo.comparison.runs import Runs
from distevo.report import html


def page(runs: Runs, verdict: str, table: list[list[str]], best: str, pvalues: dict[tuple[str, str], float]) -> str:
    """Return the HTML report of a comparison: its verdict, its table, its plots and the test of each pair."""
    header, *rows = table
    pairs = [(first, second, f"{p:.2g}") for (first, second), p in pvalues.items()]
    parts = [html.tag("p", verdict), html.table(rows, header)]
    if pairs:
        parts.append(html.tag("p", f"Each p is against {best}, which has the best mean rank.", "note"))
    for kind, draw in PLOTS.items():
        parts += [html.tag("h2", kind.capitalize()), html.picture(draw(runs), kind)]
    if pairs:
        parts += [html.tag("h2", "All pairs"), html.table(pairs, ("", "against", "p (Mann-Whitney, Holm-corrected)"))]
    return html.document("distevo comparison", parts)
