"""Kriging on a grid, by conjugate gradients through the cosine transform."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._task.grid import Grid, mean_of_known, places, usual_step
from .._task.task import Task
from .._types import Floats, Ints, Shape
from .gradients import conjugate_gradients
from .member import GridFill, Member
from .spectrum import fit_spectrum

# The fill stops improving on held-out cells well before these.
_STEPS, _TOL = 60, 5e-4
# A small grid is cheap, so it gets steps in proportion, up to this many.
_MOST_STEPS, _SMALL = 150, 50_000
# Cosines mirror the values at the ends. This many cells around a small grid loosen that.
_MARGIN = 4
# Uneven axes are laid out evenly on at most this many times the cells; on more if they are few.
_ROOM, _MOST_ROOM = 2, 16
# A step of the even axis is this quantile of the distances between slices, if there is room. It is
# halved while a distance would change by this share.
_FINE = 0.1
# Single precision is twice as fast, and resolves a spectrum of this range.
_SINGLE_RANGE = 1e6
# Beyond these, there are too many combinations of lengths.
_MOST_ORDERED, _MOST_AXES = 3, 5
_WORK_PER_CELL, _WORK = 2e-6, 0.1


@dataclass(frozen=True)
class Field(GridFill):
    """A stationary field over the `ordered` axes, with or without a linear `trend`."""

    ordered: Shape
    trend: bool

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        axes = tuple(sorted(sorted(task.ordered, key=task.shape.__getitem__)[-_MOST_ORDERED:]))
        if not axes or sum(size > 1 for size in task.shape) > _MOST_AXES:
            return []
        return [cls(axes, True), cls(axes, False)] if len(axes) > 1 else [cls(axes, False)]

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        from scipy.fft import next_fast_len

        spots = self._places(grid)
        at, sizes = np.ix_(*spots), [int(own[-1]) + 1 for own in spots]
        base = _plane(grid, self.ordered) if self.trend else mean_of_known(grid.values)
        margin = _MARGIN if math.prod(sizes) <= _SMALL else 0
        fast = [
            next_fast_len(n + 2 * margin) if k in self.ordered else n for k, n in enumerate(sizes)
        ]
        inner = tuple(
            slice((m - n) // 2, (m - n) // 2 + n) for m, n in zip(fast, sizes, strict=True)
        )
        values = np.full(fast, np.nan)
        values[inner][at] = grid.values - base
        spectrum = fit_spectrum(values[inner], self.ordered, values.shape)
        return _krige(values, spectrum)[inner][at] + base

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        cells = math.prod(int(own[-1]) + 1 for own in self._places(grid))
        return _WORK_PER_CELL * cells + _WORK * len(self.ordered) * min(1.0, 0.2 + cells / _SMALL)

    def _places(self, grid: Grid) -> list[Ints]:
        room, spots = np.clip(_SMALL / grid.values.size, _ROOM, _MOST_ROOM), []
        for axis, at in enumerate(grid.coordinates):
            most, spot = room * len(at), np.arange(len(at))
            if axis in self.ordered:
                step, longest = usual_step(at, _FINE), most
                while _rounding(at, step) > _FINE and 2 * np.ptp(at) / step < most:
                    step /= 2
                # Jumps shrink first, and then the step grows.
                while (spot := places(at, step, longest))[-1] >= most:
                    wide = longest > _MOST_ROOM
                    step, longest = (step, longest / 2) if wide else (1.5 * step, longest)
            room /= (spot[-1] + 1) / len(at)
            room = max(room, 1.0)
            spots.append(spot)
        return spots


def _rounding(at: Floats, step: float) -> float:
    """Return by what share an axis of even `step` would change a distance between neighbours."""
    steps = np.diff(np.unique(at)) / step
    return float(np.max(np.abs(np.rint(steps) / steps - 1), initial=0.0))


def _plane(grid: Grid, axes: Shape) -> Floats:
    """Return the least-squares plane over `axes`."""
    known = ~np.isnan(grid.values)
    ramps = [np.ones(())] + [
        (at - at.mean()) / (at.std() or 1.0)
        for axis, at in enumerate(np.ix_(*grid.coordinates))
        if axis in axes
    ]
    design = np.stack([np.broadcast_to(ramp, known.shape)[known] for ramp in ramps])
    slopes = np.linalg.lstsq(design @ design.T, design @ grid.values[known], rcond=1e-10)[0]
    return sum((slope * ramp for slope, ramp in zip(slopes, ramps, strict=True)), np.zeros(()))


def _krige(values: Floats, spectrum: Floats) -> Floats:
    """Return the likeliest values under the covariance `spectrum`, given those that are not NaN."""
    from scipy.fft import dctn, idctn
    from scipy.ndimage import distance_transform_edt

    if not (unknown := np.isnan(values)).any():
        return values
    depths, nearest = distance_transform_edt(unknown, return_indices=True)
    # No pattern within the gaps is cheaper than their depth, so the preconditioner stops there.
    shares = dctn(depths, norm="ortho") ** 2
    cheapest = np.sum(shares / spectrum) / shares.sum()
    gains = 1 / (1 / spectrum + cheapest)
    dtype: Any = np.float32 if gains.max() < _SINGLE_RANGE * gains.min() else np.float64
    gaps, start = unknown.astype(dtype), values[tuple(nearest)].astype(dtype)
    covariance, precision = gains.astype(dtype), (1 / spectrum).astype(dtype)

    def filtered(gains: Floats, x: Floats) -> Floats:
        cosines = dctn(x, norm="ortho")
        cosines *= gains
        out = idctn(cosines, norm="ortho", overwrite_x=True)
        out *= gaps
        return out

    steps = int(np.clip(_STEPS * _SMALL / values.size, _STEPS, _MOST_STEPS))
    return start + conjugate_gradients(
        lambda x: filtered(precision, x),
        lambda x: filtered(covariance, x),
        -filtered(precision, start),
        np.zeros_like(start),
        steps,
        _TOL * (_STEPS / steps) ** 2,
    )
