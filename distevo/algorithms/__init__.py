"""Searches that are asked for points and told results. They know no clock, no files and no Ray."""
