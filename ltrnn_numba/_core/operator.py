"""The only way from a solver to the observed entries.

Each method is a sum over entries, so entries could be sharded without touching a solver.
"""

from typing import NamedTuple

import numpy as np

from .._kernels import sparse
from .._kernels.descent import column_dots
from .._kernels.index import build_tiles, take
from .._kernels.lanes import aligned
from .._types import Floats, Ints
from .layout import Layout, Unfolding
from .side import Side
from .smoother import Prior

_SKIP = np.empty(0)


class Pair(NamedTuple):
    """One array for each side of an unfolding: the side with more stored rows, then the other."""

    tall: Floats
    short: Floats


class Operator:
    """The observed entries as a sparse matrix R in one unfolding, turned to be tall.

    Block methods take and give rows of cells, with a width that is a multiple of `LANES`; the
    caller applies `Side.cells` and `Side.pull_back`, so that it can keep their results. Vector
    methods take and give coefficients.
    """

    def __init__(self, layout: Layout, prior: Prior, unfolding: Unfolding, idx: Ints) -> None:
        halves = [Side.of(layout, prior, modes, idx) for modes in unfolding[:2]]
        (tall, row), (short, col) = sorted(halves, key=lambda half: -half[0].size)
        self.sides = tall, short
        self.weight = unfolding.weight
        self.density = self.weight**2 * len(idx) / (tall.size * short.size)
        self.row_gains = Pair(self._row_gain(tall, row, short), self._row_gain(short, col, tall))
        self._tiles = build_tiles(row, col, tall.size, short.size)
        self._chunks = len(self._tiles.chunk_rows) - 1

    def _row_gain(self, side: Side, row: Ints, other: Side) -> Floats:
        """Estimate the curvature of each row of a factor whose partner has unit columns."""
        counts = np.bincount(row // side.grid, minlength=len(side.keys))
        share = counts * (self.weight**2 / (side.grid * other.size))
        return share if side.smoother is None else np.outer(share, side.smoother.gain).ravel()

    def products(self, values: Floats, blocks: Pair, out: Pair) -> None:
        """Set `out` to ``R @ blocks.short`` and ``R.T @ blocks.tall``; R holds `values`, (n,)."""
        width = max(block.shape[-1] for block in blocks)
        copies = aligned((self._chunks - 1) * out.short.size)
        flat = (array.ravel() for array in (*blocks, *out))
        sparse.block_products(*self._tiles, values, self.weight, width, *flat, copies)

    def times(self, values: Floats, short: Floats) -> Floats:
        """Return ``R @ short``."""
        out = aligned(self.sides[0].size, short.shape[1])
        self.products(values, Pair(_SKIP, short), Pair(out, _SKIP))
        return out

    def transposed_times(self, values: Floats, tall: Floats) -> Floats:
        """Return ``R.T @ tall``."""
        out = aligned(self.sides[1].size, tall.shape[1])
        self.products(values, Pair(tall, _SKIP), Pair(_SKIP, out))
        return out

    def add_entries(self, blocks: Pair, out: Floats, scale: float = 1.0) -> None:
        """Add ``scale * tall @ short.T`` on the entries to `out`, (n,)."""
        self._add(scale, blocks, Pair(_SKIP, _SKIP), out, _SKIP)

    def add_line(self, blocks: Pair, steps: Pair, linear: Floats, quadratic: Floats) -> None:
        """Add the t and t**2 terms of the entries of ``blocks + t * steps``, each (n,)."""
        self._add(1.0, blocks, steps, linear, quadratic)

    def _add(self, scale: float, blocks: Pair, steps: Pair, first: Floats, second: Floats) -> None:
        if width := blocks.tall.shape[1]:
            flat = (array.ravel() for array in (*blocks, *steps))
            sparse.add_entries(*self._tiles, scale * self.weight, width, *flat, first, second)

    def order(self, values: Floats) -> Floats:
        """Return `values`, (n,), in the order that the vector products read."""
        ordered = np.empty_like(values)
        take(values, self._tiles.source, ordered)
        return ordered

    def times_vector(self, ordered: Floats, short: Floats) -> Floats:
        """Return ``S.T @ R @ S @ short`` for one vector."""
        out = np.zeros(self.sides[0].size)
        sparse.vector_product(*self._tiles, ordered, self.weight * self.sides[1].cells(short), out)
        return self.sides[0].pull_back(out)

    def transposed_times_vector(self, ordered: Floats, tall: Floats) -> Floats:
        """Return ``S.T @ R.T @ S @ tall`` for one vector."""
        shares = np.zeros((self._chunks, self.sides[1].size))
        cells = self.sides[0].cells(tall)
        sparse.transposed_vector_product(*self._tiles, ordered, cells, shares.ravel())
        return self.sides[1].pull_back(self.weight * shares.sum(axis=0))

    def add_atom(self, vectors: Pair, out: Floats, scale: float) -> None:
        """Add `scale` times the atom of two `vectors` on the entries to `out`, (n,)."""
        sparse.add_atom(*self._tiles, scale * self.weight, *self.cells(vectors), out)

    def cells(self, factors: Pair) -> Pair:
        """Return both factors as cells."""
        return Pair(self.sides[0].cells(factors.tall), self.sides[1].cells(factors.short))

    def curvatures(self, cells: Pair) -> Floats:
        """Estimate each atom's squared length on the entries, as if they were spread evenly."""
        tall, short = cells
        return self.density * column_dots(tall, tall) * column_dots(short, short)
