"""Codings map the tensor that the terms sum to, the inner one, to the caller's tensor."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from .._base.stored import Arrays, Fields, require, stored_floats
from .._types import Floats, Ints, Shape


class Tensor(Protocol):
    """Values in the caller's units. Cells `idx`, (m, N), must be in range."""

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`."""

    def dense(self) -> Floats:
        """Return every cell, as a new array."""

    def interval(self, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """Return the limits at `idx`."""


class Coding(Protocol):
    """Maps an `inner` `Tensor` to one of `shape`."""

    tag: ClassVar[str]
    """Its name in a saved model."""

    @property
    def shape(self) -> Shape:
        """The outer tensor's shape."""

    def at(self, inner: Tensor, idx: Ints) -> Floats:
        """See `Tensor`."""

    def dense(self, inner: Tensor) -> Floats:
        """See `Tensor`."""

    def interval(self, inner: Tensor, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """See `Tensor`."""

    def without(self, idx: Ints) -> "Coding":
        """Return it with no memory of the observed values at `idx`."""

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs besides the shapes."""

    @classmethod
    def restored(cls, shape: Shape, inner: Shape, fields: Fields, arrays: Arrays) -> "Coding":
        """Return the stored coding. Raise `ValueError` unless it stays within `inner`."""


@dataclass(frozen=True, eq=False)
class Subtensor:
    """The box of `shape` at `corner`. Further axes of the inner tensor are fixed at the corner."""

    tag: ClassVar[str] = "part"

    shape: Shape
    corner: Shape

    def _cells(self, idx: Ints) -> Ints:
        return np.pad(idx, [(0, 0), (0, len(self.corner) - len(self.shape))]) + self.corner

    def at(self, inner: Tensor, idx: Ints) -> Floats:
        """See `Coding`."""
        return inner.at(self._cells(idx))

    def dense(self, inner: Tensor) -> Floats:
        """See `Coding`."""
        box: list[Any] = [slice(a, a + n) for a, n in zip(self.corner, self.shape, strict=False)]
        return inner.dense()[tuple(box + list(self.corner[len(box) :]))].copy()

    def interval(self, inner: Tensor, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """See `Coding`."""
        return inner.interval(self._cells(idx), level)

    def without(self, idx: Ints) -> "Subtensor":
        """See `Coding`."""
        return self

    def stored(self) -> tuple[Fields, Arrays]:
        """See `Coding`."""
        return {"corner": self.corner}, {}

    @classmethod
    def restored(cls, shape: Shape, inner: Shape, fields: Fields, arrays: Arrays) -> "Subtensor":
        """See `Coding`."""
        corner, sides = tuple(map(int, fields["corner"])), shape + (1,) * (len(inner) - len(shape))
        spans = zip(corner, sides, inner, strict=True)
        require(all(0 <= at <= size - side for at, side, size in spans), "its part is out of range")
        return cls(shape, corner)


@dataclass(frozen=True, eq=False)
class Mirror:
    """A symmetric matrix. Where one cell of a pair was observed, both have its value.

    Those `values` belong to the `pairs` with these rising row-major numbers above the diagonal.
    """

    tag: ClassVar[str] = "mirror"

    shape: Shape
    pairs: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    values: Floats = field(default_factory=lambda: np.zeros(0))

    def _symmetrised(self, idx: Ints, first: Floats, second: Floats) -> Floats:
        out = first / 2 + second / 2
        if len(self.pairs):
            numbers = idx.min(axis=1) * self.shape[0] + idx.max(axis=1)
            places = np.searchsorted(self.pairs, numbers).clip(max=len(self.pairs) - 1)
            out = np.where(self.pairs[places] == numbers, self.values[places], out)
        return out

    def at(self, inner: Tensor, idx: Ints) -> Floats:
        """See `Coding`."""
        return self._symmetrised(idx, inner.at(idx), inner.at(idx[:, ::-1].copy()))

    def dense(self, inner: Tensor) -> Floats:
        """See `Coding`."""
        out, (rows, columns) = inner.dense() / 2, np.divmod(self.pairs, self.shape[0])
        out = out + out.T
        out[rows, columns] = out[columns, rows] = self.values
        return out

    def interval(self, inner: Tensor, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """See `Coding`."""
        sides = (inner.interval(cells, level) for cells in (idx, idx[:, ::-1].copy()))
        low, high = (self._symmetrised(idx, *pair) for pair in zip(*sides, strict=True))
        return low, high

    def without(self, idx: Ints) -> "Mirror":
        """See `Coding`."""
        return replace(self, pairs=self.pairs[:0], values=self.values[:0])

    def stored(self) -> tuple[Fields, Arrays]:
        """See `Coding`."""
        return {}, {"pairs": self.pairs, "values": self.values}

    @classmethod
    def restored(cls, shape: Shape, inner: Shape, fields: Fields, arrays: Arrays) -> "Mirror":
        """See `Coding`."""
        pairs = arrays["pairs"].astype(np.int64).ravel()
        square = shape == inner == (shape[0], shape[0])
        require(square and ((pairs >= 0) & (pairs < shape[0] ** 2)).all(), "it is not symmetric")
        return cls(shape, pairs, stored_floats(arrays, "values", len(pairs)))


@dataclass(frozen=True, eq=False)
class Lookup:
    """Each cell is the inner cell whose row-major number it has in `positions`.

    This maps a frame's rows to their times and stations. The position ``~k`` means
    ``constants[k]``.
    """

    tag: ClassVar[str] = "lookup"
    positions: Ints
    constants: Floats
    inner: Shape

    @classmethod
    def of(cls, positions: Ints, values: Any, inner: Shape) -> "Lookup":
        """Return the coding in which cells with negative `positions` have their own `values`."""
        positions, outside = positions.copy(), positions < 0
        constants, places = np.unique(
            np.broadcast_to(values, outside.shape)[outside], return_inverse=True
        )
        positions[outside] = ~places
        return cls(positions, constants.astype(float), inner)

    @property
    def shape(self) -> Shape:
        """See `Coding`."""
        return self.positions.shape

    def _looked_up(self, positions: Ints, values: Callable[[Ints], Any]) -> Floats:
        inside = positions >= 0
        looked_up = np.asarray(
            values(np.column_stack(np.unravel_index(positions[inside], self.inner)))
        )
        out = np.empty((*looked_up.shape[:-1], len(positions)), np.result_type(looked_up, float))
        out[..., inside], out[..., ~inside] = looked_up, self.constants[~positions[~inside]]
        return out

    def at(self, inner: Tensor, idx: Ints) -> Floats:
        """See `Coding`."""
        return self._looked_up(self.positions[tuple(idx.T)], inner.at)

    def dense(self, inner: Tensor) -> Floats:
        """See `Coding`."""
        return self._looked_up(self.positions.ravel(), inner.at).reshape(self.shape)

    def interval(self, inner: Tensor, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """See `Coding`."""
        low, high = self._looked_up(
            self.positions[tuple(idx.T)], lambda x: inner.interval(x, level)
        )
        return low, high

    def without(self, idx: Ints) -> "Lookup":
        """See `Coding`."""
        return self

    def stored(self) -> tuple[Fields, Arrays]:
        """See `Coding`."""
        return {}, {"positions": self.positions.ravel(), "constants": self.constants}

    @classmethod
    def restored(cls, shape: Shape, inner: Shape, fields: Fields, arrays: Arrays) -> "Lookup":
        """See `Coding`."""
        positions = arrays["positions"].astype(np.int64)
        constants = arrays["constants"].astype(float)
        within = (positions >= -constants.size) & (positions < math.prod(inner))
        require(positions.size == math.prod(shape) and within.all(), "its lookup is out of range")
        return cls(positions.reshape(shape), constants.ravel(), inner)


@dataclass(frozen=True, eq=False)
class Corrected:
    """Replaces the `cells`, by sorted row-major number, with `values` from a table's rules."""

    tag: ClassVar[str] = "corrected"
    shape: Shape
    cells: Ints
    values: Floats

    def at(self, inner: Tensor, idx: Ints) -> Floats:
        """See `Coding`."""
        numbers = np.ravel_multi_index(tuple(idx.T), self.shape)
        places = np.searchsorted(self.cells, numbers).clip(max=len(self.cells) - 1)
        return np.where(self.cells[places] == numbers, self.values[places], inner.at(idx))

    def dense(self, inner: Tensor) -> Floats:
        """See `Coding`."""
        np.put(out := inner.dense(), self.cells, self.values)
        return out

    def interval(self, inner: Tensor, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """See `Coding`."""
        (low, high), values = inner.interval(idx, level), self.at(inner, idx)
        return np.minimum(low, values), np.maximum(high, values)

    def without(self, idx: Ints) -> "Corrected":
        """See `Coding`."""
        return self

    def stored(self) -> tuple[Fields, Arrays]:
        """See `Coding`."""
        return {}, {"cells": self.cells, "values": self.values}

    @classmethod
    def restored(cls, shape: Shape, inner: Shape, fields: Fields, arrays: Arrays) -> "Corrected":
        """See `Coding`."""
        cells = arrays["cells"].astype(np.int64).ravel()
        within = len(cells) and ((cells >= 0) & (cells < math.prod(shape))).all()
        require(bool(within) and shape == inner, "its corrections are out of range")
        return cls(shape, cells, stored_floats(arrays, "values", len(cells)))


@dataclass(frozen=True, eq=False)
class ComplexParts:
    """The inner tensor has the real and the imaginary parts, before a turn by `phase`.

    They lie on a further last axis; or, if `folded`, one after the other along the last axis.
    """

    tag: ClassVar[str] = "complex"
    shape: Shape
    phase: float
    folded: bool

    @property
    def inner(self) -> Shape:
        """The inner tensor's shape."""
        return (*self.shape[:-1], 2 * self.shape[-1]) if self.folded else (*self.shape, 2)

    def cells(self, idx: Ints) -> Ints:
        """Return the inner cells of both parts of each of `idx`, in turn."""
        cells, parts = np.repeat(idx, 2, axis=0), np.tile([0, 1], len(idx))
        if not self.folded:
            return np.column_stack([cells, parts])
        cells[:, -1] += self.shape[-1] * parts
        return cells

    def outer_cells(self, idx: Ints) -> Ints:
        """Return the distinct cells of which the inner cells `idx` are parts."""
        return np.unique(idx[:, : len(self.shape)] % self.shape, axis=0)

    def _joined(self, parts: Floats) -> Any:
        return np.ascontiguousarray(parts).view(np.complex128)[..., 0] * np.exp(1j * self.phase)

    def at(self, inner: Tensor, idx: Ints) -> Floats:
        """See `Coding`."""
        return self._joined(inner.at(self.cells(idx)).reshape(-1, 2))

    def dense(self, inner: Tensor) -> Floats:
        """See `Coding`."""
        parts = inner.dense()
        return self._joined(np.stack(np.split(parts, 2, -1), -1) if self.folded else parts)

    def interval(self, inner: Tensor, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """See `Coding`. The real parts of the limits bound the real part, and so the imaginary."""
        low, high = inner.interval(self.cells(idx), level)
        first, second = (high - low).reshape(-1, 2).T / 2
        cos, sin, values = math.cos(self.phase), math.sin(self.phase), self.at(inner, idx)
        reach = np.hypot(cos * first, sin * second) + 1j * np.hypot(sin * first, cos * second)
        return values - reach, values + reach

    def without(self, idx: Ints) -> "ComplexParts":
        """See `Coding`."""
        return self

    def stored(self) -> tuple[Fields, Arrays]:
        """See `Coding`."""
        return {"phase": self.phase}, {}

    @classmethod
    def restored(cls, shape: Shape, inner: Shape, fields: Fields, arrays: Arrays) -> "ComplexParts":
        """See `Coding`."""
        coding = cls(shape, float(fields["phase"]), len(inner) == len(shape))
        require(inner == coding.inner and math.isfinite(coding.phase), "it lacks its two parts")
        return coding
