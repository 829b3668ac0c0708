"""What following edges changes in the fill of an image. Only files of format version 2 hold it."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._types import Floats, Ints, Shape
from .protocol import Arrays, Fields, stored_floats, stored_keys


@dataclass(frozen=True, eq=False)
class Edges:
    """The `changes` that following edges makes at the `cells` of `shape`, by row-major number."""

    kind: ClassVar[str] = "edges"

    shape: Shape
    cells: Ints
    changes: Floats

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        wanted = np.ravel_multi_index(tuple(idx.T), self.shape)
        found = np.minimum(np.searchsorted(self.cells, wanted), len(self.cells) - 1)
        return np.where(self.cells[found] == wanted, self.changes[found], 0.0)

    def dense(self) -> Floats:
        """Return every cell."""
        out = np.zeros(self.shape)
        out.flat[self.cells] = self.changes
        return out

    def weighted(self, weight: float) -> "Edges":
        """Return the term times `weight`."""
        return Edges(self.shape, self.cells, weight * self.changes)

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        return {}, {"cells": self.cells, "changes": self.changes}

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Edges":
        """Return the stored term."""
        cells = stored_keys(arrays, "cells", math.prod(shape))
        return cls(shape, cells, stored_floats(arrays, "changes", len(cells)))
