"""The part of the cube that the rules allow: finding it, drawing from it, and getting back into it."""
