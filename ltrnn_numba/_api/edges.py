"""Sharpen the fill of an image along its edges.

The model's smoothing is the same everywhere, so it blurs an edge that crosses a gap. Its fill does
show which way each edge runs. The gaps are then solved again for the least curvature, which counts
for less across an edge than along it.
"""

import math
from typing import Any

import numpy as np

from .._core.fitted import Fitted
from .._core.memory import memory_limit
from .._core.smoothing import Smoothing
from .._types import Bools, Floats, Ints

# In pixels: the blur before a gradient is taken, and the reach of an edge's direction.
_GRAIN, _REACH = 0.7, 2.5
_FLAT = 0.01
_PASSES, _STEPS = 2, 60
_BYTES_PER_PIXEL = 2000
_MOST_CHANNELS = 4
# The held-out error has to fall by this factor.
_MARGIN = 0.98
_FEWEST_HELD_OUT = 100

_YY = np.array([0, 1, 0, 0, -2, 0, 0, 1, 0.0])
_XX = np.array([0, 0, 0, 1, -2, 1, 0, 0, 0.0])
_XY = np.array([1, 0, -1, 0, 0, 0, -1, 0, 1]) / 4


def _image_axes(smoothing: Smoothing | None, known: Bools) -> tuple[int, ...] | None:
    """Return the two axes of an image that lacks whole pixels, or None for any other array."""
    axes = tuple(axis for axis, size in enumerate(known.shape) if size > _MOST_CHANNELS)
    if len(axes) != 2 or smoothing is None or not all(smoothing[axis] for axis in axes):
        return None
    pixels = _as_image(known, axes)
    fits = pixels[..., 0].size * _BYTES_PER_PIXEL < memory_limit() / 2
    return (
        axes
        if fits and pixels.shape[2] <= _MOST_CHANNELS and (pixels == pixels[..., :1]).all()
        else None
    )


class EdgeFollower:
    """Follows the edges of `values`, if that pays on the cells that a fit held out."""

    def __init__(self, values: Any, known: Bools) -> None:
        self._values, self._known = values, known
        self._axes: tuple[int, ...] | None = None

    @property
    def helps(self) -> bool:
        """Whether `inspect` found that it pays."""
        return self._axes is not None

    def inspect(self, fitted: Fitted, held_out: Ints) -> None:
        """Try it on a fit that has not seen the observed cells at the positions `held_out`."""
        axes = _image_axes(fitted.prior.smoothing, self._known)
        if axes is None or len(held_out) < _FEWEST_HELD_OUT:
            return
        cells = np.flatnonzero(self._known)[held_out]
        seen = self._known.copy()
        seen.flat[cells] = False
        truth = (self._values.flat[cells] - np.float64(fitted.offset)) / fitted.unit
        estimate = self._start(fitted, seen)
        sharper = _follow_edges(estimate, seen, axes)
        before, after = (np.linalg.norm(x.flat[cells] - truth) for x in (estimate, sharper))
        self._axes = axes if after < _MARGIN * before else None

    def dense(self, fitted: Fitted) -> Floats:
        """Return every cell, starting from the final fit."""
        assert self._axes is not None
        sharper = _follow_edges(self._start(fitted, self._known), self._known, self._axes)
        return sharper * fitted.unit + fitted.offset

    def _start(self, fitted: Fitted, seen: Bools) -> Floats:
        return (np.where(seen, self._values, fitted.dense()) - fitted.offset) / fitted.unit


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
    c, s, ratio = np.cos(angle), np.sin(angle), (along / across) ** 0.375
    weights = (across * along) ** -0.1875 * np.stack(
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
