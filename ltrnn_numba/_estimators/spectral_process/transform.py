"""Between coefficients and the entries: dense products along all axes but the last."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._kernels.dense import multiply, multiply_rows
from ..._kernels.fibres import there_and_back
from ..._kernels.index import counting_sort
from ..._kernels.lanes import aligned
from ..._kernels.threads import is_small, thread_count
from ..._types import Floats, Ints, Shape

SINGLE = np.float32
LINE = 16
"""The last axis of a block is a multiple of this long: one cache line."""


def blank(shape: Sequence[int]) -> Floats:
    """Return a padded block of zeros."""
    out = aligned(*shape[:-1], -(-shape[-1] // LINE) * LINE, dtype=SINGLE)
    out.fill(0)
    return out


def padded(array: Floats) -> Floats:
    """Return `array` in single precision, with its last axis filled up with zeros."""
    out = blank(array.shape)
    out[..., : array.shape[-1]] = array
    return out


def along(block: Floats, matrix: Floats, axis: int) -> Floats:
    """Return the padded `block` with each fibre along `axis` multiplied by `matrix`."""
    shape = block.shape
    if axis == block.ndim - 1:
        right = np.pad(matrix.T, [(0, shape[-1] - matrix.shape[1]), (0, 0)])
        return multiply(block.reshape(-1, shape[-1]), padded(right)).reshape(*shape[:-1], -1)
    if is_small():
        fibres = block.reshape(*shape[: axis + 1], -1)
        return (matrix @ fibres).reshape(*shape[:axis], len(matrix), *shape[axis + 1 :])
    out = aligned(*shape[:axis], len(matrix), *shape[axis + 1 :], dtype=SINGLE)
    batches = np.arange(math.prod(shape[:axis]))
    rows = block.reshape(len(batches) * shape[axis], -1)
    multiply_rows(matrix, rows, batches * shape[axis], out, batches * len(matrix))
    return out


def _by_growth(waves: Sequence[Floats]) -> list[int]:
    """Return the order of the axes in which expanding them takes the fewest operations."""
    return sorted(range(len(waves)), key=lambda k: 1 / waves[k].shape[1] - 1 / len(waves[k]))


def expanded(block: Floats, waves: Sequence[Floats]) -> Floats:
    """Return every cell of the padded `block` of coefficients of `waves`, each (cells, waves)."""
    for axis in _by_growth(waves):
        block = along(block, np.ascontiguousarray(waves[axis]), axis)
    return block[..., : len(waves[-1])]


class Fibres:
    """The cells `idx`, (n, N), of a grid of `shape`, in order of their fibres along its last axis.

    Attributes
    ----------
    source : ndarray, (n,)
        The row of `idx` that each entry came from.
    """

    def __init__(self, idx: Sequence[Ints], shape: Shape) -> None:
        fibre = idx[0].copy()
        for own, size in zip(idx[1:-1], shape[1:-1], strict=True):
            fibre *= size
            fibre += own
        counts = np.bincount(fibre, minlength=math.prod(shape[:-1]))
        starts, self.source = np.append(0, np.cumsum(counts)), np.empty(len(fibre), np.int64)
        counting_sort(fibre, starts[:-1].copy(), self.source)
        cuts = np.searchsorted(starts, np.arange(thread_count()) * len(fibre) // thread_count())
        self._pattern = np.append(cuts, len(counts)), starts, idx[-1][self.source]
        self._matrices: list[Any] = []

    def use(self, waves: Sequence[Floats]) -> None:
        """Take these `waves` for each axis, (cells, waves), from now on."""
        self._last = padded(waves[-1])
        self._matrices = [
            (k, np.ascontiguousarray(waves[k]), np.ascontiguousarray(waves[k].T))
            for k in _by_growth(waves[:-1])
        ]

    def there_and_back(
        self, block: Floats, target: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        """Return what the coefficients `block` miss of `target`, (n,), and its weighted pull."""
        for axis, matrix, _ in self._matrices:
            block = along(block, matrix, axis)
        misses, last = np.empty(len(target)), self._last
        there_and_back(
            *self._pattern, target, weight, last.shape[1], last.ravel(), block.ravel(), misses
        )
        for axis, _, turned in reversed(self._matrices):
            block = along(block, turned, axis)
        return misses, block
