"""A calibration is the best mixture of the fitted models.

It is chosen as in Caruana and others, "Ensemble selection from libraries of models".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distevo import Trial
from objectives.network import Array
from objectives.probe.fitting.designs import HANDICAP, KINDS, Design, fitted, sensible_design, stored_errors
from objectives.probe.fitting.kernels import textbook_fit
from objectives.probe.fitting.samples import Samples
from objectives.probe.measurements import Mask
from objectives.probe.model import Model

FINALISTS = 40  # of each kind
PICKS = 16
SLACK = 1.02  # a mixture of more picks is the safer one, unless its squared error is greater by this factor
# Applying a calibration takes time in proportion to the centres of all its kernels. One kernel is always allowed.
CENTRES_IN_ALL = 2000


@dataclass(frozen=True, eq=False)
class Candidate:
    """A `Candidate` is a fitted model that may join the mixture, known by its leave-one-out errors."""

    errors: Array  # (samples, 4), leaving one angle out
    kind: str
    model: Callable[[], Model]  # only those that are chosen are made again


def baselines(samples: Samples) -> Iterator[Candidate]:
    """Yield the textbook's kernel fit and a smoother one, which are there however few evaluations came back."""
    design, kernel, errors = textbook_fit(samples)
    yield Candidate(errors, "kernel", partial(Model, [], [kernel]))
    smoother = replace(design, smoothness=3.5, scaling=1, speed=sensible_design(samples)["speed"])
    kernel, errors = smoother.fit(samples, samples.targets)
    yield Candidate(errors, "kernel", partial(Model, [], [kernel]))


def finalists(samples: Samples, trials: list[Trial]) -> Iterator[Candidate]:
    """Yield the best trials of each kind of model as candidates."""
    for kind in KINDS:
        for trial in _best([trial for trial in trials if trial.x["kind"] == kind]):
            info = trial.info or {}
            yield Candidate(stored_errors(info), kind, partial(_model, samples, trial.x, info["weights"]))


def networks_among(samples: Samples, trials: list[Trial]) -> Iterator[Candidate]:
    """Yield candidates from the best of some trials that hold a network's weights, but not its errors."""
    for trial in _best(trials):
        design, weights = {**trial.x, "kind": "network"}, (trial.info or {})["weights"]
        _, errors = fitted(samples, design, np.array(weights))
        yield Candidate(errors, "network", partial(_model, samples, design, weights))


def _best(trials: list[Trial]) -> list[Trial]:
    return sorted((trial for trial in trials if trial.value is not None), key=lambda t: t.value or 0.0)[:FINALISTS]


def _model(samples: Samples, design: Design, weights: list[float]) -> Model:
    return fitted(samples, design, np.array(weights))[0]


def mixture(candidates: list[Candidate], units: Array, centres: int) -> tuple[Model, Array]:
    """Return the best mixture of the candidates, and its errors.

    The angles are mixed apart from the pressures. `centres` is the number that each kernel has.
    """
    errors = np.array([candidate.errors for candidate in candidates])
    costs = np.array([min(centres, CENTRES_IN_ALL) * (candidate.kind != "network") for candidate in candidates])
    handicaps = np.array([[HANDICAP[candidate.kind]] for candidate in candidates])
    shares = np.zeros((len(candidates), 4))
    for outputs in (slice(0, 2), slice(2, 4)):
        flat = (errors * units)[:, :, outputs].reshape(len(candidates), -1) * handicaps
        shares[:, outputs] = _select(flat, costs, paid=shares.sum(axis=1) > 0)[:, None]
    chosen = [(candidate.model(), share) for candidate, share in zip(candidates, shares, strict=True) if share.any()]
    return _sum(chosen), np.einsum("cso,co->so", errors, shares)


def _select(errors: Array, costs: Array, paid: Mask) -> Array:
    """Return each candidate's share, by picking again and again the one that makes the mean of the picks best."""
    picks, total, least = np.zeros(len(errors)), np.zeros(errors.shape[1]), np.inf
    shares = picks
    for count in range(1, PICKS + 1):
        is_in = paid | (picks > 0)
        is_affordable = is_in | (costs <= CENTRES_IN_ALL - costs[is_in].sum())
        losses = np.where(is_affordable, np.mean((total + errors) ** 2, axis=1) / count**2, np.inf)
        picks[best := losses.argmin()] += 1
        total += errors[best]
        if losses[best] <= SLACK * least:
            shares, least = picks / count, min(least, losses[best])
    return shares


def _sum(parts: list[tuple[Model, Array]]) -> Model:
    """Return the sum of models that have one network at most, each times a share for each output."""
    count = sum(len(model.networks) for model, _ in parts)
    networks, kernels = [], []
    for model, share in parts:
        for network, weights in model.networks:
            network.split(scaled := weights.copy())[-1][:] *= share * count  # a model takes its networks' mean
            networks.append((network, scaled))
        kernels += [replace(k, weights=k.weights * share, offset=k.offset * share) for k in model.kernels]
    return Model(networks, kernels)
