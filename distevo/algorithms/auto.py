"""The default search is a DE that breeds many candidates for each evaluation, and lets a surrogate choose.

As a rule, evaluations go to the population of the present start. Those that it cannot use go to scouts, which look for
a better basin, and in a fit many go to descents on the residuals. A few estimate the objective's roughness. A child's
tag is the number of the start that it belongs to. See docs/auto.md.
"""

from collections.abc import Sequence

from distevo import tuning
from distevo.algorithms import initialisation
from distevo.algorithms.basins.scouts import Scouts
from distevo.algorithms.descents import Descents, Observation
from distevo.algorithms.roughness import RoughnessEstimator
from distevo.algorithms.screening import MinimumScreen
from distevo.algorithms.search import Child, Context, Search
from distevo.algorithms.start import Plan, Start, has_converged, has_stalled, is_time_to_polish
from distevo.problem.goal import NO_SCORE, Score, better
from distevo.problem.record import Checkpoint
from distevo.support.arrays import Array

SCOUT = -1  # the tag of a scout


class AutoSearch(Search):
    """An `AutoSearch` minimises one objective. It shares the evaluations among its strategies, and restarts."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._screen = MinimumScreen(context)
        self._start, self._start_number = Start(context, self._screen, Plan()), 0
        self._scouts, self._descents, self._estimator = Scouts(context), Descents(context), RoughnessEstimator(context)
        self._best = NO_SCORE  # of all starts
        self._told = self._told_in_generation = 0

    def checkpoint(self) -> Checkpoint | None:
        return self._screen.checkpoint

    def think_ahead(self) -> None:
        if not (self._descents.is_a_fit or self._scouts.is_due):  # or the next ask may be theirs
            self._start.think(self.asked, self.pending)

    def inherit(self, points: Array, scores: Sequence[Score]) -> None:
        start = self._start
        rows = initialisation.spread_best(points, scores, self._screen.capacity(start.sizes.first), self.context.noisy)
        for row in initialisation.failures(scores) + rows[::-1]:
            start.inherit(points[row], scores[row])
            self._scouts.overhear(points[row], scores[row])
            if not scores[row].violation:
                start.everywhere.add(points[row], scores[row].value)
        self._best = better(self._best, start.best)
        self._descents.inherit(Observation(points[row], scores[row]) for row in rows[::-1])

    def observe(self, points: Array, scores: Sequence[Score]) -> None:
        self._screen.observe(points, scores)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self._screen.restore(checkpoint)

    def _propose(self) -> Child:
        start, scouts = self._start, self._scouts
        if self._descents.takes_turn():
            return self._descents.ask(self.asked, thinking=not self._is_replaying)
        if self._estimator.is_due:
            return self._estimator.ask(self._start_number)
        if scouts.is_due and not start.is_about_to_jump:
            return Child(scouts.point(self.asked, self.pending, thinking=not self._is_replaying), SCOUT)
        if not scouts.is_due and (share := self._spare_share()) > 0:
            # An objective of one basin is first polished, for as long as that takes.
            if scouts.have_seen_hill or self._is_behind or start.is_rough or start.has_settled(tuning.POLISHED):
                scouts.earn(share)
            elif (point := scouts.hill_test()) is not None:
                return Child(point, self._start_number)
        return Child(start.point(self.asked, self.pending, self._thinking), self._start_number)

    @property
    def _is_behind(self) -> bool:
        return self._best.rank < self._start.best.rank

    def _spare_share(self) -> float:
        """Return the share of evaluations that can go to exploration without slowing the local search."""
        context = self.context
        if self._descents.is_a_fit or not self._scouts.are_ready:
            return 0.0
        if self._is_behind:
            return 1.0
        if is_time_to_polish(context, self.asked):
            return 0.0
        if self._start.has_settled(tuning.HOME_EXTENT):
            return 1.0 if context.outlook.horizon else tuning.OPEN_ENDED_SHARE
        return 1 - tuning.USEFUL_WORKERS * context.space.dimension / context.outlook.workers

    def _absorb(self, child: Child, score: Score) -> None:
        self._told += 1
        self._start.results += 1
        result, is_best = Observation(child.point, score), score.rank < self._best.rank
        if child in self._estimator and self._estimator.absorb(child, score):
            self._smooth_if_rough()
            if not is_best:  # it would only crowd the population
                return
        self._best = better(self._best, score)
        self._scouts.overhear(*result)
        if child not in self._descents:
            self._descents.overhear(result)
            self._place(child.tag, result, is_best)
        elif minimum := self._descents.absorb(child, result):
            self._select(*minimum)

    def _place(self, tag: int, result: Observation, is_best: bool) -> None:
        """Give a result to the present start if it belongs there, or else see whether it has found a better basin.

        A late result of a population that was left for a scout's find counts as a scout's.
        """
        start = self._start
        is_scouted = tag == SCOUT or start.plan.is_local
        if tag == self._start_number or (is_scouted and start.is_home(result.point)):
            self._select(*result)
        elif is_scouted:
            start.consider_jumping(*result, is_stuck=len(start.archive) > 0)
            if is_best:
                self._move_to(result)

    def _select(self, point: Array, score: Score) -> None:
        start, archive = self._start, self._start.archive
        start.select(point, score)
        first, size = start.sizes
        self._told_in_generation += 1
        if self._told_in_generation >= max(size, tuning.SHORTEST_GENERATION) and len(archive):
            self._told_in_generation = 0
            self._measure(archive.points[start.members], self._best, violations=0)
        is_check_due = archive.added % max(tuning.LEAST_CHECK_INTERVAL, size // tuning.RESTART_CHECKS) == 0
        if is_check_due and len(archive) >= first and not self.context.noisy:
            if not self._descents.is_a_fit and self._told >= tuning.FEWEST_INSPECTED:
                self._estimator.inspect(archive, start.spread, is_stuck=start.stagnation >= tuning.STAGNATION)
                self._smooth_if_rough()
            self._consider_restarting(size)

    def _smooth_if_rough(self) -> None:
        if (found := self._estimator.found) and self._start.spread < tuning.ROUGH_SPREAD * found.level:
            self.roughness = found
            self._start.take_as_rough()

    def _consider_restarting(self, size: int) -> None:
        """Begin a new start if the present one has stalled or converged.

        A rough start is never taken to have converged: its values agree early, while the model still has much to learn.
        """
        context, start = self.context, self._start
        if has_stalled(context, size, start.stagnation, self._told) or (
            not start.is_rough and has_converged(context, start.archive, size, start.stagnation, self._best.value)
        ):
            self._start_number += 1
            self._start = Start(context, self._screen, Plan(start.plan.restarts + 1, self._told))

    def _move_to(self, find: Observation) -> None:
        """Begin a local start, whose small population descends a better basin from the results known around it."""
        former, plan = self._start, Plan(self._start.plan.restarts, self._told, is_local=True)
        self._start_number += 1
        self._start = Start(self.context, self._screen, plan, former.everywhere)
        count = max(self._start.sizes.first, len(find.point) + tuning.SPARE_RESULTS)
        for point, score in self._scouts.hand_over(*find, count):
            self._start.inherit(point, score)
