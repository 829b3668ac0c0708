"""A term that stores its values: one per slice, per pair of slices, or per cell."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._base.stored import Arrays, Fields, require, require_dense, stored_floats
from ..._types import Floats, Ints, Shape


@dataclass(frozen=True, eq=False)
class Tabulated:
    """`values` that broadcast to `shape`: each axis is there in full, or with length 1."""

    tag: ClassVar[str] = "table"

    shape: Shape
    values: Floats

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        cells = tuple(
            along if n > 1 else 0 for along, n in zip(idx.T, self.values.shape, strict=True)
        )
        return self.values[cells] + np.zeros(len(idx))

    def dense(self) -> Floats:
        """Return every cell."""
        require_dense(self.shape)
        return np.broadcast_to(self.values, self.shape).copy()

    def weighted(self, weight: float) -> "Tabulated":
        """Return the term times `weight`."""
        return self if weight == 1 else Tabulated(self.shape, weight * self.values)

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        return {}, {"values": self.values}

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Tabulated":
        """Return the stored term."""
        values = stored_floats(arrays, "values", *[None] * len(shape))
        fits = all(length in (1, size) for length, size in zip(values.shape, shape, strict=True))
        require(fits, "a table does not fit its shape")
        return cls(shape, values)
