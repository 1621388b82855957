"""A live line on a terminal or in a notebook, and occasional plain lines anywhere else."""

import html
import importlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from distevo.problem.budget import Budget
from distevo.problem.trial import Trial
from distevo.standings import Front
from distevo.support.durations import clock_text
from distevo.support.text import printable, shortened

BAR = 12  # characters
FIRST_GAP, LONGEST_GAP = 2.0, 300.0  # seconds between plain lines


class Status(NamedTuple):
    """A status is what one progress line says."""

    budget: Budget
    elapsed: float
    cpu: float
    nfev: int
    failures: int
    best: Trial | None
    busy: int
    workers: int
    objective: str = ""
    front: Front | None = None
    queued: int = 0
    discount: float = 0.0  # by which its coarse evaluations count for less than their number
    waiting: int = 0  # to be sent again
    has_statistics: bool = False  # so that no one result is the best

    @property
    def share(self) -> float:
        return self.budget.share_spent(self.elapsed, self.cpu, self.nfev - self.discount)

    def __str__(self) -> str:
        best = "none" if self.best is None else f"{self.best.value:.6g}{'' if self.best.feasible else ' (infeasible)'}"
        if self.best and self.objective:
            best = f"{shortened(printable(self.objective), 24)} {best}"
        found = str(self.front) if self.front else f"best {best}"
        found = "sampling for a model" if self.has_statistics else found
        held_up = f", {self.queued:,} queued" * bool(self.queued) + f", {self.waiting:,} waiting" * bool(self.waiting)
        return (
            f"{self.share:4.0%} {clock_text(self.elapsed)} | {self.nfev:,} evaluations | {found}"
            f" | {self.busy}/{self.workers} busy{held_up} | {self.failures:,} failed"
        )


class Progress:
    """Progress shows a run's status on standard error, and writes it to a log."""

    def __init__(self, wanted: bool | None, log_file: Path | None, line: Callable[[Status], str] = str) -> None:
        """`wanted` is about standard error. None means yes, but no plain lines for a run of a moment."""
        self._log_file, self._line = log_file, line
        self._live = None if wanted is False else _live_line()
        self._plain = wanted is not False and not self._live
        self._gap = FIRST_GAP
        self._next_line: float | None = 0.0 if wanted else None

    def say(self, text: str) -> None:
        self._write(text, shown=self._plain or self._live is not None)

    def starting(self) -> None:
        if self._live:
            self._live.draw(0.0, "starting the workers")

    def show(self, status: Status) -> None:
        self._draw(status)
        if self._next_line is None:
            self._next_line = status.elapsed + self._gap
        elif status.elapsed >= self._next_line:
            self._gap = min(LONGEST_GAP, 2 * self._gap)
            self._next_line = status.elapsed + self._gap
            self._write(self._line(status), self._plain)

    def finish(self, status: Status) -> None:
        self._draw(status)
        self._plain &= self._gap > FIRST_GAP
        self._write(self._line(status), self._plain)
        self.close()

    def close(self) -> None:
        if self._live:
            self._live.close()

    def _draw(self, status: Status) -> None:
        if self._live:
            self._live.draw(status.share, self._line(status))

    def _write(self, text: str, shown: bool) -> None:
        with suppress(OSError):  # a closed pipe or a full disk here must not end the run
            if shown:
                print(f"distevo: {text}", file=sys.stderr, flush=True)
            if self._log_file:
                with self._log_file.open("a", encoding="utf-8", errors="replace") as log:
                    print(text, file=log)


class _TerminalLine:
    """This line is redrawn in place on a terminal."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._live = Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=sys.stdout.isatty())

    def draw(self, share: float, text: str) -> None:
        from rich.text import Text

        filled = round(BAR * share)
        line = Text.assemble(("━" * filled, "green"), ("━" * (BAR - filled), "bright_black"), f" {text}")
        line.no_wrap = True
        self._live.start()
        self._live.update(line, refresh=True)

    def close(self) -> None:
        self._live.stop()


class _NotebookLine:
    """This line is a notebook's display that is updated in place, so it needs no widgets."""

    def __init__(self) -> None:
        self._display: Any = None

    def draw(self, share: float, text: str) -> None:
        forms = {
            "text/plain": text,
            "text/html": f'<progress value="{share:.3f}"></progress> <code>{html.escape(text)}</code>',
        }
        if self._display:
            self._display.update(forms, raw=True)
        else:
            self._display = importlib.import_module("IPython.display").display(forms, raw=True, display_id=True)

    def close(self) -> None:
        pass


def _live_line() -> _TerminalLine | _NotebookLine | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _NotebookLine()
    return _TerminalLine() if sys.stderr is not None and sys.stderr.isatty() else None
