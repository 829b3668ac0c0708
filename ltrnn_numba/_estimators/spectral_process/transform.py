"""Map coefficients to entries and back: dense products along all axes but the last."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._kernels.dense import multiply, multiply_blocks
from ..._kernels.fibres import residuals_and_adjoint
from ..._kernels.index import counting_sort
from ..._kernels.lanes import aligned
from ..._kernels.threads import thread_count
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
    fibres = block.reshape(math.prod(shape[:axis]), shape[axis], -1)
    return multiply_blocks(matrix, fibres).reshape(*shape[:axis], len(matrix), *shape[axis + 1 :])


def _by_growth(bases: Sequence[Floats]) -> list[int]:
    """Return the order of the axes in which expanding them takes the fewest operations."""
    return sorted(range(len(bases)), key=lambda k: 1 / bases[k].shape[1] - 1 / len(bases[k]))


def expanded(block: Floats, bases: Sequence[Floats]) -> Floats:
    """Return every cell for a padded `block` of coefficients. Each basis is (cells, vectors)."""
    for axis in _by_growth(bases):
        block = along(block, np.ascontiguousarray(bases[axis]), axis)
    return block[..., : len(bases[-1])]


class Fibres:
    """The cells `idx`, (n, N), of a grid of `shape`, in order of their fibres along its last axis.

    Attributes
    ----------
    source : ndarray, (n,)
        The row of `idx` that each entry came from.
    """

    def __init__(self, idx: Sequence[Ints], shape: Shape) -> None:
        fibre = idx[0].copy()
        for along_axis, size in zip(idx[1:-1], shape[1:-1], strict=True):
            fibre *= size
            fibre += along_axis
        in_turn = np.arange(math.prod(shape[:-1]))
        counts, self.source, last = counting_sort(fibre, in_turn, np.ascontiguousarray(idx[-1]))
        starts = np.append(0, np.cumsum(counts))
        cuts = np.searchsorted(starts, np.arange(thread_count()) * len(fibre) // thread_count())
        self._pattern = np.append(cuts, len(counts)), starts, last
        self._matrices: list[Any] = []

    def use(self, bases: Sequence[Floats]) -> None:
        """Take these `bases` for each axis, (cells, basis vectors), from now on."""
        self._last = padded(bases[-1])
        self._matrices = [
            (k, np.ascontiguousarray(bases[k]), np.ascontiguousarray(bases[k].T))
            for k in _by_growth(bases[:-1])
        ]

    def residuals_and_adjoint(
        self, block: Floats, target: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        """Return `target`, (n,), less the fit of `block`, and the adjoint of that, weighted."""
        for axis, matrix, _ in self._matrices:
            block = along(block, matrix, axis)
        residuals, last = np.empty(len(target)), self._last
        residuals_and_adjoint(
            *self._pattern, target, weight, last.shape[1], last.ravel(), block.ravel(), residuals
        )
        for axis, _, turned in reversed(self._matrices):
            block = along(block, turned, axis)
        return residuals, block
