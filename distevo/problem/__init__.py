"""What is to be optimised, and the plain record of a run. Values only: no search, clock or file."""
