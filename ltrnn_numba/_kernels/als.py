"""One mode's step of CP by alternating least squares, on the observed entries."""

import numpy as np

from .._types import Floats, Ints
from .dense import multiply_panels
from .jit import helper, kernel, prange
from .lanes import fma, line, load, store

BATCH = 96
"""Entries whose rows of the design are built at once, and stay in cache."""


@helper
def _solve(gram: Floats, rank: int, ridge: float, lower: Floats, out: Floats) -> None:
    """Solve by Cholesky. Row `rank` of `gram` is the right-hand side, and is solved with it."""
    width = out.size
    for i in range(rank + 1):
        for j in range(min(i + 1, rank)):
            value = np.float64(gram[i * width + j])
            for k in range(np.uint64(j)):
                value -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(max(value, 0.0) + ridge) if i == j else value / lower[j, j]
    for i in range(rank - 1, -1, -1):
        out[i] = value = lower[rank, i] / lower[i, i]
        for k in range(np.uint64(i)):
            lower[rank, k] -= value * lower[i, k]


# fmt: off
@kernel
def solve_rows(
    cuts: Ints, starts: Ints, rows: Ints, values: Floats, factors: Floats, rank: int, ridge: float,
    out: Floats, workspace: Floats, lower: Floats,
) -> None:
    """Set each row of `out`, (slices, width), by ridge regression on its slice's entries.

    Those of slice i are ``starts[i]`` to ``starts[i + 1]``. `rows` lists, for each in turn, where
    its other modes' rows start in the flat `factors`. The width exceeds `rank`, and fills cache
    lines. A thread has the slices between two `cuts`, and a row of `workspace` and of `lower`.
    """
    width, others = out.shape[1], rows.size // values.size
    for thread in prange(cuts.size - 1):
        zero, gram = line(factors), workspace[thread, : width * width]
        design = workspace[thread, width * width :]
        packed = workspace[thread, (width + BATCH) * width :]
        for row in range(cuts[thread], cuts[thread + 1]):
            for at in range(0, gram.size, 16):
                store(gram, at, zero)
            for first in range(starts[row], starts[row + 1], BATCH):
                count = min(BATCH, starts[row + 1] - first)
                for k in range(count):
                    entry = (first + k) * others
                    for at in range(0, width, 16):
                        product = load(zero, factors, rows[entry] + at)
                        for other in range(entry + 1, entry + others):
                            product = fma(product, load(zero, factors, rows[other] + at), zero)
                        store(design, k * width + at, product)
                    design[k * width + rank] = values[first + k]
                for at in range(0, rank, 16):  # Only the lower triangle.
                    left = (design, at, 1, width, rank + 1 - at, count)
                    right, sums = (design, 0, width), (gram, at * width, 1)
                    multiply_panels(at, at + 16, left, right, sums, packed)
            _solve(gram, rank, ridge, lower[thread], out[row])
# fmt: on
