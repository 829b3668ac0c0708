"""The baselines: slice means, linear interpolation and the nearest neighbour."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._model.parameters import Parameters
from .._task.grid import Grid
from .._task.task import Task
from .._types import Floats, Ints, Shape
from .estimator import Estimator, Fitted, GridEstimator, Prediction, seconds


@dataclass(frozen=True)
class _AlongAxis(Estimator):
    """A fill that computes only the cells that are asked for, so that scoring it costs nothing."""

    simple, inductive, has_variants = True, True, False

    axis: int

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return [
            cls(axis) for axis, size in enumerate(task.shape) if size > 1 and task.bytes_per_cell
        ]

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`."""
        return 0.0 if task.bytes_per_cell else math.inf

    def _slice_means(self, task: Task) -> Floats:
        slices, size = task.lattice.cells(task.entries.idx)[:, self.axis], task.shape[self.axis]
        entries = task.entries
        weights = np.ones(len(entries)) if entries.weights is None else entries.weights.copy()
        weights[task.held_out] = 0.0
        sums, counts = (np.bincount(slices, x, size) for x in (weights * entries.target, weights))
        means = np.full(size, sums.sum() / (counts.sum() or 1.0))
        return np.divide(sums, counts, out=means, where=counts > 0)


class SliceMeans(_AlongAxis):
    """The mean of each slice of `axis`: ``x[..., i, ...] = m[i]``."""

    name = "slice means"

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`."""
        return Fitted(self, {"means": self._slice_means(task)})

    def predict(self, fitted: Fitted, task: Task) -> Prediction:
        """See `Estimator`."""
        assert fitted.parameters is not None
        shape = [-1 if axis == self.axis else 1 for axis in range(len(task.shape))]
        return Prediction.of(task, task.table(fitted.parameters["means"].reshape(shape)))

    def indexed_axes(self, order: int) -> Shape:
        """See `Estimator`."""
        return (self.axis,)

    @property
    def is_rowwise(self) -> bool:
        """See `Estimator`."""
        return self.axis == 1


@dataclass(frozen=True)
class LinearInterpolation(_AlongAxis):
    """``x[t] = (1 - w) x[a] + w x[b]``, from the nearest observed a < t < b along `axis`.

    With a `period`, only slices of the same phase count. It is constant beyond the ends, and an
    empty fibre gets the slice means.
    """

    period: int = 1

    @property
    def name(self) -> str:
        """See `Estimator`."""
        return "linear interpolation" if self.period == 1 else "seasonal interpolation"

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        seasonal = [cls(axis, period) for axis in task.ordered for period in task.periods(axis)]
        return [*super().candidates(task), *seasonal]

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`."""
        return Fitted(self, {})

    def predict(self, fitted: Fitted, task: Task) -> Prediction:
        """See `Estimator`."""

        def everywhere() -> Floats:
            values, gaps = task.grid.values.copy(), np.flatnonzero(np.isnan(task.grid.values))
            values.ravel()[gaps] = self._at(task, gaps)
            return values

        held_out = self._at(task, task.places[task.held_out])
        return Prediction(held_out, lambda: (task.table(everywhere()),))

    def _at(self, task: Task, gaps: Ints) -> Floats:
        """Return the values at `gaps`, which are row-major numbers of cells."""
        values, coordinates = task.grid.values, task.grid.coordinates[self.axis]
        size, stride = len(coordinates), math.prod(values.shape[self.axis + 1 :])
        slices, fibres = gaps // stride % size, gaps // (stride * size) * stride + gaps % stride
        known = np.moveaxis(~np.isnan(values), self.axis, -1)
        if not len(gaps) or not known.any():
            return np.zeros(len(gaps))
        # In this order of the slices, each phase of each fibre is one stretch.
        phases = task.phases(self.axis, self.period)
        order = np.argsort(phases, kind="stable")
        observed = np.flatnonzero(known if self.period == 1 else known[..., order])
        after = np.searchsorted(observed, fibres * size + np.argsort(order)[slices])
        neighbours = observed.take([after - 1, after], mode="clip")
        low, high = order[neighbours % size]
        has_low, has_high = (neighbours // size == fibres) & (phases[[low, high]] == phases[slices])
        low, high = np.where(has_low, low, high), np.where(has_high, high, low)
        first, last = (values.ravel()[gaps + (end - slices) * stride] for end in (low, high))
        span = coordinates[high] - coordinates[low]
        shares = (coordinates[slices] - coordinates[low]) / np.where(span > 0, span, np.inf)
        filled, empty = first + (last - first) * shares, ~(has_low | has_high)
        if empty.any() and self.period > 1:
            filled[empty] = LinearInterpolation(self.axis)._at(task, gaps[empty])  # noqa: SLF001
        elif empty.any():
            filled[empty] = self._slice_means(task)[slices[empty]]
        return filled


@dataclass(frozen=True)
class NearestNeighbour(GridEstimator):
    """The value of the nearest observed cell, by the Euclidean distance between indices."""

    name, simple, has_variants = "nearest neighbour", True, False

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return [cls()]

    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """See `GridEstimator`."""
        return nearest_observed(grid.values)

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        return seconds(values=50 * grid.values.size)


def nearest_observed(values: Floats) -> Floats:
    """Return `values` with each NaN replaced by the nearest number."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    return values[tuple(nearest)]
