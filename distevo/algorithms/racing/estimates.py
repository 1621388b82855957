"""What the parts that a design has say of the rest: an estimate of its score, and samples that show the doubt."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.algorithms.racing.readings import GoalReadings, Irregular, OutputReadings, Readings
from distevo.problem.conditions import Part
from distevo.problem.goal import NO_SCORE, Goal, Score
from distevo.problem.response import Response, State
from distevo.support.arrays import Array
from distevo.surrogate.numerics import NUMERICAL_ERRORS, squared_norms
from distevo.surrogate.part_model import PartModel


@dataclass(eq=False)
class Design:
    """A design in a race has the results of some parts, and is waiting for others."""

    number: int
    vector: Array
    point: Array
    place: Array  # its features
    results: dict[Part, Response] = field(default_factory=dict)
    readings: dict[Part, Array] = field(default_factory=dict)  # of the results that are usable
    pending: set[Part] = field(default_factory=set)
    score: Score | None = None  # an estimate, unless it `is_final`
    is_final: bool = False  # it is complete, or has failed

    def lacks(self, parts: Sequence[Part]) -> list[Part]:
        return [part for part in parts if part not in self.results and part not in self.pending]

    def has_failed(self, part: Part) -> bool:
        return part in self.results and part not in self.readings


class Estimator:
    """An `Estimator` has a model for each case at the fidelity that explores, and for each at the truth.

    The cases are in the order of how often they are known. Each draws on those before it, or on its own coarse result.
    """

    def __init__(self, goal: Goal, score: Callable[[Array, Response], Score]) -> None:
        """`score` scores a verdict at a vector."""
        self._goal, self._conditions, self._score = goal, goal.conditions, score
        has_gaps = bool(goal.names and goal.names.outputs_with_gaps)
        self._readings: Readings = OutputReadings(goal)
        self._may_have_gaps = has_gaps
        self._thetas: dict[Part, Array] = {}
        self._models: dict[Part, tuple[list[Part], PartModel | None]] = {}  # each with its parents
        self._tried: dict[Part, tuple[Array, Array]] = {}  # the places at which a part has failed, and has not
        self._centre = np.empty(0)

    @property
    def is_fitted(self) -> bool:
        return bool(self._models)

    def read(self, design: Design, part: Part, designs: Sequence[Design]) -> None:
        """Take the readings of a new result. If outputs turn out not to serve, read all the `designs` again."""
        with suppress(Irregular):
            self._read(design, part)
            is_whole = design.is_final and design.score is not NO_SCORE
            misses = self._may_have_gaps or (is_whole and any(map(design.has_failed, self._conditions.true_parts)))
            if not (misses and design.results[part].state is State.DONE and isinstance(self._readings, OutputReadings)):
                return
            if not any(map(design.has_failed, design.results)):
                return
        self._readings, self._models = GoalReadings(self._goal), {}
        for each in designs:
            for each_part in each.results:
                self._read(each, each_part)

    def fit(self, designs: Sequence[Design], level: str | None, centre: Array) -> None:
        """Fit the models round a place, to the results at the `level` and at the truth."""
        conditions, self._centre, self._models = self._conditions, centre, {}
        places = np.array([design.place for design in designs]) - centre
        nearest = [designs[row] for row in squared_norms(places).argsort()]
        known = {part: [each for each in nearest if part in each.readings] for part in conditions.parts}
        exploring = sorted(conditions.parts_at(level), key=lambda part: -len(known[part][: 2 * tuning.PART_POINTS]))
        parents = {part: exploring[: min(place, tuning.MOST_PARENTS)] for place, part in enumerate(exploring)}
        if level != conditions.truth:
            parents |= {part._replace(fidelity=conditions.truth): [part] for part in exploring}
        if not known[exploring[0]]:
            return
        self._size = len(known[exploring[0]][0].readings[exploring[0]])
        try:
            for part in parents:
                fitted = known[part][: tuning.PART_POINTS]
                self._models[part] = parents[part], self._model(part, fitted, parents[part]) if fitted else None
                failed = [each for each in designs if each.has_failed(part)]
                self._tried[part] = self._places(failed), self._places(known[part])
        except NUMERICAL_ERRORS:
            self._models = {}
        if complete := self._complete(designs):
            by_case = [np.array([each.readings[part] for each in complete]) for part in conditions.true_parts]
            self._readings.calibrate(by_case, np.array([_quantities(each) for each in complete]))

    def scores(self, designs: Sequence[Design]) -> list[Score]:
        """Return the score that each design is expected to have."""
        goal, filled = self._goal, self._filled(designs, list(self._models))
        by_case, count = [filled[part][0] for part in self._conditions.true_parts], len(goal.objectives)
        quantities = self._readings.quantities(np.array([design.vector for design in designs]), by_case)
        quantities[:, :count] *= goal.signs
        return [
            self._score(design.vector, Response(State.DONE, tuple(row[:count]), tuple(row[count:]), outputs))
            if np.isfinite(row).all()
            else NO_SCORE
            for design, row, outputs in zip(designs, quantities.tolist(), self._readings.outputs(by_case), strict=True)
        ]

    def samples(self, designs: Sequence[Design], count: int, rng: Generator, doubted: Part | None = None) -> Array:
        """Return joint samples (count, designs, quantities), which are NaN where a design fails.

        If one part is `doubted`, they show only what its evaluation could change.
        """
        parts = [doubted] if doubted else list(self._models)
        filled, true_parts = self._filled(designs, list(self._models), parts, count, rng), self._conditions.true_parts
        shape = count, len(designs), -1
        by_case = [
            np.broadcast_to(filled[p], (count, *filled[p].shape[1:])).reshape(count * len(designs), -1)
            for p in true_parts
        ]
        vectors = np.tile([design.vector for design in designs], (count, 1))
        samples = self._readings.quantities(vectors, by_case).reshape(shape)
        for part in (part for part in parts if part in true_parts):
            samples[rng.random(samples.shape[:2]) < self._chances_to_fail(designs, part)] = np.nan
        return samples

    def unexplained(self, designs: Sequence[Design], level: str | None) -> tuple[float, int]:
        """Return the share of the truth's variance that a fidelity does not foretell, and the designs that show it."""
        shares, pairs = [], 0
        for part in self._conditions.true_parts:
            coarse = part._replace(fidelity=level)
            tried = [each for each in designs if part in each.readings and coarse in each.results]
            both, pairs = [each for each in tried if coarse in each.readings], max(pairs, len(tried))
            share = 0.0
            if len(both := both[-tuning.PART_POINTS :]) > 2:
                Y, parents = (np.array([each.readings[one] for each in both]) for one in (part, coarse))
                with suppress(*NUMERICAL_ERRORS):
                    places = np.array([each.place for each in both]) - both[-1].place
                    model = PartModel(places, Y, parents[..., None], np.log(tuning.FIRST_PART_HYPERPARAMETERS))
                    differs = (parents != Y).any(axis=0)
                    share = float(model.unexplained[differs].mean()) if differs.any() else 0.0
            failures = sum(coarse not in each.readings for each in tried) / max(1, len(tried))
            shares.append(failures + (1 - failures) * share)
        return float(np.mean(shares)), pairs

    def _read(self, design: Design, part: Part) -> None:
        design.readings.pop(part, None)
        if (response := design.results[part]).state is State.DONE:
            if (readings := self._readings.of(design.vector, part.case, response)) is not None:
                design.readings[part] = readings

    def _complete(self, designs: Sequence[Design]) -> list[Design]:
        true_parts = self._conditions.true_parts
        complete = [each for each in designs if each.is_final and each.score is not NO_SCORE]
        return [each for each in complete if all(part in each.readings for part in true_parts)]

    def _places(self, designs: Sequence[Design]) -> Array:
        return np.reshape([design.place for design in designs], (-1, len(self._centre))) - self._centre

    def _model(self, part: Part, designs: Sequence[Design], parents: list[Part]) -> PartModel:
        Y = np.array([design.readings[part] for design in designs])
        filled = self._filled(designs, self._lineage(parents))
        of_parents = (
            np.stack([filled[parent][0] for parent in parents], axis=-1) if parents else np.empty((*Y.shape, 0))
        )
        theta = self._thetas.get(part, np.log(tuning.FIRST_PART_HYPERPARAMETERS))
        model = PartModel(self._places(designs), Y, of_parents, theta)
        self._thetas[part] = model.next_theta()
        return model

    def _lineage(self, parts: list[Part]) -> list[Part]:
        """Return these parts and their parents, each after its own."""
        wanted = {*parts, *(parent for part in parts for parent in self._models[part][0])}
        return [part for part in self._models if part in wanted]

    def _filled(
        self,
        designs: Sequence[Design],
        parts: list[Part],
        doubted: Sequence[Part] = (),
        count: int = 1,
        rng: Generator | None = None,
    ) -> dict[Part, Array]:
        """Return each part's readings (samples, designs, readings), with those that are missing predicted."""
        places, filled = self._places(designs), dict[Part, Array]()
        size = self._size
        for part in parts:
            (parents, model), rows = (
                self._models[part],
                [i for i, each in enumerate(designs) if part not in each.readings],
            )
            readings = np.array([design.readings.get(part, np.zeros(size)) for design in designs])[None]
            if rows:
                given = np.broadcast_arrays(*(filled[parent][:, rows] for parent in parents))
                of_parents = np.stack(given, axis=-1) if parents else np.empty((1, len(rows), size, 0))
                if model:
                    errors = model.errors(places[rows], count, rng) if rng and part in doubted else 0.0
                    predicted = model.predict(places[rows], of_parents, errors)
                else:
                    errors = rng.normal(size=(count, 1, 1)) if rng and part in doubted else 0.0
                    predicted = of_parents[..., 0] * (1 + tuning.UNSEEN_DOUBT * errors)
                readings = readings.repeat(len(predicted), axis=0)
                readings[:, rows] = predicted
            filled[part] = readings
        return filled

    def _chances_to_fail(self, designs: Sequence[Design], part: Part) -> Array:
        failures, successes = self._tried[part]
        if not len(failures):
            return np.zeros(len(designs))
        places = self._places(designs)
        to_failure, to_success = (cdist(places, each).min(axis=1, initial=1e3) ** 4 for each in (failures, successes))
        return np.where([part in each.readings for each in designs], 0, to_success / (to_failure + to_success + 1e-300))


def _quantities(design: Design) -> list[float]:
    assert design.score
    return [*design.score.values, *design.score.constraints]
