"""The status says where a run stands, as text for people and as data for programs."""

import re
from typing import Any

from distevo.problem.budget import ARGUMENTS, ENDLESS, Reason
from distevo.problem.goal import Goal
from distevo.problem.outputs import Outputs, output_text
from distevo.problem.record import attempt_folder
from distevo.problem.response import State
from distevo.problem.trial import Trial, cause, named_outputs
from distevo.report import quantities
from distevo.report.summary import Summary
from distevo.report.table import jsonable
from distevo.standings import Front
from distevo.support.durations import clock_text
from distevo.support.text import counted, point_text, printable, shortened

CAUSES_SHOWN, LINES_SHOWN = 10, 20
# Short whole numbers stay, since exit codes tell causes apart. The spaces are NumPy's padding.
_NUMBER = r" *[+-]?(?:\d+\.\d*(?:e[+-]?\d+)?|\d+e[+-]?\d+|\d{4,}) *"
_VARYING = re.compile(rf"0x[0-9a-f]+|(?<=attempt-)\w+|(?<=distevo-worker-)\w+|{_NUMBER}", re.IGNORECASE)


def failures(summary: Summary) -> list[list[Trial]]:
    """Group the failed trials by the first line of their error, ignoring its numbers. The commonest come first."""
    groups: dict[str, list[Trial]] = {}
    for trial in summary.record.trials:
        if trial.error:
            groups.setdefault(_VARYING.sub("#", cause(trial)), []).append(trial)
    return sorted(groups.values(), key=len, reverse=True)


def headline(summary: Summary) -> str:
    """Return the first line of the run's message, which says why it stopped or that it has not."""
    return summary.message.partition("\n")[0]


def facts(summary: Summary) -> list[tuple[str, str]]:
    """Return the labelled rows that open a status or a report: the budget used, the algorithm and the best value."""
    record, best = summary.record, summary.best
    time_limit, cpu_limit, max_evals, target = map(record.settings.budget.as_arguments().get, ARGUMENTS)
    cpu = sum(trial.cpu for trial in record.trials)
    rows = [
        ("Evaluations", f"{summary.nfev:,}" + (f" of {max_evals:,}" if max_evals else "")),
        ("Trials", summary.state_counts),
        ("Time", clock_text(record.elapsed) + (f" of {clock_text(time_limit)}" if time_limit else "")),
        ("CPU time", clock_text(cpu) + (f" of {clock_text(cpu_limit)}" if cpu_limit else "")),
        ("Algorithm", f"{record.settings.algorithm}, seed {record.settings.seed}, workers: {record.settings.workers}"),
    ]
    if summary.front:
        rows += _front_facts(record.goal, summary.front)
    if best:
        rows.append(_best_fact(summary, best))
    if target is not None:
        rows.append(("Target", f"{target:.8g}"))
    if record.settings.budget.patience != ENDLESS:
        rows.append(("Patience", f"stops after {record.settings.budget.patience.limit_text}"))
    return rows


def _front_facts(goal: Goal, front: Front) -> list[tuple[str, str]]:
    losses = goal.losses(front.members)
    ends = zip(goal.objectives, losses.min(axis=0) * goal.signs, losses.max(axis=0) * goal.signs, strict=True)
    ranges = (f"{shortened(str(objective), 60)} from {best:.6g} to {worst:.6g}" for objective, best, worst in ends)
    reference = ", ".join(f"{value:.6g}" for value in front.reference * goal.signs)
    return [
        ("Front", f"{counted(len(front), 'design')}, with {', '.join(ranges)}"),
        ("Hypervolume", f"{front.hypervolume:.6g}, from the reference point ({reference})"),
    ]


def _best_fact(summary: Summary, best: Trial) -> tuple[str, str]:
    goal = summary.record.goal
    remarks = [f"trial {best.number}"] + ["maximised"] * (goal.maximize and not goal.is_a_trade_off)
    remarks += ["infeasible"] * (not summary.success) + [f"known from {best.source}"] * bool(best.source)
    remarks += ["estimated"] * (summary.fun != best.value)
    if goal.is_a_trade_off:
        return "Balanced" if summary.front else "Best", f"{quantities.values_text(best)} ({', '.join(remarks)})"
    found = f"{summary.fun:.8g} ({', '.join(remarks)})"
    return ("Best", f"{shortened(str(goal.objective), 200)} = {found}") if goal.objective else ("Best value", found)


def running_folders(summary: Summary) -> list[tuple[Trial, str]]:
    """Return each running trial of a study, with the folder of its solver on its worker's node."""
    record = summary.record
    if not (record.goal.is_of_a_study and summary.stop.reason is Reason.RUNNING):
        return []
    running = (trial for trial in record.trials if trial.state is State.RUNNING and trial.worker in record.scratch)
    return [(trial, attempt_folder(record.scratch[str(trial.worker)], trial.number)) for trial in running]


def status_text(summary: Summary) -> str:
    """Return what `distevo status` prints: the facts, the best point, the history and the failures by cause."""
    rows, goal = facts(summary), summary.record.goal
    if best := summary.best:
        rows.append(("Best point", point_text(summary.x, most=40)))
        unnamed = quantities.unnamed_constraints(goal, best)
        rows += _listed("Constraints", quantities.readings(goal, best) + [point_text(unnamed)] * bool(unnamed))
        notes = {key: value for key, value in quantities.own_info(best).items() if not isinstance(value, list | dict)}
        if outputs := _shown(named_outputs(best) or {}) | notes:
            rows.append(("Its outputs", point_text(outputs)))
        if derived := _shown(quantities.derived_values(goal, best)):
            rows.append(("Derived", point_text(derived)))
    rows += _listed("History", summary.record.history)
    folders = [f"trial {trial.number} on {trial.worker}, in {folder}" for trial, folder in running_folders(summary)]
    rows += _listed("Running", folders)
    lines = [headline(summary), *(f"{name:12} {text}" for name, text in rows)]
    if groups := failures(summary):
        lines.append("Failures")
        lines += [f"{len(g):12,} {shortened(cause(g[0]), 150)} (trial {g[0].number})" for g in groups[:CAUSES_SHOWN]]
        if rest := groups[CAUSES_SHOWN:]:
            lines.append(f"{sum(map(len, rest)):12,} of {len(rest):,} other causes")
    return "\n".join(map(printable, lines))


def status_data(summary: Summary) -> dict[str, Any]:
    """Return what `distevo status --json` prints, as data that strict JSON can hold."""
    record, best, front = summary.record, summary.best, summary.front
    data = {
        "running": summary.stop.reason is Reason.RUNNING,
        "success": summary.success,
        "message": summary.message,
        "x": summary.x,
        "fun": summary.fun,
        "maximize": record.goal.maximize,
        "best_trial": best and best.number,
        "nfev": summary.nfev,
        "elapsed": record.elapsed,
        "cpu": sum(trial.cpu for trial in record.trials),
        "budget": record.settings.budget.as_arguments(),
        "states": {state.value: sum(trial.state is state for trial in record.trials) for state in State},
        "failures": [{"cause": cause(g[0]), "count": len(g), "first": g[0].number} for g in failures(summary)],
        "values": best.values if best else {},
        "outputs": best.outputs if best else {},
        "constraints": quantities.readings(record.goal, best) if best else [],
        "folders": [{"trial": t.number, "worker": t.worker, "folder": path} for t, path in running_folders(summary)],
        "known": sum(trial.source is not None for trial in record.trials),
        "outside": sum(trial.outside is not None for trial in record.trials),
        "history": record.history,
    }
    if front is not None:
        data["front"], data["hypervolume"] = [trial.number for trial in front.members], front.hypervolume
        data["reference"] = front.reference * record.goal.signs if front else None
    return dict(jsonable(data))


def _listed(name: str, lines: list[str]) -> list[tuple[str, str]]:
    if len(lines) > LINES_SHOWN:
        lines = [*lines[: LINES_SHOWN - 1], f"and {len(lines) - LINES_SHOWN + 1:,} more"]
    return [("" if index else name, line) for index, line in enumerate(lines)]


def _shown(outputs: Outputs) -> dict[str, object]:
    return {name: value if isinstance(value, float) else f"({output_text(value)})" for name, value in outputs.items()}
