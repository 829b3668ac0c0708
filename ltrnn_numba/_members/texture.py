"""Texture, carried into the gaps: the few strong waves of each small window, at a falling level.

Windows overlap and move from round to round. A wave may run in any direction, so stripes, weaves
and the slanted events of a seismic section all continue.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.threads import side_by_side
from .._task.grid import Grid
from .._task.task import Task
from .._types import Floats, Shape
from .local import PlaneFill, plane_of
from .member import Member
from .waves.member import Waves

_SIDE, _SHORTEST_SIDE, _ROUNDS, _AVERAGED, _MOMENTUM = 32, 16, 36, 8, 0.8
# A wave is kept above a level that falls between these multiples of the usual step in the values.
_FIRST_LEVEL, _LAST_LEVEL = 3.0, 0.03
# So many channels, like colours, are turned into their principal directions.
_MOST_CHANNELS = 4
# So many cells are worth a thread.
_LARGE = 100_000
_WORK_PER_CELL = 3e-6


@dataclass(frozen=True)
class Texture(PlaneFill):
    """Sparse local spectra over two `ordered` axes."""

    challenges = Waves

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [*map(cls, plane_of(task, _SHORTEST_SIDE))]

    def of_planes(self, planes: Floats) -> Floats:
        """See `PlaneFill`."""
        return _fill(planes)

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        sides = [grid.values.shape[k] for k in self.ordered]
        return _WORK_PER_CELL * grid.values.size * math.prod(_padded(n) / n for n in sides)


def _padded(size: int) -> int:
    return (-(-size // _SIDE) + 1) * _SIDE


def _smooth_fill(planes: Floats) -> Floats:
    """Return `planes`, (c, h, w), with each gap at a mean of the nearest cells at its own scale."""
    from scipy.ndimage import gaussian_filter

    sums, weights = np.nan_to_num(planes), 1.0 * (planes == planes)
    if max(planes.shape[1:]) == 1:
        return sums
    sums, weights = (gaussian_filter(own, (0, 0.8, 0.8)) for own in (sums, weights))
    local = np.where(weights > 0.02, sums / np.maximum(weights, 0.02), np.nan)
    coarse = _smooth_fill(local[:, ::2, ::2]).repeat(2, axis=1).repeat(2, axis=2)
    coarse = gaussian_filter(coarse, (0, 1.5, 1.5))[:, : planes.shape[1], : planes.shape[2]]
    return np.where(planes == planes, planes, (sums + 0.02 * coarse) / (weights + 0.02))


def _sparser(planes: Floats, level: float, shift: Shape) -> Floats:
    """Shrink the weak waves in one tiling by windows, which starts at `shift`."""
    from scipy.fft import irfftn, rfftn

    taper = np.sin(np.pi * (np.arange(_SIDE, dtype=np.float32) + 0.5) / _SIDE)
    taper = taper[:, None, None] * taper  # The squares of four tilings add up to 1.
    tiles = np.roll(planes, shift, (1, 2)).reshape(-1, _SIDE, planes.shape[2] // _SIDE, _SIDE)
    waves = rfftn(tiles * taper, axes=(1, 3), norm="ortho")
    power = waves.real**2 + waves.imag**2
    waves *= power / (power + np.float32(level**2))
    tiles = irfftn(waves, axes=(1, 3), norm="ortho", overwrite_x=True) * taper
    return np.roll(tiles.reshape(planes.shape), np.negative(shift), (1, 2))


def _fill(planes: Floats) -> Floats:
    count, height, width = planes.shape
    start, rng = _smooth_fill(planes), np.random.default_rng(0)
    step = math.sqrt(sum(np.mean(np.diff(start, axis=k) ** 2) for k in (1, 2))) + 1e-9
    margins = [(0, 0), *((_SIDE // 2, _padded(n) - n - _SIDE // 2) for n in (height, width))]
    gaps = np.pad(np.isnan(planes), margins, constant_values=True)
    now = before = np.pad(start, margins, "symmetric").astype(np.float32)
    flat, total = now.reshape(count, -1), np.zeros(now.shape)
    turn = np.linalg.eigh(flat @ flat.T)[1] if 1 < count <= _MOST_CHANNELS else None
    for k, level in enumerate(step * np.geomspace(_FIRST_LEVEL, _LAST_LEVEL, _ROUNDS)):
        ahead, before = now + np.float32(_MOMENTUM) * (now - before), now
        ahead = ahead if turn is None else np.tensordot(turn.T, ahead, 1)
        shifts = itertools.product(
            *((own, own + _SIDE // 2) for own in rng.integers(_SIDE, size=2))
        )
        kept = sum(
            side_by_side(functools.partial(_sparser, ahead, level), shifts, now.size > _LARGE)
        )
        now = np.where(gaps, kept if turn is None else np.tensordot(turn, kept, 1), now)
        total += now if k >= _ROUNDS - _AVERAGED else 0.0
    inner = total[:, _SIDE // 2 :, _SIDE // 2 :][:, :height, :width]
    return np.where(np.isnan(planes), inner / _AVERAGED, planes)
