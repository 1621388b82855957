"""From measurements to a calibration. Nothing here is ever shown the held-out rows."""
