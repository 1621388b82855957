"""A race decides which parts of which designs are worth evaluating. It spends in two ways.

- Scouting tries the search's designs at the cheapest fidelity that can be trusted. Each gets its most telling case, and
  more only while it may be the best and their doubt matters. The search is then told an estimate.
- Confirming gives the most promising design its true parts. That yields the answer, and keeps the estimates honest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distevo import tuning
from distevo.algorithms.racing.design import Design, leaders, ranked
from distevo.algorithms.racing.estimates import Estimator
from distevo.algorithms.racing.odds import Odds
from distevo.algorithms.racing.trust import Trust
from distevo.algorithms.search import Context
from distevo.problem.conditions import Part
from distevo.problem.costs import Costs
from distevo.problem.goal import NO_SCORE, Goal, Score
from distevo.problem.joining import joined
from distevo.problem.judging import judged
from distevo.problem.response import Response, State
from distevo.support.arrays import Array
from distevo.surrogate.features import Features
from distevo.surrogate.numerics import squared_norms


class Order(NamedTuple):
    """An `Order` names the parts of a design to evaluate next."""

    design: Design
    parts: list[Part]


class Race:
    """A `Race` holds the designs with their results so far, and gives the orders."""

    def __init__(self, goal: Goal, context: Context, costs: Costs, score: Callable[[Array, Response], Score]) -> None:
        """`score` scores a verdict at a vector."""
        self._goal, self._conditions, self._true_parts = goal, goal.conditions, goal.conditions.true_parts
        self._context, self._costs, self._score = context, costs, score
        self._features, self._estimator = Features(context.space), Estimator(goal, score)
        self.trust = Trust(goal, costs, self._estimator)
        self.designs: dict[int, Design] = {}
        self.progress = 0.0  # the share of the budget that has been spent
        self._scouted: dict[Design, None] = {}  # whose scouting has not ended
        self._settled: list[Design] = []
        self._credit = 0.0  # for confirming, in true evaluations
        self._wholes = self._decisions = 0  # the designs that have been sent whole, and a count for random streams
        self._unfitted = 0.0  # results since the latest fit
        self._has_new_pair = self._has_revisions = False

    @property
    def hopefuls(self) -> set[int]:
        """Return the numbers of the designs that it may yet complete."""
        return {number for number, design in self.designs.items() if not (design.is_final or design.is_retired)}

    @property
    def cost_of_scouting(self) -> float:
        """Return about how much is spent for each design of the search, in true evaluations."""
        if self._is_plain:
            return 1.0
        cases = len(self._true_parts) ** tuning.SCOUTED_CASES_EXPONENT
        return float(cases * self._effective_cost / (1 - np.mean(self._confirming_shares)))

    def enter(self, number: int, vector: Array) -> Design:
        point = self._context.space.encode(vector)
        self.designs[number] = design = Design(number, vector, point, self._features(point[None])[0])
        return design

    def hear(self, design: Design, part: Part, response: Response) -> None:
        """Take in the result of an evaluation."""
        design.pending.discard(part)
        design.results[part] = response
        true = {each.case: design.results[each] for each in self._true_parts if each in design.results}
        is_true = part.fidelity == self._conditions.truth
        if not design.is_final and is_true and (response.state is not State.DONE or len(true) == len(self._true_parts)):
            whole = joined(true) if response.state is State.DONE else response
            design.is_final = True
            design.score = self._score(design.vector, judged(self._goal, design.vector.tobytes(), whole))
        self._estimator.read(design, part, self.designs.values())
        self._has_new_pair |= design.is_final and len(self._conditions.levels) > 1
        self._unfitted += np.inf if design.is_final and self.trust.scouts_coarsely else 1

    def resume(self) -> None:
        """Estimate the designs that an earlier run has left. If none is complete, the best are completed first."""
        self._scouted = dict.fromkeys(design for design in self.designs.values() if design.pending)
        for _ in range(2):  # the first fit finds the best design, round which to fit
            self._unfitted = np.inf
            self._learn()
            for design in self.designs.values():
                design.is_retired = False
        self._wholes = len(self.designs)
        if self.designs and not any(design.is_final for design in self.designs.values()):
            self._credit = tuning.FIRST_COMPLETE * len(self._true_parts)

    def follow_up(self, is_last: bool) -> Order | None:
        """Return more parts of a design that it has, or None if a new design is worth more.

        In the last stretch of the budget it confirms whatever has a chance.
        """
        self._learn()
        for design in [design for design in self._scouted if design.is_final or not design.pending]:
            if not design.is_final and (order := self._next_parts(design)):
                return order
            del self._scouted[design]
            self._settled.append(design)
        return self._confirmation() if is_last or self._credit > 0 else None

    def begin(self, design: Design, is_users: bool) -> Order:
        """Return the parts with which a new design begins. The first few, and the user's own, get all."""
        self._scouted[design] = None
        can_race = self._context.outlook.has_time_to_model and not self._is_plain
        if is_users or self._wholes < tuning.FIRST_COMPLETE or not can_race:
            return self._whole(design)
        parts = self._conditions.parts_at(self.trust.level)
        if len(parts) > 1 and self._estimator.is_fitted:
            parts = [self._odds(self._ranking()).most_telling(design, parts)[0]]
        return self._scouting(design, parts)

    def leftover(self) -> Order | None:
        """Return the best design that is not complete, for when the search has no new one."""
        designs = (*self._ranking(), *self.designs.values())
        return next((self._whole(design) for design in designs if not (design.is_final or design.pending)), None)

    def take_settled(self) -> list[Design]:
        """Return the designs whose scouting has ended since the last call."""
        settled, self._settled = self._settled, []
        return settled

    def take_revisions(self) -> dict[bytes, Score]:
        """Return the scores by point, if they have changed since the last call."""
        designs, self._has_revisions = self.designs.values() if self._has_revisions else (), False
        return {design.point.tobytes(): design.score for design in designs}

    def informative(self) -> list[Design]:
        """Return the designs that have been scouted at the present fidelity, or at a finer one."""
        levels = self._conditions.levels[self._conditions.levels.index(self.trust.level) :]
        settled = (design for design in self.designs.values() if design not in self._scouted)
        return [design for design in settled if any(part.fidelity in levels for part in design.results)]

    @property
    def _is_plain(self) -> bool:
        """Return whether one evaluation completes a design, so that there is nothing to estimate."""
        return not self.trust.scouts_coarsely and len(self._true_parts) == 1

    @property
    def _effective_cost(self) -> float:
        return max(self._costs[self.trust.level], tuning.CHEAPEST_SCOUTING)

    @property
    def _confirming_shares(self) -> tuple[float, float]:
        """Return the share of the spending that confirms, at the start of the budget and at its end."""
        needs_many = self.trust.scouts_coarsely or self._context.objectives > 1
        return tuning.CONFIRMING_SHARES_IF_COARSE if needs_many else tuning.CONFIRMING_SHARES

    def _ranking(self) -> list[Design]:
        return ranked((each for each in self.designs.values() if each not in self._scouted), self._context.objectives)

    def _candidates(self, ranking: list[Design]) -> list[Design]:
        return leaders(
            [each for each in ranking if not (each.is_final or each.pending or each.is_retired)], tuning.CANDIDATES
        )[: 2 * tuning.CANDIDATES]

    def _odds(self, ranking: list[Design]) -> Odds:
        self._decisions += 1
        return Odds(self._estimator, ranking, self._context.objectives, self._context.rng("race", self._decisions))

    def _learn(self) -> None:
        """Review the fidelities, fit the models and estimate every design anew, as far as each is due."""
        designs, level = list(self.designs.values()), self.trust.level
        if self._has_new_pair and self.trust.companions():
            self.trust.review(designs)
        self._has_new_pair = False
        interval = max(tuning.PART_REFIT_INTERVAL, len(self._true_parts) / 2, len(designs) / tuning.DESIGNS_PER_REFIT)
        interval = (interval if self._estimator.is_fitted else 1) / self._context.outlook.effort
        if not designs or (self._unfitted < interval and level == self.trust.level):
            return
        ranking, self._unfitted = self._ranking(), 0
        if not self._is_plain:
            self._estimator.fit(designs, self.trust.level, (ranking or designs)[0].place)
            self._estimate([design for design in designs if design.results and design not in self._scouted])
            self._has_revisions = True
            self._retire(designs)
        if len(designs) > 2 * tuning.DESIGNS_KEPT and ranking:
            self._forget(ranking)

    def _retire(self, designs: list[Design]) -> None:
        """Give up the older designs that have true parts and no prospects, so that their files need not be kept."""
        candidates = set(self._candidates(self._ranking()))
        for design in designs[: -tuning.CANDIDATES]:
            if not (design in candidates or design.pending or design in self._scouted):
                design.is_retired = not design.results.keys().isdisjoint(self._true_parts)

    def _forget(self, ranking: list[Design]) -> None:
        complete = [design for design in ranking if design.is_final]
        kept = {*leaders(complete, tuning.DESIGNS_KEPT // 2), *ranking[: tuning.DESIGNS_KEPT // 2]}
        kept |= {*self._scouted, *list(self.designs.values())[-tuning.DESIGNS_KEPT // 2 :]}
        self.designs = {number: each for number, each in self.designs.items() if each in kept or each.pending}

    def _estimate(self, designs: list[Design]) -> None:
        if (designs := [design for design in designs if not design.is_final]) and self._estimator.is_fitted:
            for design, score in zip(designs, self._estimator.scores(designs), strict=True):
                design.score = NO_SCORE if self._is_doomed(design) else score

    def _next_parts(self, design: Design) -> Order | None:
        """Estimate a design whose latest part has come in, and order the next one if that is worth having."""
        if self._is_plain:
            return None
        if not self._estimator.is_fitted or design.has_failed(self._true_parts):  # only the goal can tell
            return self._whole(design)
        self._estimate([design])
        scouting = self._conditions.parts_at(self.trust.level)
        if design.has_failed(scouting):
            return self._whole(design) if self._is_failure_to_be_checked(design) else None
        if design.score is NO_SCORE or not (parts := design.lacks(scouting)):
            return None
        odds = self._odds(ranking := self._ranking())
        if (odds.leads([design], leaders(ranking, 1)) > 0).mean() < tuning.HOPEFUL:
            return None
        part, doubt = odds.most_telling(design, parts)
        return self._scouting(design, [part]) if doubt > tuning.TELLING_DOUBT else None

    def _coarse_failures(self) -> list[Design]:
        parts = self._conditions.parts_at(self.trust.level) if self.trust.scouts_coarsely else []
        return [design for design in self.designs.values() if design.has_failed(parts)]

    def _is_failure_to_be_checked(self, design: Design) -> bool:
        """Return whether to try the truth for a design whose coarse evaluation has failed. Ever fewer are tried."""
        alike = self._coarse_failures()
        return len(alike) >= 1 << sum(each.is_final or bool(each.pending) for each in alike)

    def _is_doomed(self, design: Design) -> bool:
        """Return whether a design has failed at a coarse fidelity, and so has the nearest such design at the truth."""
        if len(design.readings) == len(design.results):
            return False
        tried = (each for each in self._coarse_failures() if each.is_final)
        nearest = min(tried, key=lambda each: float(np.linalg.norm(each.place - design.place)), default=None)
        return nearest is not None and nearest.score is NO_SCORE

    def _confirmation(self) -> Order | None:
        """Order the true parts of the design that is expected to gain most over those that have them, or soon will."""
        ranking = self._ranking()
        if self._is_plain or not (self._estimator.is_fitted and (candidates := self._candidates(ranking))):
            return None
        complete = leaders([design for design in ranking if design.is_final], 1)
        under_way = [design for design in ranking if design.pending and not design.is_final]
        leads = (odds := self._odds(ranking)).leads(candidates, complete, under_way)
        gains = leads.clip(0).mean(axis=0)
        if not (gains.any() or self.trust.scouts_coarsely):  # whose models learn from nothing else
            self._credit = min(self._credit, 0) - 1
            return None
        row = int(gains.argmax() if gains.any() else leads.max(axis=0).argmax())
        design, parts = candidates[row], candidates[row].lacks(self._true_parts)
        if len(parts) > 1 and (leads[:, row] > 0).mean() < tuning.LIKELY and not self.trust.scouts_coarsely:
            order = _ordered(design, [odds.most_telling(design, parts)[0]])
        else:
            order = self._whole(design)
        self._credit -= sum(self._costs[part.fidelity] for part in order.parts)
        return order

    def _scouting(self, design: Design, parts: list[Part]) -> Order:
        share = float(np.interp(self.progress, (0, 1), self._confirming_shares))
        if self.trust.scouts_coarsely and self._is_crowded(design):  # only the truth has more to teach there
            share = self._confirming_shares[1]
        self._credit = min(self._credit, 1) + share / (1 - share) * self._effective_cost * len(parts)
        return _ordered(design, parts)

    def _is_crowded(self, design: Design) -> bool:
        others = np.array([each.place for each in self.designs.values() if each is not design])
        return bool(len(others)) and squared_norms(others - design.place).min() < tuning.CROWDED**2

    def _whole(self, design: Design) -> Order:
        self._wholes += 1
        levels = *self.trust.companions(), self._conditions.truth
        return _ordered(design, design.lacks(part for level in levels for part in self._conditions.parts_at(level)))


def _ordered(design: Design, parts: list[Part]) -> Order:
    design.pending.update(parts)
    return Order(design, parts)
