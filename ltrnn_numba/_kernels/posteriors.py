"""The Gaussian posteriors of many small vectors at once, one in each SIMD lane."""

import numpy as np

from .._types import Floats
from .jit import helper, serial
from .lanes import divide, fma, lanes_16, load, ones, store

BATCH = 16
"""This many matrices are inverted together."""
DAMPING = 1e-6
"""This share is added to a diagonal, which keeps sums in single precision positive definite."""


@helper
def _place(i: int, j: int) -> int:
    return BATCH * (max(i, j) * (max(i, j) + 1) // 2 + min(i, j))


@helper
def _sweep(matrices: Floats, rank: int, column: Floats) -> None:
    """Turn the lower triangles of `matrices` into minus their inverses, by the sweep operator."""
    zero = lanes_16(matrices)
    for k in range(rank):
        for i in range(rank):
            store(column, i * BATCH, load(zero, matrices, _place(i, k)))
        inverse, at = divide(ones(zero), load(zero, column, k * BATCH)), 0
        minus = fma(-1.0, inverse, zero)
        for i in range(rank):
            left = fma(minus, load(zero, column, i * BATCH), zero)
            for j in range(0, (i + 1) * BATCH, BATCH):
                store(matrices, at, fma(left, load(zero, column, j), load(zero, matrices, at)))
                at += BATCH
        for i in range(rank):
            store(matrices, _place(i, k), fma(inverse, load(zero, column, i * BATCH), zero))
        store(matrices, _place(k, k), minus)


@serial
def posteriors(sums: Floats, prior: Floats, rank: int, totals: Floats, workspace: Floats) -> None:
    """Turn each column of `sums` into the moments of a posterior, in place.

    A column holds the lower triangle of a precision P, row after row, and then the `rank` products
    b. `prior` is added to it. P becomes the second moments, and b the mean ``P^-1 b``. Those are
    also added to `totals`, in double precision. `workspace` has `BATCH` numbers for each row of
    `sums`, and for `rank` more.
    """
    rows, count = sums.shape
    products, means = (rows - rank) * BATCH, workspace[rows * BATCH :]
    zero = lanes_16(workspace)
    for first in range(0, count, BATCH):
        size = np.uint64(min(BATCH, count - first))
        for row in range(rows):
            store(workspace, row * BATCH, fma(prior[row], ones(zero), zero))
            for lane in range(size):
                workspace[np.uint64(row * BATCH) + lane] += sums[row, np.uint64(first) + lane]
        for i in range(rank):
            store(
                workspace, _place(i, i), fma(1 + DAMPING, load(zero, workspace, _place(i, i)), zero)
            )
        _sweep(workspace, rank, means)
        for i in range(rank):
            mean = zero
            for j in range(rank):
                product = load(zero, workspace, products + j * BATCH)
                mean = fma(load(zero, workspace, _place(i, j)), product, mean)
            store(means, i * BATCH, fma(-1.0, mean, zero))
        for i in range(rank):
            mean = load(zero, means, i * BATCH)
            store(workspace, products + i * BATCH, mean)
            for j in range(i + 1):
                covariance = fma(-1.0, load(zero, workspace, _place(i, j)), zero)
                store(workspace, _place(i, j), fma(mean, load(zero, means, j * BATCH), covariance))
        for row in range(rows):
            total = 0.0
            for lane in range(size):
                moment = workspace[np.uint64(row * BATCH) + lane]
                sums[row, np.uint64(first) + lane] = moment
                total += moment
            totals[row] += total
