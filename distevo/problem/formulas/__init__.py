"""Formulas do arithmetic over named numbers and curves, and can run nothing else. See docs/reference/formulas.md."""
