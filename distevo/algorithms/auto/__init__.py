"""This package is the default search: a portfolio of strategies that share one archive and one model."""
