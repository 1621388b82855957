"""Designs from another space are translated here into vectors of this one, and tested for lying inside it."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from distevo.problem.grid import SLACK, Grid
from distevo.problem.rules import Rules
from distevo.problem.space import FARTHEST, Space
from distevo.problem.variables import Choice, Integer, Real, Variable, number_of
from distevo.support.arrays import Array, Mask
from distevo.support.text import lasting_repr, value_text

WIDE = 100


class Translation(NamedTuple):
    """A translation holds vectors in the new space, and the old options that they still need."""

    vectors: Array
    former: dict[int, list[Any]]  # the options that they hold, and that the new space lacks. See `Space.with_former`


def translated(vectors: Array, old: Space, new: Space) -> Translation:
    """Translate vectors into a new space, matching variables by name. One may come or go only as a constant."""
    if old.named != new.named:
        raise ValueError(
            "its space was a dict, and is now a list" if old.named else "its space was a list, and is now a dict"
        )
    if not old.named and len(old.names) != len(new.names):
        raise ValueError(f"it had {len(old.names)} variables, and now has {len(new.names)}")
    places, was_used = {name: index for index, name in enumerate(old.names)}, ~old.unused(vectors)
    for name in sorted(places.keys() - set(new.names)):
        if len(np.unique(vectors[was_used[:, places[name]], places[name]])) > 1:
            raise ValueError(
                f"its results depend on the variable {name!r}, which is missing: fix it at one value instead"
            )

    found, former = np.tile(np.where(new.lowest < new.highest, np.nan, new.lowest), (len(vectors), 1)), {}
    for index, (name, variable) in enumerate(zip(new.names, new.variables, strict=True)):
        if name not in places:
            continue
        is_used = was_used[:, places[name]]
        if isinstance(variable, Choice) or places[name] in old.choices:
            distinct, rows = np.unique(vectors[is_used, places[name]], return_inverse=True)
            values = old.present_column(places[name], distinct)
            if isinstance(variable, Choice):
                _refuse_numbers_for_words(name, variable, is_numeric=places[name] not in old.choices and bool(values))
                codes, former[index] = _indices(variable, values)
                codes = _told_apart(name, old.variables[places[name]], variable, distinct, codes)
            else:
                codes = _numbers(name, values)
            found[is_used, index] = codes[rows]
        else:
            found[is_used, index] = vectors[is_used, places[name]]
    found = onto_steps(new.with_former(former), found)
    for name in itertools.compress(new.names, np.ravel(np.isnan(found).any(axis=0))):
        if name in places:
            raise ValueError(f"the variable {name!r} is now used in trials that have no value for it")
        cure = "first add it as a constant, with the value that it had"
        raise ValueError(f"the variable {name!r} is new, and its trials have no value for it: {cure}")
    return Translation(found, former)


def _indices(choice: Choice, values: list[Any]) -> tuple[Array, list[Any]]:
    """Return each value's index, and the values that are no option now.

    An option is matched by its repr, as the journal has no more of it, or else by its number, so that 2 is 2.0.
    """
    by_text = {lasting_repr(option): index for index, option in enumerate(choice.options)}
    by_number = {option: index for index, option in enumerate(choice.options) if type(option) in (int, float)}
    indices: list[int] = []
    former: list[Any] = []
    for value in values:
        index = by_text.get(lasting_repr(value), by_number.get(value) if type(value) in (int, float) else None)
        if index is None:
            index = len(choice.options) + len(former)
            former.append(value)
        indices.append(index)
    return np.array(indices, dtype=float), former


def _told_apart(name: str, old: Variable, new: Choice, old_indices: Array, new_indices: Array) -> Array:
    """Return the indices, allowing for options that share a repr, such as lambdas. Only their places identify them."""
    before, now = ([lasting_repr(option) for option in getattr(side, "options", ())] for side in (old, new))
    if before == now:
        return np.where(old_indices < len(before), old_indices, new_indices)
    if len(set(before)) < len(before) or len(set(now)) < len(now):
        raise ValueError(f"the options of {name!r} have changed, and some cannot be told apart by their repr")
    return new_indices


def _numbers(name: str, options: list[Any]) -> Array:
    numbers = np.array(list(map(number_of, options)))
    if np.isnan(numbers).any():
        raise ValueError(
            f"{name!r} is now a number, and a trial has {value_text(options[np.isnan(numbers).argmax()])!r}"
        )
    return numbers


def _refuse_numbers_for_words(name: str, choice: Choice, is_numeric: bool) -> None:
    if is_numeric and np.isnan(list(map(number_of, choice.options))).all():
        raise ValueError(f"{name!r} was a number, and none of its options is one")


def onto_steps(space: Space, vectors: Array) -> Array:
    """Return the vectors with each value that misses a step only by rounding moved onto that step.

    Unused values become their stand-ins.
    """
    grid, is_stepped = Grid(space.variables), [_is_stepped(variable) for variable in space.variables]
    with np.errstate(all="ignore"):
        nearest = grid.nearest(vectors)
        is_near = is_stepped & (np.abs(nearest - vectors) <= SLACK * grid.spacing)
    return space.settled(np.where(is_near, nearest, vectors) + 0.0)


def reasons_outside(rules: Rules, vectors: Array) -> list[str | None]:
    """Return for each vector why the run could not have evaluated it, or None if it could."""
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
    """Return the least space that holds this one and the vectors. It has no steps, and no conditions."""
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
