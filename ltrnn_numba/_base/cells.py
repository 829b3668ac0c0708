"""Put a list of cells in row-major order, without repeats."""

import math

import numpy as np

from .._types import MAX_INDEX, Bools, Floats, Ints, Shape


class RepeatedCell(ValueError):
    """Its arguments are a row of `idx`, the first row with the same cell, and that cell."""

    def __str__(self) -> str:
        row, first, cell = self.args
        return (
            f"idx row {row} is a duplicate of row {first}, "
            f"cell {cell}; pass duplicates='mean' or duplicates='last'"
        )


def strides(shape: Shape) -> Ints | None:
    """Return the row-major strides of `shape`, or None if its cells outnumber int64."""
    if math.prod(shape) > MAX_INDEX // 2:
        return None
    return np.array([math.prod(shape[k + 1 :]) for k in range(len(shape))], np.int64)


def _sorted(numbers: Ints, limit: int) -> tuple[Ints, Ints]:
    """Return the order of `numbers`, all below `limit`, and them sorted. They are overwritten."""
    bits = len(numbers).bit_length()
    if limit << bits > MAX_INDEX:
        return (order := np.argsort(numbers)), numbers[order]
    # With its position in the low bits, a plain sort does it, which is several times faster.
    numbers <<= bits
    numbers |= np.arange(len(numbers))
    numbers.sort()
    return numbers & ((1 << bits) - 1), numbers >> bits


def stable_order(numbers: Ints, limit: int) -> Ints:
    """Return the stable order of `numbers`, which are below `limit`. They are overwritten."""
    return _sorted(numbers, limit)[0]


def distinct(idx: Ints, vals: Floats, shape: Shape, duplicates: str) -> tuple[Ints, Floats]:
    """Sort the entries by cell, and treat repeated cells as `duplicates` says."""
    steps = strides(shape)
    if steps is None:
        order = np.lexsort(idx.T[::-1])
        repeats = (np.diff(idx[order], axis=0) == 0).all(axis=1)
    else:
        flat = idx @ steps
        if (flat[1:] > flat[:-1]).all():
            return idx, vals
        order, flat = _sorted(flat, math.prod(shape))
        repeats = flat[1:] == flat[:-1]
    if not repeats.any():
        return np.take(idx, order, axis=0), vals[order]

    starts = np.flatnonzero(np.append(True, ~repeats))
    counts = np.diff(starts, append=len(order))
    if duplicates == "error":
        first = np.repeat(np.minimum.reduceat(order, starts), counts)
        at = np.argmin(np.where(order > first, order, len(order)))
        raise RepeatedCell(int(order[at]), int(first[at]), idx[order[at]].tolist())
    last = np.maximum.reduceat(order, starts)
    if duplicates == "last":
        return idx[last], vals[last]
    # Dividing first keeps the sum of the largest values finite.
    return idx[last], np.add.reduceat(vals[order] / np.repeat(counts, counts), starts)


def distinct_weighted(
    idx: Ints, vals: Floats, weights: Floats | None, shape: Shape, duplicates: str
) -> tuple[Ints, Floats, Floats | None]:
    """Do as `distinct` does with any `weights`. A mean is weighted, and has their sum."""
    if weights is None:
        return *distinct(idx, vals, shape, duplicates), None
    if duplicates != "mean":
        idx, rows = distinct(idx, np.arange(len(idx)), shape, duplicates)  # type: ignore[arg-type]
        return idx, vals[rows], weights[rows]  # type: ignore[index]
    _, firsts, cells = np.unique(sortable(idx, shape), return_index=True, return_inverse=True)
    sums, means = np.zeros(len(firsts)), np.zeros(len(firsts), vals.dtype)
    np.add.at(sums, cells, weights)
    np.add.at(means, cells, vals * (weights / sums[cells]))
    return idx[firsts], means, sums


def cells_of(mask: Bools) -> Ints:
    """Return what `numpy.argwhere` does, C-ordered and several times sooner."""
    rest = np.flatnonzero(mask)
    idx = np.empty((len(rest), mask.ndim), np.int64)
    for axis in range(mask.ndim - 1, 0, -1):
        above = rest // mask.shape[axis]
        rest -= above * mask.shape[axis]
        idx[:, axis], rest = rest, above
    idx[:, 0] = rest
    return idx


def ranks(numbers: Ints, limit: int) -> tuple[Ints, Ints]:
    """Return the distinct `numbers`, which are below `limit`, and the place of each among them."""
    if limit > 4 * len(numbers):
        return np.unique(numbers, return_inverse=True)
    present = np.bincount(numbers) > 0
    return np.flatnonzero(present), numbers if present.all() else (np.cumsum(present) - 1)[numbers]


def by_slice(slices: Ints, size: int) -> list[Ints]:
    """Return the positions of the entries of each of `size` slices."""
    ends = np.cumsum(np.bincount(slices, minlength=size))[:-1]
    return np.split(np.argsort(slices.astype(np.min_scalar_type(size)), kind="stable"), ends)


def sortable(idx: Ints, shape: Shape) -> np.ndarray:
    """Return one key for each of the cells `idx`, (n, N), by which they sort in row-major order."""
    if (steps := strides(shape)) is not None:
        return idx @ steps
    return np.ascontiguousarray(idx, ">i8").view(f"S{8 * len(shape)}").ravel()


def shared(first: Ints, second: Ints, shape: Shape) -> tuple[Ints, Ints]:
    """Return the positions in two lists of distinct cells of those that both have, in order."""
    keys = sortable(first, shape), sortable(second, shape)
    return np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)[1:]
