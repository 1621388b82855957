"""An offer is what one source of known results has to give."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from distevo.problem.response import Response
from distevo.support.arrays import Array
from distevo.support.text import counted, printable

NOT_ENDED = "it had not ended"
REASONS_NAMED, PLACES_NAMED = 12, 3


@dataclass
class Offer:
    """An offer holds the rows that one source gives, and collects the reasons for leaving any of them."""

    source: str  # as a message names it
    unit: str  # what its places count: "line", "trial"
    places: Sequence[int]
    vectors: Array
    responses: Sequence[Response]
    left: dict[str, list[int]] = field(default_factory=dict)  # by reason, the places of rows that are not above
    notes: list[str] = field(default_factory=list)  # sentences on how it was read
    conflicts: list[str] = field(default_factory=list)  # sentences on rows that give one point different results
    verdicts: Sequence[Response] = ()  # on the responses, once the goal has judged them

    def leave(self, place: int, reason: str) -> None:
        self.left.setdefault(reason, []).append(place)

    def leave_twin(self, place: int, trial: int, earlier_place: int | None, agrees: bool) -> None:
        """Leave a row whose point a trial has already, which may have come from an earlier row."""
        whose = "a trial that the run has" if earlier_place is None else "an earlier row"
        self.leave(place, f"a repeat of {whose}" if agrees else f"the point of {whose}, with another result")
        if not agrees:
            kept = f"trial {trial}" if earlier_place is None else f"{self.unit} {earlier_place}"
            both = f"{kept} and {self.unit} {place}"
            self.conflicts.append(f"Check {both}: they give one point different results, and {kept} counts.")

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
