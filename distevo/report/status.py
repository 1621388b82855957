"""Where a run stands."""

import re
from typing import Any

from distevo.budget import clock_text
from distevo.journal.reader import RUNNING
from distevo.report.table import jsonable
from distevo.result import Result
from distevo.text import point_text, printable, shortened
from distevo.trial import State, Trial

CAUSES_SHOWN = 10
# Short whole numbers stay, since exit codes tell causes apart. The spaces are NumPy's padding.
_NUMBER = r" *[+-]?(?:\d+\.\d*(?:e[+-]?\d+)?|\d+e[+-]?\d+|\d{4,}) *"
_VARYING = re.compile(rf"0x[0-9a-f]+|(?<=attempt-)\w+|{_NUMBER}", re.IGNORECASE)


def failures(result: Result) -> list[list[Trial]]:
    """Failed trials grouped by the first line of their error, whatever its numbers. The commonest come first."""
    groups: dict[str, list[Trial]] = {}
    for trial in result.trials:
        if trial.error:
            groups.setdefault(_VARYING.sub("#", cause(trial)), []).append(trial)
    return sorted(groups.values(), key=len, reverse=True)


def cause(trial: Trial) -> str:
    return (trial.error or "").partition("\n")[0]


def headline(result: Result) -> str:
    return result.message.partition("\n")[0]


def facts(result: Result) -> list[tuple[str, str]]:
    about, best = result._about, result.best
    cpu = sum(trial.cpu for trial in result.trials)
    rows = [
        ("Evaluations", f"{result.nfev:,}" + (f" of {about.max_evals:,}" if about.max_evals else "")),
        ("Trials", result._counts()),
        ("Time", clock_text(result.elapsed) + (f" of {clock_text(about.time_limit)}" if about.time_limit else "")),
        ("CPU time", clock_text(cpu) + (f" of {clock_text(about.cpu_limit)}" if about.cpu_limit else "")),
        ("Algorithm", f"{about.algorithm}, seed {about.seed}, workers: {about.workers}"),
    ]
    if best:
        remarks = [f"trial {best.number}"] + ["maximised"] * about.maximize + ["infeasible"] * (not best.feasible)
        remarks += ["estimated"] * (result.fun != best.value)
        rows.append(("Best value", f"{result.fun:.8g} ({', '.join(remarks)})"))
    if about.target is not None:
        rows.append(("Target", f"{about.target:.8g}"))
    return rows


def status_text(result: Result) -> str:
    rows = facts(result)
    if result.best:
        rows.append(("Best point", point_text(result.x, most=40)))
        if result.best.constraints:
            rows.append(("Constraints", point_text(result.best.constraints)))
        if outputs := {key: v for key, v in result.best.info.items() if not isinstance(v, list | dict)}:
            rows.append(("Its outputs", point_text(outputs)))
    lines = [headline(result), *(f"{name:12} {text}" for name, text in rows)]
    if groups := failures(result):
        lines.append("Failures")
        lines += [f"{len(g):12,} {shortened(cause(g[0]), 150)} (trial {g[0].number})" for g in groups[:CAUSES_SHOWN]]
        if rest := groups[CAUSES_SHOWN:]:
            lines.append(f"{sum(map(len, rest)):12,} of {len(rest):,} other causes")
    return "\n".join(map(printable, lines))


def status_data(result: Result) -> dict[str, Any]:
    about = result._about
    data = {
        "running": result.message.startswith(RUNNING),
        "success": result.success,
        "message": result.message,
        "x": result.x,
        "fun": result.fun,
        "maximize": about.maximize,
        "best_trial": result.best and result.best.number,
        "nfev": result.nfev,
        "elapsed": result.elapsed,
        "cpu": sum(trial.cpu for trial in result.trials),
        "budget": {name: getattr(about, name) for name in ("time_limit", "cpu_limit", "max_evals", "target")},
        "states": {state.value: sum(trial.state is state for trial in result.trials) for state in State},
        "failures": [{"cause": cause(g[0]), "count": len(g), "first": g[0].number} for g in failures(result)],
    }
    return dict(jsonable(data))
