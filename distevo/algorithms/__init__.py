"""A search is asked for points and told their results. It knows no clock, no files and no Ray."""
