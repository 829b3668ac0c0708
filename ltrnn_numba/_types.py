"""Array type aliases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Always float64; the stubs of NumPy cannot follow that through every function.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Shape = tuple[int, ...]

MAX_INDEX = 2**63 - 1

Keys = Sequence[Sequence[Floats]]
"""For each axis, one number per slice for each of its levels. An axis may have none."""
