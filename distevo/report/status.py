"""Where a run stands."""

import re
from typing import Any

from distevo.problem.stop import Reason
from distevo.problem.trial import State, Trial
from distevo.report.summary import Summary
from distevo.report.table import jsonable
from distevo.support.durations import clock_text
from distevo.support.text import point_text, printable, shortened

CAUSES_SHOWN = 10
# Short whole numbers stay, since exit codes tell causes apart. The spaces are NumPy's padding.
_NUMBER = r" *[+-]?(?:\d+\.\d*(?:e[+-]?\d+)?|\d+e[+-]?\d+|\d{4,}) *"
_VARYING = re.compile(rf"0x[0-9a-f]+|(?<=attempt-)\w+|{_NUMBER}", re.IGNORECASE)


def failures(summary: Summary) -> list[list[Trial]]:
    """Failed trials grouped by the first line of their error, whatever its numbers. The commonest come first."""
    groups: dict[str, list[Trial]] = {}
    for trial in summary.record.trials:
        if trial.error:
            groups.setdefault(_VARYING.sub("#", cause(trial)), []).append(trial)
    return sorted(groups.values(), key=len, reverse=True)


def cause(trial: Trial) -> str:
    return (trial.error or "").partition("\n")[0]


def headline(summary: Summary) -> str:
    return summary.message.partition("\n")[0]


def facts(summary: Summary) -> list[tuple[str, str]]:
    record, best = summary.record, summary.best
    time_limit, cpu_limit, max_evals, target = record.budget.as_arguments().values()
    cpu = sum(trial.cpu for trial in record.trials)
    rows = [
        ("Evaluations", f"{summary.nfev:,}" + (f" of {max_evals:,}" if max_evals else "")),
        ("Trials", summary.state_counts),
        ("Time", clock_text(record.elapsed) + (f" of {clock_text(time_limit)}" if time_limit else "")),
        ("CPU time", clock_text(cpu) + (f" of {clock_text(cpu_limit)}" if cpu_limit else "")),
        ("Algorithm", f"{record.algorithm}, seed {record.seed}, workers: {record.workers}"),
    ]
    if best:
        remarks = [f"trial {best.number}"] + ["maximised"] * record.goal.maximize + ["infeasible"] * (not best.feasible)
        remarks += ["estimated"] * (summary.fun != best.value)
        rows.append(("Best value", f"{summary.fun:.8g} ({', '.join(remarks)})"))
    if target is not None:
        rows.append(("Target", f"{target:.8g}"))
    return rows


def status_text(summary: Summary) -> str:
    rows = facts(summary)
    if summary.best:
        rows.append(("Best point", point_text(summary.x, most=40)))
        if summary.best.constraints:
            rows.append(("Constraints", point_text(summary.best.constraints)))
        if outputs := {key: v for key, v in summary.best.info.items() if not isinstance(v, list | dict)}:
            rows.append(("Its outputs", point_text(outputs)))
    lines = [headline(summary), *(f"{name:12} {text}" for name, text in rows)]
    if groups := failures(summary):
        lines.append("Failures")
        lines += [f"{len(g):12,} {shortened(cause(g[0]), 150)} (trial {g[0].number})" for g in groups[:CAUSES_SHOWN]]
        if rest := groups[CAUSES_SHOWN:]:
            lines.append(f"{sum(map(len, rest)):12,} of {len(rest):,} other causes")
    return "\n".join(map(printable, lines))


def status_data(summary: Summary) -> dict[str, Any]:
    record = summary.record
    data = {
        "running": summary.stop.reason is Reason.RUNNING,
        "success": summary.success,
        "message": summary.message,
        "x": summary.x,
        "fun": summary.fun,
        "maximize": record.goal.maximize,
        "best_trial": summary.best and summary.best.number,
        "nfev": summary.nfev,
        "elapsed": record.elapsed,
        "cpu": sum(trial.cpu for trial in record.trials),
        "budget": record.budget.as_arguments(),
        "states": {state.value: sum(trial.state is state for trial in record.trials) for state in State},
        "failures": [{"cause": cause(g[0]), "count": len(g), "first": g[0].number} for g in failures(summary)],
    }
    return dict(jsonable(data))
