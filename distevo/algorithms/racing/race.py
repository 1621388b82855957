"""A race decides which parts of which designs are worth evaluating. It spends in two ways.

- Scouting tries the search's designs at the cheapest fidelity that can be trusted. Each gets its most telling case, and
  more only while it may be the best and their doubt matters. The search is then told an estimate.
- Confirming gives the most promising design its true parts. That yields the answer, and keeps the estimates honest.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from distevo import tuning
from distevo.algorithms.racing.estimates import Design, Estimator
from distevo.algorithms.search import Context, score_columns
from distevo.problem import pareto
from distevo.problem.conditions import Part
from distevo.problem.costs import Costs
from distevo.problem.goal import NO_SCORE, Goal, Score
from distevo.problem.joining import joined
from distevo.problem.judging import judged
from distevo.problem.response import Response, State
from distevo.support.arrays import Array
from distevo.surrogate.features import Features
from distevo.surrogate.numerics import one_thread


class Order(NamedTuple):
    """An `Order` names the parts of a design to evaluate next."""

    design: Design
    parts: list[Part]


class Stage(NamedTuple):
    """A `Stage` says how far the budget has got."""

    progress: float  # from 0 to 1
    is_last: bool  # what is left is needed to complete the best designs


class Race:
    """A `Race` holds the designs, their results so far, and the models that estimate the rest."""

    def __init__(self, goal: Goal, context: Context, costs: Costs, score: Callable[[Array, Response], Score]) -> None:
        self._goal, self._conditions, self._context, self._costs, self._score = (
            goal,
            goal.conditions,
            context,
            costs,
            score,
        )
        self._features, self._estimator = Features(context.space), Estimator(goal, score)
        self.designs: dict[int, Design] = {}
        self.level = self._conditions.levels[0]  # at which it scouts
        self.hopefuls: set[int] = set()
        self._scouted: dict[Design, None] = {}  # whose scouting has not ended
        self._settled: list[Design] = []
        self._credit = 0.0  # for confirming
        self._asks = self._unfitted = self._unrevised = self._begun = 0
        self._pairs: dict[str | None, int] = {}
        self._is_level_due = False

    def thinking(self) -> AbstractContextManager[None]:
        return one_thread(strict=False)

    def resume(self) -> None:
        """Estimate the designs of an earlier run. If none is complete, the best are completed first."""
        self.refit_if_due()
        self._scouted = dict.fromkeys(design for design in self.designs.values() if design.pending)
        self.estimate([design for design in self.designs.values() if design.readings])
        self._unfitted += 10**9 * bool(self.designs)
        if not any(design.is_final for design in self.designs.values()) and self.designs:
            self._credit = tuning.FIRST_COMPLETE * len(self._conditions.true_parts)

    def scouted(self) -> list[Design]:
        """Return the designs that have a score, from results at the present fidelity or a finer one."""
        levels = self._conditions.levels[self._conditions.levels.index(self.level) :]
        scored = (design for design in self.designs.values() if design.score and design not in self._scouted)
        return [design for design in scored if any(part.fidelity in levels for part in design.results)]

    def enter(self, number: int, vector: Array) -> Design:
        point = self._context.space.encode(vector)
        self.designs[number] = design = Design(number, vector, point, self._features(point[None])[0])
        return design

    def first_parts(self, design: Design, is_users: bool) -> list[Part]:
        """Return the parts with which a new design begins. The first few, and the user's own, get all."""
        conditions, self._begun = self._conditions, self._begun + 1
        self._scouted[design] = None
        finals = sum(each.is_final or not each.lacks(conditions.true_parts) for each in self.designs.values())
        if is_users or finals < tuning.FIRST_COMPLETE or not self._context.outlook.has_time_to_model:
            return self._whole(design)
        parts = conditions.parts_at(self.level)
        if len(parts) > 1 and self._estimator.is_fitted:
            parts = [parts[int(self._doubts(design, parts).argmax())]]
        return self._scouting(design, parts)

    def hear(self, design: Design, part: Part, response: Response) -> None:
        """Take in the result of an evaluation."""
        design.pending.discard(part)
        design.results[part] = response
        true = {each.case: design.results.get(each) for each in self._conditions.true_parts}
        if part.fidelity == self._conditions.truth and response.state is not State.DONE:
            self._finalise(design, response)
        elif not design.is_final and all(true.values()):
            self._finalise(design, joined({case: each for case, each in true.items() if each}))
        self._estimator.read(design, part, list(self.designs.values()))
        self._unfitted += 1
        self._unrevised += tuning.REVISION_INTERVAL if part.fidelity != self.level else 1
        self._is_level_due |= len(self._conditions.levels) > 1 and self._conditions.truth in {
            p.fidelity for p in design.results
        }

    def follow_up(self, stage: Stage) -> Order | None:
        """Return more parts of a design that it has, or None if a new design is worth more."""
        self._asks += 1
        self.refit_if_due()
        for design in [
            design for design in self._scouted if not design.pending & set(self._conditions.parts_at(self.level))
        ]:
            if parts := self._next_parts(design):
                return Order(design, parts)
            if design.is_final or not design.pending:
                del self._scouted[design]
                self._settled.append(design)
        share = 1.0 if stage.is_last else self._confirming_share(stage)
        self._rate = share / max(1 - share, 0.05)
        return self.confirmation(is_forced=False) if self._credit > 0 or stage.is_last else None

    def confirmation(self, is_forced: bool) -> Order | None:
        """Return the true parts of the design that is expected to gain most. Unless forced, it must have a chance."""
        true_parts, rng = self._conditions.true_parts, self._context.rng("confirm", self._asks)
        scored = [design for design in self.designs.values() if design.score not in (None, NO_SCORE)]
        is_open = [not each.is_final and bool(each.lacks(true_parts)) and not each.pending for each in scored]
        candidates = _best([each for each, may in zip(scored, is_open, strict=True) if may], tuning.CANDIDATES)
        self.hopefuls = {design.number for design in candidates}
        if not (candidates and self._estimator.is_fitted):
            return self._anything() if is_forced else None
        complete = _best([each for each in scored if each.is_final], tuning.RIVALS, with_front=True)
        under_way = [
            each for each in scored if each.pending & {*true_parts} and not each.lacks(true_parts) and not each.is_final
        ]
        merits = self._merits(candidates + complete + under_way, rng)
        own, rivals = merits[:, : len(candidates)], merits[:, len(candidates) :]
        is_lost = rng.random((len(merits), len(under_way))) < tuning.LOST_SHARE
        rivals[:, len(complete) :][is_lost] = merits.max() + 1
        leads = _leads(own, np.concatenate([rivals, np.full_like(merits[:, :1], merits.max() + 1)], axis=1))
        gains, chances = leads.clip(0).mean(axis=0), (leads > 0).mean(axis=0)
        if not gains.any() and not (is_forced or self.level != self._conditions.truth):
            return None
        row = int(gains.argmax() if gains.any() else leads.max(axis=0).argmax())
        design, parts = candidates[row], candidates[row].lacks(true_parts)
        if chances[row] < tuning.LIKELY and len(parts) > 1:
            parts = [parts[int(self._doubts(design, parts).argmax())]]
        else:
            parts = self._whole(design)
        self._credit -= sum(self._costs[part.fidelity] for part in parts)
        design.pending.update(parts)
        return Order(design, parts)

    def take_settled(self) -> list[Design]:
        """Return the designs whose scouting has ended since the last call. Each has a score."""
        settled, self._settled = self._settled, []
        return settled

    def revisions(self) -> dict[bytes, Score]:
        """Estimate every design anew if that is due, and return the scores by point."""
        if self._unrevised < tuning.REVISION_INTERVAL / self._context.outlook.effort or self._is_plain:
            return {}
        self._unrevised = 0
        self.refit_if_due()
        known = [design for design in self.designs.values() if design.score is not None and design not in self._scouted]
        self.estimate([design for design in known if design.score is not NO_SCORE])
        return {design.point.tobytes(): design.score for design in known if design.score}

    def estimate(self, designs: Sequence[Design]) -> None:
        if (open_ones := [design for design in designs if not design.is_final]) and self._estimator.is_fitted:
            for design, score in zip(open_ones, self._estimator.scores(open_ones), strict=True):
                design.score = score

    def refit_if_due(self) -> None:
        if self._is_level_due:
            self._choose_level()
        interval = (tuning.PART_REFIT_INTERVAL if self._estimator.is_fitted else 1) / self._context.outlook.effort
        if (
            self._unfitted >= interval or (self._unfitted and self._unrevised >= tuning.REVISION_INTERVAL)
        ) and not self._is_plain:
            self._unfitted, designs = 0, list(self.designs.values())
            best = _best([design for design in designs if design.score not in (None, NO_SCORE)], 1) or designs
            self._estimator.fit(designs, self.level, best[0].place)

    @property
    def _is_plain(self) -> bool:
        """Return whether every design is complete at once, so that there is nothing to estimate."""
        return self.level == self._conditions.truth and len(self._conditions.true_parts) == 1

    _rate = 0.0

    def _confirming_share(self, stage: Stage) -> float:
        first, last = tuning.CONFIRMING_SHARES[self.level != self._conditions.truth]
        return float(first + (last - first) * stage.progress)

    def _scouting(self, design: Design, parts: list[Part]) -> list[Part]:
        if self._is_plain:
            return self._whole(design)
        self._credit = min(self._credit, tuning.MOST_CREDIT) + self._rate * sum(
            self._costs[part.fidelity] for part in parts
        )
        design.pending.update(parts)
        return parts

    def _whole(self, design: Design) -> list[Part]:
        """Return the true parts that a design lacks, and those at the fidelities that are still on trial."""
        conditions = self._conditions
        levels = [level for level in conditions.levels[:-1] if level == self.level or self._is_on_trial(level)]
        parts = design.lacks([part for level in [*levels, conditions.truth] for part in conditions.parts_at(level)])
        design.pending.update(parts)
        return parts

    def _is_on_trial(self, level: str | None) -> bool:
        return self._pairs.get(level, 0) < np.clip(tuning.TRIAL_COST / self._costs[level], *tuning.TRIAL_PAIRS)

    def _finalise(self, design: Design, response: Response) -> None:
        design.is_final = True
        design.score = self._score(design.vector, judged(self._goal, design.vector.tobytes(), response))

    def _next_parts(self, design: Design) -> list[Part]:
        """Estimate a design whose latest part has come in, and return the next one if it is worth having."""
        conditions = self._conditions
        if design.is_final or design.pending:
            return []
        if any(map(design.has_failed, conditions.true_parts)) and isinstance(design.score, Score | None):
            return self._whole(design)
        self.estimate([design])
        if design.score is None or (any(map(design.has_failed, design.results)) and self._deserves_truth(design)):
            return self._whole(design)
        parts = design.lacks(conditions.parts_at(self.level))
        if not parts or design.score is NO_SCORE or self._chance(design) < tuning.HOPEFUL:
            return []
        doubts = self._doubts(design, parts)
        return self._scouting(design, [parts[int(doubts.argmax())]]) if doubts.max() > tuning.TELLING_DOUBT else []

    def _deserves_truth(self, design: Design) -> bool:
        """Return whether a design that has failed at a coarse fidelity is to be evaluated at the truth.

        It is if it looks good, or if that is the only way to learn what such a failure means. Otherwise it is taken to
        fare as the nearest such design did.
        """
        coarse = self._conditions.parts_at(self.level)
        alike = [each for each in self.designs.values() if each is not design and any(map(each.has_failed, coarse))]
        tried = [each for each in alike if each.is_final]
        if not tried:
            return not any(each.pending for each in alike)
        if min(tried, key=lambda each: float(np.linalg.norm(each.place - design.place))).score is NO_SCORE:
            if len(alike) >= 2 ** (len(tried) + 1) and not any(each.pending for each in alike):
                return True
            design.score = NO_SCORE
        return False

    def _chance(self, design: Design) -> float:
        """Return the chance that no other design beats this one."""
        others = [
            each
            for each in self.designs.values()
            if each is not design and each.score not in (None, NO_SCORE) and each not in self._scouted
        ]
        if not (rivals := _best(others, tuning.RIVALS, with_front=True)):
            return 1.0
        if self._context.objectives == 1:
            rivals = rivals[tuning.RIVAL_RANK :][:1] or rivals[-1:]
        merits = self._merits([design, *rivals], self._context.rng("chance", self._asks, design.number))
        return float((_leads(merits[:, :1], merits[:, 1:]) > 0).mean())

    def _doubts(self, design: Design, parts: Sequence[Part]) -> Array:
        """Return how much each part could change a design's standing, in spreads of the best designs."""
        count, scales, doubts = self._context.objectives, self._scales(), []
        for part in parts:
            rng = self._context.rng("doubt", self._asks, design.number)
            samples = self._estimator.samples([design], tuning.DOUBT_SAMPLES, rng, part)[:, 0]
            is_sound = np.isfinite(samples).all(axis=1)
            excess = samples[is_sound, count:].clip(-tuning.SLACK * scales[-1]).sum(axis=1, keepdims=True)
            spread = (
                (np.hstack([samples[is_sound, :count], excess]) / scales).std(axis=0).sum() if is_sound.any() else 0
            )
            doubts.append(spread + tuning.FAILURE_DOUBT * (1 - is_sound.mean()))
        return np.array(doubts)

    def _scales(self) -> Array:
        """Return the spread of each loss among the best designs, and then the usual violation of the latest."""
        scores = [each.score for each in self.designs.values() if each.score and np.isfinite(each.score.value)]
        if not scores:
            return np.ones(self._context.objectives + 1)
        best = _best(
            [each for each in self.designs.values() if each.score and np.isfinite(each.score.value)], tuning.SPREAD_RANK
        )
        losses = np.array([each.score.values for each in best if each.score])
        violations = [score.violation for score in scores[-tuning.SPREAD_RANK * 2 :] if score.violation]
        spreads = np.maximum(np.ptp(losses, axis=0), 1e-12 * np.abs(losses).max(axis=0) + 1e-300)
        return np.append(spreads, np.median(violations or [0.01]))

    def _merits(self, designs: Sequence[Design], rng: Generator) -> Array:
        """Return samples (samples, designs, objectives) of scaled losses, with the infeasible behind the feasible."""
        count, scales = self._context.objectives, self._scales()
        open_rows = [row for row, design in enumerate(designs) if not design.is_final]
        violations, losses = score_columns([design.score or NO_SCORE for design in designs], count)
        violations, losses = (np.repeat(each[None], tuning.RACE_SAMPLES, axis=0) for each in (violations, losses))
        samples = self._estimator.samples([designs[row] for row in open_rows], tuning.RACE_SAMPLES, rng)
        losses[:, open_rows], violations[:, open_rows] = samples[..., :count], samples[..., count:].clip(0).sum(axis=-1)
        losses, violations = losses / scales[:-1], np.where(np.isfinite(losses).all(axis=-1), violations, np.inf)
        is_feasible = violations == 0
        worst = losses[is_feasible].max() if is_feasible.any() else 0.0
        behind = worst + 1 + np.log1p(np.nan_to_num(violations / scales[-1], nan=1e9, posinf=1e9))
        return np.where(is_feasible[..., None], losses, behind[..., None])

    def _anything(self) -> Order | None:
        unfinished = (design for design in self.designs.values() if not (design.is_final or design.pending))
        return next((Order(design, self._whole(design)) for design in unfinished), None)

    def _choose_level(self) -> None:
        """Scout at the fidelity whose errors and cost together are least, as in multifidelity Monte Carlo."""
        self._is_level_due, conditions, designs = False, self._conditions, list(self.designs.values())
        burdens: dict[str | None, float] = {conditions.truth: tuning.BURDEN_OF_TRUTH}
        for level in conditions.levels[:-1]:
            unexplained, self._pairs[level] = self._estimator.unexplained(designs, level)
            weight = self._pairs[level] / (self._pairs[level] + tuning.TRUSTING_PAIRS)
            burdens[level] = float(
                np.sqrt(weight * unexplained) + np.sqrt(self._costs[level] * (1 - weight * unexplained))
            )
        burdens[self.level] -= tuning.SWITCHING_MARGIN
        if (level := min(burdens, key=lambda level: burdens[level])) != self.level:
            self.level, self._unfitted = level, self._unfitted + 10**9


def _best(designs: list[Design], count: int, with_front: bool = False) -> list[Design]:
    """Return the best designs by their scores. All on the Pareto front are among them, if `with_front`."""
    scores = [design.score or NO_SCORE for design in designs]
    if not any(score.further_values for score in scores):
        return sorted(designs, key=lambda design: (design.score or NO_SCORE).rank)[:count]
    violations, losses = score_columns(scores, 1 + max(len(score.further_values) for score in scores))
    count = max(count, len(pareto.front_rows(losses[violations == 0]))) if with_front else count
    return [designs[row] for row in pareto.ranking(violations, losses)[:count]]


def _leads(own: Array, rivals: Array) -> Array:
    """Return by how much each design escapes domination by every rival, in each sample."""
    return np.asarray((rivals[:, None] - own[:, :, None]).max(axis=-1).min(axis=-1))
