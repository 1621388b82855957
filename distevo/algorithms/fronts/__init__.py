"""This package is the default search for several objectives. See docs/reference/multi-objective.md."""
