"""The entries of one shard as a dense matrix. On a small tensor that needs no compiled kernel."""

import numpy as np

from .._types import Floats, Ints
from .factors import Pair


class DenseMatrix:
    """The operations of `SparseMatrix`, by BLAS."""

    def __init__(self, row: Ints, col: Ints, shape: tuple[int, int], weight: float) -> None:
        self.shape, self.weight, self._cells = shape, weight, row * shape[1] + col

    def order(self, values: Floats) -> Floats:
        """Return R, which holds `values`, (n,)."""
        size = self.shape[0] * self.shape[1]
        return self.weight * np.bincount(self._cells, values, size).reshape(self.shape)

    def products(self, values: Floats, blocks: Pair, out: Pair) -> None:
        """See `SparseMatrix`."""
        matrix = self.order(values)
        np.matmul(matrix, blocks.short, out.tall)
        np.matmul(matrix.T, blocks.tall, out.short)

    def times(self, values: Floats, short: Floats) -> Floats:
        """See `SparseMatrix`."""
        return self.order(values) @ short

    def transposed_times(self, values: Floats, tall: Floats) -> Floats:
        """See `SparseMatrix`."""
        return self.order(values).T @ tall

    def add_entries(self, blocks: Pair, out: Floats, scale: float = 1.0) -> None:
        """See `SparseMatrix`."""
        self._add(blocks.tall @ blocks.short.T, out, scale)

    def add_line(self, blocks: Pair, steps: Pair, line: Floats) -> None:
        """See `SparseMatrix`."""
        self._add(steps.tall @ blocks.short.T + blocks.tall @ steps.short.T, line[:, 0])
        self._add(steps.tall @ steps.short.T, line[:, 1])

    def times_vector(self, ordered: Floats, short: Floats) -> Floats:
        """See `SparseMatrix`."""
        return ordered @ short

    def transposed_times_vector(self, ordered: Floats, tall: Floats) -> Floats:
        """See `SparseMatrix`."""
        return tall @ ordered

    def add_atom(self, vectors: Pair, out: Floats, scale: float) -> None:
        """See `SparseMatrix`."""
        self._add(np.outer(*vectors), out, scale)

    def _add(self, matrix: Floats, out: Floats, scale: float = 1.0) -> None:
        out += scale * self.weight * matrix.ravel()[self._cells]
