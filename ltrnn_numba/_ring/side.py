"""The rows, or the columns, of an unfolding for which a factor has storage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.memory import require_memory
from .._kernels.index import counts_of
from .._types import Floats, Ints, Shape
from .covariance import Smoother, SmoothnessPrior
from .unfoldings import Layout

# A solver holds nine copies of a factor, and the narrowest has 8 float64 columns.
_BYTES_PER_ROW = 576


@dataclass(frozen=True, eq=False)
class Side:
    """The stored rows of one factor.

    Along unsmoothed modes only the index combinations that hold an observation are stored: the
    `keys`. Along smoothed modes every index is stored for each key, because smoothing also gives
    values to rows with no observation.
    """

    layout: Layout
    prior: SmoothnessPrior
    modes: Shape
    keys: Ints  # sorted row numbers in the unfolding, with the smooth modes at 0

    def check_memory(self) -> None:
        """Raise `MemoryError` if smoothing stores more rows than a solver could work on."""
        if self.smooth_modes:
            require_memory(
                self.size * _BYTES_PER_ROW,
                f"smoothing, which stores {self.size:,} rows of one unfolding,",
                "set smooth to 0 on the long axes",
            )

    def keys_of(self, idx: Ints) -> tuple[Ints, Ints]:
        """Return the distinct keys of the cells `idx`, and each cell's place in them."""
        key, limit = self._key(idx), self.layout.size(self.modes)
        if limit > 4 * len(key):
            return np.unique(key, return_inverse=True)
        (counts,) = counts_of(key, [limit])
        present = counts > 0
        positions = key if present.all() else (np.cumsum(present) - 1)[key]
        return np.flatnonzero(present), positions

    @cached_property
    def smooth_modes(self) -> Shape:
        """The smoothed modes, with the slowest-varying index first."""
        return tuple(m for m in self.modes if self.prior.acts_on(self.layout.modes[m]))

    @cached_property
    def rows_per_key(self) -> int:
        """The number of rows per key: the product of the lengths of the smoothed modes."""
        return self.layout.size(self.smooth_modes)

    @property
    def size(self) -> int:
        """The number of stored rows."""
        return len(self.keys) * self.rows_per_key

    @cached_property
    def smoother(self) -> Smoother | None:
        """The smoothing matrix S that multiplies this side's factor; None for the identity."""
        modes = [self.layout.modes[m] for m in self.smooth_modes]
        return Smoother(self.prior, modes) if modes else None

    def smoothed(self, factor: Floats) -> Floats:
        """Return ``S @ factor``, which is `factor` itself without smoothing."""
        return factor if self.smoother is None else self.smoother.apply(factor, False)

    def adjoint(self, values: Floats) -> Floats:
        """Return ``S.T @ values``, which is `values` itself without smoothing."""
        return values if self.smoother is None else self.smoother.apply(values, True)

    def adjoint_diagonal(self, diagonal: Floats) -> Floats:
        """Return the diagonal of ``S.T @ diag(column) @ S`` for each column of `diagonal`.

        With smoothing, a column counts as constant over the rows of each key.
        """
        if self.smoother is not None:
            by_key = diagonal.reshape(len(self.keys), self.rows_per_key, -1)
            np.multiply(by_key.mean(axis=1, keepdims=True), self.smoother.gain[:, None], by_key)
        return diagonal

    def locate(self, idx: Ints) -> Ints:
        """Return the stored row of each cell `idx`, (n, N); negative if it is not stored."""
        return self.rows(idx, self._find(self._key(idx)))

    def rows(self, idx: Ints, position: Ints) -> Ints:
        """Return the stored rows of the cells `idx`, whose keys are at `position` in `keys`."""
        if not self.smooth_modes:
            return position
        strides = self.layout.strides(self.smooth_modes[::-1])
        return position * self.rows_per_key + self.layout.index(idx, strides)

    def numbers(self) -> Ints:
        """Return each stored row's column-major number in the full unfolding."""
        strides = self.layout.strides(self.modes)
        numbers = self.keys
        for m in self.smooth_modes:
            numbers = np.add.outer(numbers, np.arange(self.layout.modes[m].size) * strides[m])
        return numbers.ravel()

    def offsets(self, strides: Sequence[int]) -> Ints:
        """Return where each stored row starts in an array with these `strides` per axis."""
        numbers, offsets = self.numbers(), np.zeros(self.size, np.int64)
        for m, stride in self.layout.strides(self.modes).items():
            axis, divisor, size = self.layout.modes[m]
            if size > 1:
                offsets += numbers // stride % size * (divisor * strides[axis])
        return offsets

    def row_major_order(self) -> Ints:
        """Return the stored rows in the order of their cells in a row-major array."""
        modes, numbers = self.layout.modes, self.numbers()
        strides, place = self.layout.strides(self.modes), np.zeros(self.size, np.int64)
        for m in sorted(self.modes, key=lambda m: (modes[m].axis, -modes[m].divisor)):
            place = place * modes[m].size + numbers // strides[m] % modes[m].size
        return np.argsort(place)

    def adopt(self, other: "Side", factor: Floats, out: Floats) -> None:
        """Copy into `out` the rows of a `factor` on an `other` side that this side stores."""
        position = self._find(other.keys)
        is_shared = position >= 0
        per_key = math.prod(factor.shape) // len(other.keys)
        source = factor.reshape(len(other.keys), per_key)
        out.reshape(len(self.keys), per_key)[position[is_shared]] = source[is_shared]

    def _key(self, idx: Ints) -> Ints:
        strides = self.layout.strides(self.modes).items()
        return self.layout.index(idx, {m: s for m, s in strides if m not in self.smooth_modes})

    def _find(self, key: Ints) -> Ints:
        if self.keys[-1] == len(self.keys) - 1:
            return np.where(key < len(self.keys), key, -1)
        position = np.minimum(np.searchsorted(self.keys, key), len(self.keys) - 1)
        return np.where(self.keys[position] == key, position, -1)
