"""Sharpen the fill of an image along its edges.

The model's smoothing is the same everywhere, so it blurs an edge that crosses a gap. Its fill does
show which way each edge runs. The gaps are then solved again for the least curvature, which counts
for less across an edge than along it.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._base.memory import memory_limit
from .._types import Bools, Floats, Ints, Shape
from .protocol import Arrays, Fields, stored_floats, stored_keys

# In pixels: the blur before a gradient is taken, and the reach of an edge's direction.
_GRAIN, _REACH = 0.7, 2.5
# A contrast below this share of the image's mean has no direction.
_FLAT = 0.01
# The second pass sees sharper edges than the first. The start is close, so few steps do.
_PASSES, _STEPS = 2, 60
# Curvature is divided by the contrast in its direction, to this power.
_LENIENCE = 0.375
_BYTES_PER_PIXEL = 2000
# Colour and opacity.
_MOST_CHANNELS = 4

_YY = np.array([0, 1, 0, 0, -2, 0, 0, 1, 0.0])
_XX = np.array([0, 0, 0, 1, -2, 1, 0, 0, 0.0])
_XY = np.array([1, 0, -1, 0, 0, 0, -1, 0, 1]) / 4


@dataclass(frozen=True, eq=False)
class Edges:
    """The `changes` that following edges makes at the `cells` of `shape`, by row-major number."""

    kind: ClassVar[str] = "edges"

    shape: Shape
    cells: Ints
    changes: Floats

    @classmethod
    def fitted(cls, filled: Floats, known: Bools, axes: tuple[int, ...]) -> "Edges":
        """Return what to add to the other terms' fill of an image, in units near 1."""
        cells = np.flatnonzero(~known)
        return cls(known.shape, cells, (_follow_edges(filled, known, axes) - filled)[~known])

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        wanted = np.ravel_multi_index(tuple(idx.T), self.shape)
        found = np.minimum(np.searchsorted(self.cells, wanted), len(self.cells) - 1)
        return np.where(self.cells[found] == wanted, self.changes[found], 0.0)

    def dense(self) -> Floats:
        """Return every cell."""
        out = np.zeros(self.shape)
        out.flat[self.cells] = self.changes
        return out

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        return {}, {"cells": self.cells, "changes": self.changes}

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Edges":
        """Return the stored term."""
        cells = stored_keys(arrays, "cells", math.prod(shape))
        return cls(shape, cells, stored_floats(arrays, "changes", len(cells)))


def image_axes(shape: Shape) -> tuple[int, ...] | None:
    """Return the two long axes of an image that memory allows, or None for any other shape."""
    axes = tuple(axis for axis, size in enumerate(shape) if size > _MOST_CHANNELS)
    if len(axes) != 2:
        return None
    pixels = shape[axes[0]] * shape[axes[1]]
    fits = pixels * _BYTES_PER_PIXEL < memory_limit() / 2
    return axes if fits and math.prod(shape) <= _MOST_CHANNELS * pixels else None


def lacks_whole_pixels(known: Bools, axes: tuple[int, ...]) -> bool:
    """Say whether an image has gaps, and the same ones in every channel."""
    pixels = _as_image(known, axes)
    return not known.all() and bool((pixels == pixels[..., :1]).all())


def _follow_edges(filled: Floats, known: Bools, axes: tuple[int, ...]) -> Floats:
    """Return `filled`, in units near 1, with new values at each pixel not wholly `known`."""
    image = _as_image(filled, axes).copy()
    gaps = ~_as_image(known, axes).all(axis=2)
    pixels, unknown = image.reshape(gaps.size, -1), np.flatnonzero(gaps)
    for _ in range(_PASSES):
        curvature = _curvature(image, gaps)
        pixels[unknown] -= _least_squares(curvature[:, unknown], curvature @ pixels)
    moved = np.moveaxis(filled, axes, (0, 1))
    return np.moveaxis(image.reshape(moved.shape), (0, 1), axes)


def _as_image(array: Any, axes: tuple[int, ...]) -> Any:
    moved = np.moveaxis(array, axes, (0, 1))
    return moved.reshape(*moved.shape[:2], -1)


def _curvature(image: Floats, gaps: Bools) -> Any:
    """Return the weighted second derivatives at each pixel next to a gap, as a sparse matrix."""
    from scipy.ndimage import binary_dilation, gaussian_filter
    from scipy.sparse import csr_array

    y, x = np.nonzero(binary_dilation(gaps, np.ones((3, 3))))
    down, right = np.gradient(gaussian_filter(image, (_GRAIN, _GRAIN, 0)), axis=(0, 1))
    yy, xy, xx = (
        gaussian_filter((a * b).sum(axis=2), _REACH)
        for a, b in ((down, down), (down, right), (right, right))
    )
    floor = _FLAT * np.mean(yy + xx) + math.ulp(1.0)
    yy, xy, xx = (entry[y, x, None] for entry in (yy, xy, xx))
    # The structure tensor's eigenvalues: the contrast across the edge, and along it.
    middle, spread = (yy + xx) / 2 + floor, np.hypot((yy - xx) / 2, xy)
    across, along, angle = middle + spread, middle - spread, np.arctan2(2 * xy, yy - xx) / 2
    c, s, ratio = np.cos(angle), np.sin(angle), (along / across) ** _LENIENCE
    weights = (across * along) ** (-_LENIENCE / 2) * np.stack(
        [
            ratio * (c * c * _YY + 2 * c * s * _XY + s * s * _XX),
            (s * s * _YY - 2 * c * s * _XY + c * c * _XX) / ratio,
            math.sqrt(2) * (c * s * (_XX - _YY) + (c * c - s * s) * _XY),
        ]
    )
    around = [(y + i, x + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    columns = np.column_stack([np.ravel_multi_index(at, gaps.shape, "clip") for at in around])
    parts = weights.ravel(), np.tile(columns.ravel(), 3), np.arange(0, weights.size + 1, 9)
    return csr_array(parts, shape=(3 * len(y), gaps.size))


def _least_squares(matrix: Any, targets: Floats) -> Floats:
    """Approach the solution for each column of `targets` by conjugate gradients from 0."""
    from scipy.sparse import diags
    from scipy.sparse.linalg import cg

    normal = (matrix.T @ matrix).tocsr()
    scaling = diags(1 / normal.diagonal())
    return np.column_stack(
        [cg(normal, b, maxiter=_STEPS, M=scaling)[0] for b in (matrix.T @ targets).T]
    )
