"""Burg autoregression: fill each series from its own past and future, with hundreds of lags."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._model.parameters import Parameters
from ..._task.grid import Grid
from ..._task.task import Task
from ..._types import Floats, Shape
from ..estimator import Estimator
from ..tables import TableEstimator, time_axes
from .autoregression import WINDOW, fill_autoregressions, learn_autoregressions, learning_cost
from .seasonal import SeasonalProcess


@dataclass(frozen=True)
class BurgAutoregression(TableEstimator):
    """``x[t] = m + sum_l a_l (x[t - l] - m) + e[t]`` for l up to `order`, by Burg's method.

    Each `window` of each column has its own coefficients, which are shrunk to those of all.
    """

    name, prediction_share = "Burg autoregression", 0.2

    window: int
    order: int

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return [cls(axis, WINDOW, 512) for axis in time_axes(task, 12)]

    def successors(self, task: Task) -> Iterable[Estimator]:
        """Return short windows, since the spectrum of sound or a tremor drifts."""
        long = task.shape[self.axis] > WINDOW / 4
        return [BurgAutoregression(self.axis, WINDOW // 8, 128)] if long else []

    @property
    def longest_lag(self) -> int:
        """See `TableEstimator`."""
        return self.order

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        seasonal = isinstance(other, SeasonalProcess) and other.axis == self.axis
        return seasonal or SeasonalProcess(self.axis, ()).extends(other)

    def learn_table(
        self, table: Floats, rng: np.random.Generator, start: Parameters | None
    ) -> Parameters:
        """See `TableEstimator`."""
        return learn_autoregressions(table, self.order, rng, self.window, start=start)

    def fill_table(self, parameters: Parameters, table: Floats, new_rows: bool) -> Floats:
        """See `TableEstimator`."""
        return fill_autoregressions(parameters, table, new_rows, self.window)

    def indexed_axes(self, order: int) -> Shape:
        """See `Estimator`. A process that needs short windows says little of later ones."""
        return tuple(range(order)) if self.window < WINDOW else super().indexed_axes(order)

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        return learning_cost(grid, self.axis, self.order, self.window)
