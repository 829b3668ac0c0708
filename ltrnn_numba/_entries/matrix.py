"""One shard's entries as a sparse matrix, in one unfolding."""

import numpy as np

from .._factors.pairs import Pair
from .._kernels import sparse
from .._kernels.descent import add_scaled
from .._kernels.index import build_tiles, take
from .._kernels.lanes import aligned
from .._types import Floats, Ints

_SKIP = np.empty(0)


class Matrix:
    """The pattern of a tall sparse matrix R, whose entries count `weight` times.

    Blocks are rows of cells, with a width that is a multiple of `LANES`. Rows are visited in
    `order`, which should follow the entries, so that reading their values stays in cache.
    """

    def __init__(
        self, row: Ints, col: Ints, shape: tuple[int, int], weight: float, order: Ints
    ) -> None:
        self.shape, self.weight = shape, weight
        self._tiles = build_tiles(row, col, *shape, order)
        self._chunks = len(self._tiles.chunk_tiles) - 1
        longest = np.diff(self._tiles.run_entries[self._tiles.tile_runs]).max(initial=0)
        self._room = np.empty((self._chunks, 2 * longest))

    def products(self, values: Floats, blocks: Pair, out: Pair) -> None:
        """Set `out` to ``R @ blocks.short`` and ``R.T @ blocks.tall``; R holds `values`, (n,)."""
        width = max(block.shape[-1] for block in blocks)
        copies = aligned(self._chunks - 1, out.short.size)
        for array in (*out, copies):
            array.fill(0.0)
        flat = (array.ravel() for array in (*blocks, *out, copies))
        sparse.block_products(*self._tiles, values, self.weight, width, *flat, self._room)
        for copy in copies:
            add_scaled(out.short.ravel(), 1.0, copy)

    def times(self, values: Floats, short: Floats) -> Floats:
        """Return ``R @ short``."""
        out = aligned(self.shape[0], short.shape[1])
        self.products(values, Pair(_SKIP, short), Pair(out, _SKIP))
        return out

    def transposed_times(self, values: Floats, tall: Floats) -> Floats:
        """Return ``R.T @ tall``."""
        out = aligned(self.shape[1], tall.shape[1])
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
            outs = first, second, self._room
            sparse.add_entries(*self._tiles, scale * self.weight, width, *flat, *outs)

    def order(self, values: Floats) -> Floats:
        """Return `values`, (n,), in the order that the vector products read."""
        ordered = np.empty_like(values)
        take(values, self._tiles.source, ordered)
        return ordered

    def times_vector(self, ordered: Floats, short: Floats) -> Floats:
        """Return ``R @ short`` for one vector."""
        out = np.zeros(self.shape[0])
        sparse.vector_product(*self._tiles, ordered, self.weight * short, out)
        return out

    def transposed_times_vector(self, ordered: Floats, tall: Floats) -> Floats:
        """Return ``R.T @ tall`` for one vector."""
        shares = np.zeros((self._chunks, self.shape[1]))
        sparse.transposed_vector_product(*self._tiles, ordered, tall, shares.ravel())
        return self.weight * shares.sum(axis=0)

    def add_atom(self, vectors: Pair, out: Floats, scale: float) -> None:
        """Add `scale` times the atom of two `vectors` on the entries to `out`, (n,)."""
        sparse.add_atom(*self._tiles, scale * self.weight, *vectors, out)
