"""The elementwise passes of conjugate gradients, fused to touch memory once.

Blocks are flat and row-major, and may be in single precision. Sums are taken per part, then in a
fixed order.
"""

from typing import Any

import numpy as np

from .._types import Floats
from .jit import SMALL, helper, kernel, prange
from .lanes import divide, fma, lanes_8, load, ones, store, total
from .threads import is_small, part_count

_ROWS_IN_CACHE = 64


def _is_for_numpy(array: Floats) -> bool:
    # On a small tensor, a kernel would save less than it takes to load or compile.
    return array.size < SMALL * (8 if is_small() else 1)


@helper
def thread_range(size: int, thread: int, threads: int) -> Any:
    """Return the part of ``range(size)`` that one `thread` works on."""
    return range(np.uint64(size * thread // threads), np.uint64(size * (thread + 1) // threads))


# fmt: off
@kernel
def _descent(
    product: Floats, factor: Floats, penalty: float, diagonal: Floats, damping: float,
    descent: Floats, sums: Floats,
) -> None:
    for thread in prange(len(sums)):
        zero = lanes_8(factor)
        new_new = new_old = zero
        for run in thread_range(factor.size // 8, thread, len(sums)):
            at = 8 * np.int64(run)
            new = fma(-penalty, load(zero, factor, at), load(zero, product, at))
            scaled = divide(new, fma(damping, ones(zero), load(zero, diagonal, at)))
            new_new = fma(scaled, new, new_new)
            new_old = fma(new, load(zero, descent, at), new_old)
            store(descent, at, scaled)
        sums[thread, 0], sums[thread, 1] = total(new_new), total(new_old)
# fmt: on


def descent(
    product: Floats, factor: Floats, penalty: float, diagonal: Floats, damping: float, out: Floats
) -> Floats:
    """Divide the negative gradient ``product - penalty * factor`` by ``diagonal + damping``.

    That overwrites `out`. Returns the gradient's inner products with the new and the old `out`.
    """
    if _is_for_numpy(factor):
        gradient = product - penalty * factor
        overlap = np.vdot(gradient, out)
        np.divide(gradient, diagonal + damping, out)
        return np.array([np.vdot(gradient, out), overlap])
    sums = np.empty((part_count(), 2))
    _descent(product.ravel(), factor.ravel(), penalty, diagonal.ravel(), damping, out.ravel(), sums)
    return sums.sum(axis=0)


@kernel
def _conjugate(new: Floats, momentum: float, factor: Floats, step: Floats, sums: Floats) -> None:
    for thread in prange(len(sums)):
        zero = lanes_8(factor)
        along = length = zero
        for run in thread_range(step.size // 8, thread, len(sums)):
            at = 8 * np.int64(run)
            value = fma(momentum, load(zero, step, at), load(zero, new, at))
            store(step, at, value)
            along, length = fma(value, load(zero, factor, at), along), fma(value, value, length)
        sums[thread, 0], sums[thread, 1] = total(along), total(length)


def conjugate(new: Floats, momentum: float, factor: Floats, step: Floats) -> Floats:
    """Set ``step = new + momentum * step``; return its inner products with `factor` and itself."""
    if _is_for_numpy(step):
        step *= momentum
        step += new
        return np.array([np.vdot(step, factor), np.vdot(step, step)])
    sums = np.empty((part_count(), 2))
    _conjugate(new.ravel(), momentum, factor.ravel(), step.ravel(), sums)
    return sums.sum(axis=0)


@kernel
def _add_scaled(out: Floats, scale: float, step: Floats) -> None:
    for at in prange(out.size):
        out[at] += scale * step[at]


def add_scaled(out: Floats, scale: float, step: Floats) -> None:
    """Add ``scale * step`` to `out`."""
    if _is_for_numpy(out):
        out += scale * step
    else:
        _add_scaled(out, out.dtype.type(scale), step)


@kernel
def _column_dots(a: Floats, b: Floats, sums: Floats) -> None:
    width = sums.shape[1]
    for thread in prange(len(sums)):
        zero, rows = lanes_8(a), a.size // width
        first, end = rows * thread // len(sums), rows * (thread + 1) // len(sums)
        for top in range(first, end, _ROWS_IN_CACHE):
            for j in range(0, width, 8):
                partial = zero
                for at in range(top * width + j, min(top + _ROWS_IN_CACHE, end) * width, width):
                    partial = fma(load(zero, a, at), load(zero, b, at), partial)
                store(sums[thread], j, fma(1.0, partial, load(zero, sums[thread], j)))


def column_dots(a: Floats, b: Floats) -> Floats:
    """Return the inner product of each column of `a` with the same column of `b`."""
    if _is_for_numpy(a) or a.shape[1] % 8 or a.dtype != b.dtype:
        return np.einsum("ij,ij->j", a, b).astype(np.float64)
    sums = np.zeros((part_count(), a.shape[1]), a.dtype)
    _column_dots(a.ravel(), b.ravel(), sums)
    return sums.sum(axis=0, dtype=np.float64)


@kernel
def _moments(r: Floats, line: Floats, weight: Floats, sums: Floats) -> None:
    for thread in prange(len(sums)):
        ra = rb = aa = ab = bb = 0.0
        for at in thread_range(r.size, thread, len(sums)):
            first, second = weight[at] * line[at + at], weight[at] * line[at + at + np.uint64(1)]
            ra += r[at] * first
            rb += r[at] * second
            aa += first * first
            ab += first * second
            bb += second * second
        sums[thread, 0], sums[thread, 1], sums[thread, 2] = ra, rb, aa
        sums[thread, 3], sums[thread, 4] = ab, bb


def moments(r: Floats, line: Floats, mask: Floats) -> Floats:
    """Return r.a, r.b, a.a, a.b and b.b, for the columns a and b of `line` times `mask`."""
    if _is_for_numpy(r):
        a, b = mask * line[:, 0], mask * line[:, 1]
        return np.array([r @ a, r @ b, a @ a, a @ b, b @ b])
    sums = np.empty((part_count(), 5))
    _moments(r, line.ravel(), mask, sums)
    return sums.sum(axis=0)


@kernel
def _advance(residual: Floats, t: float, line: Floats, mask: Floats) -> None:
    for entry in prange(residual.size):
        a = np.uint64(entry) + np.uint64(entry)
        b = a + np.uint64(1)
        residual[entry] -= mask[entry] * t * (line[a] + t * line[b])
        line[a] = line[b] = 0.0


def advance(residual: Floats, t: float, line: Floats, mask: Floats) -> None:
    """Subtract ``mask * (t * a + t**2 * b)`` from `residual`, and zero their `line` for reuse."""
    if _is_for_numpy(residual):
        residual -= mask * (line @ np.array([t, t * t]))
        line.fill(0.0)
    else:
        _advance(residual, t, line.ravel(), mask)
