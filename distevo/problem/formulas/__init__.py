"""Arithmetic over named numbers and curves, which can run nothing else. See docs/formulas.md."""
