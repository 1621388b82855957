"""Measurements as a network learns from them: coefficients, standardised."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from distevo.inputs import one_of
from objectives.network import Array, Network
from objectives.probe import coefficients
from objectives.probe.calibration import Calibration
from objectives.probe.measurements import Measurements

MOST_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Samples:
    measurements: Measurements
    kind: str
    inputs: Array
    targets: Array
    input_scales: tuple[Array, Array]  # mean and deviation
    target_scales: tuple[Array, Array]

    @classmethod
    def of(cls, measurements: Measurements, kind: str) -> Self:
        one_of("coefficients", kind, coefficients.KINDS)
        measurements = measurements.averaged()
        if len(measurements) > MOST_SAMPLES:
            raise ValueError(f"{measurements.source} has {len(measurements):,} angles; the limit is {MOST_SAMPLES:,}")
        if poles := int((coefficients.scales(kind, measurements.pressures)[1] <= 0).sum()):
            raise ValueError(
                f"the {kind!r} coefficients divide by a difference that is zero or negative at {poles} angles of "
                f"{measurements.source}: use the 'spread' coefficients, or a narrower range of angles"
            )
        inputs = coefficients.inputs(kind, measurements.pressures)
        targets = coefficients.outputs(kind, measurements.pressures, measurements.flow)
        ins, outs = ((t.mean(axis=0), np.where(t.std(axis=0) > 1e-9, t.std(axis=0), 1)) for t in (inputs, targets))
        return cls(measurements, kind, (inputs - ins[0]) / ins[1], (targets - outs[0]) / outs[1], ins, outs)

    def flow(self, pressures: Array, predict: Callable[[Array], Array]) -> Array:
        """What a model of the standardised samples says of new readings."""
        (in_mean, in_unit), (out_mean, out_unit) = self.input_scales, self.target_scales
        outputs = predict((coefficients.inputs(self.kind, pressures) - in_mean) / in_unit)
        return coefficients.flow(self.kind, pressures, out_mean + out_unit * outputs)

    def calibration(self, networks: list[tuple[Network, Array]]) -> Calibration:
        """The standardisation is folded into each network's first and last layer."""
        (in_mean, in_unit), (out_mean, out_unit) = self.input_scales, self.target_scales
        networks = [(network, weights.copy()) for network, weights in networks]
        for network, weights in networks:
            first, *_, last = network.split(weights)
            first[:-1] /= in_unit[:, None]
            first[-1] -= in_mean @ first[:-1]
            last *= out_unit
            last[-1] += out_mean
        known = self.measurements
        patterns = coefficients.inputs("spread", known.pressures)
        return Calibration(self.kind, networks, patterns, known.flow[:, :2], known.port_names, known.source)
