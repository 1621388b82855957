"""The results that a model is to learn from are chosen here, and any formula is worked out at each of them.

A result may lack some of its cases. Their outputs are then NaN, and so is whatever needs them.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.spatial.distance import cdist

from distevo import tuning
from distevo.problem.formulas.formula import Formula
from distevo.problem.formulas.parser import Source
from distevo.problem.joining import joined, outputs_of
from distevo.problem.names import Names
from distevo.problem.outputs import Outputs
from distevo.problem.problem import Problem
from distevo.problem.response import Response, State
from distevo.problem.scope import Scope
from distevo.problem.trial import Trial, by_part, response_of, vector_of, vectors_of, verdict_of
from distevo.problem.variation import Variation
from distevo.support.arrays import Array, Mask
from distevo.surrogate.features import Inputs
from distevo.surrogate.response_surface import farthest_first


class TooFewResults(ValueError):
    """There are not yet enough results for a model."""


class Measurements:
    """The measurements are a run's results, or a choice that is densest round a design. The nearest come first."""

    def __init__(self, problem: Problem, trials: Sequence[Trial], design: Array) -> None:
        self._goal, self._parts = problem.goal, problem.conditions.true_parts
        self.names = problem.goal.names or Names(problem.space)
        self.variation = Variation(problem.space)
        self.inputs = Inputs(problem.space, self.variation)
        trials = self._chosen([trial for trial in trials if self._has_results(trial)], problem, design)
        complete = [trial for trial in trials if trial.state is State.DONE]
        if len(complete) < tuning.FEWEST_MODELLED:
            raise TooFewResults(f"a model needs {tuning.FEWEST_MODELLED} complete results, and the run has fewer")
        self.vectors, self.nearest = vectors_of(trials, problem.space), complete[0]
        if not self.variation.is_shown_by(self.vectors):
            unseen = ", ".join(problem.space.names[index] for index in self.variation.constants)
            raise TooFewResults(f"too few trials vary {unseen} for a model to know the effect")
        self.distances = np.linalg.norm(self.inputs(self.vectors) - self.inputs(design[None]), axis=1)
        self.outputs = self._outputs(self.nearest)  # whose shapes all others are held to
        self.own_limits = [name_formula(name) for name in self._own_constraints(self.nearest)]
        self._scopes = [self._scope(trial, self._outputs(trial)) for trial in trials]
        self._lacking = {case: self._scope(self.nearest, self._outputs(self.nearest, case)) for case, _ in self._parts}
        stand_ins, plain = Outputs(), self._scope(self.nearest, self.outputs)
        for name, statistic in self.names.statistics.items():
            with suppress(ValueError):
                stand_ins[name] = np.ma.filled(plain.values(statistic.quantity), np.nan)[..., 0]
        self._reference = self._scope(self.nearest, self.outputs | stand_ins)

    def length(self, formula: Formula) -> int | None:
        """Return the length of a formula's curve, or None if it is one number."""
        values = self._reference.values(formula)
        return len(values) if values.ndim == 2 else None

    def of(self, formula: Formula) -> Array:
        """Return a row for each result, with the formula's entries or its one number. Another length gives NaN."""
        table = np.full((len(self._scopes), self.length(formula) or 1), np.nan)
        for row, scope in zip(table, self._scopes, strict=True):
            if len(values := _entries(scope, formula)) == len(row):
                row[:] = values
        return np.where(np.isfinite(table), table, np.nan)

    def has_one_length(self, formula: Formula) -> bool:
        return {len(_entries(scope, formula)) for scope in self._scopes} <= {0, self.length(formula) or 1}

    def cases_of(self, formula: Formula, entry: int) -> frozenset[str | None]:
        """Return the cases that must be evaluated to measure one entry of a formula."""
        found = {case: _entries(scope, formula)[entry:][:1] for case, scope in self._lacking.items()}
        return frozenset([case for case, value in found.items() if not np.isfinite(value).any()] or found)

    def is_apart(self, vectors: Array, design: Array, others: Sequence[Array]) -> Mask:
        """Mark the vectors that no other comes near, as measured by their own distance from a design."""
        places = self.inputs(vectors)
        reaches = np.linalg.norm(places - self.inputs(design[None]), axis=1)
        gaps = cdist(places, self.inputs(np.reshape(others, (-1, len(design))))).min(axis=1, initial=np.inf)
        return np.asarray(gaps > tuning.APART * reaches)

    def extremes(self, design: Array, pending: Sequence[Array]) -> Array:
        """Return the design with each input in turn far out on either side, where no evaluation has been near that.

        A model cannot doubt what it has had no hint of, such as another way to fail.
        """
        scores = tuning.EXTREME_SCORE * np.kron(np.eye(len(self.variation)), [[1], [-1]])
        vectors = self.variation.built(design[None], scores)[0]
        return np.asarray(vectors[self.is_apart(vectors, design, [*self.vectors, *pending])])

    def _has_results(self, trial: Trial) -> bool:
        has_a_case = trial.state is State.PRUNED and len(self._parts) > 1 and self._responses(trial)
        return bool(trial.state is State.DONE or has_a_case)

    def _chosen(self, trials: list[Trial], problem: Problem, design: Array) -> list[Trial]:
        vectors = vectors_of(trials, problem.space)
        if not len(rows := np.flatnonzero(self.inputs.covers(vectors))):
            return []
        steps = self.inputs(vectors[rows]) - self.inputs(design[None])
        distances = np.linalg.norm(steps, axis=1)
        order = distances.argsort(kind="stable")
        if len(rows) > tuning.MOST_MEASUREMENTS:  # evenly spread in the logarithm of the distance
            stretched = steps * (np.log1p(distances / tuning.FOCUS) / (distances + 1e-300))[:, None]
            order = order[np.isin(order, farthest_first(stretched, order[0], tuning.MOST_MEASUREMENTS)[0])]
        return [trials[row] for row in rows[order]]

    def _responses(self, trial: Trial) -> dict[str | None, Response]:
        latest = by_part(trial)
        done = (part for part in self._parts if part in latest and latest[part].state is State.DONE)
        return {part.case: response_of(latest[part]) for part in done}

    def _outputs(self, trial: Trial, without: str | None = None) -> Outputs:
        if trial.state is State.DONE and without is None:
            return outputs_of(verdict_of(trial)) | self._own_constraints(trial)
        responses = {case: each for case, each in self._responses(trial).items() if case != without}
        blanks = {
            case: Response(State.DONE, outputs={name: value * np.nan for name, value in outputs_of(each).items()})
            for case, each in self._responses(self.nearest).items()
        }
        return outputs_of(joined(blanks | responses))

    def _own_constraints(self, trial: Trial) -> Outputs:
        """Return the constraints of a trial's `Outcome`, as outputs."""
        return {
            f"constraint[{i}]": each for i, each in enumerate(trial.constraints) if i >= len(self._goal.constraints)
        }

    def _scope(self, trial: Trial, outputs: Outputs) -> Scope:
        return Scope.at(self.names, vector_of(trial), outputs)


def name_formula(name: str) -> Formula:
    """Return the formula that is only this name, whatever characters it has."""
    return Formula(Source(name, 0, len(name)), [name])


def _entries(scope: Scope, formula: Formula) -> Array:
    try:
        return np.asarray(np.ma.filled(scope.values(formula), np.nan).ravel())
    except ValueError:
        return np.empty(0)
