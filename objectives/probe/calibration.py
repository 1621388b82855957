"""A finished calibration: plain numbers that turn port pressures into flow conditions."""

import json
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from distevo.inputs import read_text, whole_number
from objectives.network import Array, Network
from objectives.probe import coefficients
from objectives.probe.measurements import Mask

FORMAT = "distevo probe calibration"
VERSION = 1
LARGEST_FILE = 100_000_000
DIRECTIONS = np.array([(np.cos(a), np.sin(a)) for a in np.linspace(0, 2 * np.pi, 32, endpoint=False)])


@dataclass(frozen=True, eq=False)
class Calibration:
    """The mean of some networks, from a reading's coefficients to those of the flow.

    >>> pitch, yaw, total, static = Calibration.load("calibration.json").predict(pressures).T
    """

    _coefficients: str
    _networks: list[tuple[Network, Array]]
    _patterns: Array  # the "spread" coefficients of the readings that it was fitted on
    _angles: Array  # and their pitch and yaw
    _port_names: tuple[str, ...] = ()
    _source: str = ""

    def predict(self, pressures: ArrayLike) -> Array:
        """Rows of port pressures, the centre first, give rows of pitch, yaw, total and static pressure.

        Warns if any reading is `outside` the calibrated range.
        """
        flow, outside = self._apply(pressures)
        if outside.any():
            message = f"{outside.sum()} of {outside.size} readings are outside the calibrated range: see outside()"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return flow

    def outside(self, pressures: ArrayLike) -> Mask:
        """Which readings give angles beyond those calibrated, or are unlike any that the probe gave."""
        return self._apply(pressures)[1]

    def save(self, path: str | os.PathLike[str]) -> None:
        content = {
            "format": FORMAT,
            "version": VERSION,
            "source": self._source,
            "port_names": self._port_names,
            "coefficients": self._coefficients,
            "networks": [[layer.tolist() for layer in net.split(weights)] for net, weights in self._networks],
            "patterns": self._patterns.tolist(),
            "angles": self._angles.tolist(),
        }
        draft = Path(f"{os.fspath(path)}.new")
        draft.write_text(json.dumps(content, allow_nan=False), encoding="utf-8")
        draft.replace(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        text = read_text(Path(path), LARGEST_FILE)
        try:
            content = json.loads(text)
            if not isinstance(content, dict) or content.get("format") != FORMAT:
                raise ValueError("it lacks a calibration's mark")
            if whole_number("its version", content["version"], 1) <= VERSION:
                return cls._parse(content)
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged or is not a calibration: {cause}") from None
        raise ValueError(f"{path} has format version {content['version']}, newer than {VERSION}: upgrade distevo")

    @classmethod
    def _parse(cls, content: dict[str, Any]) -> Self:
        kind, patterns, angles = (content["coefficients"], _matrix(content["patterns"]), _matrix(content["angles"]))
        networks = []
        for stored in content["networks"]:
            layers = [_matrix(layer) for layer in stored]
            network = Network([patterns.shape[1] - (kind == "papers"), *(layer.shape[1] for layer in layers)])
            if [len(layer) - 1 for layer in layers] != network.layers[:-1] or network.layers[-1] != 4:
                raise ValueError("a network's layers do not fit together")
            networks.append((network, np.concatenate([layer.ravel() for layer in layers])))
        if kind not in coefficients.KINDS or not networks or angles.shape != (len(patterns), 2) or len(angles) < 5:
            raise ValueError("its parts do not fit together")
        names = content["port_names"]
        if not isinstance(names, list) or len(names) not in (0, patterns.shape[1]):
            raise ValueError("port_names must list every port, or none")
        return cls(kind, networks, patterns, angles, tuple(map(str, names)), str(content["source"]))

    def _apply(self, pressures: ArrayLike) -> tuple[Array, Mask]:
        given, ports = np.asarray(pressures, dtype=float), self._patterns.shape[1]
        if given.ndim not in (1, 2) or given.shape[-1] != ports:
            raise ValueError(f"pressures must be rows of {ports} ports, the centre first, not of shape {given.shape}")
        rows, kind = np.atleast_2d(given), self._coefficients
        with np.errstate(all="ignore"):  # a reading with no flow gives NaN, and is flagged
            inputs = coefficients.inputs(kind, rows)
            outputs = np.mean([network.predict(weights, inputs) for network, weights in self._networks], axis=0)
            flow = coefficients.flow(kind, rows, outputs)
            patterns = np.nan_to_num(coefficients.inputs("spread", rows), nan=1e3, posinf=1e3, neginf=1e3)
        inside = self._within_angles(flow[:, :2]) & self._familiar(patterns)
        return flow.reshape(*given.shape[:-1], 4), ~inside.reshape(given.shape[:-1])

    def _within_angles(self, angles: Array) -> Mask:
        """Inside the convex outline of the calibrated angles, give or take 2% of their range."""
        outline = (self._angles @ DIRECTIONS.T).max(axis=0) + 0.02 * np.ptp(self._angles, axis=0).max()
        return np.asarray((angles @ DIRECTIONS.T <= outline).all(axis=1))

    def _familiar(self, patterns: Array) -> Mask:
        """About as near to a calibration reading as that is to its neighbours. A blocked port is not."""
        tree = KDTree(self._patterns)
        spacing = tree.query(self._patterns, k=5)[0][:, 1:].mean(axis=1)
        distance, nearest = tree.query(patterns)
        return np.asarray(distance <= 1.3 * np.maximum(spacing[nearest], np.median(spacing)))


def _matrix(rows: Any) -> Array:
    matrix = np.array(rows, dtype=float)
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise ValueError("a table of numbers is malformed")
    return matrix


# What follows is for the rest of this package, and is kept out of the public class.


def flow_and_flags(calibration: Calibration, pressures: ArrayLike) -> tuple[Array, Mask]:
    """`predict` and `outside` at once, and with no warning."""
    return calibration._apply(pressures)  # noqa: SLF001


def ports_of(calibration: Calibration) -> tuple[tuple[str, ...], int]:
    """Their names, if they had any, and their number."""
    return calibration._port_names, calibration._patterns.shape[1]  # noqa: SLF001
