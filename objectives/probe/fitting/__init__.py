"""This package fits a calibration to measurements. Nothing here is ever shown the held-out rows."""
