"""This module knows units of measurement as headers spell them."""

import math
import re
from typing import NamedTuple

from objectives.network import Array

PASCALS = {
    "Pa": 1.0, "daPa": 10.0, "hPa": 100.0, "kPa": 1e3, "MPa": 1e6, "mbar": 100.0, "bar": 1e5, "atm": 101_325.0,
    "psi": 6894.757, "psf": 47.88026, "Torr": 133.3224, "mmHg": 133.3224, "inHg": 3386.389,
    "mmH2O": 9.80665, "cmH2O": 98.0665, "inH2O": 249.0889,
}  # fmt: skip


class Unit(NamedTuple):
    """A `Unit` has the size and the zero that convert its quantity to degrees or to SI."""

    name: str
    quantity: str
    size: float  # in degrees, or else in SI
    zero: float = 0.0

    def standard(self, values: Array) -> Array:
        return self.zero + self.size * values


_UNITS = [
    *(Unit(name, "pressure", size) for name, size in PASCALS.items()),
    *(Unit("deg", "angle", 1), Unit("rad", "angle", 180 / math.pi)),
    *(Unit("m/s", "speed", 1), Unit("km/h", "speed", 1 / 3.6), Unit("ft/s", "speed", 0.3048)),
    *(Unit("mph", "speed", 0.44704), Unit("knots", "speed", 1852 / 3600)),
    *(Unit("kg/m3", "density", 1), Unit("lb/ft3", "density", 16.01846), Unit("slug/ft3", "density", 515.3788)),
    *(Unit("K", "temperature", 1), Unit("C", "temperature", 1, 273.15), Unit("F", "temperature", 5 / 9, 255.3722)),
    Unit("R", "temperature", 5 / 9),
]
_SPELLINGS = {
    "Pa": "pascals?|n/m2|pa[ag]", "kPa": "kpa[ag]", "mbar": "mb|millibars?", "bar": "bar[ag]", "psi": "psi[agd]",
    "psf": "psf[agd]|lbf?/ft2", "inH2O": "inw[cg]", "lb/ft3": "lbm/ft3", "R": "rankine|degr|°r",
    "mmH2O": "mmw[cgs]|mmaq", "deg": "degs|degrees?|°", "rad": "radians?", "m/s": "ms-1|mps|m/sec", "km/h": "kph|kmh",
    "ft/s": "fps|ft/sec", "knots": "kn|kts?", "kg/m3": "kgm-?3", "slug/ft3": "slugs/ft3",
    "K": "kelvin|degk|°k", "C": "celsius|degc|°c", "F": "degf|°f",
}  # fmt: skip
_ABSOLUTE = re.compile(r"(?<![a-z])(abs|absolute|psia|psfa|bara|k?paa)(?![a-z])", re.IGNORECASE)
_QUALIFIER = re.compile(r"\b(abs|absolute|gauge|gage|diff|rel)\b|\([ag]\)?$|[\s,.^*·]")


def unit_called(text: str) -> Unit | None:
    """Return the unit that the text spells, whatever its case and any "gauge" or "abs", or None if it is unknown."""
    spelt = _QUALIFIER.sub("", text.lower()).translate(str.maketrans("²₂³º", "223°"))
    return next((u for u in _UNITS if re.fullmatch(f"{u.name.lower()}|{_SPELLINGS.get(u.name, u.name)}", spelt)), None)


def says_absolute(text: str) -> bool:
    """Return whether the text marks a pressure as absolute, as "abs" and "psia" do."""
    return bool(_ABSOLUTE.search(text))


def ratio(unit: str, other: str) -> float:
    """Return the factor that turns a pressure in `unit` into `other`, or 1 if either is unknown."""
    return PASCALS[unit] / PASCALS[other] if unit and other else 1.0
