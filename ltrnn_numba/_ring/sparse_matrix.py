"""The entries of one shard as a sparse matrix, in one unfolding."""

import numpy as np

from .._kernels import sparse
from .._kernels.index import build_tiles, take
from .._kernels.lanes import aligned
from .._types import Floats, Ints
from .factors import Pair


def _flat(*blocks: Floats) -> list[Floats]:
    # A kernel would read past the end of a block in the other precision.
    assert all(block.dtype == blocks[0].dtype for block in blocks)
    return [block.ravel() for block in blocks]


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
        self._has_one_run_per_row = (
            len(self._tiles.run_row)
            == shape[0]
            == np.count_nonzero(np.bincount(self._tiles.run_row))
        )

    def products(self, values: Floats, blocks: Pair, out: Pair) -> None:
        """Set `out` to ``R @ blocks.short`` and ``R.T @ blocks.tall``; R holds `values`, (n,)."""
        width, flat = max(block.shape[-1] for block in blocks), _flat(*blocks, out.tall)
        shares = aligned(self._chunks, out.short.size, dtype=out.short.dtype)
        if accumulate := not self._has_one_run_per_row:
            out.tall.fill(0.0)
        sparse.block_products(*self._tiles, values, width, *flat, shares, accumulate)
        shares.sum(axis=0, out=out.short.ravel())
        for product in out if self.weight != 1 else ():
            product *= self.weight

    def times(self, values: Floats, short: Floats) -> Floats:
        """Return ``R @ short``."""
        out, skip = aligned(self.shape[0], short.shape[1], dtype=short.dtype), short[:0]
        self.products(values, Pair(skip, short), Pair(out, skip))
        return out

    def transposed_times(self, values: Floats, tall: Floats) -> Floats:
        """Return ``R.T @ tall``."""
        out, skip = aligned(self.shape[1], tall.shape[1], dtype=tall.dtype), tall[:0]
        self.products(values, Pair(tall, skip), Pair(skip, out))
        return out

    def add_entries(self, blocks: Pair, out: Floats, scale: float = 1.0) -> None:
        """Add ``scale * tall @ short.T`` on the entries to `out`, (n,)."""
        if width := blocks.tall.shape[1]:
            sparse.add_entries(*self._tiles, scale * self.weight, width, *_flat(*blocks), out)

    def add_line(self, blocks: Pair, steps: Pair, line: Floats) -> None:
        """Add each entry's terms in t and t**2 of ``blocks + t * steps`` to `line`, (n, 2)."""
        if width := blocks.tall.shape[1]:
            sparse.add_line(*self._tiles, float(self.weight), width, *_flat(*blocks, *steps, line))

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
