"""This package has what a user holds after a run, or loads from its folder."""
