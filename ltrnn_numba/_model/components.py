"""A model as a sum of low-rank matrices."""

import math
from typing import NamedTuple

import numpy as np

from .._base.memory import require_memory
from .._ring.factors import atom_sizes
from .._ring.term import Ring
from .._ring.unfoldings import Layout, make_layout
from .._types import Floats, Ints, Shape
from .parts import Parts

# Singular values below this share of the values' size are rounding.
_ROUNDING = 1e-13
# The tensor, its indices, its unfolding and the factors of that.
_BYTES_PER_CELL = 80


class Component(NamedTuple):
    """One part of the fitted tensor: the matrix ``U @ diag(s) @ V.T`` in one unfolding.

    Attributes
    ----------
    row_modes, col_modes : tuple of int
        The modes on the rows and on the columns, fastest first. With `reshape` they are axes
        of the reshaped tensor.
    rows, cols : ndarray of int64, (p,) and (q,)
        The column-major numbers of the rows and columns that are stored. All others are 0.
    U, V : ndarray, (p, r) and (q, r)
        The bases. They are orthonormal unless they are smoothed.
    s : ndarray, (r,)
        The size of each atom, largest first.
    """

    row_modes: Shape
    col_modes: Shape
    rows: Ints
    cols: Ints
    U: Floats
    s: Floats
    V: Floats


def components_of(parts: Parts) -> tuple[Component, ...]:
    """Return one component per unfolding of the ring term, and one for all else if there is any."""
    ring, scale = parts.ring, parts.scale
    plain = len(parts.terms) == 1 and scale.bounds is scale.slices is None and not parts.codings
    if not plain:
        what = f"factoring what is not in the ring term, on a tensor of shape {parts.shape},"
        size = _BYTES_PER_CELL * math.prod(parts.shape)
        require_memory(size, what, "model.ring.components has those of the ring term alone")
    if parts.shape != ring.layout.shape:  # Its unfoldings are those of another tensor.
        return (
            _factored(make_layout(parts.shape, None, "ring", None), parts.dense() - scale.offset),
        )
    components = [_unfolded(ring, k, scale.unit) for k in range(len(ring.factors))]
    if not plain:
        values = parts.dense()
        rest = _factored(ring.layout, values - (ring.dense() * scale.unit + scale.offset))
        if live := np.count_nonzero(rest.s > _ROUNDING * np.nanmax(np.abs(values))):
            components.append(
                rest._replace(U=rest.U[:, :live], s=rest.s[:live], V=rest.V[:, :live])
            )
    return tuple(components)


def _unfolded(ring: Ring, k: int, unit: float) -> Component:
    unfolding, sizes = ring.layout.unfoldings[k], atom_sizes(ring.factors[k])
    live = np.flatnonzero(sizes)
    halves = [
        (side.numbers(), side.smoothed(factor)[:, live] / np.sqrt(sizes[live]))
        for side, factor in zip(ring.sides[k], ring.factors[k], strict=True)
    ]
    transposed = ring.sides[k][0].modes != unfolding.row_modes
    (rows, u), (cols, v) = halves[::-1] if transposed else halves
    return Component(*unfolding[:2], rows, cols, u, sizes[live] * (unfolding.weight * unit), v)


def _factored(layout: Layout, tensor: Floats) -> Component:
    """Return the SVD of `tensor` in the first unfolding of `layout`."""
    tensor = np.nan_to_num(tensor)  # A frame's empty column has no values.
    idx = np.ascontiguousarray(np.argwhere(tensor))
    halves = layout.unfoldings[0][:2]
    (rows, row), (cols, col) = (
        np.unique(layout.index(idx, layout.strides(modes)), return_inverse=True) for modes in halves
    )
    matrix = np.zeros((len(rows), len(cols)), tensor.dtype)
    matrix[row, col] = tensor[tensor != 0]
    u, s, v = np.linalg.svd(matrix, full_matrices=False)
    return Component(*halves, rows, cols, u, s, v.T)
