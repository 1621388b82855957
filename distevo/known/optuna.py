"""An Optuna study is read here through its own attributes, so Optuna is not imported."""

from typing import Any

from distevo.problem.goal import Goal
from distevo.problem.outputs import VALUE
from distevo.support.tables.sheets import Sheet, json_sheet

CONSTRAINTS = "constraints"  # among a trial's system attributes: a list, or one number under "constraints:NAME"


def is_study(item: Any) -> bool:
    """Return whether the item is an Optuna study."""
    return all(hasattr(item, name) for name in ("study_name", "directions", "get_trials"))


def study_sheet(study: Any, goal: Goal) -> Sheet:
    """Return a study as the table that Optuna would export. Values with no names take those of the objectives."""
    names = study.metric_names or []
    if len(study.directions) == len(goal.objectives) and not {*names} & {*goal.objective_names}:
        names = goal.objective_names
    names = names or ([VALUE] if len(study.directions) == 1 else [f"values_{i}" for i in range(len(study.directions))])
    rows = [
        {"number": trial.number}
        | dict(zip(names, trial.values or [None] * len(names), strict=True))
        | {f"params_{name}": value for name, value in trial.params.items()}
        | {f"user_attrs_{name}": value for name, value in trial.user_attrs.items() if name not in names}
        | {f"system_attrs_{CONSTRAINTS}": list(constraints_of(trial).values()) or None, "state": trial.state.name}
        for trial in study.get_trials(deepcopy=False)
    ]
    if not rows:
        raise ValueError(f"the study {study.study_name!r} has no trials")
    return json_sheet(f"the study {study.study_name!r}", rows)


def constraints_of(trial: Any) -> dict[int | str, float]:
    """Return a trial's constraints by their places or their names. They hold at <= 0, as ours do."""
    attributes = trial.system_attrs
    named = [(key, attributes[key]) for key in sorted(attributes) if key.startswith(f"{CONSTRAINTS}:")]
    return {key: float(number) for key, number in (*enumerate(attributes.get(CONSTRAINTS) or ()), *named)}
