"""This package shows a run to people: as a status, as tables, as plots and as a page."""
