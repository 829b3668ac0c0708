"""A few shared patterns, each with a loading per row: factor analysis by variational Bayes.

Both sides learn their own mean and covariance, so patterns that the data does not support fade
by themselves, and a row with few observations is drawn to the others.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._task.grid import Grid, mean_of_known
from .._task.task import Task
from .._types import Floats, Shape
from .member import GridFill, Member

# The cost grows with the square of the rank, and further patterns are mostly noise.
_RANK, _ROUNDS = 16, 15
# A row's noise is drawn to that of all rows, as if by this many observations.
_POOLING = 10
# As shares of the mean square: the noise at the start, and a floor that keeps it solvable.
_FIRST_NOISE, _LEAST_NOISE = 0.1, 1e-4
# A shorter side has no room for patterns to be shared.
_SHORTEST_SIDE = 5
# Seconds per round for each cell and for each row or column, at the full rank.
_WORK_PER_CELL, _WORK_PER_ROW = 4e-8, 1.2e-5


@dataclass(frozen=True)
class Factors(GridFill):
    """A low-rank matrix with the axes `rows` on its rows, and a noise level for each row."""

    rows: Shape

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """Yield ways to lay the grid out as a matrix, the squarest first."""
        shape, axes = task.shape, [axis for axis, size in enumerate(task.shape) if size > 1]
        time = max(axes, key=lambda k: (k in task.ordered, shape[k]), default=0)
        splits = [tuple(k for k in axes if k != time), *((k,) for k in axes if len(axes) > 2)]
        heights = {rows: math.prod(shape[k] for k in rows) for rows in splits}
        sides = {rows: min(height, task.size // height) for rows, height in heights.items()}
        for rows in sorted(sides, key=lambda rows: -sides[rows]):
            # A side made of such axes alone would lose whole rows or columns.
            blind = {*rows} <= {*task.fibres} or {*axes} - {*rows} <= {*task.fibres}
            if sides[rows] >= _SHORTEST_SIDE and not blind:
                yield cls(rows)

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        front = range(len(self.rows))
        moved = np.moveaxis(grid.values, self.rows, front)
        filled = _fill(moved.reshape(math.prod(moved.shape[: len(front)]), -1))
        return np.moveaxis(filled.reshape(moved.shape), front, self.rows)

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        cells, rows = grid.values.size, math.prod(grid.values.shape[k] for k in self.rows)
        return _ROUNDS * (_WORK_PER_CELL * cells + _WORK_PER_ROW * (rows + cells / rows))


class _Side:
    """The posterior of one factor's rows, as `means` and second moments, and their shared prior."""

    def __init__(self, means: Floats, variances: Floats) -> None:
        self.means, self.moments = (
            means,
            (means[:, :, None] * means[:, None]).reshape(len(means), -1),
        )
        self._centre: Floats = np.zeros(len(variances))
        self._precision: Floats = np.diag(1 / variances)

    def update(self, moments: Floats, pulls: Floats) -> None:
        """Learn from the other side's moments and means, summed over each row's observations."""
        rank = len(self._centre)
        spreads = np.linalg.inv(moments.reshape(-1, rank, rank) + self._precision)
        means = np.einsum("nij,nj->ni", spreads, pulls + self._precision @ self._centre)
        spreads += means[:, :, None] * means[:, None]
        self._centre = means.mean(axis=0)
        covariance = spreads.mean(axis=0) - np.outer(self._centre, self._centre)
        self._precision = np.linalg.inv(covariance + _LEAST_NOISE**2 * np.eye(rank))
        self.means, self.moments = means, np.reshape(spreads, (len(means), -1))


def _fill(matrix: Floats) -> Floats:
    unit = math.sqrt(mean_of_known(matrix**2).item()) or 1.0
    known, values = (~np.isnan(matrix)).astype(np.float64), np.nan_to_num(matrix / unit)
    rank = min(_RANK, *matrix.shape)
    # The start is the leading directions of the matrix, with row means in its gaps.
    start = values + (1 - known) * mean_of_known(matrix / unit, 1)
    basis = np.random.default_rng(0).standard_normal((len(start), rank))
    for _ in range(3):
        basis = np.linalg.qr(start @ (start.T @ basis))[0]
    loadings = basis * np.sqrt(np.mean((basis.T @ start) ** 2, axis=1))
    rows = _Side(loadings, np.mean(loadings**2, axis=0) + _LEAST_NOISE**2)
    columns = _Side(np.zeros((1, rank)), np.ones(rank))
    counts, squares = known.sum(axis=1), (values**2).sum(axis=1)
    noise = np.full(len(values), _FIRST_NOISE)
    for _ in range(_ROUNDS):
        gains = 1 / noise[:, None]
        columns.update(known.T @ (gains * rows.moments), values.T @ (gains * rows.means))
        moments, pulls = known @ columns.moments, values @ columns.means
        rows.update(gains * moments, gains * pulls)
        errors = (
            squares - 2 * (pulls * rows.means).sum(axis=1) + (moments * rows.moments).sum(axis=1)
        )
        noise = (errors + _POOLING * errors.sum() / counts.sum()) / (counts + _POOLING)
        noise = np.maximum(noise, _LEAST_NOISE)
    return rows.means @ columns.means.T * unit
