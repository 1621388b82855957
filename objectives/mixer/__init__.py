"""This package models a mixer of a cold and a hot stream by a small flow calculation. See docs/mixer.md."""

from objectives.mixer.model import Mixer, factors, simulate
from objectives.mixer.picture import draw, draw_front
from objectives.mixer.surrogate import TABLE, Surrogate, table_designs

__all__ = ["TABLE", "Mixer", "Surrogate", "draw", "draw_front", "factors", "simulate", "table_designs"]
