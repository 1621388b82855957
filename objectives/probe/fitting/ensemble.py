"""The best mixture of the fitted models: Caruana and others, "Ensemble selection from libraries of models"."""

from dataclasses import replace

import numpy as np

from objectives.network import Array
from objectives.probe.fitting.candidates import Candidate
from objectives.probe.fitting.designs import HANDICAP
from objectives.probe.measurements import Mask
from objectives.probe.model import Model

PICKS = 16
SLACK = 1.02  # a mixture of more picks is the safer one, unless its squared error is greater by this factor
# Applying a calibration takes time in proportion to the centres of all its kernels. One kernel is always allowed.
CENTRES_IN_ALL = 2000


def mixture(candidates: list[Candidate], units: Array, centres: int) -> tuple[Model, Array]:
    """A model and its errors. The angles are mixed apart from the pressures. Each kernel has so many `centres`."""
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
    """Each one's share. Again and again, pick the candidate that makes the mean of the picks best."""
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
    """Of models with one network at most, each times a share for each output."""
    count = sum(len(model.networks) for model, _ in parts)
    networks, kernels = [], []
    for model, share in parts:
        for network, weights in model.networks:
            network.split(scaled := weights.copy())[-1][:] *= share * count  # a model takes its networks' mean
            networks.append((network, scaled))
        kernels += [replace(k, weights=k.weights * share, offset=k.offset * share) for k in model.kernels]
    return Model(networks, kernels)
