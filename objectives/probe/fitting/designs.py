"""Evolution searches designs, each of which is a kind of model and its settings. One evaluation fits one design."""

import base64
import zlib
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

import distevo
from objectives.network import Array
from objectives.probe.fitting.kernels import KernelDesign
from objectives.probe.fitting.networks import NetworkDesign
from objectives.probe.fitting.samples import Samples
from objectives.probe.model import MATERN, Model

Design = dict[str, Any]
Part = TypeVar("Part", NetworkDesign, KernelDesign)

KINDS = ("kernel", "network", "both")  # both: a kernel on the network's residuals
SCORING = np.array([1, 1, 0.2, 0.2])  # the pressures vary little, so standardising them magnifies their noise
# Linearised, a network's leave-one-out errors flatter it by about a tenth, beside a kernel's exact ones.
HANDICAP = {"kernel": 1.0, "network": 1.1, "both": 1.1}


def design_space(samples: Samples) -> dict[str, Any]:
    """Return the space of designs. The speed's weight is searched only if the samples have several speeds."""
    return {
        "kind": distevo.Choice(KINDS),
        "layers": distevo.Integer(1, 2),
        "weights": distevo.Integer(150, 400, log=True),
        "penalty": distevo.Real(1e-9, 1e-4, log=True),
        "emphasis": distevo.Real(0.05, 1, log=True),
        "smoothness": distevo.Choice(list(MATERN)),
        "length": distevo.Real(0.5, 64, log=True),
        "scaling": distevo.Real(0, 1),
        "whitening": distevo.Real(-0.5, 1),
        "speed": distevo.Real(1e-3, 1, log=True) if len(samples.dynamic_pressures) > 1 else 0.0,
    }


def sensible_design(samples: Samples, **changes: Any) -> Design:
    """Return a design that suits most probes, with these changes."""
    network = {"layers": 2, "weights": 300, "penalty": 1e-7, "emphasis": 0.3}
    kernel = {"smoothness": 3.5, "length": 8.0, "scaling": 0.5, "whitening": 0.0}
    speed = 0.1 if len(samples.dynamic_pressures) > 1 else 0.0
    return {"kind": "both", **network, **kernel, "speed": speed, **changes}


@dataclass(frozen=True, eq=False)
class DesignError:
    """A `DesignError` is the objective that fits a design, and gives its leave-one-out mean squared error.

    The outcome's info holds the errors, and the weights of the design's network if it has one.
    """

    samples: Samples

    def __call__(self, design: Design) -> distevo.Outcome:
        weights = np.empty(0)
        with threadpool_limits(1):  # the other cores have fits of their own
            if design["kind"] != "kernel":
                # Each design starts from weights of its own, or averaging similar designs would gain nothing.
                weights = _part(NetworkDesign, design).train(self.samples, seed=zlib.crc32(repr(design).encode()))
            _, errors = fitted(self.samples, design, weights)
        packed = base64.b64encode(errors.astype("<f4").tobytes()).decode()  # a sixth of the memory of a list
        score = np.mean((HANDICAP[design["kind"]] * errors * SCORING) ** 2)
        return distevo.Outcome(score, info={"weights": weights, "errors": packed})


def stored_errors(info: dict[str, Any]) -> Array:
    """Return the leave-one-out errors, as (samples, 4), that `DesignError` packed into a trial's info."""
    return np.frombuffer(base64.b64decode(info["errors"]), "<f4").reshape(-1, 4).astype(float)


def fitted(samples: Samples, design: Design, weights: Array) -> tuple[Model, Array]:
    """Return the model of a design whose network is trained already, and its leave-one-out errors."""
    if design["kind"] == "kernel":
        kernel, errors = _part(KernelDesign, design).fit(samples, samples.targets)
        return Model([], [kernel]), errors
    network = _part(NetworkDesign, design).network(samples)
    errors, influence = _part(NetworkDesign, design).validate(samples, weights)
    if design["kind"] == "network":
        return Model([(network, weights)], []), errors
    residuals = samples.targets - network.predict(weights, samples.inputs)
    kernel, errors = _part(KernelDesign, design).fit(samples, residuals, influence)
    return Model([(network, weights)], [kernel]), errors


def _part(kind: type[Part], design: Design) -> Part:
    return kind(**{field.name: design[field.name] for field in fields(kind)})
