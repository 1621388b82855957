"""The models from which a calibration is mixed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distevo import Trial
from objectives.network import Array
from objectives.probe.fitting.designs import KINDS, Design, fitted, sensible_design, stored_errors
from objectives.probe.fitting.kernels import textbook_fit
from objectives.probe.fitting.samples import Samples
from objectives.probe.model import Model

FINALISTS = 40  # of each kind


@dataclass(frozen=True, eq=False)
class Candidate:
    errors: Array  # (samples, 4), leaving one angle out
    kind: str
    model: Callable[[], Model]  # only those that are chosen are made again


def floor(samples: Samples) -> Iterator[Candidate]:
    """The textbook's kernel fit and a smoother one, which are there however few evaluations came back."""
    design, kernel, errors = textbook_fit(samples)
    yield Candidate(errors, "kernel", partial(Model, [], [kernel]))
    smoother = replace(design, smoothness=3.5, scaling=1, speed=sensible_design(samples)["speed"])
    kernel, errors = smoother.fit(samples, samples.targets)
    yield Candidate(errors, "kernel", partial(Model, [], [kernel]))


def finalists(samples: Samples, trials: list[Trial]) -> Iterator[Candidate]:
    for kind in KINDS:
        for trial in _best([trial for trial in trials if trial.x["kind"] == kind]):
            info = trial.info or {}
            yield Candidate(stored_errors(info), kind, partial(_model, samples, trial.x, info["weights"]))


def networks_among(samples: Samples, trials: list[Trial]) -> Iterator[Candidate]:
    """Of trials that hold a network's weights, but not its errors."""
    for trial in _best(trials):
        design, weights = {**trial.x, "kind": "network"}, (trial.info or {})["weights"]
        _, errors = fitted(samples, design, np.array(weights))
        yield Candidate(errors, "network", partial(_model, samples, design, weights))


def _best(trials: list[Trial]) -> list[Trial]:
    return sorted((trial for trial in trials if trial.value is not None), key=lambda t: t.value or 0.0)[:FINALISTS]


def _model(samples: Samples, design: Design, weights: list[float]) -> Model:
    return fitted(samples, design, np.array(weights))[0]
