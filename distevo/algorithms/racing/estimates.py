"""What the parts that a design has say of the rest: an estimate of its score, and samples that show the doubt."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.racing.design import Design
from distevo.algorithms.racing.readings import GoalReadings, Irregular, OutputReadings, Readings
from distevo.problem.conditions import Part
from distevo.problem.goal import NO_SCORE, Goal, Score
from distevo.problem.response import Response, State
from distevo.support.arrays import Array, Mask
from distevo.surrogate.numerics import NUMERICAL_ERRORS, squared_norms
from distevo.surrogate.part_model import PartModel


class _Link(NamedTuple):
    """A `_Link` says how one part is predicted. Without a model, it is taken to be like its first parent."""

    parents: list[Part]
    model: PartModel | None
    failures: Array  # the places at which the part has failed
    successes: Array


class Estimator:
    """An `Estimator` has a model for each case at the fidelity that scouts, and for each at the truth.

    A case draws on the few that are known more often, and a true part on its own coarse one.
    """

    def __init__(self, goal: Goal, score: Callable[[Array, Response], Score]) -> None:
        """`score` scores a verdict at a vector."""
        self._goal, self._true_parts, self._score = goal, goal.conditions.true_parts, score
        self._readings: Readings = OutputReadings(goal)
        self._thetas: dict[Part, Array] = {}
        self._links: dict[Part, _Link] = {}  # each after its parents
        self._centre, self._size = np.empty(0), 0  # of the models, and the number of readings

    @property
    def is_fitted(self) -> bool:
        return bool(self._links)

    def read(self, design: Design, part: Part, designs: Collection[Design]) -> None:
        """Take the readings of a new result. If outputs turn out not to serve, read all the `designs` in another way.

        They do not if they vary in shape, or if the goal can judge a design although they have gaps.
        """
        with suppress(Irregular):
            self._read(design, part)
            has_gaps = design.is_final and design.score.value < np.inf and design.has_failed(self._true_parts)
            if not has_gaps or isinstance(self._readings, GoalReadings):
                return
        self._readings, self._links = GoalReadings(self._goal), {}
        for each in designs:
            for its_part in each.results:
                self._read(each, its_part)

    def fit(self, designs: Sequence[Design], level: str | None, centre: Array) -> None:
        """Fit the models round a place, to the results at the `level` and at the truth."""
        conditions, self._centre, self._links = self._goal.conditions, centre, {}
        nearest = [designs[row] for row in squared_norms(self._places(designs)).argsort()]
        known = {part: [each for each in nearest if part in each.readings] for part in conditions.parts}
        scouting = sorted(conditions.parts_at(level), key=lambda part: -len(known[part][: 2 * tuning.PART_POINTS]))
        parents = {part: scouting[: min(place, tuning.MOST_PARENTS)] for place, part in enumerate(scouting)}
        if level != conditions.truth:
            parents |= {part._replace(fidelity=conditions.truth): [part] for part in scouting}
        if not known[scouting[0]]:
            return
        self._size = len(known[scouting[0]][0].readings[scouting[0]])
        try:
            for part in parents:
                model = self._model(part, known[part][: tuning.PART_POINTS], parents[part]) if known[part] else None
                failures = self._places([each for each in designs if each.has_failed([part])])
                self._links[part] = _Link(parents[part], model, failures, self._places(known[part]))
        except NUMERICAL_ERRORS:
            self._links = {}
        if complete := [each for each in designs if each.has_read(self._true_parts) and each.score.value < np.inf]:
            by_case = [np.array([each.readings[part] for each in complete]) for part in self._true_parts]
            self._readings.calibrate(by_case, [each.score for each in complete])

    def scores(self, designs: Sequence[Design]) -> list[Score]:
        """Return the score that each design is expected to have. One amid failures of a true part has none."""
        filled, count = self._filled(designs, list(self._links)), len(self._goal.objectives)
        by_case = [filled[part][0] for part in self._true_parts]
        quantities = self._readings.quantities(np.array([design.vector for design in designs]), by_case)
        quantities[:, :count] *= self._goal.signs
        for part in self._true_parts:
            quantities[self._chances_to_fail(designs, part, tuning.DAMNING_FAILURES) > 0.5] = np.nan
        return [
            self._score(design.vector, Response(State.DONE, tuple(row[:count]), tuple(row[count:]), outputs))
            if np.isfinite(row).all()
            else NO_SCORE
            for design, row, outputs in zip(designs, quantities.tolist(), self._readings.outputs(by_case), strict=True)
        ]

    def measured(self, designs: Sequence[Design], parts: Sequence[Part]) -> Array:
        """Return the quantities of designs that have these parts, which are all the cases at one fidelity."""
        by_case = [np.array([design.readings[part] for design in designs]) for part in parts]
        return self._readings.quantities(np.array([design.vector for design in designs]), by_case)

    def samples(self, designs: Sequence[Design], rng: Generator) -> Array:
        """Return joint samples (samples, designs, quantities), which are NaN where a design fails."""
        return self._samples(designs, dict.fromkeys(self._links, np.ones(tuning.RACE_SAMPLES, dtype=bool)), rng)

    def samples_by_part(self, design: Design, parts: Sequence[Part], rng: Generator) -> Array:
        """Return samples (parts, samples, quantities) that show what the evaluation of each part alone could change."""
        doubted = dict(zip(parts, np.eye(len(parts), dtype=bool).repeat(tuning.DOUBT_SAMPLES, axis=1), strict=True))
        return self._samples([design], doubted, rng).reshape(len(parts), tuning.DOUBT_SAMPLES, -1)

    def _samples(self, designs: Sequence[Design], doubted: Mapping[Part, Mask], rng: Generator) -> Array:
        """`doubted` marks the samples in which each part's error is drawn."""
        filled, count = self._filled(designs, list(self._links), doubted, rng), len(next(iter(doubted.values())))
        shape = count, len(designs), self._size
        by_case = [np.broadcast_to(filled[part], shape).reshape(count * len(designs), -1) for part in self._true_parts]
        vectors = np.tile([design.vector for design in designs], (count, 1))
        samples = self._readings.quantities(vectors, by_case).reshape(count, len(designs), -1)
        for part in (part for part in self._true_parts if part in doubted):
            fails = rng.random(shape[:2]) < self._chances_to_fail(designs, part)
            samples[fails & doubted[part][:, None]] = np.nan
        return samples

    def _read(self, design: Design, part: Part) -> None:
        response = design.results[part]
        readings = self._readings.of(design.vector, part.case, response) if response.state is State.DONE else None
        design.readings.pop(part, None)
        if readings is not None:
            design.readings[part] = readings

    def _places(self, designs: Sequence[Design]) -> Array:
        return np.reshape([design.place for design in designs], (-1, len(self._centre))) - self._centre

    def _model(self, part: Part, designs: Sequence[Design], parents: list[Part]) -> PartModel:
        ancestors = {*parents, *(other for parent in parents for other in self._links[parent].parents)}
        filled = self._filled(designs, [other for other in self._links if other in ancestors])
        Y = np.array([design.readings[part] for design in designs])
        theta = self._thetas.get(part, np.log(tuning.FIRST_PART_HYPERPARAMETERS))
        is_of_a_mesh = bool(parents) and parents[0].fidelity != part.fidelity
        narrowest = tuning.NARROWEST_MESH_MODEL if is_of_a_mesh else tuning.NARROWEST_CASE_MODEL
        theirs = _stacked([filled[each][0] for each in parents], Y.shape)
        model = PartModel(self._places(designs), Y, theirs, theta, narrowest)
        self._thetas[part] = model.next_theta()
        return model

    def _filled(
        self,
        designs: Sequence[Design],
        parts: Sequence[Part],
        doubted: Mapping[Part, Mask] | None = None,
        rng: Generator | None = None,
    ) -> dict[Part, Array]:
        """Return each part's readings (samples, designs, readings), with those that are missing predicted."""
        places, filled, blank = self._places(designs), dict[Part, Array](), np.zeros(self._size)
        for part in parts:
            link, rows = self._links[part], [row for row, each in enumerate(designs) if part not in each.readings]
            filled[part] = np.array([design.readings.get(part, blank) for design in designs])[None]
            if not rows:
                continue
            parents = _stacked([filled[parent][:, rows] for parent in link.parents], (1, len(rows), self._size))
            errors = np.zeros((1, 1, 1))
            if rng and doubted and part in doubted:
                errors, count = np.zeros((len(doubted[part]), len(rows), self._size)), int(doubted[part].sum())
                draws = link.model.errors(places[rows], count, rng) if link.model else rng.normal(size=(count, 1, 1))
                errors[doubted[part]] = draws
            if link.model:
                predicted = link.model.predict(places[rows], parents, errors)
            else:
                predicted = parents[..., 0] * (1 + tuning.UNSEEN_DOUBT * errors)
            filled[part] = filled[part].repeat(len(predicted), axis=0)
            filled[part][:, rows] = predicted
        return filled

    def _chances_to_fail(self, designs: Sequence[Design], part: Part, rank: int = 1) -> Array:
        """Weigh the distance to the nearest success against that to the failure of this rank."""
        link = self._links[part]
        if len(link.failures) < rank:
            return np.zeros(len(designs))
        places = self._places(designs)
        to_failure = np.sort(cdist(places, link.failures), axis=1)[:, rank - 1]
        to_success = cdist(places, link.successes).min(axis=1, initial=1.0)
        chances = 1 / (1 + (to_failure / (to_success + 1e-30)) ** 4)
        return np.where([part in design.readings for design in designs], 0.0, chances)


def _stacked(parents: list[Array], shape: tuple[int, ...]) -> Array:
    return np.stack(np.broadcast_arrays(*parents), axis=-1) if parents else np.empty((*shape, 0))
