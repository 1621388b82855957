"""This package finds the part of the cube that the rules allow, draws points from it, and moves points into it."""
