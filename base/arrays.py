"""The names of the array and tuple types that all layers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Booleans = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
UShorts = NDArray[np.uint16]
UInts = NDArray[np.uint32]
Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Integers = NDArray[np.int64]
Indices = NDArray[np.intp]
States = NDArray[np.int16]  # Each row is a state, with the photons of each mode in a column.
Flag = NDArray[np.uint8]  # Another thread sets its one entry to 1 to make a kernel stop.

Counts = tuple[int, ...]  # These are the photons in each of some modes.
Modes = tuple[int, ...]
