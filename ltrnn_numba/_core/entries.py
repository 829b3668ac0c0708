"""The observed entries in one canonical order and in units near 1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats, Ints, Shape
from .checks import check_indices, check_shape, check_values
from .layout import MAX_INDEX


@dataclass(frozen=True)
class Entries:
    """Distinct cells in row-major order. Their values are ``offset + unit * target``."""

    shape: Shape
    idx: Ints  # (n, N)
    target: Floats  # (n,)
    offset: float = 0.0
    unit: float = 1.0

    def __len__(self) -> int:
        return len(self.target)

    def slices_seen(self, axis: int) -> Ints:
        """Return the indices along `axis` that hold an observation, in order."""
        along = self.idx[:, axis]
        dense = self.shape[axis] <= len(along)
        return np.flatnonzero(np.bincount(along)) if dense else np.unique(along)


def strides(shape: Shape) -> Ints | None:
    """Return the row-major strides of `shape`, or None if its cells outnumber int64."""
    if math.prod(shape) > MAX_INDEX // 2:
        return None
    return np.array([math.prod(shape[k + 1 :]) for k in range(len(shape))], np.int64)


def make_entries(idx: Any, vals: Any, shape: Any, duplicates: str, center: bool) -> Entries:
    """Check the caller's arrays, and return them as `Entries`."""
    shape = check_shape(shape)
    idx = check_indices(idx, shape)
    vals = check_values(vals, len(idx))
    peak = float(np.abs(vals).max()) or 1.0
    idx, target = distinct(idx, vals / peak, shape, duplicates)
    mean = float(target.mean()) if center else 0.0
    target -= mean
    spread = float(np.sqrt(target @ target / len(target))) or 1.0
    target /= spread
    return Entries(shape, idx, target, mean * peak, max(spread * peak, math.ulp(0.0)))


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
        order = np.argsort(flat)
        repeats = np.diff(flat[order]) == 0
    if not repeats.any():
        return np.take(idx, order, axis=0), vals[order]

    starts = np.flatnonzero(np.append(True, ~repeats))
    counts = np.diff(starts, append=len(order))
    if duplicates == "error":
        first = np.repeat(np.minimum.reduceat(order, starts), counts)
        at = np.argmin(np.where(order > first, order, len(order)))
        raise ValueError(
            f"idx row {order[at]} is a duplicate of row {first[at]}, "
            f"cell {idx[order[at]].tolist()}; pass duplicates='mean' or duplicates='last'"
        )
    last = np.maximum.reduceat(order, starts)
    merged = vals[last] if duplicates == "last" else np.add.reduceat(vals[order], starts) / counts
    return idx[last], merged
