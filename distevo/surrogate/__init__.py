"""Models of arrays. They know nothing of searches, trials or time."""
