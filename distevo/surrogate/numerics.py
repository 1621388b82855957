"""Every model does its arithmetic on one thread, and with the same handling of numerical errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from distevo.support.arrays import Array

NUMERICAL_ERRORS = (np.linalg.LinAlgError, FloatingPointError)


@contextmanager
def one_thread(strict: bool = True) -> Iterator[None]:
    """Use one BLAS thread, since the other cores are the workers'.

    Overflow is an error if `strict`, or else ignored.
    """
    on_trouble: Any = "raise" if strict else "ignore"
    with _blas().limit(limits=1), np.errstate(all=on_trouble, under="ignore"):
        yield


def squared_norms(rows: Array) -> Array:
    """Return the squared Euclidean length of each row."""
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
