"""The fills that anyone would try first. A model must never do worse than these."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .grid import Grid, mean_of_known

_WORK_PER_CELL = 1e-7


@dataclass(frozen=True)
class Means:
    """The mean of each slice of `axis`."""

    axis: int

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        values = grid.values
        others = tuple(k for k in range(values.ndim) if k != self.axis)
        return np.broadcast_to(mean_of_known(values, others, mean_of_known(values)), values.shape)

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        return 0.0


@dataclass(frozen=True)
class Line:
    """Linear interpolation along `axis`, level beyond the ends. An empty fibre gets `Means`."""

    axis: int

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        values, at = np.moveaxis(grid.values, self.axis, -1), grid.coordinates[self.axis]
        known, size = ~np.isnan(values), len(at)
        before = np.maximum.accumulate(np.where(known, np.arange(size), -1), axis=-1)
        after = np.minimum.accumulate(np.where(known, np.arange(size), size)[..., ::-1], axis=-1)
        after = np.where(after == size, before[..., ::-1], after)[..., ::-1]
        before = np.where(before < 0, after, before)
        low, high = (np.take_along_axis(values, ends, -1) for ends in (before, after))
        span = at[after] - at[before]
        out = low + (high - low) * (at - at[before]) / np.where(span > 0, span, np.inf)
        out = np.moveaxis(out, -1, self.axis)
        return np.where(np.isnan(out), Means(self.axis)(grid), out)

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        return _WORK_PER_CELL * grid.values.size


@dataclass(frozen=True)
class Nearest:
    """The nearest observed cell, in steps."""

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        from scipy.ndimage import distance_transform_edt

        gaps = np.isnan(grid.values)
        nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
        return grid.values[tuple(nearest)]

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        return _WORK_PER_CELL * grid.values.size
