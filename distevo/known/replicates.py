"""Telling new replicates from results that a noisy run already has, where equal values come by chance.

Two runs of a pass-or-fail test agree in most of their results, but not in their order.
"""

import bisect
import sys
from collections import Counter

from distevo.known.offer import Offer
from distevo.problem.record import Record
from distevo.problem.trial import State, vector_of
from distevo.support.arrays import Array

TELLING_STRETCH = 10  # results that do not come in the same order by chance
DIGITS = 10  # that any spreadsheet keeps


def repeated_rows(offer: Offer, record: Record) -> set[int] | None:
    """Return the rows that the run has, or None if no results are equal by chance, so that each can be looked up.

    They are the stretches from the start of the offer that the run has in the same order, or all that a source gave.
    """
    letters: dict[tuple[str, ...], str] = {}

    def letter(vector: Array, value: float) -> str:
        result = tuple(f"{number:.{DIGITS}g}" for number in (*vector.tolist(), value))
        return letters.setdefault(result, chr(len(letters) % sys.maxunicode))

    rows = {row: each.value for row, each in enumerate(offer.evaluations) if each.value is not None}
    theirs = "".join(letter(offer.vectors[row], value) for row, value in rows.items())
    done = [trial for trial in record.trials if trial.state is State.DONE and trial.value is not None]
    ours = "".join(letter(vector_of(trial), trial.value or 0.0) for trial in done)
    if len(set(theirs)) == len(theirs) and len(set(ours)) == len(ours):
        return None

    if Counter(theirs) == Counter(each for each, t in zip(ours, done, strict=True) if t.source == offer.source):
        return set(rows)
    matched = 0
    while rest := theirs[matched:]:
        stretch = _longest_start(rest, ours)
        if stretch < min(TELLING_STRETCH, len(rest)):
            break
        ours, matched = ours.replace(rest[:stretch], "", 1), matched + stretch
    return set(list(rows)[:matched])


def _longest_start(text: str, within: str) -> int:
    """Return the length of the longest start of the text that occurs within the other."""
    return bisect.bisect(range(1, len(text) + 1), False, key=lambda length: text[:length] not in within)
