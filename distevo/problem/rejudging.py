"""Trials that one goal has judged, as another judges them."""

import math
from collections.abc import Sequence
from functools import partial

from distevo.problem.evaluation import Evaluation
from distevo.problem.goal import Goal
from distevo.problem.outputs import split_outputs
from distevo.problem.trial import State, Trial, further_values, named_outputs

ROUNDING = 1e-12  # by which a formula may differ, when it is worked out for many trials at once


def paid_for(trial: Trial, earlier: Goal, goal: Goal) -> Evaluation:
    """Its evaluation, as it was before `earlier` judged it."""
    outputs, own, info = named_outputs(trial), trial.constraints[len(earlier.constraints) :], trial.info or None
    if trial.state is not State.DONE and (outputs is None or any(map(math.isnan, own))):
        return Evaluation(trial.state, None, own, info, trial.error, outputs=outputs)
    if outputs is not None:
        return Evaluation(State.DONE, None, own, info, outputs=outputs)
    if goal.is_of_a_study and not earlier.is_of_a_study:  # format 1 has a study's outputs as its info
        return Evaluation(State.DONE, info=info, outputs=split_outputs(trial.info)[0])
    return Evaluation(State.DONE, trial.value, own, info)


def is_unchanged(trial: Trial, verdict: Evaluation) -> bool:
    """The constraints may be in another order."""
    if trial.value is None or verdict.value is None:
        return (trial.state, trial.value) == (verdict.state, verdict.value)
    values, new_values = (trial.value, *further_values(trial)), (verdict.value, *verdict.further_values)
    return (
        len(values) == len(new_values)
        and all(map(partial(math.isclose, rel_tol=ROUNDING), values, new_values))
        and len(trial.constraints) == len(verdict.constraints)
        and all(map(_agree, sorted(trial.constraints), sorted(verdict.constraints)))
    )


def misfit(paid: Sequence[Evaluation], verdicts: Sequence[Evaluation]) -> str | None:
    """Why the goal can judge none of them, if so."""
    judged = [verdict for before, verdict in zip(paid, verdicts, strict=True) if before.state is State.DONE]
    if judged and all(verdict.state is not State.DONE for verdict in judged):
        return next((verdict for verdict in judged if not verdict.declined), judged[0]).error
    return None


def _agree(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=ROUNDING) or (abs(one - other) <= ROUNDING and (one > 0) == (other > 0))
