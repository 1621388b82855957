"""This package says what is to be optimised, and holds the plain record of a run. It has no search, clock or file."""
