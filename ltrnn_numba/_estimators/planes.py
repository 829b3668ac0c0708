"""The base of the estimators that fill each plane over two ordered axes."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from .._model.parameters import Parameters
from .._task.grid import Grid
from .._task.survey import CHANNELS
from .._task.task import Task
from .._types import Floats, Shape
from .estimator import GridEstimator

# A pilot is wide enough to hold its gaps and what is around them.
_PILOT_SIDE = 96


@dataclass(frozen=True)
class PlaneEstimator(GridEstimator):
    """An estimator of the planes over the two `ordered` axes."""

    ordered: Shape

    @abstractmethod
    def fill_planes(self, parameters: Parameters, planes: Floats) -> Floats:
        """Fill `planes`, (count, height, width)."""

    def planes(self, grid: Grid) -> Floats:
        """Return the values of `grid` as (count, height, width)."""
        moved = np.moveaxis(grid.values, self.ordered, (-2, -1))
        return moved.reshape(-1, *moved.shape[-2:])

    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """See `GridEstimator`."""
        shape = np.moveaxis(grid.values, self.ordered, (-2, -1)).shape
        filled = self.fill_planes(parameters, self.planes(grid))
        return np.moveaxis(filled.reshape(shape), (-2, -1), self.ordered)

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`."""
        return shortest_spatial_sides(task.shape, self.ordered)


def shortest_spatial_sides(shape: Shape, ordered: Shape) -> Shape:
    """Return the smallest window of a stationary field. Colours stay together."""
    side = math.ceil(_PILOT_SIDE ** (2 / max(len(ordered), 1)))
    return tuple(min(n, side if axis in ordered else CHANNELS) for axis, n in enumerate(shape))


def plane_axes(task: Task, shortest: int) -> list[Shape]:
    """Return the two longest axes that have an order, if neither is under `shortest`."""
    axes = sorted(task.ordered, key=task.shape.__getitem__)[-2:]
    return [tuple(sorted(axes))] if len(axes) == 2 and task.shape[axes[0]] >= shortest else []
