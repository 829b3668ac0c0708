"""Trends and seasons that drift: a Gaussian process in time, by its exact likelihood.

Its covariance is a sum of fixed shapes, of which the likelihood keeps few. That takes far fewer
numbers than an autoregression does, which tells on a short series.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.threads import side_by_side
from .._task.grid import Grid, mean_of_known
from .._task.panel import Panel, scales
from .._task.task import Task
from .._types import Floats, Ints, Shape
from .autoregression import WINDOW, Windows, conditioned, reflections_of, solving_work
from .local import TableFill
from .member import Member
from .memory import Memory

_FEWEST_STEPS, _ROUNDS = 8, 16
# The fill reaches back so many cycles, within these limits of steps.
_CYCLES, _FEWEST_LAGS, _MOST_LAGS = 6, 256, 1800
# A longer series has its likelihood taken in so many blocks of scattered steps.
_WHOLE, _BLOCKS = 256, 12
# More channels than this share one covariance.
_MOST_CHANNELS = 16
# A season's features are as wide as these shares of it, and it lasts about so many cycles.
_WIDTHS, _LIVES = (0.4, 0.12, 0.04), (2, 12, 100)
# As a share of the variance. It keeps a series without noise solvable.
_NUGGET = 1e-8
# Seconds per round: for each block, and for each pair of steps in it.
_WORK_PER_BLOCK, _WORK_PER_PAIR = 5e-5, 1.5e-8


@dataclass(frozen=True)
class Seasons(TableFill):
    """A trend along `axis`, with seasons of these `periods`. On `logs` they multiply."""

    basis = Memory

    periods: Shape
    logs: bool

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        if (time := task.time) is None or task.shape[time] < _FEWEST_STEPS:
            return []
        return [cls(time, task.periods, logs) for logs in scales(task.grid, time)]

    @property
    def _order(self) -> int:
        return int(np.clip(_CYCLES * max(self.periods, default=0), _FEWEST_LAGS, _MOST_LAGS))

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        panel = Panel(grid, self.axis, self._order, self.logs)
        windows = Windows(len(panel.values), WINDOW)
        shapes = _shapes(windows.length, self.periods)
        covariances = _weights(panel.values, shapes, self.periods) @ shapes[:, : self._order + 1]
        processes, series = [*map(reflections_of, covariances)], windows.cut(panel.values)

        def solve(rows: Ints) -> None:
            for k in rows:
                series[k] = conditioned(series[k], processes[k // windows.count % len(processes)])

        side_by_side(solve, np.array_split(np.arange(len(series)), 1 + series.size // WINDOW))
        return panel.back(windows.joined(series))

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        size = grid.values.shape[self.axis]
        count = len(_columns(size, grid.values.size // size))
        learning = _ROUNDS * count * (_WORK_PER_BLOCK + _WORK_PER_PAIR * min(size, 200) ** 2)
        return learning + 2 * solving_work(grid, self.axis, self._order)


def _shapes(size: int, periods: Shape) -> Floats:
    """Return covariances at the lags below `size`: noise, a level, trends and seasons."""
    lags = np.arange(size, dtype=float)
    shapes = [1.0 * (lags == 0), np.ones(size)]
    for far in lags / 3.0 ** np.arange(math.log(3 * size, 3) + 1)[:, None]:
        shapes += [np.exp(-far), (1 + 2 * far) * np.exp(-2 * far)]
    for period in periods:
        apart = np.sin(np.pi * (lags % period) / period)
        forms = [-2 * apart**2 + 1, 1.0 * (apart == 0)]
        forms += [np.exp(-((apart / width) ** 2)) for width in _WIDTHS if width * period > 2]
        fades = [np.exp(-lags / (life * period)) for life in _LIVES]
        # A season's mean is left to the trends.
        shapes += [
            (own - own[:period].mean() * (period <= size)) * f for own in forms for f in fades
        ]
    return np.array(shapes)


def _columns(size: int, width: int) -> Ints:
    """Return the column of each block."""
    if width > _MOST_CHANNELS:
        count = max(_MOST_CHANNELS, min(width, _BLOCKS * _WHOLE // size // 2))
        return np.linspace(0, width - 1, count).astype(np.int64)
    each = max(min(_BLOCKS // width, size // 80), 1) if size > _WHOLE else 1
    return np.repeat(np.arange(width), each)


def _block(size: int, periods: Shape, rng: np.random.Generator) -> Ints:
    """Return up to 256 steps below `size`, with lags of every scale and period among them."""
    if size <= _WHOLE:
        return np.arange(size)
    far = np.exp(rng.uniform(np.log(4), np.log(size / 2), (2, 3))).astype(np.int64)
    moves = [
        *(period * np.array([1, 2, rng.integers(3, 8)]) for period in periods),
        [4, 8, 12],
        *far,
    ]
    steps = np.arange(4)
    for own in moves[:3]:
        steps = np.unique(np.add.outer(steps, [0, *own]))
    return steps[steps < size]


def _weights(table: Floats, shapes: Floats, periods: Shape) -> Floats:
    """Return the variance of each of the `shapes`: in each column, or in all if they are many."""
    from scipy.linalg.lapack import dpotrf, dpotri

    rng, size, blocks = np.random.default_rng(0), shapes.shape[1], []
    count = table.shape[1] if table.shape[1] <= _MOST_CHANNELS else 1
    for column in _columns(*table.shape):
        steps = _block(size, periods, rng)
        starts = rng.integers(len(table) - steps[-1], size=4)
        values = max((table[start + steps, column] for start in starts), key=lambda x: sum(x == x))
        if len(steps := steps[values == values]):
            blocks.append(
                (column % count, values[values == values], np.abs(steps[:, None] - steps))
            )
    # At the start, no shape is rougher than the values are.
    rough = mean_of_known(np.diff(table, axis=0) ** 2 / 2, None, 1.0).item()
    start = np.minimum(1, rough / (shapes[:, 0] - shapes[:, 1] + 1e-9)) * 3 / len(shapes)
    weights = np.tile(start, (count, 1))
    for _ in range(_ROUNDS):
        weights[:, 0] += _NUGGET * (1 + weights.sum(axis=1))
        covariances, (seen, expected) = weights @ shapes, np.zeros((2, count, size))
        for own, values, lags in blocks:
            half = dpotri(dpotrf(covariances[own][lags].T, lower=1, overwrite_a=1)[0], 1, 1)[0].T
            half.ravel()[:: len(half) + 1] /= 2
            pulls = half @ values + values @ half
            seen[own] += np.bincount(lags.ravel(), np.outer(pulls, pulls).ravel(), size)
            expected[own] += 2 * np.bincount(lags.ravel(), half.ravel(), size)
        # The likelihood is level where each shape explains as much as it expects to.
        ratios = (weights * (seen @ shapes.T) + 1e-12) / (weights * (expected @ shapes.T) + 1e-12)
        weights *= ratios.clip(0.1, 10)
    weights[:, 0] += _NUGGET * (1 + weights.sum(axis=1))
    return weights
