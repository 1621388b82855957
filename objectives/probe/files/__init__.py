"""Laboratories' files: what their columns mean, and whether that can be so."""
