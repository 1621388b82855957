"""This package calibrates a multi-hole pressure probe. See docs/probe.md."""

from objectives.probe.assessment import assess
from objectives.probe.calibration import Calibration
from objectives.probe.files.tunnel import read_measurements
from objectives.probe.fitting.search import calibrate
from objectives.probe.measurements import Measurements
from objectives.probe.synthetic import synthetic_probe

__all__ = ["Calibration", "Measurements", "assess", "calibrate", "read_measurements", "synthetic_probe"]
