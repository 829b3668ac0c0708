"""Kriging on a grid, by conjugate gradients through the cosine transform."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._model.parameters import Parameters
from ..._task.grid import Grid, mean_of_known, places, usual_step
from ..._task.task import Task
from ..._types import Floats, Ints, Shape
from ..estimator import Estimator, GridEstimator, seconds
from ..planes import shortest_spatial_sides
from .conditioning import Gaussian
from .cosine_transform import from_cosines, precision_for, to_cosines
from .spectrum import cosine_spectrum, fit_covariance

# The fill stops improving on held-out cells well before these.
_STEPS, _TOL = 60, 5e-4
# A small grid is cheap, so it gets steps in proportion, up to this many.
_MOST_STEPS, _SMALL = 150, 50_000
# The cosine basis implies a reflecting boundary. This many empty cells around a small grid weaken
# it.
_MARGIN = 4
# Uneven axes are laid out evenly on at most this many times the cells; on more if they are few.
_GROWTH, _MOST_GROWTH = 2, 16
# A step of the even axis is this quantile of the distances between slices, if there is room. It is
# halved while a distance would change by this share.
_FINE = 0.1
# Beyond these, there are too many combinations of lengths.
_MOST_ORDERED, _MOST_AXES = 3, 5


@dataclass(frozen=True)
class Kriging(GridEstimator):
    """``cov(x[s], x[s + h]) = sum_j w_j exp(-sum_k (h_k / l_jk)^2)``, fitted to the variogram.

    The field is stationary over the `ordered` axes, about a constant or a linear `trend`.
    """

    name, prediction_share = "kriging", 0.7

    ordered: Shape
    trend: bool

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        axes = tuple(sorted(sorted(task.ordered, key=task.shape.__getitem__)[-_MOST_ORDERED:]))
        able = axes and sum(size > 1 for size in task.shape) <= _MOST_AXES
        return [cls(axes, len(axes) > 1)] if able else []

    def _detrended(self, grid: Grid) -> tuple[Floats, tuple[Ints, ...], Floats]:
        """Return the detrended values on even axes, where the cells lie there, and the trend."""
        slices = self._places(grid)
        trend = _plane(grid, self.ordered) if self.trend else mean_of_known(grid.values)
        values = np.full([int(along[-1]) + 1 for along in slices], np.nan)
        values[cells := np.ix_(*slices)] = grid.values - trend
        return values, cells, trend

    def learn(self, grid: Grid, rng: np.random.Generator, start: Parameters | None) -> Parameters:
        """See `GridEstimator`."""
        return fit_covariance(self._detrended(grid)[0], self.ordered, rng)

    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """See `GridEstimator`."""
        from scipy.fft import next_fast_len

        values, cells, trend = self._detrended(grid)
        margin, margins = _MARGIN if values.size <= _SMALL else 0, []
        for axis, size in enumerate(values.shape):
            added = next_fast_len(size + 2 * margin, True) - size if axis in self.ordered else 0
            margins.append((added // 2, added - added // 2))
        padded = np.pad(values, margins, constant_values=np.nan)
        filled = krige(padded, cosine_spectrum(parameters, padded.shape))
        return filled[tuple(slice(first, None) for first, _ in margins)][cells] + trend

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`."""
        return shortest_spatial_sides(task.shape, self.ordered)

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        cells = math.prod(int(along[-1]) + 1 for along in self._places(grid))
        variogram = 3000 * len(self.ordered) * min(1.0, 0.2 + cells / _SMALL)
        return seconds(variogram, 13 * _STEPS * cells)

    def _places(self, grid: Grid) -> list[Ints]:
        growth, spots = np.clip(_SMALL / grid.values.size, _GROWTH, _MOST_GROWTH), []
        for axis, at in enumerate(grid.coordinates):
            most, spot = growth * len(at), np.arange(len(at))
            if axis in self.ordered:
                step, longest = usual_step(at, _FINE), most
                while _rounding(at, step) > _FINE and 2 * np.ptp(at) / step < most:
                    step /= 2
                # If the even grid is too large, first shorten the jumps, and then lengthen the
                # step.
                while (spot := places(at, step, longest))[-1] >= most:
                    wide = longest > _MOST_GROWTH
                    step, longest = (step, longest / 2) if wide else (1.5 * step, longest)
            growth /= (spot[-1] + 1) / len(at)
            growth = max(growth, 1.0)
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


def krige(values: Floats, spectrum: Floats) -> Floats:
    """Return `values` with each NaN at its mean, if the cosines have the variances `spectrum`."""
    from scipy.ndimage import distance_transform_edt

    if not (gaps := np.isnan(values)).any():
        return values
    depths, nearest = distance_transform_edt(gaps, return_indices=True)
    # Bound the preconditioner by the Rayleigh quotient of the distances to observed cells.
    shares = to_cosines(depths) ** 2
    inverse = 1 / (1 / spectrum + np.sum(shares / spectrum) / shares.sum())
    dtype = precision_for(inverse)

    def filtered(gains: Floats, x: Floats) -> Floats:
        cosines = to_cosines(x)
        cosines *= gains
        return from_cosines(cosines)

    gaussian = Gaussian(*(partial(filtered, x.astype(dtype)) for x in (1 / spectrum, inverse)))
    steps = int(np.clip(_STEPS * _SMALL / values.size, _STEPS, _MOST_STEPS))
    start = values[tuple(nearest)].astype(dtype)
    return gaussian.condition(start, gaps.astype(dtype), steps, _TOL * (_STEPS / steps) ** 2)
