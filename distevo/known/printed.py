"""Points that miss an equality only because a table has rounded them, as 0.333 three times misses a sum of 1."""

from collections.abc import Mapping, Sequence
from decimal import Decimal, InvalidOperation

import numpy as np

from distevo.problem.rules import Rules
from distevo.problem.variables import Real
from distevo.support.arrays import Array

COARSEST = 0.005  # of a variable's range. A rounder number, such as 0.3, is taken at its word


def onto_equalities(vectors: Array, cells: Mapping[int, Sequence[str]], rules: Rules) -> None:
    """Move each point onto the equalities, if that is possible within the last printed digits of its reals.

    A table's rounding can make a point miss an equality, as 0.333 three times misses a sum of 1.
    """
    space, (coefficients, constants) = rules.full_space, rules.linear_system()
    involved = np.flatnonzero(coefficients.any(axis=0)).tolist()
    reals = [i for i in involved if isinstance(v := space.variables[i], Real) and v.step is None and i in space.free]
    rows = np.flatnonzero(np.isfinite(vectors).all(axis=1))
    if not reals or not len(rows := rows[~rules.allow(vectors[rows])]):
        return
    points, slopes, low, high = vectors[rows][:, reals], coefficients[:, reals], space.lowest, space.highest
    room = np.array([_half_digits([cells[index][row] for index in reals]) for row in rows.tolist()])
    room = np.minimum(room, COARSEST * (high - low)[reals]) * ((points != low[reals]) & (points != high[reals]))

    # With these weights, least squares uses the same share of each variable's room.
    weighted = (room / np.linalg.norm(slopes, axis=0))[:, :, None] * slopes.T
    misses = np.nan_to_num(space.numbers(vectors[rows])) @ coefficients.T + constants
    moves = -(weighted @ np.linalg.pinv(slopes @ weighted) @ misses[:, :, None])[:, :, 0]
    moved = vectors[rows]
    moved[:, reals] += moves
    fits = (np.abs(moves) <= room * (1 + 1e-9)).all(axis=1) & rules.allow(moved)
    vectors[rows[fits]] = moved[fits]


def _half_digits(cells: list[str]) -> list[float]:
    """Return half a unit in the last digit of each cell.

    Trailing zeros may have been dropped, so each cell counts as having the most decimals, or figures, of any.
    """
    try:
        numbers = [Decimal(cell.replace(",", ".")) for cell in cells]
    except InvalidOperation:
        return [0.0] * len(cells)
    places = [int(number.as_tuple().exponent) for number in numbers]
    figures = max(len(number.as_tuple().digits) for number in numbers)
    return [0.5 * 10.0 ** min(0, max(min(places), number.adjusted() + 1 - figures)) for number in numbers]
