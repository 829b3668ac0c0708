"""The elementwise passes of conjugate gradients, fused to touch memory once.

Blocks are flat and row-major. The preconditioner of cell (i, j) of a block is
``1 / (row_gain[i] * col_gain[j] + damping)``. Sums are taken per thread, then in a fixed order.
"""

from typing import Any

import numpy as np

from .._types import Floats
from .jit import SMALL, helper, kernel, prange
from .threads import thread_count


@helper
def thread_range(size: int, thread: int, threads: int) -> Any:
    """Return the part of ``range(size)`` that one `thread` works on."""
    return range(np.uint64(size * thread // threads), np.uint64(size * (thread + 1) // threads))


# fmt: off
@kernel
def _descent(
    product: Floats, factor: Floats, penalty: float, row_gain: Floats, col_gain: Floats,
    damping: float, descent: Floats, sums: Floats,
) -> None:
    width = np.uint64(col_gain.size)
    for thread in prange(len(sums)):
        new_new = new_old = 0.0
        for i in thread_range(row_gain.size, thread, len(sums)):
            gain = row_gain[i]
            for j in range(width):
                at = i * width + j
                new = product[at] - penalty * factor[at]
                scaled = new / (gain * col_gain[j] + damping)
                new_new += scaled * new
                new_old += new * descent[at]
                descent[at] = scaled
        sums[thread, 0], sums[thread, 1] = new_new, new_old


def descent(
    product: Floats, factor: Floats, penalty: float, row_gain: Floats, col_gain: Floats,
    damping: float, out: Floats,
) -> Floats:
    """Overwrite `out` with the preconditioned negative gradient ``product - penalty * factor``.

    Returns that gradient's inner products with the new and the old `out`.
    """
    sums = np.empty((thread_count(), 2))
    _descent(
        product.ravel(), factor.ravel(), penalty, row_gain, col_gain, damping, out.ravel(), sums
    )
    return sums.sum(axis=0)
# fmt: on


@kernel
def _conjugate(new: Floats, momentum: float, factor: Floats, step: Floats, sums: Floats) -> None:
    for thread in prange(len(sums)):
        along = length = 0.0
        for at in thread_range(step.size, thread, len(sums)):
            value = new[at] + momentum * step[at]
            step[at] = value
            along += value * factor[at]
            length += value * value
        sums[thread, 0], sums[thread, 1] = along, length


def conjugate(new: Floats, momentum: float, factor: Floats, step: Floats) -> Floats:
    """Set ``step = new + momentum * step``; return its inner products with `factor` and itself."""
    if step.size < SMALL:
        step *= momentum
        step += new
        return np.array([np.vdot(step, factor), np.vdot(step, step)])
    sums = np.empty((thread_count(), 2))
    _conjugate(new.ravel(), momentum, factor.ravel(), step.ravel(), sums)
    return sums.sum(axis=0)


@kernel
def _add_scaled(out: Floats, scale: float, step: Floats) -> None:
    for at in prange(out.size):
        out[at] += scale * step[at]


def add_scaled(out: Floats, scale: float, step: Floats) -> None:
    """Add ``scale * step`` to `out`."""
    if out.size < SMALL:
        out += scale * step
    else:
        _add_scaled(out, scale, step)


@kernel
def _column_dots(a: Floats, b: Floats, columns: int, sums: Floats) -> None:
    width = np.uint64(columns)
    for thread in prange(len(sums)):
        partial = sums[thread]
        for i in thread_range(a.size // columns, thread, len(sums)):
            for j in range(width):
                partial[j] += a[i * width + j] * b[i * width + j]


def column_dots(a: Floats, b: Floats) -> Floats:
    """Return the inner product of each column of `a` with the same column of `b`."""
    if a.size < SMALL:
        return np.einsum("ij,ij->j", a, b)
    sums = np.zeros((thread_count(), a.shape[1] + 16))  # No two threads share a cache line.
    _column_dots(a.ravel(), b.ravel(), a.shape[1], sums)
    return sums.sum(axis=0)[: a.shape[1]]


@kernel
def _moments(r: Floats, a: Floats, b: Floats, weight: Floats, sums: Floats) -> None:
    for thread in prange(len(sums)):
        ra = rb = aa = ab = bb = 0.0
        for at in thread_range(r.size, thread, len(sums)):
            first, second = weight[at] * a[at], weight[at] * b[at]
            ra += r[at] * first
            rb += r[at] * second
            aa += first * first
            ab += first * second
            bb += second * second
        sums[thread, 0], sums[thread, 1], sums[thread, 2] = ra, rb, aa
        sums[thread, 3], sums[thread, 4] = ab, bb


def moments(r: Floats, a: Floats, b: Floats, mask: Floats) -> Floats:
    """Return r.a, r.b, a.a, a.b and b.b, with a and b multiplied by `mask`."""
    if r.size < SMALL:
        a, b = mask * a, mask * b
        return np.array([r @ a, r @ b, a @ a, a @ b, b @ b])
    sums = np.empty((thread_count(), 5))
    _moments(r, a, b, mask, sums)
    return sums.sum(axis=0)


@kernel
def advance(residual: Floats, t: float, a: Floats, b: Floats, mask: Floats) -> None:
    """Subtract ``mask * (t * a + t**2 * b)`` from `residual`, and zero `a` and `b` for reuse."""
    for at in prange(residual.size):
        residual[at] -= mask[at] * t * (a[at] + t * b[at])
        a[at] = b[at] = 0.0
