"""What a table says of how each of its evaluations ended, in its own words or in another optimiser's."""

import re
from collections.abc import Sequence

import numpy as np

from distevo.known.columns import ResultColumns
from distevo.known.offer import NOT_ENDED
from distevo.problem.trial import State
from distevo.support.tables.records import Records

STOPPED_EARLY = "it was stopped early"
_COMPLETE = r"done|completed?|terminated"
_MEANINGS: dict[str, State | str] = {  # the state of its trial, or the reason for leaving the row
    rf"{_COMPLETE}|finished|ok|success(ful)?|succeeded|converged|": State.DONE,
    r"fail(ed|ure)?|error(ed)?|crash(ed)?|diverged|(not |un|non )converged|invalid": State.FAILED,
    r"time ?out|timed out": State.TIMEOUT,
    r"pruned|(early )?stopped|abandoned|aborted|killed|interrupted|stale|out of date|outdated": STOPPED_EARLY,
    r"running|cancell?ed|waiting|pending|paused|queued|candidate|staged|dispatched|planned|skipped|not run": NOT_ENDED,
}


def states_of(table: Records, columns: ResultColumns) -> list[tuple[State | str, str]]:
    """Return for each row the state of its trial or the reason for leaving it, and the table's word for that."""
    if (column := columns.named("state", "trial_status", "status")) is None:
        return [(ending, "") for ending in _by_iterations(table, columns)]
    words = {text: re.sub(r"^\w+\.", "", text.lower()).replace("_", " ") for text in set(table.cells(column))}
    is_a_programs = any(re.fullmatch(_COMPLETE, word) and text.isupper() for text, word in words.items())
    meanings = {
        text: next(
            (meaning for pattern, meaning in _MEANINGS.items() if re.fullmatch(pattern, word)),
            f"its state is {text[:40]!r}" if is_a_programs else State.DONE,
        )
        for text, word in words.items()
    }
    return [(meanings[text], words[text]) for text in table.cells(column)]


def _by_iterations(table: Records, columns: ResultColumns) -> Sequence[State | str]:
    """Ray Tune's tables have no state. A trial that was pruned or failed has made fewer iterations than the others.

    That says nothing where a setting, such as the number of epochs, gives the iterations of the longest and of others.
    """
    if (column := columns.named("training_iteration")) is None or not table.places:
        return [State.DONE] * len(table.places)
    iterations = np.nan_to_num(table.optional(column))
    is_whole = iterations == iterations.max()
    for setting in (c for c, name in enumerate(table.header) if name.startswith("config")):
        is_planned = table.optional(setting) == iterations
        is_whole |= is_planned & is_planned[iterations.argmax()]
    if (column := columns.named("done")) is not None and ((is_done := table.optional(column) == 1) & is_whole).any():
        is_whole &= is_done
    return [State.DONE if whole else STOPPED_EARLY for whole in is_whole]
