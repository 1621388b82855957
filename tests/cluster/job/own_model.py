"""Exists on the head alone, like the file that it reads."""

import time
from pathlib import Path


def objective(x):
    time.sleep(0.5)
    return float(Path("offset.txt").read_text()) + x[0]
