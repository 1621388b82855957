"""This is the toothed mixer of Fan, Lampinen and Dulikravich, section 5.1. docs/mixer.md says what is left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import distevo
from distevo.inputs import number, whole_number
from objectives.mixer.marching import Duct, Section
from objectives.network import Array

LENGTH = 3.0  # of the duct, in its heights
SPLITTER_LENGTH = 1.0
RESOLUTION = 3  # of the grid, unless a point has its own as a fidelity
REYNOLDS = 1e5  # on the duct's height and the mean speed
BACKGROUND_VISCOSITY = 0.003  # of the turbulence that the streams bring with them
# A plane mixing layer's momentum thickness grows by 0.014 of its speed difference in unit time.
# For an error-function profile, that takes an eddy viscosity of pi * 0.014 * difference * thickness.
SHEAR_COEFFICIENT = np.pi * 0.014


class Flow(NamedTuple):
    """A `Flow` is the result of one simulation. Temperatures run from 0 in the cold stream to 1 in the hot one."""

    pattern_factor: float  # (peak - mean) / (mean - cold), at the outlet
    loss_factor: float  # the loss of total pressure, over the dynamic pressure of the mean speed
    inlet: Section
    outlet: Section


def simulate(height: float, width: float, ratio: float, resolution: int = RESOLUTION) -> Flow:
    """Return the flow behind teeth that are `height` from root to tip and `width` across, in duct heights.

    `ratio` is the cold stream's speed over the hot one's.
    """
    number("the tooth height", height, 0, 1)
    number("the tooth width", width, 0.01, 10)
    number("the velocity ratio", ratio, 0.4, 2.5)
    whole_number("resolution", resolution, 1, 8)
    shape = 20 * resolution, 6 * resolution
    cold, hot = 2 * ratio / (1 + ratio), 2 / (1 + ratio)
    wetted = 1 + height / width  # the splitter's contour, for each unit of span

    def viscosity(speed: Array) -> float:
        difference = np.ptp(speed)
        deficit = ((speed.max() - speed) * (speed - speed.min())).mean() / wetted
        return BACKGROUND_VISCOSITY + (float(SHEAR_COEFFICIENT * deficit / difference) if difference > 1e-9 else 0.0)

    inlet = _inlet(shape, height, cold, hot)
    stations = LENGTH * np.linspace(0, 1, 30 * resolution + 1) ** 2  # the thin layers at first need short steps
    with threadpool_limits(1):
        outlet = Duct(shape, width).march(inlet, stations, viscosity)

    mean = float(np.average(outlet.temperature, weights=outlet.speed))
    supplied = (cold**3 + hot**3) / 4  # the total pressure of the unmixed streams, exactly
    friction = wetted * sum(_plate_dissipation(speed) for speed in (cold, hot))
    loss = 2 * (supplied - outlet.total_pressure + friction)
    return Flow(float(outlet.temperature.max() - mean) / mean, loss, inlet, outlet)


def factors(x: Mapping[str, float]) -> dict[str, float]:
    """Return a design's pattern factor and loss factor as outputs, so that a search can trade one against the other."""
    flow = simulate(x["height"], x["width"], x["ratio"], int(x.get("resolution", RESOLUTION)))
    return {"pattern_factor": flow.pattern_factor, "loss_factor": flow.loss_factor}


def _inlet(shape: tuple[int, int], height: float, cold: float, hot: float) -> Section:
    """Return the inlet, cold below the teeth's contour. A cut cell is mixed, keeping its mass, heat and momentum."""
    contour = np.repeat([0.5 + height / 2, 0.5 - height / 2], shape[1] // 2)
    share = np.clip(contour * shape[0] - np.arange(shape[0])[:, None], 0, 1)
    speed = share * cold + (1 - share) * hot
    return Section(speed, (1 - share) * hot / speed, (cold**2 + hot**2) / 2 - float((speed**2).mean()))


def _plate_dissipation(speed: float) -> float:
    """Return the power lost on one side of a flat plate with a turbulent boundary layer, per unit span."""
    return float(0.074 * (REYNOLDS * speed * SPLITTER_LENGTH) ** -0.2 * speed**3 / 2 * SPLITTER_LENGTH)


@dataclass(frozen=True)
class Mixer:
    """A `Mixer` is the objective of finding the least pattern factor whose loss factor is at most `most_loss`."""

    most_loss: float = 0.08
    resolution: int = RESOLUTION
    space: ClassVar = {"height": (0.1, 0.9), "width": (0.1, 1.0), "ratio": (0.5, 2.0)}

    def __call__(self, x: Mapping[str, float]) -> distevo.Outcome:
        """Simulate the design with this height, width and ratio, and return its `outcome`."""
        flow = simulate(x["height"], x["width"], x["ratio"], int(x.get("resolution", self.resolution)))
        return self.outcome(flow.pattern_factor, flow.loss_factor)

    def outcome(self, pattern_factor: float, loss_factor: float) -> distevo.Outcome:
        """Return the outcome whose value is the pattern factor, and whose constraint is the limit on the loss."""
        return distevo.Outcome(pattern_factor, [loss_factor - self.most_loss], {"loss_factor": loss_factor})
