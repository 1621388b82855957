"""An outside program as an objective. See docs/reference/study-files.md."""
