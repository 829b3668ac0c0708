"""The entries of one shard as a sparse matrix, in one unfolding."""

import numpy as np

from .._kernels import sparse
from .._kernels.descent import add_scaled
from .._kernels.index import build_tiles, take
from .._kernels.lanes import aligned
from .._types import Floats, Ints
from .factors import Pair

_SKIP = np.empty(0)


class SparseMatrix:
    """The sparsity pattern of a tall matrix R, whose values are multiplied by `weight`.

    A block is a row-major matrix whose width is a multiple of `LANES`. Rows are visited in `order`,
    which should follow that of the entries, so that their values are read from the cache.
    """

    def __init__(
        self, row: Ints, col: Ints, shape: tuple[int, int], weight: float, order: Ints
    ) -> None:
        self.shape, self.weight = shape, weight
        self._tiles = build_tiles(row, col, *shape, order)
        self._chunks = len(self._tiles.chunk_tiles) - 1
        longest = np.diff(self._tiles.run_entries[self._tiles.tile_runs]).max(initial=0)
        self._workspace = np.empty((self._chunks, 2 * longest))

    def products(self, values: Floats, blocks: Pair, out: Pair) -> None:
        """Set `out` to ``R @ blocks.short`` and ``R.T @ blocks.tall``; R holds `values`, (n,)."""
        width = max(block.shape[-1] for block in blocks)
        copies = aligned(self._chunks - 1, out.short.size)
        for array in (*out, copies):
            array.fill(0.0)
        flat = (array.ravel() for array in (*blocks, *out, copies))
        sparse.block_products(*self._tiles, values, self.weight, width, *flat, self._workspace)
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
        """Add the terms in t and t**2, each (n,), of the entries of ``blocks + t * steps``."""
        self._add(1.0, blocks, steps, linear, quadratic)

    def _add(self, scale: float, blocks: Pair, steps: Pair, first: Floats, second: Floats) -> None:
        if width := blocks.tall.shape[1]:
            flat = (array.ravel() for array in (*blocks, *steps))
            outs = first, second, self._workspace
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
        partial_sums = np.zeros((self._chunks, self.shape[1]))
        sparse.transposed_vector_product(*self._tiles, ordered, tall, partial_sums.ravel())
        return self.weight * partial_sums.sum(axis=0)

    def add_atom(self, vectors: Pair, out: Floats, scale: float) -> None:
        """Add `scale` times the atom of two `vectors` on the entries to `out`, (n,)."""
        sparse.add_atom(*self._tiles, scale * self.weight, *vectors, out)
