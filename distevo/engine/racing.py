"""With cases or fidelities, a race stands between the search and the run, and chooses the parts to evaluate."""

import math
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace

from distevo import tuning
from distevo.algorithms.allowed.sampling import SampledRegion
from distevo.algorithms.creation import create_search
from distevo.algorithms.racing.race import Race
from distevo.algorithms.search import Outlook
from distevo.engine.proposers import Key, Proposal, SearchProposer
from distevo.problem.conditions import Part
from distevo.problem.costs import Costs
from distevo.problem.goal import Score
from distevo.problem.record import Checkpoint, Generation, Record, Roughness
from distevo.problem.response import ENDED, SET_ASIDE, Response, State
from distevo.problem.trial import Trial, by_part, packed_vector, paid_evaluations, part_of, response_of, vector_of
from distevo.support.arrays import Array
from distevo.surrogate.numerics import one_thread


class RacingProposer(SearchProposer):
    """The search proposes designs, and is told estimates of their scores, which are revised as the models learn.

    What it concludes from estimates is not the run's to keep, so it gives no checkpoint, roughness or generations.
    """

    def __init__(
        self, record: Record, region: SampledRegion | None, outlook: Outlook, reproducible: bool, costs: Costs
    ) -> None:
        super().__init__(record, region, None, replace(outlook), False, False, bool)
        self._outlook, self._costs, self._most_evals = outlook, costs, record.settings.budget.evals
        self._race = Race(record.goal, self._context, costs, self._score_verdict)
        self._level = self._race.trust.level  # of the search's results
        self._asked: Counter[str | None] = Counter()  # by fidelity
        self._is_idle = False
        # In a reproducible run, a result is heard once so many times its cost has been asked for after it.
        self._delay = tuning.RACING_LAG * (outlook.workers - 1) + 1 if reproducible else 0
        self._due: dict[Key, float] = {}
        self._arrived: dict[Key, Response] = {}

    def retrace(self, record: Record) -> bool:
        """Think a reproducible run through again, and return whether that has led to the stored evaluations."""
        stored = {(trial.number, part): each for trial in record.trials for part, each in by_part(trial).items()}
        if record.inherited or len(stored) > tuning.MOST_RETRACED or any(each.source for each in stored.values()):
            return False
        self._queue_starts(record)
        count = 0
        while stored and self.ready() and (proposal := self.ask(count)):
            number, count = proposal.number, max(count, proposal.number + 1)
            keys = [(number, part) for part in proposal.parts]
            if not stored.keys() >= {*keys} or proposal.vector.tobytes() != packed_vector(record.trials[number]):
                return False
            for key in keys:
                if (evaluation := stored.pop(key)).state in ENDED:
                    self._arrived[key] = response_of(evaluation)
        return not stored

    def take_over(self, record: Record, unsent: Container[Key]) -> None:
        """Begin from all the stored results at once. The `unsent` evaluations are yet to be made, or made again."""
        self.introduce(record.trials)
        self._queue_starts(record)
        parts = set(record.problem.conditions.parts)
        for trial in record.trials:
            paid = (each for each in paid_evaluations(trial) if (trial.number, part_of(each)) not in unsent)
            self._asked.update(each.fidelity for each in paid)
            is_out = trial.outside or trial.state in SET_ASIDE
            design = None if is_out else self._race.enter(trial.number, vector_of(trial))
            for part, evaluation in by_part(trial).items():
                if design and part in parts and (evaluation.state not in ENDED or (trial.number, part) in unsent):
                    design.pending.add(part)
                    self._note_asked(trial.number, [part])
                elif design and part in parts and evaluation.state is not State.PRUNED:  # as before an amendment
                    self._race.hear(design, part, response_of(evaluation))
        with one_thread(strict=False):
            self._race.resume()
        self._begin_search()

    def ask(self, number: int) -> Proposal | None:
        race = self._race
        with one_thread(strict=False):
            self.ready()
            order = race.follow_up(is_last=self._look_ahead())
            self._inform_search()
            is_users = bool(self._starts)
            if not (order or self._novelty.is_exhausted) and (vector := self.propose(number)) is not None:
                order = race.begin(race.enter(number, vector), is_users)
        if not (order := order or race.leftover()):
            self._is_idle = not any(design.pending for design in race.designs.values())
            return None
        self._note_asked(order.design.number, order.parts)
        return Proposal(order.design.number, order.design.vector, order.parts)

    def hear(self, trial: Trial, part: Part) -> None:
        self._is_idle = False
        if (trial.number, part) in self._due:
            self._arrived[trial.number, part] = response_of(by_part(trial)[part])

    def tell(self, trial: Trial) -> None:
        return

    def ready(self) -> bool:
        """Pass on the results that are due, and return whether none of those is still to come."""
        due = list(self._arrived)
        if self._delay:  # with no new point to ask for, no more would ever fall due
            spent = math.inf if self._novelty.is_exhausted else self._spent
            due = sorted((key for key, time in self._due.items() if time <= spent), key=self._due.__getitem__)
        for number, part in due:
            if (number, part) not in self._arrived:
                return False
            del self._due[number, part]
            self._race.hear(self._race.designs[number], part, self._arrived.pop((number, part)))
        return True

    def has_heard(self, key: Key) -> bool:
        return key not in self._due

    def hopefuls(self) -> Container[int]:
        return self._race.hopefuls | {number for number, _ in self._due}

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

    @property
    def _spent(self) -> float:
        """Count what has been asked for, in true evaluations. It is rounded, so that its order does not matter."""
        return round(sum(count * self._costs[fidelity] for fidelity, count in self._asked.items()), 6)

    def _note_asked(self, number: int, parts: Sequence[Part]) -> None:
        for part in parts:
            self._due[number, part] = self._spent + self._delay * self._costs[part.fidelity] - 1e-5
            self._asked[part.fidelity] += 1

    def _look_ahead(self) -> bool:
        """Tell the race and the search how much is left. Return whether it is needed to complete the best designs."""
        outlook, own, spent, cases = self._outlook, self._context.outlook, self._spent, len(self._true_parts)
        rounds = outlook.seconds_left / seconds if (seconds := self._costs.true_seconds) else math.inf
        left = max(0.0, min(self._most_evals - spent, (rounds - 0.5) * outlook.workers))
        own.effort, own.workers = outlook.effort, outlook.workers
        own.horizon = max(1.0, self._search.asked + left / self._race.cost_of_scouting) if left < math.inf else None
        self._race.progress = max(spent / (spent + left or 1), min(1, spent / cases / tuning.PROBATION) / 2)
        last_rounds = tuning.LAST_ROUNDS + tuning.LAST_ROUNDS_PER_DOUBLING * math.log2(cases) + cases / outlook.workers
        return rounds < last_rounds or self._most_evals - spent <= tuning.LAST_DESIGNS * cases + 1

    def _inform_search(self) -> None:
        race = self._race
        if race.trust.level != self._level:
            race.take_settled()
            self._begin_search()
        for design in race.take_settled():
            if design.number in self._children or design in race.informative():
                self._report(design.number, design.vector, design.score)
        if revisions := race.take_revisions():
            self._search.revise(revisions)
            for number in self._unasked.keys() & race.designs.keys():
                self._report(number, race.designs[number].vector, race.designs[number].score)

    def _begin_search(self) -> None:
        self._level, self._children = self._race.trust.level, {}
        self._search = create_search(None, self._context)
        self._unasked = {design.number: (design.vector, design.score) for design in self._race.informative()}

    def _score_verdict(self, vector: Array, verdict: Response) -> Score:
        return self._score(Trial(0, vector.tobytes(), self._space, self._goal.objective_names, verdict))
