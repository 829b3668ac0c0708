"""Explicit SIMD for kernels: blocks that fill cache lines, and the names of `intrinsics`."""

import math
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import SMALL, Deferred

LANES = 8
"""Blocks have a multiple of this many columns: one cache line."""


def padded(rank: int) -> int:
    """Return the width of a block that holds `rank` columns."""
    return -(-rank // LANES) * LANES


def aligned(*shape: int, dtype: Any = np.float64) -> NDArray[Any]:
    """Return an uninitialised array that starts on a cache line, unless it is too small to gain."""
    if math.prod(shape) < SMALL:
        return np.empty(shape, dtype)
    raw = np.empty(math.prod(shape) + 2 * LANES, dtype)
    start = -raw.ctypes.data % (8 * LANES) // raw.itemsize
    return raw[start : start + raw.size - 2 * LANES].reshape(shape)


def _intrinsic(name: str) -> Any:
    return Deferred(lambda: getattr(import_module(".intrinsics", __package__), name))


load, store, fma, total = map(_intrinsic, ("load", "store", "fma", "total"))
quarter, half, line = map(_intrinsic, ("quarter", "half", "line"))
two_lines, WIDE = map(_intrinsic, ("two_lines", "WIDE"))
add_totals, prefetch, divide, ones = map(_intrinsic, ("add_totals", "prefetch", "divide", "ones"))
lanes_8, lanes_16, lanes_24, lanes_32 = (_intrinsic(f"lanes_{k}") for k in (8, 16, 24, 32))
where_below = _intrinsic("where_below")
