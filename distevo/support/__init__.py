"""This package has helpers for checks, text, files and process trees. Nothing here knows of optimisation."""
