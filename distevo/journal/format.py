"""Format 4 of the journal: its tables, and the translation of rows to and from our values."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from distevo.journal import goals
from distevo.problem.budget import ARGUMENTS, Budget
from distevo.problem.goal import Goal
from distevo.problem.patience import Patience
from distevo.problem.record import Record, Roughness
from distevo.problem.space import Space
from distevo.problem.stop import Reason, Stop
from distevo.problem.trial import State, Trial, further_values, named_outputs, packed_vector, set_findings

FILE = "journal.sqlite"
VERSION = 4
APPLICATION_ID = int.from_bytes(b"DEvo")

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE trials (
    number INTEGER PRIMARY KEY, x BLOB NOT NULL, state TEXT NOT NULL, value REAL, constraints TEXT,
    info TEXT, error TEXT, started REAL, finished REAL, cpu REAL NOT NULL, worker TEXT, outputs TEXT, curves BLOB,
    source TEXT, outside TEXT, further_values TEXT
);
CREATE TABLE generations (
    number INTEGER PRIMARY KEY, evals INTEGER NOT NULL, best REAL, diversity REAL, difference REAL,
    violations INTEGER NOT NULL
);
"""
# What brings a journal of each earlier format to the next.
MIGRATIONS = {
    1: ("ALTER TABLE trials ADD COLUMN outputs TEXT", "ALTER TABLE trials ADD COLUMN curves BLOB"),
    2: ("ALTER TABLE trials ADD COLUMN source TEXT", "ALTER TABLE trials ADD COLUMN outside TEXT"),
    3: ("ALTER TABLE trials ADD COLUMN further_values TEXT",),
}
COLUMNS = 16  # of the table `trials`
STORE_TRIAL = f"REPLACE INTO trials VALUES ({','.join('?' * COLUMNS)})"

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


def run_entries(record: Record) -> dict[str, Any]:
    """The rows of the table `run`, apart from those that state the problem, which hardly change."""
    return {
        "algorithm": record.algorithm,
        "seed": record.seed,
        "maximize": record.goal.maximize,
        "noisy": record.noisy,
        "workers": record.workers,
        **{"patience": None, "min_gain": 0.0} | record.budget.as_arguments(),
        "elapsed": record.elapsed,
        "stopped": record.stop and record.stop.message,
        "stop_reason": record.stop and record.stop.reason,
        "memo": record.checkpoint,
        "scratch": dict(record.scratch),
        "inherited": record.inherited,
        "history": list(record.history),
        "roughness": record.roughness and list(record.roughness),
        "shortlist": list(record.shortlist),
        "retries_since": record.retries_since,
        "reference": record.reference,
    }


def entries_record(entries: dict[str, Any], space: Space) -> Record:
    time, cpu, evals, target = (entries[name] for name in ARGUMENTS)
    patience = Patience.read(entries.get("patience"), entries.get("min_gain", 0))
    since, reference = entries.get("retries_since"), entries.get("reference")
    return Record(
        space,
        replace(
            goals.rebuild(entries.get("goal"), space, bool(entries["maximize"])), is_sweep=bool(entries.get("sweep"))
        ),
        entries["algorithm"],
        entries["seed"],
        entries["noisy"],
        entries["workers"],
        Budget(time or math.inf, cpu or math.inf, evals or math.inf, target, patience),
        inherited=int(entries.get("inherited", 0)),
        history=list(map(str, entries.get("history", ()))),
        elapsed=float(entries["elapsed"]),
        stop=_stop(str(entries["stopped"]), entries.get("stop_reason")) if entries["stopped"] else None,
        checkpoint=entries["memo"] and dict(entries["memo"]),
        roughness=_roughness(*entries["roughness"]) if entries.get("roughness") else None,
        shortlist=list(map(int, entries.get("shortlist", ()))),
        retries_since=None if since is None else float(since),
        reference=None if reference is None else list(map(float, reference)),
        digests=dict(entries.get("depends_on", {})),
        scratch={worker: str(folder) for worker, folder in dict(entries.get("scratch", {})).items()},
    )


def _roughness(level: float, is_stepped: bool) -> Roughness:
    if not 0 < level < math.inf:
        raise ValueError(f"its roughness is {level}")
    return Roughness(float(level), bool(is_stepped))


def trial_row(trial: Trial) -> tuple[Any, ...]:
    return (
        trial.number,
        _little_endian(packed_vector(trial)),
        trial.state.value,
        trial.value,
        json.dumps([None if math.isnan(c) else c for c in trial.constraints]) if trial.constraints else None,
        json.dumps(trial.info) if trial.info else None,
        trial.error,
        trial.started,
        trial.finished,
        trial.cpu,
        trial.worker,
        *goals.output_columns(named_outputs(trial)),
        trial.source,
        trial.outside,
        json.dumps(further) if (further := further_values(trial)) else None,
    )


def row_trial(row: tuple[Any, ...], space: Space, goal: Goal) -> Trial:
    """A row of an earlier format lacks the last columns."""
    number, vector, state, value, constraints, info, error, started, finished, cpu, worker, *later = row
    outputs, curves, source, outside, further = later + [None] * (COLUMNS - len(row))
    trial = Trial(number, _little_endian(vector), space, goal.objective_names)
    trial.state, trial.cpu = State(state), float(cpu)
    trial.value, trial.started, trial.finished = (v if v is None else float(v) for v in (value, started, finished))
    trial.error, trial.worker = error and str(error), worker and str(worker)
    trial.source, trial.outside = source and str(source), outside and str(outside)
    if constraints:
        trial.constraints = tuple(math.nan if c is None else float(c) for c in json.loads(constraints))
    further = tuple(map(float, json.loads(further))) if further else ()
    set_findings(trial, further, goals.column_outputs(outputs, curves), dict(json.loads(info)) if info else None)
    has_result = value is not None or (trial.state is State.DONE and goal.is_sweep and outputs is not None)
    has_all_values = value is None or (len(further) == len(goal.objectives) - 1 and all(map(math.isfinite, further)))
    if len(vector) != 8 * len(space.names) or (trial.state is State.DONE) != has_result or not has_all_values:
        raise ValueError(f"trial {number} is malformed")
    return trial


def _stop(message: str, name: Any) -> Stop:
    by_message = (reason for opening, reason in _OPENINGS.items() if message.startswith(opening))
    return Stop(Reason(name) if name in list(Reason) else next(by_message, Reason.OTHER), message)


def _little_endian(vector: bytes) -> bytes:
    return vector if np.little_endian else np.frombuffer(vector).byteswap().tobytes()
