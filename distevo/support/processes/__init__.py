"""This package tells the processes that evaluations start from others, ends them, and counts their CPU time."""
