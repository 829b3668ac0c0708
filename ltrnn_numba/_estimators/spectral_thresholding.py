"""Carry a texture into the gaps by the few strong Fourier coefficients of each small window."""

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.threads import side_by_side
from .._model.parameters import Parameters
from .._task.grid import Grid
from .._task.survey import CHANNELS
from .._task.task import Task
from .._types import Floats, Ints, Shape
from .estimator import Estimator, seconds
from .gaussian.kriging import Kriging
from .planes import PlaneEstimator, plane_axes

_SIDE, _ROUNDS, _AVERAGED, _MOMENTUM = 32, 36, 8, 0.8
# The threshold falls between these multiples of the usual difference between neighbours.
_FIRST_THRESHOLD, _LAST_THRESHOLD = 3.0, 0.03
_CELLS_FOR_THREADS = 100_000


@dataclass(frozen=True)
class SpectralThresholding(PlaneEstimator):
    """Iterative thresholding: ``c <- c |c|^2 / (|c|^2 + t^2)`` at a falling threshold t.

    The c are the Fourier coefficients of overlapping windows, which move from round to round. After
    each the observed cells are put back. So stripes, weaves and seismic events all continue.
    """

    name = "local spectral thresholding"

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return map(cls, plane_axes(task, _SIDE // 2))

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        return isinstance(other, Kriging)

    def learn(self, grid: Grid, rng: np.random.Generator, start: Parameters | None) -> Parameters:
        """Return where the windows start in each round. Nothing is learned of the values."""
        return {"shifts": rng.integers(_SIDE, size=(_ROUNDS, 2))}

    def fill_planes(self, parameters: Parameters, planes: Floats) -> Floats:
        """See `PlaneEstimator`."""
        return _fill(planes, parameters["shifts"])

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        padding = math.prod(_padded(n) / n for n in np.take(grid.values.shape, self.ordered))
        return _ROUNDS * seconds(40, 40 * grid.values.size * padding)


def _padded(size: int) -> int:
    return (-(-size // _SIDE) + 1) * _SIDE


def _smooth_fill(planes: Floats) -> Floats:
    """Return `planes`, (c, h, w), with each gap at a mean of the nearest cells at its own scale."""
    from scipy.ndimage import gaussian_filter

    sums, weights = np.nan_to_num(planes), 1.0 * (planes == planes)
    if max(planes.shape[1:]) == 1:
        return sums
    sums, weights = (gaussian_filter(array, (0, 0.8, 0.8)) for array in (sums, weights))
    local = np.where(weights > 0.02, sums / np.maximum(weights, 0.02), np.nan)
    coarse = _smooth_fill(local[:, ::2, ::2]).repeat(2, axis=1).repeat(2, axis=2)
    coarse = gaussian_filter(coarse, (0, 1.5, 1.5))[:, : planes.shape[1], : planes.shape[2]]
    return np.where(planes == planes, planes, (sums + 0.02 * coarse) / (weights + 0.02))


def _sparser(planes: Floats, threshold: float, shift: Shape) -> Floats:
    """Shrink the weak coefficients in one tiling by windows, which starts at `shift`."""
    from scipy.fft import irfftn, rfftn

    taper = np.sin(np.pi * (np.arange(_SIDE, dtype=np.float32) + 0.5) / _SIDE)
    taper = taper[:, None, None] * taper  # The squares of four tilings add up to 1.
    tiles = np.roll(planes, shift, (1, 2)).reshape(-1, _SIDE, planes.shape[2] // _SIDE, _SIDE)
    bases = rfftn(tiles * taper, axes=(1, 3), norm="ortho")
    power = bases.real**2 + bases.imag**2
    bases *= power / (power + np.float32(threshold**2))
    tiles = irfftn(bases, axes=(1, 3), norm="ortho", overwrite_x=True) * taper
    return np.roll(tiles.reshape(planes.shape), np.negative(shift), (1, 2))


def _fill(planes: Floats, shifts: Ints) -> Floats:
    count, height, width = planes.shape
    start = _smooth_fill(planes)
    step = math.sqrt(sum(np.mean(np.diff(start, axis=k) ** 2) for k in (1, 2))) + 1e-9
    margins = [(0, 0), *((_SIDE // 2, _padded(n) - n - _SIDE // 2) for n in (height, width))]
    gaps = np.pad(np.isnan(planes), margins, constant_values=True)
    now = before = np.pad(start, margins, "symmetric").astype(np.float32)
    flat, total = now.reshape(count, -1), np.zeros(now.shape)
    # Channels are turned into their principal components.
    colours = np.linalg.eigh(flat @ flat.T)[1] if 1 < count <= CHANNELS else None
    for k, threshold in enumerate(step * np.geomspace(_FIRST_THRESHOLD, _LAST_THRESHOLD, _ROUNDS)):
        ahead, before = now + np.float32(_MOMENTUM) * (now - before), now
        ahead = ahead if colours is None else np.tensordot(colours.T, ahead, 1)
        tilings = itertools.product(*((first, first + _SIDE // 2) for first in shifts[k]))
        kept = sum(
            side_by_side(
                functools.partial(_sparser, ahead, threshold),
                tilings,
                now.size > _CELLS_FOR_THREADS,
            )
        )
        now = np.where(gaps, kept if colours is None else np.tensordot(colours, kept, 1), now)
        total += now if k >= _ROUNDS - _AVERAGED else 0.0
    inner = total[:, _SIDE // 2 :, _SIDE // 2 :][:, :height, :width]
    return np.where(np.isnan(planes), inner / _AVERAGED, planes)
