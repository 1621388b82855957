"""Type aliases shared by the whole package."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Point: TypeAlias = Any  # as the objective gets it: an array, or a dict of plain values
Objective: TypeAlias = Callable[[Point], Any] | AbstractContextManager[Any]
