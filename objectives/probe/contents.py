"""This module defines all that a calibration holds, and its form in JSON. See docs/reference/calibration-format.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distevo.inputs import number, one_of
from objectives.network import Array, Network
from objectives.probe import coefficients, units
from objectives.probe.coverage import Coverage, Margins, spacing_of
from objectives.probe.model import MATERN, Kernel, Model

FORMAT = "distevo probe calibration"
VERSION = 2


@dataclass(frozen=True, eq=False)
class Contents:
    """`Contents` holds a calibration's model, the range that it covers, and its uncertainties, as plain numbers."""

    coefficients: str
    model: Model
    coverage: Coverage
    port_names: tuple[str, ...]
    source: str
    unit: str = ""  # of pressure, if the measurements stated it
    spreads: tuple[float, float] = (1.0, 1.0)  # the least and the greatest standard deviation of a reading's ports
    margins: Margins | None = None


def to_json(contents: Contents) -> dict[str, Any]:
    """Return the contents as JSON holds them, in the newest format."""
    model, coverage, margins = contents.model, contents.coverage, contents.margins
    return {
        "format": FORMAT,
        "version": VERSION,
        "source": contents.source,
        "port_names": contents.port_names,
        "unit": contents.unit,
        "coefficients": contents.coefficients,
        "spreads": contents.spreads,
        "networks": [[layer.tolist() for layer in network.split(weights)] for network, weights in model.networks],
        "kernels": [_fields(kernel) for kernel in model.kernels],
        "patterns": coverage.patterns.tolist(),
        "angles": coverage.angles.tolist(),
        "spacing": coverage.spacing.tolist(),
        "dynamic_pressures": coverage.dynamic_pressures.tolist(),
        "margins": margins and _fields(margins),
    }


def from_json(stored: dict[str, Any]) -> Contents:
    """Return the contents that JSON of format 1 or 2 holds, having checked that its parts fit together."""
    patterns = _array(stored, "patterns", None, None)
    count, ports = patterns.shape
    if count < 5:
        raise ValueError("it has too few patterns")
    if stored["version"] == 1:
        stored = stored | _added_in_format_2(patterns)

    kind = one_of("coefficients", stored["coefficients"], coefficients.KINDS)
    inputs = ports - (kind == "papers")
    networks = [_network(layers, inputs) for layers in stored["networks"]]
    model = Model(networks, [_kernel(kernel, inputs) for kernel in stored["kernels"]])
    if not model.networks and not model.kernels:
        raise ValueError("it has neither networks nor kernels")

    dynamic = _array(stored, "dynamic_pressures", None)
    coverage = Coverage(patterns, _array(stored, "angles", count, 2), _array(stored, "spacing", count), dynamic)
    if margins := stored["margins"]:
        by_pattern, by_speed = (
            _array(margins, "by_pattern", count, 4),
            _array(margins, "by_speed", len(dynamic) or 1, 4),
        )
        margins = Margins(by_pattern, by_speed, _array(margins, "gaps", count))
    names = stored["port_names"]
    if not isinstance(names, list) or len(names) not in (0, ports):
        raise ValueError("port_names must list every port, or none")
    unit = one_of("unit", stored["unit"], ["", *units.PASCALS])
    least, most = (number("a spread", spread, 1e-300) for spread in stored["spreads"])
    return Contents(kind, model, coverage, tuple(map(str, names)), str(stored["source"]), unit, (least, most), margins)


def _added_in_format_2(patterns: Array) -> dict[str, Any]:
    spacing = spacing_of(patterns)
    return {"unit": "", "spreads": (1, 1), "kernels": [], "spacing": spacing, "dynamic_pressures": [], "margins": None}


def _network(stored: list[Any], inputs: int) -> tuple[Network, Array]:
    layers = [_array({"a layer": layer}, "a layer", None, None) for layer in stored]
    network = Network([inputs, *(layer.shape[1] for layer in layers)])
    if [len(layer) - 1 for layer in layers] != network.layers[:-1] or network.layers[-1] != 4:
        raise ValueError("a network's layers do not fit together")
    return network, np.concatenate([layer.ravel() for layer in layers])


def _kernel(stored: dict[str, Any], inputs: int) -> Kernel:
    if stored["smoothness"] not in MATERN:
        raise ValueError(f"a kernel's smoothness must be one of {list(MATERN)}")
    metric = _array(stored, "metric", inputs, None)
    centres = _array(stored, "centres", None, metric.shape[1])
    weights = _array(stored, "weights", None, len(centres), 4)
    return Kernel(stored["smoothness"], metric, centres, weights, _array(stored, "offset", 4))


def _fields(item: Kernel | Margins) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(item).items()}


def _array(stored: dict[str, Any], key: str, *shape: int | None) -> Array:
    """Return a stored array, and refuse it unless it is finite and has this shape. None stands for any length."""
    array = np.array(stored[key], dtype=float)
    if array.ndim != len(shape) or not np.isfinite(array).all():
        raise ValueError(f"the numbers of {key} are malformed")
    if any(length not in (None, found) for length, found in zip(shape, array.shape, strict=True)):
        raise ValueError(f"the numbers of {key} do not fit the other parts")
    return array
