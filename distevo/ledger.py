"""A run's trials. Each result goes to the journal first, and only then to the search."""

import logging
import os
import secrets
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from distevo import checks
from distevo._types import Array
from distevo.algorithms.search import Outlook
from distevo.algorithms.settings import resolve
from distevo.fingerprints import Fingerprint
from distevo.journal.writer import Journal
from distevo.outcomes import Ending
from distevo.proposer import Proposer
from distevo.result import About, Result
from distevo.space import Space
from distevo.text import printable
from distevo.trial import ENDED, NO_SCORE, Generation, State, Trial, score

log = logging.getLogger("distevo")


class Ledger:
    """Construction checks the arguments and reads the journal; `begin` starts the search."""

    def __init__(
        self,
        space: Any,
        algorithm: Any = "auto",
        *,
        x0: Any = None,
        seed: int | None = None,
        maximize: bool = False,
        noisy: bool = False,
        reproducible: bool = False,
        run_dir: str | os.PathLike[str] | None = None,
        depends_on: Any = None,
        repeats: bool = False,
    ) -> None:
        """`repeats` lets a point be evaluated twice, although the objective is not noisy."""
        self.space = space if isinstance(space, Space) else Space(space)
        self._settings = resolve(algorithm)
        self._starts = _starting_points(self.space, x0)
        self.reproducible = checks.flag("reproducible", reproducible)
        self.about = About(
            algorithm=repr(self._settings) if self._settings else "auto",
            seed=secrets.randbits(48) if seed is None else checks.whole_number("seed", seed, 0),
            maximize=checks.flag("maximize", maximize),
            noisy=checks.flag("noisy", noisy),
        )
        self._repeats = repeats or self.about.noisy
        self.trials: list[Trial] = []
        self.generations: list[Generation] = []
        self.unsent: deque[Trial] = deque()  # asked for earlier, and still to be evaluated
        self.best: Trial | None = None
        self.best_score = NO_SCORE
        self.nfev = self.failures = 0
        self.cpu = 0.0
        self._has_lost_info = False

        self.journal = None if run_dir is None else Journal(run_dir, self.space, self.about, Fingerprint.of(depends_on))
        if self.journal and (stored := self.journal.stored):
            self.trials, self.generations = stored.trials, stored.generations
            self.about.elapsed, self.about.memo = stored.about.elapsed, stored.about.memo
            self.about.seed = stored.about.seed if seed is None else self.about.seed

    def begin(self, workers: int, horizon: float | None) -> None:
        about = self.about
        about.workers = workers
        self.outlook = Outlook(workers, horizon)
        self.proposer = Proposer(self.space, self._settings, about.seed, self.outlook, self._repeats, self.reproducible)
        self._replay()
        self.proposer.start_from(self._starts)

    def can_ask(self) -> bool:
        return bool(self.unsent) or (not self.proposer.exhausted and self.proposer.ready())

    def ask(self) -> Trial | None:
        if self.unsent:
            trial = self.unsent.popleft()
            trial.state, trial.finished = State.RUNNING, None
            return trial
        values = None if self.proposer.exhausted else self.proposer.propose()
        if values is None:
            return None
        self.trials.append(Trial(len(self.trials), values, self.space))
        return self.trials[-1]

    def save(self, trials: Collection[Trial] = ()) -> None:
        if self.journal:
            self._gather_generations()
            screen = self.proposer.search.screen
            self.about.memo = screen.memo if screen else None
            self.journal.write(trials, self.generations, self.about)

    def record(self, endings: list[tuple[Trial, Ending]]) -> None:
        for trial, ending in endings:
            trial.state, trial.value, trial.constraints, trial._info, trial.error = ending[:5]
        if self.journal:
            self.save([trial for trial, _ in endings])
        for trial, ending in endings:
            if ending.printed and self.journal:
                self.journal.logs.keep(trial.number, ending.printed)
            if ending.losses and not self._has_lost_info:
                self._has_lost_info = True
                losses = printable("; ".join(ending.losses))
                log.warning("distevo: in trial %d, %s. Later losses will not be reported.", trial.number, losses)
            if trial.state in ENDED:
                self._count(trial)
                if ending.files and self.journal:
                    self.journal.keep_files(trial.number, ending.files, trial is self.best)

    def result(self) -> Result:
        self._gather_generations()
        return Result.of(self.space, self.trials, self.generations, self.about)

    def close(self) -> None:
        if self.journal:
            self.journal.close()

    def _count(self, trial: Trial) -> None:
        ranked = score(trial, self.about.maximize)
        self.nfev += 1
        self.cpu += trial.cpu
        if ranked is NO_SCORE:
            self.failures += 1
        elif ranked[:2] < self.best_score[:2]:
            self.best, self.best_score = trial, ranked
        self.proposer.tell(trial.number, ranked)

    def _replay(self) -> None:
        """Put the search through the stored trials as if it had proposed them, whichever search did."""
        search = self.proposer.search
        memo = self.about.memo
        search.thinking = False
        for trial in self.trials:
            if search.screen and memo and trial.number == memo.get("asks"):
                search.screen.restore(memo)
                search.thinking = True
            self.proposer.propose(known=np.frombuffer(trial._values))
            if trial.state in ENDED:
                self._count(trial)
            else:
                trial.state = State.CANCELLED
                self.unsent.append(trial)
        search.thinking = True
        # The journal has the generations as they were, which a replay in order only approximates.
        stored_until = self.generations[-1].evals if self.generations else -1
        self._gathered = sum(entry.evals <= stored_until for entry in search.generations)

    def _gather_generations(self) -> None:
        for entry in self.proposer.search.generations[self._gathered :]:
            flip = self.about.maximize and entry.best is not None
            self.generations.append(entry._replace(best=-(entry.best or 0.0)) if flip else entry)
            self._gathered += 1


def _starting_points(space: Space, x0: Any) -> list[Array]:
    if x0 is None:
        return []
    try:
        if space.named:
            several = isinstance(x0, list | tuple) and all(isinstance(point, Mapping) for point in x0)
        else:
            several = np.ndim(x0) == 2
        return [space.parse(point) for point in (x0 if several else [x0])]
    except ValueError as error:
        raise ValueError(f"x0: {error}") from None
