"""Surrogate models work on arrays. They know nothing of searches, trials or time."""
