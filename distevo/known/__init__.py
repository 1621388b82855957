"""This package reads results that a run did not pay for: from another run, from a table, or from a program."""
