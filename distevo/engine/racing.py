"""With cases or fidelities, a race stands between the search and the run, and chooses the parts to evaluate."""

import math
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace

from distevo import tuning
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.creation import create_search
from distevo.algorithms.search import Outlook
from distevo.engine.proposers import Proposal, SearchProposer
from distevo.problem.conditions import Part
from distevo.problem.costs import Costs
from distevo.problem.goal import NO_SCORE, Score
from distevo.problem.joining import joined
from distevo.problem.judging import judged
from distevo.problem.record import Checkpoint, Generation, Record, Roughness
from distevo.problem.response import ENDED, Response, State
from distevo.problem.trial import Trial, by_part, packed_vector, paid_evaluations, response_of, vector_of
from distevo.support.arrays import Array


class RacingProposer(SearchProposer):
    """The search proposes designs, and is told estimates of their scores, which are revised as the models learn.

    A resumed run does not replay it. It begins from all the results at once.
    """

    def __init__(
        self,
        record: Record,
        region: SampledRegion | None,
        outlook: Outlook,
        reproducible: bool,
        costs: Costs,
        unsent: Sequence[tuple[int, Part]],
    ) -> None:
        from distevo.algorithms.racing.race import Race  # SciPy, which is slow to import

        super().__init__(record, region, None, replace(outlook), False, False, lambda _: True)
        self._outlook, self._costs, self._unsent, self._budget = outlook, costs, unsent, record.settings.budget
        self._race = Race(record.goal, self._context, costs, self._score_verdict)
        self._level = self._race.level  # of the search's results
        self._asked: Counter[str | None] = Counter()  # by fidelity
        self._is_idle = False
        # An evaluation is heard once so many times its own cost has been asked for after it, and no sooner.
        self._delay = tuning.RACING_LAG * (outlook.workers - 1) + 1 if reproducible else None
        self._due: dict[tuple[int, Part], float] = {}
        self._arrived: dict[tuple[int, Part], Response] = {}

    @property
    def hopefuls(self) -> Container[int]:  # type: ignore[override]
        return self._race.hopefuls

    @property
    def is_exhausted(self) -> bool:
        return self._is_idle

    @property
    def roughness(self) -> Roughness | None:
        return None

    def checkpoint(self) -> Checkpoint | None:
        return None

    def new_generations(self) -> list[Generation]:
        return []

    def think_ahead(self) -> None:
        return

    def replay(self, record: Record, retried: Container[int]) -> None:
        self.introduce(record.trials)
        parts = set(record.problem.conditions.parts)
        for trial in record.trials:
            self._asked.update(evaluation.fidelity for evaluation in paid_evaluations(trial))
            if trial.outside:
                continue
            design = self._race.enter(trial.number, vector_of(trial))
            for part, evaluation in by_part(trial).items():
                if part in parts and (evaluation.state not in ENDED or (trial.number, part) in self._unsent):
                    design.pending.add(part)
                    self._note_asked(trial.number, [part])
                elif part in parts:
                    self._race.hear(design, part, response_of(evaluation))
        self._queue_starts(record)
        with self._race.thinking():
            self._race.resume()
            self._begin_search()

    def ask(self, number: int) -> Proposal | None:
        race = self._race
        with race.thinking():
            self.ready()
            order = race.follow_up(self._stage())
            self._inform_search()
            is_users = bool(self._starts)
            if not order and not self._novelty.is_exhausted and (vector := self.propose(number)) is not None:
                design = race.enter(number, vector)
                order = design, race.first_parts(design, is_users)
            if not (order := order or race.confirmation(is_forced=True)):
                self._is_idle = not any(design.pending for design in race.designs.values())
                return None
        self._note_asked(order[0].number, order[1])
        return Proposal(order[0].number, order[0].vector, order[1])

    def hear(self, trial: Trial, part: Part) -> None:
        self._is_idle = False
        if trial.number in self._race.designs:
            self._arrived[trial.number, part] = response_of(by_part(trial)[part])

    def tell(self, trial: Trial) -> None:
        return

    def ready(self) -> bool:
        """Pass on the results that are due, in a fixed order. Return whether none of them is still to come."""
        spent = self._spent()
        due = sorted((key for key, time in self._due.items() if time <= spent), key=self._due.__getitem__)
        for key in due if self._delay else list(self._arrived):
            if key not in self._arrived:
                return False
            self._due.pop(key, None)
            self._race.hear(self._race.designs[key[0]], key[1], self._arrived.pop(key))
        return True

    def _spent(self) -> float:
        return round(sum(count * self._costs[fidelity] for fidelity, count in self._asked.items()), 6)

    def _note_asked(self, number: int, parts: Sequence[Part]) -> None:
        for part in parts:
            self._due[number, part] = self._spent() + (self._delay or 0) * self._costs[part.fidelity] - 1e-5
            self._asked[part.fidelity] += 1

    def _stage(self) -> "Stage":
        from distevo.algorithms.racing.race import Stage

        outlook, own, spent, cases = self._outlook, self._context.outlook, self._spent(), len(self._true_parts)
        rounds = outlook.seconds_left / (self._costs.true_seconds or 1e-300)
        left = min(self._budget.evals - spent, (rounds - 0.5) * outlook.workers)
        own.effort, own.workers = outlook.effort, outlook.workers
        if left < math.inf:
            per_design = (
                tuning.SCOUTED_CASES(cases)
                * self._costs[self._level]
                / tuning.SCOUTING_SHARE[self._level != self._true_parts[0].fidelity]
            )
            own.horizon = max(1.0, self._search.asked + max(0.0, left) / per_design)
        last_rounds = tuning.LAST_ROUNDS[cases > 1] + cases / outlook.workers
        is_last = rounds < last_rounds or self._budget.evals - spent <= tuning.LAST_DESIGNS * cases + 1
        return Stage(spent / (spent + max(left, 1e-9)) if left < math.inf else 0.5, is_last)

    def _inform_search(self) -> None:
        if self._race.level != self._level:
            self._begin_search()
        for design in self._race.take_settled():
            if design.number in self._children or any(part.fidelity == self._level for part in design.results):
                self._report(design.number, design.vector, design.score or NO_SCORE)
        if revisions := self._race.revisions():
            self._search.revise(revisions)

    def _begin_search(self) -> None:
        """Begin a search from the designs that have been evaluated at the race's present fidelity, or a finer one."""
        self._level, self._children = self._race.level, {}
        self._search = create_search(None, self._context)
        self._unasked = {each.number: (each.vector, each.score or NO_SCORE) for each in self._race.scouted()}

    def _score_verdict(self, vector: Array, verdict: Response) -> Score:
        return self._score(Trial(0, vector.tobytes(), self._space, self._goal.objective_names, verdict))


def worth_completing(record: Record) -> list[Trial]:
    """Return the pruned trials that a search without a race completes first, from the most promising on.

    A sweep completes them all. Each is ranked as if the parts that it lacks were like its finest.
    """
    goal, conditions = record.goal, record.problem.conditions

    def rank(trial: Trial) -> tuple[float, float]:
        done = {part: response_of(each) for part, each in by_part(trial).items() if each.state is State.DONE}
        if not (known := [done[part] for part in reversed(conditions.parts) if part in done]):
            return NO_SCORE.rank
        finest = {part.case: done[part] for part in conditions.parts if part in done}
        likely = joined({part.case: finest.get(part.case, known[0]) for part in conditions.true_parts})
        return goal.score(judged(goal, packed_vector(trial), likely)).rank

    trials = sorted((t for t in record.trials if t.state in (State.DONE, State.PRUNED) and not t.outside), key=rank)
    return [
        trial for trial in trials[: None if goal.is_sweep else tuning.COMPLETED_FIRST] if trial.state is State.PRUNED
    ]
