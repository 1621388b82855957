"""This package is the default search for several objectives. See docs/trade-offs.md."""
