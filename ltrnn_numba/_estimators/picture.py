"""Fill the gaps of an image with the least curvature. Only pixels near them are touched.

A first fill shows which way each edge runs. Curvature then counts for less across an edge than
along it, so that the edge stays sharp where it crosses a gap.
"""

import math
from typing import Any

import numpy as np

from .._kernels.pixels import add_stencils, convolve, relax
from .._types import Bools, Floats, Shape

# In pixels: the deviations of the blur before the gradient, and of that over the structure tensor.
_GRADIENT_BLUR, _TENSOR_BLUR = 0.7, 2.5
# A contrast below this share of the image's mean has no direction.
_FLAT = 0.01
# The second pass sees sharper edges than the first. The start is close, so few steps do.
_PASSES, _STEPS = 2, 50
# The steps of a first fill, which cross a gap of a dozen pixels.
_FIRST_STEPS = 20
# Curvature is divided by the contrast in its direction, to this power.
_CONTRAST_POWER = 0.375

_SINGLE = np.float32
_YY = [0, 1, 0, 0, -2, 0, 0, 1, 0]
_XX = [0, 0, 0, 1, -2, 1, 0, 0, 0]
_XY = [0.25, 0, -0.25, 0, 0, 0, -0.25, 0, 0.25]
_CURVATURES = np.array([_YY, _XX, _XY], _SINGLE)
_SLOPES = np.array([[0, 0, 0, 0, -1, 0, 0, 1, 0], [0, 0, 0, 0, -1, 1, 0, 0, 0], [0] * 9], _SINGLE)


def _blurred(planes: Floats, deviation: float) -> Floats:
    """Return each of `planes`, (channels, height, width), under a Gaussian."""
    reach = round(3 * deviation)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1, dtype=_SINGLE) / deviation) ** 2)
    wide = np.pad(planes, [(0, 0), (reach, reach), (reach, reach)], "symmetric")
    flat, across = wide.ravel(), np.zeros(wide.size, _SINGLE)
    convolve(flat, taps / taps.sum(), 1, across[: -2 * reach])
    convolve(across, taps / taps.sum(), wide.shape[2], flat[: -2 * reach * wide.shape[2]])
    return flat.reshape(wide.shape)[:, : planes.shape[1], : planes.shape[2]]


def as_image(array: Any, axes: Shape) -> Any:
    """Return `array` as (height, width, channels)."""
    moved = np.moveaxis(array, axes, (0, 1))
    return moved.reshape(*moved.shape[:2], -1)


class Picture:
    """A copy of `array`, in units near 1, whose pixels at `gaps`, (height, width), are solved for.

    Its `axes` are the height and the width.
    """

    def __init__(self, array: Floats, gaps: Bools, axes: Shape) -> None:
        self._axes, self._shape = axes, np.moveaxis(array, axes, (0, 1)).shape
        height, width, channels = (image := as_image(array, axes)).shape
        self._room = np.zeros((height + 4, width + 4, 4), _SINGLE)
        self._image = self._room[2:-2, 2:-2, :channels]
        for channel in range(channels):  # Several times faster than all at once.
            self._image[..., channel] = image[..., channel]
        self._numbers, (y, x) = np.full(gaps.shape, -1), np.divmod(np.flatnonzero(gaps), width)
        self._numbers[y, x], self._gaps = np.arange(len(y)), 4 * ((y + 2) * (width + 4) + x + 2)
        near = np.pad(gaps, 1)
        near = near[2:] | near[1:-1] | near[:-2]
        self._near = np.divmod(np.flatnonzero(near[:, 2:] | near[:, 1:-1] | near[:, :-2]), width)

    @property
    def values(self) -> Floats:
        """The array as it stands, in single precision."""
        return np.moveaxis(self._image.reshape(self._shape), (0, 1), self._axes)

    def level(self) -> None:
        """Discard the values in thin gaps, and fill them by harmonic interpolation."""
        self._room.reshape(-1, 4)[self._gaps // 4] = 0.0
        self._solve(self._alike([1, 1, 0]), _SLOPES, _FIRST_STEPS)

    def smooth(self) -> None:
        """Fill the gaps by isotropic biharmonic interpolation."""
        self._solve(self._alike([1, 1, math.sqrt(2)]), _CURVATURES, _FIRST_STEPS)

    def follow_edges(self, passes: int = _PASSES) -> None:
        """Solve anew along the edges that the fill so far shows."""
        for _ in range(passes):
            self._solve(self._along_edges(), _CURVATURES, _STEPS)

    def _alike(self, weights: list[float]) -> Floats:
        return np.repeat(np.diag(weights).astype(_SINGLE)[..., None], len(self._near[0]), 2)

    def _along_edges(self) -> Floats:
        """Return the weights of the second derivatives at each pixel near a gap, (3, 3, n)."""
        down, right = np.gradient(
            _blurred(self._image.transpose(2, 0, 1), _GRADIENT_BLUR), axis=(1, 2)
        )
        pairs = (down, down), (down, right), (right, right)
        tensor = _blurred(
            np.array([np.einsum("cyx,cyx->yx", *pair) for pair in pairs]), _TENSOR_BLUR
        )
        floor = _FLAT * float(tensor[::2].mean()) * 2 + 1e-12
        yy, xy, xx = tensor[:, self._near[0], self._near[1]]
        # The structure tensor's eigenvalues: the contrast across the edge, and along it.
        middle, spread = (yy + xx) / 2 + floor, np.hypot((yy - xx) / 2, xy)
        across, along = middle + spread, np.maximum(middle - spread, floor)
        angle, ratio = np.arctan2(2 * xy, yy - xx) / 2, (along / across) ** _CONTRAST_POWER
        c, s, root = np.cos(angle), np.sin(angle), math.sqrt(2)
        rows = [
            [ratio * c * c, ratio * s * s, ratio * 2 * c * s],
            [s * s / ratio, c * c / ratio, -2 * c * s / ratio],
            [-root * c * s, root * c * s, root * (c * c - s * s)],
        ]
        return np.array(rows) * (across * along) ** (-_CONTRAST_POWER / 2)

    def _solve(self, metrics: Floats, derivatives: Floats, steps: int) -> None:
        room, stencils = self._room, np.zeros((len(self._gaps), 25), _SINGLE)
        scratch = np.empty((3, 9), _SINGLE), np.empty((2, 9), np.int64)
        add_stencils(*self._near, metrics, derivatives, self._numbers, stencils, *scratch)
        spare = np.zeros(room.size, _SINGLE), *np.empty((2, 4 * len(self._gaps)), _SINGLE)
        relax(self._gaps, room[0].size, stencils.ravel(), steps, room.ravel(), *spare)
