"""A study's `warm_start` says which files of a finished design a new one begins with, and where they go."""

import shutil
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from distevo.simulation import wildcards
from distevo.simulation.sources import read_place
from distevo.support.checks import within


class WarmStart:
    """A warm start maps names in a finished attempt, which may have wildcards, to places in a new one."""

    def __init__(self, given: Any, results: Container[str]) -> None:
        """`results` are the files that an attempt must write afresh."""
        with within("warm_start"):
            texts = [*given, *given.values()] if isinstance(given, Mapping) else [None]
            if not all(isinstance(text, str) and text for text in texts):
                raise ValueError(
                    f'expected a table from files to places, such as {{ "[1-9]*/U" = "0/U" }}, not {given!r}'
                )
            self.places = {read_place(source): read_place(place) for source, place in given.items()}
            for place in self.places.values():
                if wildcards.has_wildcards(place) or place == "." or [*self.places.values()].count(place) > 1:
                    raise ValueError(f"{place} must name one file, with no wildcards, and for one source only")
                if place in results:
                    cause = "so a neighbour's result could pass for the design's own: start from a file of another name"
                    raise ValueError(f"{place} is also read as an output, {cause}")

    def bring(self, nearest: Path, folder: Path) -> None:
        """Move a neighbour's files into a new attempt's folder, in place of the template's."""
        for place in (place for place in self.places.values() if (nearest / place).is_file()):
            target = folder / place
            if not target.parent.resolve().is_relative_to(folder.resolve()):
                raise ValueError(f"warm_start: {place} lies behind a link, where all trials would share it")
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)  # which may be a link to a shared file
            shutil.move(nearest / place, target)

    def sources(self, folder: Path) -> dict[str, Path]:
        """Return the files of a finished attempt, by the places that they are to have in another."""
        found = {}
        with within("warm_start"):
            for source, place in self.places.items():
                if not (paths := wildcards.matches(folder, source)):
                    raise wildcards.not_written(source)
                found[place] = wildcards.last(paths, folder, source)
        return found
