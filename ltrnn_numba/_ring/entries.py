"""The observed entries, the paper's T on Omega: sorted by cell, and scaled to a size near 1."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._base.cells import cells_of, distinct
from .._base.checks import check_indices, check_shape, check_values
from .._types import Bools, Floats, Ints, Shape


class EntryCounts(Protocol):
    """The shape and the numbers of entries, which are known even if those are on a cluster."""

    @property
    def shape(self) -> Shape:
        """The tensor's shape."""

    def __len__(self) -> int: ...

    def slices_seen(self, axis: int) -> Ints:
        """Return the indices along `axis` that hold an observation, in order."""

    def slice_counts(self, axis: int) -> Ints:
        """Return the number of entries at every index along `axis`."""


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
        """See `EntryCounts`."""
        dense = self.shape[axis] <= len(self)
        return np.flatnonzero(self.slice_counts(axis)) if dense else np.unique(self.idx[:, axis])

    def slice_counts(self, axis: int) -> Ints:
        """See `EntryCounts`."""
        return np.bincount(self.idx[:, axis], minlength=self.shape[axis])


def make_entries(idx: Any, vals: Any, shape: Any, duplicates: str) -> Entries:
    """Check the caller's arrays, and return them as `Entries` whose target is the values."""
    shape = check_shape(shape)
    idx = check_indices(idx, shape)
    return Entries(shape, *distinct(idx, check_values(vals, len(idx)), shape, duplicates))


def entries_of(values: Any, known: Bools) -> Entries:
    """Return the `known` cells of the array `values`, which must be finite."""
    with np.errstate(over="ignore"):
        vals = values.reshape(-1)[np.flatnonzero(known)].astype(np.float64, copy=False)
    idx = cells_of(known)
    if not np.isfinite(vals).all():
        cell = idx[np.argmin(np.isfinite(vals))].tolist()
        raise ValueError(f"array is infinite at {cell}; set it to NaN to have it filled")
    return Entries(values.shape, idx, vals)


def standardised(entries: Entries, center: bool) -> Entries:
    """Return `entries` scaled to a root mean square of 1, after centring if `center`."""
    peak = float(np.abs(entries.target).max()) or 1.0
    target = entries.target / peak
    mean = float(target.mean()) if center else 0.0
    target -= mean
    spread = float(np.sqrt(target @ target / len(target))) or 1.0
    target /= spread
    return Entries(
        entries.shape, entries.idx, target, mean * peak, max(spread * peak, math.ulp(0.0))
    )
