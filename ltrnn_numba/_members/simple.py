"""The fills that anyone would try first. A model must never do worse than these."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._task.grid import Grid
from .._task.task import Task
from .._types import Floats, Ints
from .member import Fit, GridFill, Member

_WORK_PER_CELL = 1e-7


@dataclass(frozen=True)
class _AlongAxis(Member):
    """A fill that works out only the cells that are asked for, so that its trials are free."""

    simple = True

    axis: int

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [cls(axis) for axis, size in enumerate(task.shape) if size > 1 and task.room]

    def cost(self, task: Task, start: Fit | None = None) -> float:
        """See `Member`."""
        return 0.0 if task.room else math.inf

    def _means(self, task: Task) -> Floats:
        along, size = task.lattice.cells(task.entries.idx)[:, self.axis], task.shape[self.axis]
        sums, counts = (
            np.bincount(along, own, size)
            - np.bincount(along[task.held_out], None if own is None else own[task.held_out], size)
            for own in (task.entries.target, None)
        )
        return np.where(counts, sums / np.maximum(counts, 1), sums.sum() / counts.sum())


class Means(_AlongAxis):
    """The mean of each slice of `axis`."""

    def fit(self, task: Task, start: Fit | None = None) -> Fit:
        """See `Member`."""
        means = self._means(task).reshape(
            [-1 if k == self.axis else 1 for k in range(len(task.shape))]
        )
        return Fit.of(task, task.table(means))


class Line(_AlongAxis):
    """Linear interpolation along `axis`, level beyond the ends. An empty fibre gets `Means`."""

    def fit(self, task: Task, start: Fit | None = None) -> Fit:
        """See `Member`."""

        def everywhere() -> Floats:
            values, gaps = task.grid.values.copy(), np.flatnonzero(np.isnan(task.grid.values))
            values.ravel()[gaps] = self._at(task, gaps)
            return values

        return Fit(self._at(task, task.places[task.held_out]), lambda: (task.table(everywhere()),))

    def _at(self, task: Task, gaps: Ints) -> Floats:
        """Return the values at `gaps`, which are row-major numbers of cells."""
        values, at = task.grid.values, task.grid.coordinates[self.axis]
        size, stride = len(at), math.prod(values.shape[self.axis + 1 :])
        along, fibre = gaps // stride % size, gaps // (stride * size) * stride + gaps % stride
        known = np.flatnonzero(np.moveaxis(~np.isnan(values), self.axis, -1))
        found = np.searchsorted(known, fibre * size + along)
        low, high = (known.take(k, mode="clip") - fibre * size for k in (found - 1, found))
        low, high = np.where(low < 0, high, low), np.where(high >= size, low, high)
        empty = (low < 0) | (high >= size) | (low >= size)
        low[empty] = high[empty] = 0
        first, last = (values.ravel()[gaps + (own - along) * stride] for own in (low, high))
        span = at[high] - at[low]
        out = first + (last - first) * (at[along] - at[low]) / np.where(span > 0, span, np.inf)
        return np.where(empty, self._means(task)[along], out) if empty.any() else out


@dataclass(frozen=True)
class Nearest(GridFill):
    """The nearest observed cell, in steps."""

    simple = True

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [cls()]

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        from scipy.ndimage import distance_transform_edt

        gaps = np.isnan(grid.values)
        nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
        return grid.values[tuple(nearest)]

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        return _WORK_PER_CELL * grid.values.size
