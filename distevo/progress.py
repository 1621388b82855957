"""A live line on a terminal, and occasional plain lines anywhere else."""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from distevo.budget import Budget, clock_text
from distevo.trial import Trial

if TYPE_CHECKING:
    from rich.live import Live

FIRST_GAP, LONGEST_GAP = 2.0, 300.0  # seconds between plain lines


class Standing(NamedTuple):
    budget: Budget
    elapsed: float
    cpu: float
    nfev: int
    failures: int
    best: Trial | None
    busy: int
    workers: int

    @property
    def share(self) -> float:
        return self.budget.share_spent(self.elapsed, self.cpu, self.nfev)

    def __str__(self) -> str:
        best = "none" if self.best is None else f"{self.best.value:.6g}{'' if self.best.feasible else ' (infeasible)'}"
        return (
            f"{self.share:4.0%} {clock_text(self.elapsed)} | {self.nfev:,} evaluations | best {best}"
            f" | {self.busy}/{self.workers} busy | {self.failures:,} failed"
        )


class Progress:
    def __init__(self, wanted: bool | None, log_file: Path | None, line: Callable[[Standing], str] = str) -> None:
        """`wanted` is about standard error. None means yes, but no plain lines for a run of a moment."""
        self._log_file, self._line = log_file, line
        on_terminal = wanted is not False and sys.stderr is not None and sys.stderr.isatty()
        self._live = _live_line() if on_terminal else None
        self._plain = wanted is not False and not on_terminal
        self._gap = FIRST_GAP
        self._next_line: float | None = 0.0 if wanted else None

    def say(self, text: str) -> None:
        self._write(text, shown=self._plain or self._live is not None)

    def show(self, standing: Standing) -> None:
        self._draw(standing)
        if self._next_line is None:
            self._next_line = standing.elapsed + self._gap
        elif standing.elapsed >= self._next_line:
            self._gap = min(LONGEST_GAP, 2 * self._gap)
            self._next_line = standing.elapsed + self._gap
            self._write(self._line(standing), self._plain)

    def finish(self, standing: Standing) -> None:
        self._draw(standing)
        self._plain &= self._gap > FIRST_GAP
        self._write(self._line(standing), self._plain)
        self.close()

    def close(self) -> None:
        if self._live:
            self._live.stop()

    def _draw(self, standing: Standing) -> None:
        if self._live:
            from rich.text import Text

            filled = round(12 * standing.share)
            line = Text.assemble(
                ("━" * filled, "green"), ("━" * (12 - filled), "bright_black"), f" {self._line(standing)}"
            )
            line.no_wrap = True
            self._live.start()
            self._live.update(line, refresh=True)

    def _write(self, text: str, shown: bool) -> None:
        with suppress(OSError):  # a closed pipe or a full disk here must not end the run
            if shown:
                print(f"distevo: {text}", file=sys.stderr, flush=True)
            if self._log_file:
                with self._log_file.open("a", encoding="utf-8", errors="replace") as log:
                    print(text, file=log)


def _live_line() -> "Live":
    from rich.console import Console
    from rich.live import Live

    return Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=sys.stdout.isatty())
