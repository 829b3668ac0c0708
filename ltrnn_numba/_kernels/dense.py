"""Products of dense blocks whose width is a multiple of 8, in either precision.

They run on Numba's threads: a threaded BLAS between two kernels fights those for the cores.
"""

from typing import Any

import numpy as np

from .._types import Floats, Ints
from .jit import SMALL, helper, kernel, prange
from .lanes import WIDE, aligned, fma, lanes_8, line, load, store, two_lines
from .threads import is_small, part_count, thread_count

_SLAB_ROWS = 252
_SMALL_PRODUCT = 32 * SMALL


@helper
def _panel(zero: Any, lanes: int, left: Any, right: Any, out: Any, packed: Floats) -> None:
    """Multiply `left` by `lanes` columns of `right`, six rows at a time."""
    a, a_at, row_step, inner_step, rows, inner = left
    b, b_at, width = right
    c, c_at, accumulate = out
    # Packing spares the cache the conflicts of a large power-of-two stride.
    for k in range(inner):
        store(packed, k * lanes, load(zero, b, b_at + k * width))
    for i0 in range(0, rows, 6):
        # Past the end, repeat the last row: the same sums go to the same place.
        i1, i2, i3 = min(i0 + 1, rows - 1), min(i0 + 2, rows - 1), min(i0 + 3, rows - 1)
        i4, i5 = min(i0 + 4, rows - 1), min(i0 + 5, rows - 1)
        s0 = s1 = s2 = s3 = s4 = s5 = zero
        if accumulate:
            s0, s1 = load(zero, c, c_at + i0 * width), load(zero, c, c_at + i1 * width)
            s2, s3 = load(zero, c, c_at + i2 * width), load(zero, c, c_at + i3 * width)
            s4, s5 = load(zero, c, c_at + i4 * width), load(zero, c, c_at + i5 * width)
        for k in range(inner):
            row, at = load(zero, packed, k * lanes), a_at + k * inner_step
            s0 = fma(a[np.uint64(at + i0 * row_step)], row, s0)
            s1 = fma(a[np.uint64(at + i1 * row_step)], row, s1)
            s2 = fma(a[np.uint64(at + i2 * row_step)], row, s2)
            s3 = fma(a[np.uint64(at + i3 * row_step)], row, s3)
            s4 = fma(a[np.uint64(at + i4 * row_step)], row, s4)
            s5 = fma(a[np.uint64(at + i5 * row_step)], row, s5)
        store(c, c_at + i0 * width, s0)
        store(c, c_at + i1 * width, s1)
        store(c, c_at + i2 * width, s2)
        store(c, c_at + i3 * width, s3)
        store(c, c_at + i4 * width, s4)
        store(c, c_at + i5 * width, s5)


@helper
def multiply_panels(start: int, stop: int, left: Any, right: Any, out: Any, packed: Floats) -> None:
    """Multiply `left` by the columns `start` to `stop` of `right`, as `_panel` takes them."""
    lanes = 64 // packed.itemsize
    while start < stop:
        b, c = (right[0], right[1] + start, right[2]), (out[0], out[1] + start, out[2])
        if WIDE and stop - start >= 2 * lanes:
            _panel(two_lines(packed), 2 * lanes, left, b, c, packed)
            start += 2 * lanes
        elif stop - start >= lanes:
            _panel(line(packed), lanes, left, b, c, packed)
            start += lanes
        else:
            _panel(lanes_8(packed), 8, left, b, c, packed)
            start += 8


@helper
def _thin(start: int, stop: int, left: Any, right: Any, out: Any) -> None:
    """Multiply by a `right` that has too few rows to be worth packing."""
    a, a_at, _, _, rows, inner = left
    b, b_at, width = right
    zero = lanes_8(b)
    for i in range(rows):
        for j in range(start, stop, 8):
            sums = zero
            for k in range(inner):
                sums = fma(
                    a[np.uint64(a_at + i * inner + k)], load(zero, b, b_at + k * width + j), sums
                )
            store(out[0], out[1] + i * width + j, sums)


@kernel
def _multiply(
    a: Floats, b: Floats, out: Floats, starts: Ints, inner: int, width: int, packed: Floats
) -> None:
    rows, threads = a.size // inner, packed.size // (inner * 32)
    span = 32 if inner > 8 else 1024  # Columns per task.
    slabs, panels = -(-rows // _SLAB_ROWS), -(-width // span)
    tasks = starts.size // 2 * slabs * panels
    for thread in prange(threads):
        buffer = packed[thread * inner * 32 :]
        for task in range(tasks * thread // threads, tasks * (thread + 1) // threads):
            batch, top = task // (slabs * panels), task // panels % slabs * _SLAB_ROWS
            first = task % panels * span
            left = (a, top * inner, inner, 1, min(_SLAB_ROWS, rows - top), inner)
            right = (b, starts[2 * batch] * width, width)
            result = (out, (starts[2 * batch + 1] + top) * width, 0)
            if inner > 8:
                multiply_panels(first, min(first + span, width), left, right, result, buffer)
            else:
                _thin(first, min(first + span, width), left, right, result)


@kernel
def _cross(
    a: Floats, b: Floats, out: Floats, rows: int, width: int, packed: Floats, threads: int
) -> None:
    inner = b.size // width
    for thread in prange(threads):
        buffer, stop = packed[thread * 128 * 32 :], inner * (thread + 1) // threads
        for top in range(inner * thread // threads, stop, 128):
            left = (a, top * rows, 1, rows, rows, min(128, stop - top))
            multiply_panels(
                0, width, left, (b, top * width, width), (out, thread * rows * width, 1), buffer
            )


def multiply_rows(
    a: Floats, b: Floats, starts: Ints, out: Floats, places: Ints | None = None
) -> None:
    """Set ``out[to : to + m] = a @ b[at : at + k]`` for each `at` in `starts`; `a` is (m, k).

    `to` is from `places`, or else is `at`.
    """
    inner, both = a.shape[1], np.empty(2 * len(starts), np.int64)
    both[::2], both[1::2] = starts, starts if places is None else places
    packed = aligned(thread_count() * inner * 32, dtype=out.dtype)
    _multiply(a.ravel(), b.ravel(), out.ravel(), both, inner, b.shape[1], packed)


def multiply_blocks(a: Floats, b: Floats) -> Floats:
    """Return ``a @ b`` for `a` (m, k) and a stack of blocks `b` (blocks, k, width)."""
    if is_small():
        return a @ b
    out, blocks = aligned(len(b), len(a), b.shape[2], dtype=b.dtype), np.arange(len(b))
    multiply_rows(a, b.reshape(-1, b.shape[2]), blocks * b.shape[1], out, blocks * len(a))
    return out


def _suits_blas(a: Floats, b: Floats) -> bool:
    """Return whether the product is so small that BLAS on one thread beats a parallel kernel."""
    return is_small() or a.size * b.shape[1] < _SMALL_PRODUCT


def multiply(a: Floats, b: Floats) -> Floats:
    """Return ``a @ b``, in the precision of `a`, (m, k), for `b`, (k, width)."""
    out, b = aligned(len(a), b.shape[1], dtype=a.dtype), b.astype(a.dtype, copy=False)
    if _suits_blas(a, b):
        np.matmul(a, b, out)
    else:
        multiply_rows(a, b, np.zeros(1, np.int64), out)
    return out


def cross(a: Floats, b: Floats) -> Floats:
    """Return ``a.T @ b``, in double precision, for `a` (k, m) and `b` (k, width)."""
    if _suits_blas(a, b):
        return (a.T @ b).astype(np.float64, copy=False)
    threads, rows, width = part_count(), a.shape[1], b.shape[1]
    partial_sums = np.zeros((threads, rows, width), b.dtype)
    packed = aligned(threads * 128 * 32, dtype=b.dtype)
    _cross(a.ravel(), b.ravel(), partial_sums.ravel(), rows, width, packed, threads)
    return partial_sums.sum(axis=0, dtype=np.float64)
