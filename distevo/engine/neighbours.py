"""The files that finished designs leave for later ones to start from, and the choice of the nearest."""

import logging
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distevo.engine.history import History
from distevo.engine.proposers import Key
from distevo.problem.conditions import Part
from distevo.problem.response import SET_ASIDE, State
from distevo.problem.trial import Trial, by_part, is_disallowed, part_of, vector_of
from distevo.support.arrays import Array
from distevo.surrogate.features import Features

log = logging.getLogger("distevo")

FOLDER = "warm-starts"
MOST_BYTES, MOST_KEPT = 2**30, 1000  # in all. The oldest go first


class _Kept(NamedTuple):
    """This is one archive on disk, with the features of its design."""

    path: Path
    size: int
    place: Array


class Neighbours:
    """The neighbours' archives lie in the run's folder, or in a temporary one. Losing them costs only time."""

    def __init__(self, history: History) -> None:
        self._trials, self._space = history.trials, history.problem.space
        self._features = Features(self._space)
        self._folder = history.folder and history.folder / FOLDER
        self._kept: dict[Key, _Kept] = {}  # from the oldest
        self._has_warned, self._temporary = False, ExitStack()
        parts = {_suffix(part): part for part in history.problem.conditions.parts}
        for path in sorted(self._folder.glob("[0-9]*.zip*")) if self._folder else ():
            number, part = path.name.partition(".")[0], parts.get(path.name.lstrip("0123456789"))
            with suppress(OSError):
                if part and number.isdecimal() and self._is_finished(int(number), part):
                    self._kept[int(number), part] = _Kept(path, path.stat().st_size, self._place(int(number)))
                else:
                    path.unlink()

    def keep(self, key: Key, archive: bytes | Path) -> None:
        """Keep what an evaluation has left, if it has been stored as done. Trouble here must not end the run."""
        if not self._is_finished(*key):
            return
        try:
            if not self._folder:
                self._folder = Path(self._temporary.enter_context(tempfile.TemporaryDirectory(prefix="distevo-")))
            content = archive if isinstance(archive, bytes) else archive.read_bytes()
            self._make_room(len(content))
            path = self._folder / f"{key[0]:06}{_suffix(key[1])}"
            self._folder.mkdir(exist_ok=True)
            (draft := path.with_name(f"{path.name}.new")).write_bytes(content)
            self._kept[key] = _Kept(draft.replace(path), len(content), self._place(key[0]))
        except OSError as error:
            if not self._has_warned:
                log.warning("distevo: the files of trial %d cannot be kept for warm starts: %s", key[0], error)
            self._has_warned = True

    def nearest(self, key: Key, is_usable: Callable[[Key], bool]) -> tuple[int, bytes] | tuple[None, None]:
        """Return the nearest design's number and archive. An evaluation that has failed when warm gets neither."""
        number, part = key
        others = sorted(other for other in self._kept if other[1] == part and other[0] != number and is_usable(other))
        others = [other for other in others if self._is_finished(*other)]  # it may have been rejected since
        if others and not _has_failed_warm(self._trials[number], part):
            places = np.array([self._kept[other].place for other in others])
            other = others[np.linalg.norm(places - self._place(number), axis=1).argmin()]
            with suppress(OSError):
                return other[0], self._kept[other].path.read_bytes()
            del self._kept[other]
        return None, None

    def close(self) -> None:
        self._temporary.close()

    def _make_room(self, size: int) -> None:
        size += sum(each.size for each in self._kept.values())
        while self._kept and (size > MOST_BYTES or len(self._kept) >= MOST_KEPT):
            oldest = self._kept.pop(next(iter(self._kept)))
            oldest.path.unlink(missing_ok=True)
            size -= oldest.size

    def _is_finished(self, number: int, part: Part) -> bool:
        if number >= len(self._trials) or is_disallowed(trial := self._trials[number]) or trial.state in SET_ASIDE:
            return False
        return part in by_part(trial) and by_part(trial)[part].state is State.DONE

    def _place(self, number: int) -> Array:
        return np.asarray(self._features(self._space.encode(vector_of(self._trials[number])[None]))[0])


def _has_failed_warm(trial: Trial, part: Part) -> bool:
    """Return whether an earlier evaluation of this part had a warm start. If that had worked, it would be the last."""
    *earlier, _ = (each for each in trial.evaluations if part_of(each) == part)
    return any(each.started_from is not None for each in earlier)


def _suffix(part: Part) -> str:
    return ".".join(["", *filter(None, part), "zip"])
