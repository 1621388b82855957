"""Outputs are the numbers and curves that an evaluation gives, by name."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from distevo.support.arrays import Array

Value: TypeAlias = float | Array
Outputs: TypeAlias = dict[str, Value]

VALUE = "value"  # the name of the one output of an objective that returns a plain number
RESIDUALS, IMAGINARY = "residuals", "imaginary_residuals"  # those of an `Outcome`'s, and of their imaginary parts
MOST_NUMBERS = 1_000_000  # in one evaluation's outputs. The master holds those of every trial


def split_outputs(given: Mapping[Any, Any]) -> tuple[Outputs, dict[str, Any], tuple[str, ...]]:
    """Return the outputs, the entries that are neither numbers nor curves, and a phrase for each curve too long."""
    values = {str(name): (as_value(item), item) for name, item in given.items()}
    outputs = {name: value for name, (value, _) in values.items() if value is not None}
    others = {name: item for name, (value, item) in values.items() if value is None}
    too_long, total = [], sum(map(np.size, outputs.values()))
    for name in sorted(outputs, key=lambda name: -np.size(outputs[name])) if total > MOST_NUMBERS else ():
        if total > MOST_NUMBERS:
            total -= np.size(outputs.pop(name))
            too_long.append(f"the output {name} would take the outputs beyond the limit of {MOST_NUMBERS:,} numbers")
    return outputs, others, tuple(too_long[:10])


def scalars(outputs: Mapping[str, Value]) -> dict[str, float]:
    """Return the outputs that are single numbers, without the curves."""
    return {name: value for name, value in outputs.items() if isinstance(value, float)}


def output_text(value: Value) -> str:
    """Return a number as short text, or describe a curve by its length, its range and its gaps."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if len(value) < 2:
        return f"1 number, {value[0]:.6g}" if len(value) else "no numbers"
    if not len(numbers := value[~np.isnan(value)]):
        return f"{len(value):,} times nan"
    gaps = f", and {len(value) - len(numbers):,} nan" * (len(numbers) < len(value))
    return f"{len(numbers):,} numbers from {numbers.min():.6g} to {numbers.max():.6g}{gaps}"


def as_array(item: Any) -> Any:
    """Return an item, which may be a tensor, as an array that is masked wherever the item was."""
    return np.ma.asarray(item.detach().cpu() if hasattr(item, "detach") else item)


def has_masked(item: Any) -> bool:
    """Return whether an item has a masked entry. A plain array would take it for 0, or for what the mask hid."""
    return any(map(has_masked, item)) if isinstance(item, tuple | list) else bool(np.ma.is_masked(item))


def as_value(item: Any) -> Value | None:
    """Return an item as a number or a curve, or None if it is neither. None in a number's place becomes NaN."""
    try:
        array = as_array(item)
        is_text = array.dtype.kind == "O" and any(isinstance(entry, str | bytes) for entry in array.flat)
        if array.dtype.kind not in "biufO" or is_text or array.ndim > 1:
            return None
        numbers = np.array(np.ma.filled(array.astype(float), np.nan))
    except Exception:  # __float__ and __array__ are the user's code
        return None
    return numbers if numbers.ndim else float(numbers)
