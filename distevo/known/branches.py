"""This module infers each variable's `when` from designs, of which some have that variable and some lack it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from distevo.problem.formulas.parser import LONGEST_FORMULA
from distevo.problem.layout import MOST_CONDITIONS
from distevo.problem.variables import Choice, Variable, redeclared


def with_conditions(variables: Mapping[str, Variable], designs: Sequence[Mapping[str, Any]]) -> dict[str, Variable]:
    """Return the variables, with a `when` for each that some designs lack, if one earlier variable explains that."""
    found: dict[str, Variable] = {}
    room = MOST_CONDITIONS
    for name, variable in variables.items():
        having, lacking = ([x for x in designs if (name in x) is has] for has in (True, False))
        conditions = _explanations(found, having, lacking) if having and lacking and room else ()
        when = next((text for text in conditions if len(text) <= LONGEST_FORMULA and "\\" not in text), None)
        found[name], room = redeclared(variable, when=when), room - bool(when)
    return found


def _explanations(
    earlier: Mapping[str, Variable], having: list[Mapping[str, Any]], lacking: list[Mapping[str, Any]]
) -> Iterator[str]:
    """Yield the conditions that fit, with choices first, since a threshold more often fits by chance."""
    choices_last = sorted(earlier, key=lambda name: isinstance(earlier[name], Choice))
    for name in reversed(choices_last):
        if "`" in name or not all(name in x for x in having):
            continue
        on, off = ({x[name] for x in designs if name in x} for designs in (having, lacking))
        if not off:  # the two always go together
            if when := earlier[name].when:
                yield when
        elif isinstance(earlier[name], Choice):
            if on.isdisjoint(off):
                yield f"`{name}` in ({', '.join(sorted(map(repr, on)))})"
        elif min(on) > max(off):
            yield f"`{name}` >= {min(on)!r}"
        elif max(on) < min(off):
            yield f"`{name}` <= {max(on)!r}"
