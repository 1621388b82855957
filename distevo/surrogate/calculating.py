"""The conditions under which every model does its arithmetic."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

BREAKDOWNS = (np.linalg.LinAlgError, FloatingPointError)


@contextmanager
def calculating(strict: bool = True) -> Iterator[None]:
    """One BLAS thread, since the other cores are the workers'. Overflow is an error, or is ignored."""
    trouble: Any = "raise" if strict else "ignore"
    with _threads().limit(limits=1), np.errstate(all=trouble, under="ignore"):
        yield


@cache
def _threads() -> Any:
    return ThreadpoolController().select(user_api="blas")
