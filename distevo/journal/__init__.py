"""The run on disk: one SQLite file that holds only numbers, text and JSON. See docs/reference/journal.md."""
