"""What a run found."""

import html
import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from distevo._types import Point
from distevo.budget import clock_text
from distevo.space import Space
from distevo.text import point_text, printable
from distevo.trial import ENDED, Generation, State, Trial, score

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

INTERRUPTED = "Interrupted by"


@dataclass
class About:
    """A run's settings and standing. These are the rows of the journal's `run` table."""

    algorithm: str
    seed: int
    maximize: bool = False
    noisy: bool = False
    workers: int = 1
    time_limit: float | None = None
    cpu_limit: float | None = None
    max_evals: int | None = None
    target: float | None = None
    elapsed: float = 0.0
    stopped: str | None = None  # why the run ended, unless it is running or was killed
    memo: dict[str, Any] | None = None  # what the surrogate had learnt; a run resumes without it too


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """`x` and `fun` are those of the `best` trial: None and NaN if no evaluation gave a value.

    `success` means that the best trial meets every constraint.
    """

    x: Point
    fun: float
    nfev: int
    success: bool
    message: str
    elapsed: float
    best: Trial | None
    trials: list[Trial]
    generations: list[Generation]
    _space: Space = field(kw_only=True)
    _about: About = field(kw_only=True)

    @classmethod
    def of(cls, space: Space, trials: list[Trial], generations: list[Generation], about: About) -> Self:
        done = [trial for trial in trials if trial.state is State.DONE]
        best = min(done, key=lambda trial: score(trial, about.maximize)[:2], default=None)
        fun = math.nan if best is None or best.value is None else best.value
        if best and about.noisy and best.feasible:
            from distevo.surrogate.noise import best_despite_noise

            best, fun = best_despite_noise([trial for trial in done if trial.feasible], space, about.maximize)
        return cls(
            x=best.x if best else None,
            fun=fun,
            nfev=sum(trial.state in ENDED for trial in trials),
            success=best is not None and best.feasible,
            message=_message(about.stopped or "The run has not ended.", best, trials),
            elapsed=about.elapsed,
            best=best,
            trials=list(trials),
            generations=list(generations),
            _space=space,
            _about=replace(about),
        )

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C or SIGTERM ended the run. A program that makes several runs should then stop."""
        return self.message.startswith(INTERRUPTED)

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each trial."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        from distevo.report.table import columns

        return pandas.DataFrame(columns(self))

    def plot(self, kind: str = "convergence") -> "Figure":
        """A picture of the report: convergence, timeline, variables, importance, constraints or population."""
        from distevo.report.plots import plot

        return plot(self, kind)

    def __repr__(self) -> str:
        rows = (f"{name:>8}: {text.replace(chr(10), chr(10) + ' ' * 10)}" for name, text in self._rows())
        return "\n".join(rows)

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left;white-space:pre-wrap">'
        rows = (f"<tr><th>{name}</th>{cell}{html.escape(text)}</td></tr>" for name, text in self._rows())
        return f"<table>{''.join(rows)}</table>"

    def _counts(self) -> str:
        states = Counter(trial.state for trial in self.trials)
        return ", ".join(f"{states[state]:,} {state}" for state in State if states[state]) or "no trials"

    def _rows(self) -> list[tuple[str, str]]:
        rows: list[tuple[str, Any]] = [
            ("success", self.success),
            ("fun", f"{self.fun:.8g}"),
            ("x", point_text(self.x)),
            ("nfev", f"{self.nfev:,} ({self._counts()})"),
            ("elapsed", clock_text(self.elapsed)),
            ("message", self.message),
        ]
        return [(name, printable(str(text), keep="\n")) for name, text in rows]


def _message(stopped: str, best: Trial | None, trials: list[Trial]) -> str:
    if best is not None:
        return stopped if best.feasible else f"{stopped} No point met the constraints: x breaks them least."
    failed = next((trial for trial in trials if trial.error), None)
    if failed is None:
        return f"{stopped} No result: no evaluation finished."
    return f"{stopped} No result: every evaluation failed.\nTrial {failed.number}: {failed.error}"
