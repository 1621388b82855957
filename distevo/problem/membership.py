"""Points that a run did not choose for its present space, and that may lie outside it."""

import numpy as np

from distevo.problem.grid import SLACK, Grid
from distevo.problem.rules import Rules
from distevo.problem.space import FARTHEST, Space
from distevo.problem.variables import Choice, Integer, Real, Variable
from distevo.support.arrays import Array, Mask

WIDE = 100


def onto_steps(space: Space, vectors: Array) -> Array:
    """A value that misses a step only by rounding is that step."""
    grid, is_stepped = Grid(space.variables), [_is_stepped(variable) for variable in space.variables]
    with np.errstate(all="ignore"):
        nearest = grid.nearest(vectors)
        return np.where(is_stepped & (np.abs(nearest - vectors) <= SLACK * grid.spacing), nearest, vectors) + 0.0


def reasons_outside(rules: Rules, vectors: Array) -> list[str | None]:
    """For each vector, why the run could not have evaluated it. None where it could."""
    space = rules.full_space
    reasons = np.full(len(vectors), None)
    is_inside = np.ones(len(vectors), dtype=bool)
    for name, variable, values in zip(space.names, space.variables, vectors.T, strict=True):
        for is_out, reason in _tests(variable, values):
            reasons[is_inside & is_out] = f"{name} {reason}"
            is_inside &= ~is_out
    if rules and len(rows := np.flatnonzero(is_inside)):
        for rule, is_broken in reversed(rules.breaches(vectors[rows])):
            reasons[rows[is_broken]] = f"it breaks {rule}"
    return list(reasons)


def hull(space: Space, vectors: Array) -> Space:
    """The least space that holds both, with vectors of the same form. Its numbers have no steps."""
    variables: dict[str, Variable] = {}
    for index, (name, variable) in enumerate(zip(space.names, space.variables, strict=True)):
        if isinstance(variable, Choice):
            variables[name] = space.choices[index]
        else:
            low, high = vectors[:, index].min(initial=variable.low), vectors[:, index].max(initial=variable.high)
            spans_decades = variable.low == variable.high and high / WIDE > low  # a constant does not say
            variables[name] = Real(low, high, log=bool((variable.log or spans_decades) and low > 0))
    return Space(variables)


def _is_stepped(variable: Variable) -> bool:
    return isinstance(variable, Integer) or (isinstance(variable, Real) and variable.step is not None)


def _tests(variable: Variable, values: Array) -> list[tuple[Mask, str]]:
    if isinstance(variable, Choice):
        return [(values >= len(variable.options), "has an option that is no longer on offer")]
    if variable.low == variable.high:
        return [(values != variable.low, f"is not {variable.low:g}")]
    if isinstance(variable, Real) and not variable.bounded:
        too_far = np.abs(values) / FARTHEST > variable.high / 2 - variable.low / 2
        return [((values <= 0) & variable.log, "is not above zero"), (too_far & (not variable.log), "is too far out")]
    tests = [
        (values < variable.low, f"is below {variable.low:g}"),
        (values > variable.high, f"is above {variable.high:g}"),
    ]
    if _is_stepped(variable):
        grid = Grid([variable])
        within = values.clip(variable.low, variable.high)
        tests.append((np.abs(grid.nearest(within) - within) > SLACK * grid.spacing, "is between its steps"))
    return tests
