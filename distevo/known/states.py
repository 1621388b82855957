"""What a table says of how each of its evaluations ended, in its own words or in another optimiser's."""

import re
from collections.abc import Sequence

import numpy as np

from distevo.known.columns import ResultColumns
from distevo.known.offer import NOT_ENDED
from distevo.problem.response import State
from distevo.support.tables.records import Records

STOPPED_EARLY = "it was stopped early"
_MEANINGS: dict[str, State | str] = {  # the state of its trial, or the reason for leaving the row. The first fit counts
    r"^(no errors?|)$": State.DONE,
    r"time ?out|timed out": State.TIMEOUT,
    r"fail|error|crash|diverge|(not|un|non) ?converge|invalid|out of memory|^(nok|not ok)$": State.FAILED,
    r"pruned|stopped|abandon|abort|killed|interrupt|stale|out of date|outdated": STOPPED_EARLY,
    r"running|cancel|waiting|pending|paused|queued|candidate|staged|dispatched|planned|skipped|^not |^incom": NOT_ENDED,
    r"^(done|complete|terminated|finished|ok|succe|converged|pass|good|valid)": State.DONE,
}


def states_of(table: Records, columns: ResultColumns, notes: list[str]) -> list[tuple[State | str, str]]:
    """Return for each row the state of its trial or the reason for leaving it, and the table's word for that.

    A word that is not known counts as done, with a note, except among an optimiser's own states.
    """
    named = {column for name in ("state", "trial_status", "status") if (column := columns.named(name)) is not None}
    states = [(state, "") for state in ([State.DONE] * len(table.places) if named else _by_iterations(table, columns))]
    for cells in map(table.cells, named):
        meanings: dict[str, State | str] = {}
        is_an_optimisers = not {"COMPLETE", "COMPLETED", "TERMINATED"}.isdisjoint(cells)
        for text in dict.fromkeys(cells):
            word = re.sub(r"[\W_]+", " ", text.lower()).strip().removeprefix("trialstate ").removeprefix("trialstatus ")
            meaning = next((meaning for pattern, meaning in _MEANINGS.items() if re.search(pattern, word)), None)
            meanings[text] = meaning or (f"its state is {text[:40]!r}" if is_an_optimisers else State.DONE)
            notes += [f"Took the state {text[:40]!r} for done."] * (not meaning and not is_an_optimisers)
        pairs = zip(states, cells, strict=True)
        states = [(meanings[text], text.lower()) if old[0] is State.DONE else old for old, text in pairs]
    return states


def _by_iterations(table: Records, columns: ResultColumns) -> Sequence[State | str]:
    """Ray Tune's tables have no state. A trial that was pruned or failed has made fewer iterations than the others.

    That says nothing where a setting, such as the number of epochs, gives the iterations of the longest and of others.
    """
    settings = [column for column, name in enumerate(table.header) if name.startswith("config")]
    if (column := columns.named("training_iteration")) is None or not (settings and table.places):
        return [State.DONE] * len(table.places)
    iterations = np.nan_to_num(table.optional(column))
    is_whole = iterations == iterations.max()
    for setting in settings:
        is_planned = table.optional(setting) == iterations
        is_whole |= is_planned & is_planned[iterations.argmax()]
    if (column := columns.named("done")) is not None and ((is_done := table.optional(column) == 1) & is_whole).any():
        is_whole &= is_done
    return [State.DONE if whole else STOPPED_EARLY for whole in is_whole]
