"""The observed entries, the paper's T on Omega: sorted by cell, and scaled to a size near 1."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._base.cells import cells_of, distinct_weighted
from .._base.checks import as_double, check_indices, check_shape, check_values, check_weights
from .._kernels.index import counts_of
from .._kernels.threads import threads_for
from .._types import Bools, Floats, Ints, Shape

# A weight is at least this share of the largest, so that its root does not underflow.
LEAST_WEIGHT = 1e-100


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
    """Distinct cells in row-major order. Their values are ``offset + unit * target``.

    Their precisions are ``weight_unit * weights``, where the `weights` have a mean near 1 and are
    None if they are equal.
    """

    shape: Shape
    idx: Ints  # (n, N)
    target: Floats  # (n,)
    offset: float = 0.0
    unit: float = 1.0
    weights: Floats | None = None  # (n,)
    weight_unit: float = 1.0

    def take(self, rows: Ints | Bools | slice) -> "Entries":
        """Return the entries at these `rows`."""
        return self.derived(self.shape, self.idx[rows], self.target[rows], rows)

    def derived(self, shape: Shape, idx: Ints, target: Floats, sources: Any) -> "Entries":
        """Return other entries, which have the units and the weights of these `sources`."""
        weights = None if self.weights is None else self.weights[sources]
        return replace(self, shape=shape, idx=idx, target=target, weights=weights)

    def weighted(self, precisions: Floats | None) -> "Entries":
        """Return them with these positive `precisions`, (n,), of any scale."""
        if precisions is None or not len(precisions):
            return self
        peak = float(precisions.max())
        weights = np.maximum(precisions / peak, LEAST_WEIGHT)
        mean = float(weights.mean())
        equal = weights.min() == 1
        return replace(self, weights=None if equal else weights / mean, weight_unit=mean * peak)

    @functools.cached_property
    def relative_weights(self) -> Floats | None:
        """The weights over their upper quartile, and at most 1, so that no few entries dominate."""
        if self.weights is None:
            return None
        return np.minimum(self.weights / np.quantile(self.weights, 0.75, method="higher"), 1.0)

    def error_factors(self, rows: Ints) -> Floats | float:
        """Return the factor by which the residual at each of these `rows` counts in an error."""
        weights = self.relative_weights
        return 1.0 if weights is None else np.sqrt(weights[rows] / weights.mean())

    def __len__(self) -> int:
        return len(self.target)

    def slices_seen(self, axis: int) -> Ints:
        """See `EntryCounts`."""
        dense = self.shape[axis] <= len(self)
        return np.flatnonzero(self.slice_counts(axis)) if dense else np.unique(self.idx[:, axis])

    def slice_counts(self, axis: int) -> Ints:
        """See `EntryCounts`."""
        if max(self.shape) > len(self):
            return np.bincount(self.idx[:, axis], minlength=self.shape[axis])
        return self._slice_counts[axis].copy()

    @functools.cached_property
    def _slice_counts(self) -> list[Ints]:
        with threads_for(self.shape):
            return counts_of(np.require(self.idx, np.int64, ["C", "W"]), self.shape)


def make_entries(idx: Any, vals: Any, shape: Any, duplicates: str, weights: Any = None) -> Entries:
    """Check the caller's arrays, and return them as `Entries` whose target is the values."""
    shape = check_shape(shape)
    idx = check_indices(idx, shape)
    vals = check_values(vals, len(idx))
    weights = None if weights is None else check_weights(weights, len(idx))
    return distinct_entries(shape, idx, vals, weights, duplicates)


def distinct_entries(
    shape: Shape, idx: Ints, vals: Floats, weights: Floats | None, duplicates: str
) -> Entries:
    """Sort checked entries by cell, and treat repeated cells as `duplicates` says."""
    idx, vals, weights = distinct_weighted(idx, vals, weights, shape, duplicates)
    return Entries(shape, idx, vals).weighted(weights)


def entries_of(values: Any, known: Bools, weights: Floats | None = None) -> Entries:
    """Return the `known` cells of the array `values`, which must be finite."""
    with np.errstate(over="ignore"):
        vals = as_double(values.reshape(-1)[np.flatnonzero(known)])
    idx = cells_of(known)
    if not np.isfinite(vals).all():
        cell = idx[np.argmin(np.isfinite(vals))].tolist()
        raise ValueError(f"array is infinite at {cell}; set it to NaN to have it filled")
    return Entries(values.shape, idx, vals).weighted(None if weights is None else weights[known])


def standardised(entries: Entries, center: bool) -> Entries:
    """Return `entries` scaled to a weighted root mean square of 1, after centring if `center`."""
    peak, weights = float(np.abs(entries.target).max()) or 1.0, entries.weights
    target = entries.target / peak
    mean = float(np.average(target, weights=weights)) if center else 0.0
    target -= mean
    weighted = target if weights is None else target * (weights / weights.mean())
    spread = float(np.sqrt(weighted @ target / len(target))) or 1.0
    target /= spread
    unit = max(spread * peak, math.ulp(0.0))
    return replace(entries, target=target, offset=mean * peak, unit=unit)
