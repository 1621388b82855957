"""Checks, text, files and process trees. Nothing here knows of optimisation."""
