"""Find the observed neighbours of a sample of entries."""

import functools
import math

import numpy as np

from .._base.cells import strides
from .._ring.entries import Entries
from .._types import Floats, Ints
from .survey import ORDERED

# Enough for a few hundred pairs at 99% missing.
_SAMPLE = 20_000


class Neighbours:
    """Finds the entries at a given lag from a random sample of `entries`."""

    def __init__(self, entries: Entries, rng: np.random.Generator) -> None:
        self._shape, self._strides = entries.shape, strides(entries.shape)
        count = len(entries)
        self._sample = np.sort(rng.choice(count, min(count, _SAMPLE), replace=False))
        self._cells = entries.idx[self._sample]
        self._flat = None if self._strides is None else entries.idx @ self._strides

    def pairs(self, axis: int, lag: int) -> tuple[Ints, Ints, int]:
        """Return the pairs of entries that lie `lag` apart, and how many places were looked at."""
        if self._strides is None or self._flat is None:
            return self._sample[:0], self._sample[:0], 0
        origins = self._sample[self._cells[:, axis] < self._shape[axis] - lag]
        wanted = self._flat[origins] + lag * self._strides[axis]
        positions = np.minimum(np.searchsorted(self._flat, wanted), len(self._flat) - 1)
        hit = self._flat[positions] == wanted
        return origins[hit], positions[hit], len(origins)

    def semivariances(self, values: Floats, axis: int, lags: list[int]) -> Floats:
        """Return half the squared difference of the entries' `values`, for each pair at `lags`."""
        pairs = [self.pairs(axis, lag)[:2] for lag in lags]
        return np.concatenate([(values[a] - values[b]) ** 2 / 2 for a, b in pairs])

    def fibre_counts(self, axis: int, most: int) -> Ints:
        """Return the number of entries in each of at `most` this many fibres along `axis`."""
        assert self._strides is not None and self._flat is not None
        size, stride = self._shape[axis], self._strides[axis]
        total = math.prod(self._shape) // size
        fibres = np.sort(np.random.default_rng(0).choice(total, min(most, total), replace=False))
        starts = fibres // stride * (stride * size) + fibres % stride
        if stride == 1:
            return np.searchsorted(self._flat, starts + size) - np.searchsorted(self._flat, starts)
        cells = starts + stride * np.arange(size)[:, None]
        positions = np.minimum(np.searchsorted(self._flat, cells), len(self._flat) - 1)
        return np.count_nonzero(self._flat[positions] == cells, axis=0)


def count_ordered_axes(entries: Entries, standard_errors: float = 0.0) -> int:
    """Return the number of axes along which near entries are more alike than far ones.

    The difference must exceed this number of `standard_errors`, since sparse entries have few
    pairs.
    """
    neighbours = Neighbours(entries, np.random.default_rng(0))
    values = entries.target / (np.ptp(entries.target) or 1.0)
    squares = functools.partial(neighbours.semivariances, values)

    def is_ordered(near: Floats, far: Floats) -> bool:
        if not (len(near) and len(far)):
            return False
        error = np.append(near, far).std() * math.sqrt(1 / len(near) + 1 / len(far))
        return bool(near.mean() < min(ORDERED * far.mean(), far.mean() - standard_errors * error))

    return sum(
        is_ordered(squares(k, [1]), squares(k, [n // 3])) for k, n in enumerate(entries.shape)
    )
