"""Format 5 of the journal: its tables, and the translation between their rows and a record.

docs/reference/journal-format.md describes each column.
"""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from distevo.journal import problems
from distevo.problem.budget import ARGUMENTS, Budget, Patience, Reason, Stop
from distevo.problem.conditions import Part
from distevo.problem.judging import unjudged
from distevo.problem.outputs import Outputs, scalars
from distevo.problem.problem import Problem
from distevo.problem.record import Event, Findings, Generation, Kind, Record, Roughness, Settings
from distevo.problem.response import ENDED, Response, State
from distevo.problem.trial import (
    Evaluation,
    Step,
    Trial,
    is_itemised,
    packed_vector,
    part_of,
    relabelled,
    response_of,
    steps_of,
    vectors_of,
    verdict_of,
    with_steps,
)

Row: TypeAlias = tuple[Any, ...]
Tables: TypeAlias = Mapping[str, Sequence[Row]]  # by name

FILE = "journal.sqlite"
VERSION = 5
APPLICATION_ID = int.from_bytes(b"DEvo")

TABLES = {
    "run": "(key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
    "trials": """(
        number INTEGER PRIMARY KEY, x BLOB NOT NULL, state TEXT NOT NULL, value REAL, constraints TEXT,
        info TEXT, error TEXT, started REAL, finished REAL, cpu REAL NOT NULL, worker TEXT, outputs TEXT, curves BLOB,
        source TEXT, outside TEXT, further_values TEXT
    )""",
    "generations": """(
        number INTEGER PRIMARY KEY, evals INTEGER NOT NULL, best REAL, diversity REAL, difference REAL,
        violations INTEGER NOT NULL
    )""",
    # A trial that has no rows here has one evaluation, which its own row describes. So that costs one write.
    "evaluations": """(
        trial INTEGER NOT NULL, number INTEGER NOT NULL, state TEXT NOT NULL, value REAL, constraints TEXT,
        info TEXT, error TEXT, started REAL, finished REAL, cpu REAL NOT NULL, worker TEXT, outputs TEXT, curves BLOB,
        source TEXT, case_name TEXT, fidelity TEXT, details TEXT, PRIMARY KEY (trial, number)
    )""",
    "progress": """(
        trial INTEGER NOT NULL, evaluation INTEGER NOT NULL, step INTEGER NOT NULL, seconds REAL NOT NULL,
        outputs TEXT NOT NULL, PRIMARY KEY (trial, evaluation, step)
    ) WITHOUT ROWID""",
    "events": """(
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, trials INTEGER NOT NULL, elapsed REAL, text TEXT NOT NULL,
        restarts INTEGER NOT NULL, details TEXT
    )""",
}
FIRST_TABLES = ("run", "trials", "generations")  # that formats 1 to 4 have
CREATE = {name: f"CREATE TABLE {name} {columns}" for name, columns in TABLES.items()}
# What brings a journal of each earlier format to the next.
MIGRATIONS = {
    1: ("ALTER TABLE trials ADD COLUMN outputs TEXT", "ALTER TABLE trials ADD COLUMN curves BLOB"),
    2: ("ALTER TABLE trials ADD COLUMN source TEXT", "ALTER TABLE trials ADD COLUMN outside TEXT"),
    3: ("ALTER TABLE trials ADD COLUMN further_values TEXT",),
    4: (CREATE["evaluations"], CREATE["progress"], CREATE["events"]),
}
TRIAL_COLUMNS = 16
_STATES = {state.value: state for state in State}  # quicker than calling the class

# A journal may lack `stop_reason`. Its message then begins in one of these ways.
_OPENINGS = {
    "The target": Reason.TARGET,
    "The budget": Reason.MAX_EVALS,
    "The time limit": Reason.TIME_LIMIT,
    "The CPU limit": Reason.CPU_LIMIT,
    "The space is exhausted": Reason.EXHAUSTED,
    "Optimization terminated successfully": Reason.CONVERGED,
    "Interrupted by": Reason.INTERRUPTED,
}


def tables_of(record: Record) -> Tables:
    """Return all the rows of a record's journal."""
    entries = problems.describe(record.problem) | event_entries(record) | run_entries(record)
    return {
        "run": [(key, json.dumps(value)) for key, value in entries.items()],
        "trials": list(map(trial_row, record.trials)),
        "generations": generation_rows(record),
        "evaluations": list(evaluation_rows(record.trials, {})),
        "progress": [step_row(key, step) for key, steps, _ in progress_of(record.trials) for step in steps],
        "events": event_rows(record),
    }


def run_entries(record: Record) -> dict[str, Any]:
    """Return the entries of the table `run` that say where the run stands."""
    settings, findings = record.settings, record.findings
    return {
        **settings_entries(settings),
        "elapsed": record.elapsed,
        "stopped": record.stop and record.stop.message,
        "stop_reason": record.stop and record.stop.reason.value,
        "memo": findings.checkpoint,
        "roughness": findings.roughness and list(findings.roughness),
        "reference": findings.reference,
        "scratch": dict(record.scratch),
        "shortlist": list(record.shortlist),
        "retries_since": record.retries_since,
        "waiting": record.waiting,
    }


def settings_entries(settings: Settings) -> dict[str, Any]:
    """Return the settings as JSON, under the names that `minimize` has for them."""
    entries = {"algorithm": settings.algorithm, "seed": settings.seed, "workers": settings.workers}
    return entries | {"patience": None, "min_gain": 0.0} | settings.budget.as_arguments()


def event_entries(record: Record) -> dict[str, Any]:
    """Return the entries of the table `run` that sum up the events. Earlier formats have only these."""
    return {"history": record.history, "inherited": record.inherited}


def generation_rows(record: Record, start: int = 0) -> list[Row]:
    """Return the rows of the generations from `start` on."""
    return [(number, *each) for number, each in enumerate(record.generations[start:], start)]


def event_rows(record: Record, start: int = 0) -> list[Row]:
    """Return the rows of the events from `start` on."""
    return [
        (number, str(each.kind), each.trials, each.elapsed, each.text, each.restarts, _json(each.details))
        for number, each in enumerate(record.events[start:], start)
    ]


def trial_row(trial: Trial) -> Row:
    """Return a trial's row, which has the goal's verdict and the times of its latest evaluation."""
    verdict, vector = verdict_of(trial), _little_endian(packed_vector(trial))
    return trial.number, vector, *_result_columns(verdict, trial), trial.outside, _json(verdict.values[1:])


def evaluation_rows(trials: Iterable[Trial], written: Mapping[int, Sequence[Evaluation]]) -> Iterator[Row]:
    """Yield the rows of those trials that have several evaluations or parts, but for those that are `written`."""
    for trial in filter(is_itemised, trials):
        for number, each in enumerate(trial.evaluations):
            if each not in written.get(trial.number, ())[number : number + 1]:
                details = None if each.started_from is None else {"started_from": each.started_from}
                yield trial.number, number, *_result_columns(response_of(each), each), *part_of(each), _json(details)


def progress_of(trials: Iterable[Trial]) -> Iterator[tuple[tuple[int, int], Sequence[Step], bool]]:
    """Yield each evaluation's key (its trial's number and its own), its steps, and whether it has ended."""
    for trial in trials:
        for number, evaluation in enumerate(trial.evaluations):
            yield (trial.number, number), steps_of(evaluation), evaluation.state in ENDED


def step_row(key: tuple[int, int], step: Step) -> Row:
    """Return the row of one step of the evaluation with this key."""
    return *key, step.number, step.seconds, _output_columns(dict(step.outputs))[0]


def record_of(tables: Tables, objects: problems.Objects) -> Record:
    """Return the record that the rows of any format hold. Rows that make no sense raise a built-in error."""
    entries = {key: json.loads(value) for key, value in tables["run"]}
    problem = problems.rebuild(entries, objects)
    time, cpu, evals, target = (entries[name] for name in ARGUMENTS)
    patience = Patience.read(entries.get("patience"), entries.get("min_gain", 0))
    budget = Budget(time or math.inf, cpu or math.inf, evals or math.inf, target, patience)
    since, reference = entries.get("retries_since"), entries.get("reference")
    record = Record(
        problem,
        Settings(entries["algorithm"], entries["seed"], entries["workers"], budget),
        _trials(tables, problem),
        list(map(_event, tables["events"])) if "events" in tables else _earlier_events(entries),
        [Generation(*row[1:]) for row in tables["generations"]],
        Findings(
            checkpoint=entries["memo"] and dict(entries["memo"]),
            roughness=_roughness(*entries["roughness"]) if entries.get("roughness") else None,
            reference=None if reference is None else list(map(float, reference)),
        ),
        elapsed=float(entries["elapsed"]),
        stop=_stop(str(entries["stopped"]), entries.get("stop_reason")) if entries["stopped"] else None,
        retries_since=None if since is None else float(since),
        shortlist=list(map(int, entries.get("shortlist", ()))),
        scratch={worker: str(folder) for worker, folder in dict(entries.get("scratch", {})).items()},
        waiting=str(entries["waiting"]) if entries.get("waiting") else None,
    )
    _check(record)
    return record


def _trials(tables: Tables, problem: Problem) -> list[Trial]:
    trials = [_trial(row, problem) for row in tables["trials"]]
    if trials and (trials[0].number, trials[-1].number) != (0, len(trials) - 1):
        raise ValueError("some trials are missing")
    listed: dict[int, list[Evaluation]] = defaultdict(list)
    for trial, number, *columns in tables.get("evaluations", ()):
        if number != len(listed[trial]):
            raise ValueError(f"some evaluations of trial {trial} are missing")
        response, circumstances = _result(columns[:-3])
        part = Part(*(name and str(name) for name in columns[-3:-1]))
        origin = dict(json.loads(columns[-1] or "{}")).get("started_from")
        evaluation = Evaluation(response, *circumstances, started_from=None if origin is None else int(origin))  # type: ignore[misc]
        listed[trial].append(relabelled(evaluation, part))
    for number, evaluations in listed.items():
        trials[_index(number)] = _trial(tables["trials"][number], problem, tuple(evaluations))
    for (trial, number), rows in itertools.groupby(tables.get("progress", ()), key=lambda row: row[:2]):
        steps = [Step(int(row[2]), float(row[3]), scalars(_column_outputs(row[4], None) or {})) for row in rows]
        trials[trial] = with_steps(trials[_index(trial)], steps, trials[trial].evaluations[_index(number)])
    return trials


def _index(number: int) -> int:
    if number < 0:
        raise ValueError(f"there is no trial or evaluation {number}")
    return number


def _trial(row: Row, problem: Problem, evaluations: tuple[Evaluation, ...] = ()) -> Trial:
    """Return the trial of a row. A row of an earlier format lacks the last columns."""
    row += (None,) * (TRIAL_COLUMNS - len(row))
    number, vector, outside, goal = row[0], row[1], row[14], problem.goal
    further = tuple(map(float, json.loads(row[15]))) if row[15] else ()
    verdict, circumstances = _result(row[2:14], further)
    needs_no_value = bool(goal.is_sweep or goal.statistics) and verdict.outputs is not None
    has_result = bool(verdict.values) or (verdict.state is State.DONE and needs_no_value)
    has_all_values = len(verdict.values) in (0, len(goal.objectives)) and all(map(math.isfinite, further))
    if len(vector) != 8 * len(problem.space.names) or (verdict.state is State.DONE) != has_result or not has_all_values:
        raise ValueError(f"trial {number} is malformed")
    if not evaluations and verdict.state not in ENDED and verdict.outputs is not None:  # an earlier format's retry
        first = unjudged(goal, verdict._replace(state=State.FAILED))
        evaluations = Evaluation(first), Evaluation(Response(verdict.state), *circumstances)
    evaluations = evaluations or (Evaluation(unjudged(goal, verdict), *circumstances),)
    vector, outside = _little_endian(vector), outside and str(outside)
    return Trial(number, vector, problem.space, goal.objective_names, verdict, evaluations, outside)


def _result_columns(response: Response, where: Trial | Evaluation) -> Row:
    """Return the columns from `state` to `source`, which trials and evaluations both have."""
    return (
        response.state.value,
        response.values[0] if response.values else None,
        _json([None if math.isnan(c) else c for c in response.constraints]),
        _json(response.info),
        response.error,
        where.started,
        where.finished,
        where.cpu,
        where.worker,
        *_output_columns(response.outputs),
        where.source,
    )


def _result(columns: Sequence[Any], further: tuple[float, ...] = ()) -> tuple[Response, Row]:
    """Read those columns as a response, and the other arguments of an `Evaluation`."""
    state, value, constraints, info, error, started, finished, cpu, worker, outputs, curves, source = columns
    response = Response(
        _STATES[state],
        () if value is None else (float(value), *further),
        tuple(math.nan if c is None else float(c) for c in json.loads(constraints)) if constraints else (),
        _column_outputs(outputs, curves),
        dict(json.loads(info)) if info else None,
        error and str(error),
    )
    started, finished = None if started is None else float(started), None if finished is None else float(finished)
    return response, (started, finished, float(cpu), worker and str(worker), source and str(source))


def _output_columns(outputs: Outputs | None) -> tuple[str | None, bytes | None]:
    """Return JSON of the numbers and of the curves' lengths, and the curves one after another."""
    if outputs is None:
        return None, None
    if all(type(value) is float and math.isfinite(value) for value in outputs.values()):
        return json.dumps(outputs), None
    entries = {
        name: {"length": len(value)} if isinstance(value, np.ndarray) else value if math.isfinite(value) else str(value)
        for name, value in outputs.items()
    }
    curves = b"".join(value.astype("<f8").tobytes() for value in outputs.values() if isinstance(value, np.ndarray))
    return json.dumps(entries), curves or None


def _column_outputs(entries: str | None, curves: bytes | None) -> Outputs | None:
    if entries is None:
        return None
    outputs: Outputs = dict(json.loads(entries))
    if curves is None and all(type(entry) is float for entry in outputs.values()):
        return outputs
    numbers, used = np.frombuffer(curves or b"", "<f8"), 0
    for name, entry in outputs.items():
        if isinstance(entry, dict):
            outputs[name] = numbers[used : (used := used + entry["length"])]
        else:
            outputs[name] = float(entry)
    if used != len(numbers):
        raise ValueError("a trial's curves do not have the stated lengths")
    return outputs


def _event(row: Row) -> Event:
    _, kind, trials, elapsed, text, restarts, details = row
    return Event(str(kind), int(trials), elapsed, str(text), bool(restarts), details and dict(json.loads(details)))


def _earlier_events(entries: dict[str, Any]) -> list[Event]:
    """Return the events of formats 3 and 4, which have only their texts and the place of the latest restart."""
    events = [Event(Kind.NOTE, 0, None, str(text)) for text in entries.get("history", ())]
    inherited = int(entries.get("inherited", 0))
    return events + [Event(Kind.NOTE, inherited, None, restarts=True)] * bool(inherited)


def _check(record: Record) -> None:
    space, trials, reference = record.space, record.trials, record.findings.reference
    if record.problem.conditions and not all(map(is_itemised, trials)):
        raise ValueError("some evaluations are missing")
    if not 0 <= record.inherited <= len(trials):
        raise ValueError("some inherited trials are missing")
    if not all(0 <= number < len(trials) for number in record.shortlist):
        raise ValueError("it lists trials that are missing")
    if reference is not None and len(reference) != len(record.goal.objectives):
        raise ValueError("its reference point is of another goal")
    vectors = vectors_of(trials, space)
    inside = vectors[[not trial.outside for trial in trials]]
    are_options = all(np.isin(vectors[:, i], range(len(choice.options))).all() for i, choice in space.choices.items())
    with np.errstate(all="ignore"):
        if not (np.isfinite(vectors).all() and are_options and (np.abs(space.encode(inside)) <= 3 * space.upper).all()):
            raise ValueError("a point lies outside the space")


def _roughness(level: float, is_stepped: bool) -> Roughness:
    if not 0 < level < math.inf:
        raise ValueError(f"its roughness is {level}")
    return Roughness(float(level), bool(is_stepped))


def _json(item: Any) -> str | None:
    return json.dumps(item) if item else None


def _stop(message: str, name: Any) -> Stop:
    by_message = (reason for opening, reason in _OPENINGS.items() if message.startswith(opening))
    return Stop(Reason(name) if name in list(Reason) else next(by_message, Reason.OTHER), message)


def _little_endian(vector: bytes) -> bytes:
    return vector if np.little_endian else np.frombuffer(vector).byteswap().tobytes()
