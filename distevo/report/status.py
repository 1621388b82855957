"""The status says where a run stands, as text for people and as data for programs."""

import re
import zlib
from typing import Any

from distevo.problem.budget import ARGUMENTS, ENDLESS, Reason
from distevo.problem.goal import Goal
from distevo.problem.outputs import Outputs, output_text
from distevo.problem.record import Record, attempt_folder
from distevo.problem.response import FAILURES, SET_ASIDE, State
from distevo.problem.trial import Evaluation, Trial, by_part, cause, is_disallowed, named_outputs, part_of
from distevo.report import outliers, parts, progress, quantities
from distevo.report.summary import Summary
from distevo.report.table import jsonable
from distevo.standings import Front
from distevo.support.durations import clock_text
from distevo.support.text import counted, point_text, printable, shortened, with_error

CAUSES_SHOWN, LINES_SHOWN = 10, 20
# Codes tell causes apart, and so do the digits of a name. The spaces round a number are NumPy's padding.
_TELLING = r"\b(?:status|code|signal|errno|error|command|exit)[ =:#]+-?\d{1,3}\b(?![.,]\d)|\b[a-z_]+\d{1,3}\b"
_NUMBER = r" *[+-]?\d+(?:,\d{3})*(?:\.\d*)?(?:e[+-]?\d+)? *"
_VARYING = re.compile(rf"0x[0-9a-f]+|(?:attempt|distevo-worker)-\w+|(?P<kept>{_TELLING})|{_NUMBER}", re.IGNORECASE)


def failures(summary: Summary) -> list[list[Trial]]:
    """Group the failed trials by the first line of their error, ignoring its numbers. The commonest come first."""
    groups: dict[int, list[Trial]] = {}
    for trial in summary.record.trials:
        if trial.state in FAILURES:
            groups.setdefault(kind_of_failure(trial), []).append(trial)
    return sorted(groups.values(), key=len, reverse=True)


def kind_of_failure(trial: Trial) -> int:
    """Return a number that is the same for failures whose causes differ only in their figures."""
    return zlib.crc32(_VARYING.sub(lambda found: found["kept"] or "#", cause(trial)).encode(errors="replace"))


def headline(summary: Summary) -> str:
    """Return the first line of the run's message, which says why it stopped or that it has not."""
    return summary.message.partition("\n")[0]


def facts(summary: Summary) -> list[tuple[str, str]]:
    """Return the labelled rows that open a status or a report: the budget used, the algorithm and the best value."""
    record, best = summary.record, summary.best
    time_limit, cpu_limit, max_evals, target = map(record.settings.budget.as_arguments().get, ARGUMENTS)
    cpu = sum(trial.cpu for trial in record.trials)
    accounts = parts.fidelities(record)
    is_cheapened = bool(accounts) or (not record.problem.conditions and "pruned" in summary.state_counts)
    counting = f", which count as {parts.costs_of(record).spent:,.1f}" if is_cheapened else ""
    rows = [
        ("Evaluations", f"{summary.nfev:,}{counting}" + (f" of {max_evals:,}" if max_evals else "")),
        ("Trials", summary.state_counts),
        ("Time", clock_text(record.elapsed) + (f" of {clock_text(time_limit)}" if time_limit else "")),
        ("CPU time", clock_text(cpu) + (f" of {clock_text(cpu_limit)}" if cpu_limit else "")),
        ("Algorithm", f"{record.settings.algorithm}, seed {record.settings.seed}, workers: {record.settings.workers}"),
    ]
    rows += _listed("Fidelities", list(parts.fidelity_lines(accounts)))
    if summary.front:
        rows += _front_facts(record.goal, summary.front)
    if best:
        rows.append(best_fact(summary, best))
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


def best_fact(summary: Summary, best: Trial) -> tuple[str, str]:
    """Return the label and the text that give the best trial's value."""
    goal = summary.record.goal
    remarks = [f"trial {best.number}"] + ["maximised"] * (goal.maximize and not goal.is_a_trade_off)
    remarks += ["infeasible"] * (not summary.success) + [f"known from {best.source}"] * bool(best.source)
    remarks += ["estimated"] * (summary.fun != best.value or summary.fun_error > 0)
    if not goal.is_a_trade_off and (case := parts.governing_cases(summary.record, [best])[0][0]):
        remarks.append(f"set by {case}")
    if goal.is_a_trade_off:
        return "Balanced" if summary.front else "Best", f"{quantities.values_text(best)} ({', '.join(remarks)})"
    found = f"{with_error(summary.fun, summary.fun_error)} ({', '.join(remarks)})"
    return ("Best", f"{shortened(str(goal.objective), 200)} = {found}") if goal.objective else ("Best value", found)


def running_folders(summary: Summary) -> list[tuple[Trial, Evaluation, str]]:
    """Return each running evaluation of a study, with the folder of its solver on its worker's node."""
    record = summary.record
    if not (record.goal.is_of_a_study and summary.stop.reason is Reason.RUNNING):
        return []
    return [
        (trial, each, attempt_folder(record.scratch[str(each.worker)], trial.number))
        for trial in record.trials
        for each in trial.evaluations
        if each.state is State.RUNNING and each.worker in record.scratch
    ]


def case_outputs(record: Record, trial: Trial) -> dict[str, dict[str, Any]]:
    """Return the true outputs of a complete trial, by case."""
    latest = by_part(trial)
    return {part.case: latest[part].outputs for part in record.problem.conditions.true_parts if part.case}


def status_text(summary: Summary) -> str:
    """Return what `distevo status` prints: the facts, the best point, the history and the failures by cause."""
    rows, goal = facts(summary), summary.record.goal
    if best := summary.best:
        rows.append(("Best point", point_text(summary.x, most=40)))
        unnamed = quantities.unnamed_constraints(goal, best)
        rows += _listed(
            "Constraints", quantities.readings(summary.record, best) + [point_text(unnamed)] * bool(unnamed)
        )
        notes = {key: value for key, value in quantities.own_info(best).items() if not isinstance(value, list | dict)}
        if cases := case_outputs(summary.record, best):
            rows += _listed("Its cases", [f"{case}: {point_text(_shown(each))}" for case, each in cases.items()])
        elif outputs := _shown(named_outputs(best) or {}) | notes:
            rows.append(("Its outputs", point_text(outputs)))
        if derived := _shown(quantities.derived_values(goal, best)):
            rows.append(("Derived", point_text(derived)))
    rows += [("Doubt", str(outlier)) for outlier in outliers.unexplained(summary)]
    rows += _listed("History", summary.record.history)
    folders = [
        " ".join(filter(None, [f"trial {trial.number}", str(part_of(each)), f"on {each.worker}, in {folder}"]))
        for trial, each, folder in running_folders(summary)
    ]
    rows += _listed("Running", folders) + _listed("Progress", list(progress.lines(summary)))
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
    rare = {*SET_ASIDE, *[State.PRUNED] * (not record.problem.conditions)} - {trial.state for trial in record.trials}
    states = [state for state in State if state not in rare]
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
        "states": {state.value: sum(trial.state is state for trial in record.trials) for state in states},
        "failures": [{"cause": cause(g[0]), "count": len(g), "first": g[0].number} for g in failures(summary)],
        "values": best.values if best else {},
        "outputs": best.outputs if best else {},
        "constraints": quantities.readings(record, best) if best else [],
        "folders": [
            {"trial": t.number, "worker": each.worker, "folder": path} for t, each, path in running_folders(summary)
        ],
        "known": sum(trial.source is not None for trial in record.trials),
        "outside": sum(map(is_disallowed, record.trials)),
        "history": record.history,
        "fun_error": summary.fun_error,
    }
    if best and (cases := case_outputs(record, best)):
        limits = map(str, (*record.goal.objectives, *record.goal.constraints))
        data["cases"], data["governing"] = (
            cases,
            dict(zip(limits, parts.governing_cases(record, [best])[0], strict=True)),
        )
    if accounts := parts.fidelities(record):
        fields = "evaluations", "seconds", "cost", "correlation"
        data["fidelities"] = {each.name: {name: getattr(each, name) for name in fields} for each in accounts}
    if traces := progress.running(summary):
        data["progress"] = [
            _trace_data(each) | {"best": _trace_data(progress.best_trace(summary, each))} for each in traces
        ]
    if front is not None:
        data["front"], data["hypervolume"] = [trial.number for trial in front.members], front.hypervolume
        data["reference"] = front.reference * record.goal.signs if front else None
    return dict(jsonable(data))


def _trace_data(trace: progress.Trace | None) -> dict[str, Any]:
    if trace is None:
        return {}
    where = {"trial": trace.trial.number, "case": trace.evaluation.case, "fidelity": trace.evaluation.fidelity}
    return where | {"name": trace.name, "steps": trace.steps, "values": trace.values}


def _listed(name: str, lines: list[str]) -> list[tuple[str, str]]:
    if len(lines) > LINES_SHOWN:
        lines = [*lines[: LINES_SHOWN - 1], f"and {len(lines) - LINES_SHOWN + 1:,} more"]
    return [("" if index else name, line) for index, line in enumerate(lines)]


def _shown(outputs: Outputs) -> dict[str, object]:
    return {name: value if isinstance(value, float) else f"({output_text(value)})" for name, value in outputs.items()}
