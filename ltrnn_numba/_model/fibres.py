"""The sum of a model's terms along whole fibres of one axis, by one matrix product if it can be."""

import functools

import numpy as np

from .._ring.term import Ring
from .._types import Floats, Ints
from .parts import Parts
from .terms.cores import Cores
from .terms.protocol import Term
from .terms.tabulated import Tabulated


def along(cells: Ints, axis: int, slices: Ints) -> Ints:
    """Return each of the `cells`, (m, N), at each of some `slices` of `axis`, (m, s, N)."""
    idx = np.repeat(cells[:, None], slices.shape[-1], axis=1)
    idx[..., axis] = slices
    return idx


def _has_product(term: Term, axis: int) -> bool:
    """Return whether `term` is a product of a matrix for `axis` and one for all other axes."""
    if isinstance(term, Ring):
        modes = term.layout.modes
        return all(
            any(
                {*side.modes} == {m for m, x in enumerate(modes) if x.axis == axis}
                for side in sides
            )
            for sides, rank in zip(term.sides, term.ranks, strict=True)
            if rank
        )
    if isinstance(term, Tabulated):
        return term.values.shape[axis] in (1, term.values.size)
    return isinstance(term, Cores) and term.form.link == "real"


def _factor(term: Term, idx: Ints, axis: int, of_axis: bool) -> Floats:
    """Return the rows at `idx` of the matrix `of_axis`, or of the other. Constants are dropped."""
    if isinstance(term, Ring):
        blocks = [np.zeros((len(idx), 0))]
        for sides, pair, rank in zip(term.sides, term.smoothed, term.ranks, strict=True):
            for side, factor in zip(sides, pair, strict=True) if rank else ():
                if (term.layout.modes[side.modes[0]].axis == axis) == of_axis:
                    stored = side.locate(idx)
                    blocks.append(factor[stored.clip(0)] * (stored >= 0)[:, None])
        return np.hstack(blocks)
    if isinstance(term, Tabulated):
        return term.at(idx)[:, None] if of_axis else np.ones((len(idx), 1))
    assert isinstance(term, Cores)
    (rank, diagonal, _), size, order = term.form, term.form.size, idx.shape[1]
    if of_axis:
        rows = term.rows_at(axis, idx[:, axis])
        return np.column_stack(
            [rows[..., :size].reshape(len(idx), -1), rows[..., size].sum(axis=1)]
        )
    others = [
        term.rows_at(k % order, idx[:, k % order])[..., :size]
        for k in range(axis + 1, axis + order)
    ]
    if diagonal:
        product = functools.reduce(np.multiply, others)
    else:
        cores = (x.reshape(len(idx), -1, rank, rank) for x in others)
        product = functools.reduce(np.matmul, cores).swapaxes(2, 3)
    columns = np.column_stack([product.reshape(len(idx), -1), np.ones(len(idx), np.float32)])
    return np.asarray(columns * (term.gain / term.table.shape[1]))


class Fibres:
    """The sum of the terms of `parts` along `axis`, in single precision.

    Each fibre may be off by a constant, which does not change its order.
    """

    def __init__(self, parts: Parts, axis: int) -> None:
        self._axis, self._slices = axis, np.arange(parts.shape[axis])
        self._products = [term for term in parts.terms if _has_product(term, axis)]
        self._others = [term for term in parts.terms if term not in self._products]
        first = along(np.zeros((1, len(parts.shape)), np.int64), axis, self._slices)[0]
        self._of_axis = self._stacked(first, True)

    @property
    def width(self) -> int:
        """The number of columns in the two matrices of the product."""
        return int(self._of_axis.shape[1])

    def _stacked(self, idx: Ints, of_axis: bool) -> Floats:
        blocks = [_factor(term, idx, self._axis, of_axis) for term in self._products]
        return np.hstack([np.zeros((len(idx), 0)), *blocks], dtype=np.float32)

    def through(self, cells: Ints) -> Floats:
        """Return the fibres through these `cells`, (m, N), as rows."""
        values = self._stacked(cells, False) @ self._of_axis.T
        for term in self._others:
            idx = along(cells, self._axis, self._slices)
            values += term.at(idx.reshape(-1, cells.shape[1])).reshape(values.shape)
        return values
