"""A fitted tensor: an offset plus one pair of factors per unfolding."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.cells import add_all_cells, add_cells
from .._types import Floats, Ints
from .bases import block
from .layout import FLAT, Layout
from .memory import require_memory
from .operator import Pair
from .side import Side
from .smoother import Prior

_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Fitted:
    """The tensor ``offset + unit * sum(weight * fold(S @ tall @ (S @ short).T))``.

    The factors are balanced, in units that keep their squares far from overflow.
    """

    layout: Layout
    prior: Prior
    sides: list[tuple[Side, Side]]
    factors: list[Pair]
    offset: float
    unit: float

    @cached_property
    def cells(self) -> list[Pair]:
        """Each component's factors as cells, with its weight in the short one."""
        return [
            Pair(tall.cells(factors.tall), block(short.cells(factors.short) * unfolding.weight))
            for (tall, short), factors, unfolding in zip(
                self.sides, self.factors, self.layout.unfoldings, strict=True
            )
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cells"}

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        out = np.zeros(len(idx))
        for start in range(0, len(idx), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            for sides, (tall, short) in zip(self.sides, self.cells, strict=True):
                if width := tall.shape[1]:
                    row, col = (side.locate(idx[part]) for side in sides)
                    add_cells(row, col, width, tall.ravel(), short.ravel(), out[part])
        return self._in_units(out)

    def dense(self) -> Floats:
        """Return every cell."""
        shape, modes = self.layout.shape, self.layout.modes
        flat = modes[0].axis == FLAT
        room = [math.prod(m.size for m in modes if m.axis == k) for k in range(len(shape))]
        room = [math.prod(shape)] if flat else room
        require_memory(
            8 * math.prod(room),
            f"a dense array of shape {shape}",
            "predict only the cells you need",
        )
        out = np.zeros(room)
        strides = [stride // out.itemsize for stride in out.strides]
        for sides, (tall, short) in zip(self.sides, self.cells, strict=True):
            if width := tall.shape[1]:
                offsets = (side.offsets(strides) for side in sides)
                add_all_cells(*offsets, width, tall.ravel(), short.ravel(), out.ravel())
        self._in_units(out)
        return out.reshape(shape, order="F") if flat else out[tuple(map(slice, shape))]

    def _in_units(self, out: Floats) -> Floats:
        out *= self.unit
        out += self.offset
        return out
