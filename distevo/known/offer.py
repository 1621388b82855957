"""What one source of known results has to give."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from distevo.problem.evaluation import Evaluation
from distevo.support.arrays import Array
from distevo.support.text import counted, printable

NOT_ENDED = "it had not ended"
REASONS_NAMED, PLACES_NAMED = 12, 3


@dataclass
class Offer:
    source: str  # as a message names it
    unit: str  # what its places count: "line", "trial"
    places: Sequence[int]
    vectors: Array
    evaluations: Sequence[Evaluation]
    left: dict[str, list[int]] = field(default_factory=dict)  # by reason, the places of rows that are not above
    notes: list[str] = field(default_factory=list)  # sentences on how it was read
    conflicts: list[str] = field(default_factory=list)  # sentences on rows that give one point different results

    def leave(self, place: int, reason: str) -> None:
        self.left.setdefault(reason, []).append(place)

    def account(self, taken: int, remarks: Sequence[str]) -> str:
        total = taken + sum(map(len, self.left.values()))
        text = f"Took {taken:,} of {counted(total, 'row')} from {self.source}"
        text += f" ({', '.join(remarks)})." if remarks else "."
        return printable(" ".join(filter(None, [text, self.reasons(), *self.conflicts[:REASONS_NAMED], *self.notes])))

    def reasons(self) -> str:
        sentences = []
        for reason, places in itertools.islice(self.left.items(), REASONS_NAMED):
            named = ", ".join(map(str, places[:PLACES_NAMED])) + ", ..." * (len(places) > PLACES_NAMED)
            sentences.append(f"Left {len(places):,}: {reason} ({self.unit}{'s' * (len(places) > 1)} {named}).")
        if others := sum(map(len, list(self.left.values())[REASONS_NAMED:])):
            sentences.append(f"Left {others:,} for other reasons.")
        return " ".join(sentences)
