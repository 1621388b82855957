"""This package makes an objective of an outside program. See docs/reference/study-files.md."""
