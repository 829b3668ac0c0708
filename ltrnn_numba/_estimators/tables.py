"""The base of the estimators that take a grid as a table: one axis for rows, all others across."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._kernels.threads import side_by_side
from .._model.parameters import Parameters
from .._task.grid import Grid
from .._task.groups import Group, correlated_groups, group_sizes, joined
from .._task.panel import Panel, columns_of
from .._task.task import Task
from .._task.window import FEWEST_CELLS, LARGEST_SHARE, heaviest_stretch
from .._types import Floats, Shape
from .estimator import GridEstimator

FEWEST_ROWS = 8
"""A shorter table shows no link between its columns, and no pattern in time."""
# A pilot learns from at least this many rows. On fewer than the second figure, threads only wait
# for the GIL.
PILOT_ROWS, _ROWS_FOR_THREADS = 2000, 500


@dataclass(frozen=True)
class TableEstimator(GridEstimator):
    """An estimator whose rows are the slices of `axis`. It gets each column standardised.

    Attributes
    ----------
    widest : int or None
        A wider table is taken in groups of correlated columns. None if no column uses another.
    learning_exponent : float
        The error of a nonparametric method falls as this power of the number of rows.
    """

    widest: ClassVar[int | None] = None
    learning_exponent: ClassVar[float] = 0.0

    axis: int

    @property
    def longest_lag(self) -> int:
        """How many empty rows stand for a jump in the coordinates, at most."""
        return 1

    @abstractmethod
    def learn_table(
        self, table: Floats, rng: np.random.Generator, start: Parameters | None
    ) -> Parameters:
        """Return the parameters of one group of columns, (n, p)."""

    @abstractmethod
    def fill_table(self, parameters: Parameters, table: Floats, new_rows: bool) -> Floats:
        """Fill one group of columns, (n, p), which may have `new_rows` in place of the old."""

    def learn(self, grid: Grid, rng: np.random.Generator, start: Parameters | None) -> Parameters:
        """See `GridEstimator`."""
        panel = Panel(grid, self.axis, self.longest_lag)
        groups = _groups(start) if start else correlated_groups(panel.values, self.widest)
        starts = start["fits"] if start else [None] * len(groups)
        generators = rng.spawn(len(groups))

        def learn_group(k: int) -> Parameters:
            table = panel.values.take(groups[k].columns, 1)
            return self.learn_table(table, generators[k], starts[k])

        fits = side_by_side(learn_group, range(len(groups)), len(panel.values) > _ROWS_FOR_THREADS)
        return {"moments": panel.moments, "groups": [*map(list, groups)], "fits": fits}

    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """See `GridEstimator`."""
        panel = Panel(grid, self.axis, self.longest_lag, parameters["moments"])
        groups, new_rows = _groups(parameters), self.axis in grid.new_axes

        def fill_group(k: int) -> Floats:
            table = panel.values.take(groups[k].columns, 1)
            return self.fill_table(parameters["fits"][k], table, new_rows)

        fills = side_by_side(fill_group, range(len(groups)), len(panel.values) > _ROWS_FOR_THREADS)
        return panel.back(joined(groups, fills))

    def indexed_axes(self, order: int) -> Shape:
        """See `Estimator`."""
        return tuple(axis for axis in range(order) if axis != self.axis)

    def table_shape(self, grid: Grid) -> tuple[int, int, int]:
        """Return the number of groups, and the rows and columns of each."""
        rows = grid.values.shape[self.axis]
        count, width = group_sizes(grid.values.size // rows, self.widest)
        return count, rows, width

    def pilot(self, task: Task, share: float, residuals: Floats) -> Floats | None:
        """See `Estimator`. It takes some groups of columns, and then a stretch of their rows.

        The errors are scaled to what all the rows are likely to give.
        """
        places, held = task.places[task.held_out], np.zeros(task.shape)
        held.ravel()[places] = 1
        cells = columns_of(np.arange(task.size).reshape(task.shape), self.axis)
        held = columns_of(held, self.axis)
        groups = list(np.arange(cells.shape[1])[:, None])
        if self.widest is not None:
            table = Panel(task.grid, self.axis).values
            groups = [group.columns for group in correlated_groups(table, self.widest)]
        by_column = held.sum(axis=0)
        groups.sort(key=lambda columns: -by_column[columns].sum())
        columns = np.unique(np.concatenate(groups[: math.ceil(share * len(groups))]))
        length = max(round(max(share * task.size, FEWEST_CELLS) / len(columns)), PILOT_ROWS)
        rows = heaviest_stretch(held[:, columns].sum(axis=1), min(length, len(cells)))
        values = task.grid.values.ravel()[cells := cells[rows, columns]]
        if cells.size > LARGEST_SHARE * task.size or np.isnan(values).all():
            return None
        coordinates = task.grid.coordinates[self.axis][rows], np.arange(len(columns), dtype=float)
        small, estimator = Grid(values, coordinates), replace(self, axis=0)
        parameters = estimator.learn(small, np.random.default_rng(task.request.seed), None)
        filled = np.full(task.size, np.nan)
        filled[cells] = estimator.fill(parameters, small)
        truth, share_of_rows = task.entries.target[task.held_out], len(cells) / len(held)
        return truth + (filled[places] - truth) * share_of_rows**self.learning_exponent


def _groups(parameters: Parameters) -> list[Group]:
    return [Group(*group) for group in parameters["groups"]]


def row_axes(task: Task) -> list[int]:
    """Return the two longest axes whose slices can be the rows of a table.

    Variables cannot, nor can an axis along which the gaps are whole columns.
    """
    if task.independent_rows:
        return [0]
    able = [axis for axis, size in enumerate(task.shape) if FEWEST_ROWS <= size < task.size]
    return sorted({*able} - {task.mixed, *task.fibres}, key=lambda axis: (-task.shape[axis], axis))[
        :2
    ]


def time_axes(task: Task, fewest_steps: int, fewest_series: int = 1) -> list[int]:
    """Return the axis of time, if it has enough steps and enough series run along it."""
    if (
        task.time is None
        or task.time in task.fibres
        or (steps := task.shape[task.time]) < fewest_steps
    ):
        return []
    return [task.time] if task.size >= fewest_series * steps else []
