"""A design's robustness is checked by more evaluations, which join the run that it came from."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from distevo.engine.history import History
from distevo.engine.plan import Plan
from distevo.problem.budget import Budget
from distevo.problem.record import Record
from distevo.problem.trial import paid_evaluations
from distevo.report.parts import costs_of
from distevo.results.result import Result
from distevo.support.arrays import Array
from distevo.support.text import counted, point_text


@dataclass
class Check:
    """A check remembers how a run was evaluated. With a folder, it goes on from the journal as that then stands."""

    plan: Plan
    drive: Callable[[Plan, History], Result]
    run: Record | Path

    def __call__(self, design: Array, max_evals: int) -> tuple[Record, int]:
        """Sample round a design until the model is sure of it. Return the run, and the evaluations that this took."""
        from distevo.uncertainty.assessment import is_in_doubt  # SciPy, which is slow to import

        plan = replace(self.plan, checked=design, amend=False, retry_failed=False, reproducible=False)
        with closing(plan.open_history(self.run) if isinstance(self.run, Path) else History(self.run)) as history:
            before = history.snapshot()
            if not is_in_doubt(before, design):
                return before, 0
            budget = Budget(evals=math.ceil(round(costs_of(before).spent, 6)) + max_evals)
            result = self.drive(replace(plan, budget=budget), history)
            spent = result.nfev - sum(len(paid_evaluations(trial)) for trial in before.trials)
            where = point_text(before.space.present(design))
            history.end_check(before, f"The robustness of {where} was checked by {counted(spent, 'more evaluation')}.")
        self.run = history.folder or history.snapshot()
        if result.interrupted:
            raise KeyboardInterrupt
        return history.snapshot(), spent
