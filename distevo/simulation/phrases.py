"""Words that a solver's log must have, or must not, for its numbers to count."""

import re
from dataclasses import dataclass
from pathlib import Path

from distevo.simulation import scanning, wildcards
from distevo.simulation.outputs import compiled, place_of
from distevo.simulation.wildcards import STDERR, STDOUT, Stamp
from distevo.support.text import invisible_characters, shortened


@dataclass(frozen=True)
class Phrase:
    """A phrase is a pattern that a log must have (`require`) or must not (`forbid`) for the outputs to count.

    With no file, it is looked for in standard output and standard error.
    """

    pattern: str
    file: str | None  # which may have wildcards, and then stands for every match that the solver wrote
    is_required: bool

    def __post_init__(self) -> None:
        if compiled("the pattern", self.pattern).search(""):
            raise ValueError(f"the pattern '{self.pattern}' matches an empty text, and so every log")

    def check(self, folder: Path, stale: dict[int, Stamp]) -> None:
        """Raise `ValueError` if the attempt in this folder is not to count."""
        logs = wildcards.written(folder, self.file, stale) if self.file else [folder / STDOUT, folder / STDERR]
        if self.file and not logs:  # or a misspelt name would forbid nothing
            raise ValueError(f"{'require' if self.is_required else 'forbid'}: {wildcards.not_written(self.file)}")
        pattern = compiled("", self.pattern)
        matches = {path: scanning.last_match(pattern, path) if path.is_file() else None for path in logs}
        for path, match in matches.items():
            place = place_of(path, folder)
            if match and not self.is_required:
                raise ValueError(f"{place} has '{self.pattern}', which is forbidden\n{_line_of(match)}")
            if self.is_required and not (match if self.file else any(matches.values())):
                lack = f"{place if self.file else 'the log'} lacks '{self.pattern}', which is required"
                raise ValueError(lack + invisible_characters(self.pattern))

    def __str__(self) -> str:
        return f"{self.file or 'The log'} {'has' if self.is_required else 'is free of'} '{self.pattern}'"


def _line_of(match: re.Match[str]) -> str:
    start = match.string.rfind("\n", 0, match.start()) + 1
    return shortened(match.string[start:].partition("\n")[0], 300)
