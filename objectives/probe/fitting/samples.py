"""A model learns from measurements in the form of standardised coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from distevo.inputs import one_of
from objectives.network import Array, Network
from objectives.probe import coefficients
from objectives.probe.measurements import FEWEST_ANGLES, Measurements
from objectives.probe.model import Kernel, Model

MOST_SAMPLES = 20_000
ONE_SPEED = 1.25  # dynamic pressures within this factor are one setting of the tunnel


@dataclass(frozen=True, eq=False)
class Samples:
    """`Samples` holds a model's standardised inputs and targets, with the scales that undo the standardisation."""

    measurements: Measurements  # one row for each angle and speed
    kind: str
    inputs: Array
    targets: Array
    input_scales: tuple[Array, Array]  # mean and deviation
    target_scales: tuple[Array, Array]
    groups: NDArray[np.intp]  # the samples of one angle share a number

    @classmethod
    def of(cls, measurements: Measurements, kind: str) -> Self:
        one_of("coefficients", kind, coefficients.KINDS)
        known = measurements.averaged()
        if len(known) > MOST_SAMPLES:
            raise ValueError(
                f"{known.source} has {len(known):,} angles, over all its speeds; the limit is {MOST_SAMPLES:,}"
            )
        if poles := int((coefficients.scales(kind, known.pressures)[1] <= 0).sum()):
            raise ValueError(
                f"the {kind!r} coefficients divide by a difference that is zero or negative at {poles} angles of "
                f"{known.source}: use the 'spread' coefficients, or a narrower range of angles"
            )
        inputs = coefficients.inputs(kind, known.pressures)
        targets = coefficients.outputs(kind, known.pressures, known.flow)
        ins, outs = ((t.mean(axis=0), np.where(t.std(axis=0) > 1e-9, t.std(axis=0), 1)) for t in (inputs, targets))
        return cls(known, kind, (inputs - ins[0]) / ins[1], (targets - outs[0]) / outs[1], ins, outs, known.groups())

    @property
    def patterns(self) -> Array:
        return coefficients.inputs("spread", self.measurements.pressures)

    @property
    def one_of_each_angle(self) -> NDArray[np.intp]:
        return np.unique(self.groups, return_index=True)[1]

    @property
    def dynamic(self) -> Array:
        return self.measurements.flow[:, 2] - self.measurements.flow[:, 3]

    @property
    def dynamic_pressures(self) -> Array:
        """Return a dynamic pressure for each speed at which the tunnel was run, in rising order."""
        left, levels = np.sort(self.dynamic[self.dynamic > 0]), []
        while len(left):
            level, left = np.split(left, [left.searchsorted(left[0] * ONE_SPEED, "right")])
            if len(level) >= FEWEST_ANGLES:
                levels.append(level)
        if len(levels) > 1:  # the outer ones bound the calibration
            levels[0], levels[-1] = levels[0][:FEWEST_ANGLES], levels[-1][-FEWEST_ANGLES:]
        return np.array([np.median(level) for level in levels])

    @property
    def spreads(self) -> tuple[float, float]:
        spread = self.measurements.pressures.std(axis=1)
        return float(spread.min()), float(spread.max())

    @property
    def speed(self) -> Array:
        return coefficients.speed(self.measurements.pressures, self.spreads)

    def flow(self, pressures: Array, predict: Callable[[Array], Array]) -> Array:
        """Return the flow that a model of the standardised samples predicts for new readings."""
        (in_mean, in_unit), (out_mean, out_unit) = self.input_scales, self.target_scales
        outputs = predict((coefficients.inputs(self.kind, pressures) - in_mean) / in_unit)
        return coefficients.flow(self.kind, pressures, out_mean + out_unit * outputs)

    def unstandardised(self, model: Model) -> Model:
        """Return a model of the standardised samples with the standardisation folded into its numbers."""
        networks = [self._network(*network) for network in model.networks]
        kernels = [self._kernel(kernel) for kernel in model.kernels]
        if not networks:
            kernels[0] = replace(kernels[0], offset=kernels[0].offset + self.target_scales[0])
        return Model(networks, kernels)

    def _network(self, network: Network, weights: Array) -> tuple[Network, Array]:
        (in_mean, in_unit), (out_mean, out_unit) = self.input_scales, self.target_scales
        first, *_, last = network.split(weights := weights.copy())
        first[:-1] /= in_unit[:, None]
        first[-1] -= in_mean @ first[:-1]
        last *= out_unit
        last[-1] += out_mean
        return network, weights

    def _kernel(self, kernel: Kernel) -> Kernel:
        (in_mean, in_unit), out_unit = self.input_scales, self.target_scales[1]
        metric = kernel.metric / in_unit[:, None]
        centres = kernel.centres + in_mean @ metric
        return Kernel(kernel.smoothness, metric, centres, kernel.weights * out_unit, kernel.offset * out_unit)
