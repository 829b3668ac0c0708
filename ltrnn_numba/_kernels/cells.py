"""Evaluate a pair of factors, flattened, at any cells."""

import numpy as np

from .._types import Floats, Ints
from .jit import helper, kernel, prange
from .lanes import fma, line, load, total


@kernel
def add_cells(row: Ints, col: Ints, width: int, tall: Floats, short: Floats, out: Floats) -> None:
    """Add ``tall[row] . short[col]`` to `out`, in any order. A row or column of -1 adds nothing."""
    for entry in prange(out.size):
        if row[entry] >= 0 and col[entry] >= 0:
            out[entry] += _dot(tall, row[entry] * width, short, col[entry] * width, width)


@helper
def _dot(a: Floats, a_at: int, b: Floats, b_at: int, width: int) -> float:
    sums = line(a)
    for at in range(0, width, 8):
        sums = fma(load(sums, a, a_at + at), load(sums, b, b_at + at), sums)
    return total(sums)


@kernel
def add_all_cells(
    tall_at: Ints, short_at: Ints, width: int, tall: Floats, short: Floats, out: Floats
) -> None:
    """Add ``tall[i] . short[j]`` to ``out[tall_at[i] + short_at[j]]``, places that all differ."""
    for band in prange(-(-tall_at.size // 16)):
        for j in range(short_at.size):
            for i in range(band * 16, min(band * 16 + 16, tall_at.size)):
                value = _dot(tall, i * width, short, j * width, width)
                out[np.uint64(tall_at[i] + short_at[j])] += value
