"""Trends and seasons that drift: a Gaussian process in time, by its exact likelihood."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._model.parameters import Parameters
from ..._task.grid import Grid, mean_of_known
from ..._task.task import Task
from ..._types import Floats, Ints, Shape
from ..estimator import Estimator, seconds
from ..simple import LinearInterpolation
from ..tables import FEWEST_ROWS, TableEstimator, time_axes
from .autoregression import WINDOW, Windows, conditioning_cost, fill_autoregressions, reflections_of
from .kriging import Kriging

# The power of the multiplicative update in each round. One above 1 over-relaxes it.
_POWERS = (1, 1.5, 2, 2, 2, 2, 2, 2, 1)
# A longer series uses a composite likelihood: this many blocks of up to this many scattered steps.
_BLOCK_STEPS, _BLOCKS = 256, 12
# More columns than this share one covariance.
_MOST_COLUMNS = 16
# The periodic kernels have widths of these shares of the period, and decay over this many cycles.
_WIDTHS, _DECAY_CYCLES = (0.4, 0.12, 0.04), (2, 12, 100)


@dataclass(frozen=True)
class SeasonalProcess(TableEstimator):
    """``cov(x[t], x[t + h]) = sum_j w_j k_j(h)``, with the variances w by maximum likelihood.

    The kernels k are noise, a constant, Matern trends, and periodic kernels of these `periods` that
    decay. That takes far fewer parameters than an autoregression, which helps on a short series.
    """

    name, prediction_share = "seasonal Gaussian process", 0.3

    periods: Shape

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        axes = [*time_axes(task, FEWEST_ROWS), *filter(task.periods, task.ordered)]
        return [cls(axis, task.periods(axis)) for axis in axes if axis not in task.fibres]

    @property
    def longest_lag(self) -> int:
        """The order of the autoregression that stands for the process: about six cycles."""
        return min(max(6 * max(self.periods, default=0), _BLOCK_STEPS), 1800)

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        if isinstance(other, Kriging):
            return self.axis in other.ordered
        return isinstance(other, LinearInterpolation) and other.axis == self.axis

    def learn_table(
        self, table: Floats, rng: np.random.Generator, start: Parameters | None
    ) -> Parameters:
        """See `TableEstimator`."""
        kernels = _kernels(Windows(len(table), WINDOW).length, self.periods)
        variances = _variances(table, kernels, self.periods, rng)
        covariances = variances @ kernels[:, : self.longest_lag + 1]
        reflections = np.array([*map(reflections_of, covariances)])[:, None]
        return {"means": np.zeros((1, 1, 1)), "reflections": reflections}

    def fill_table(self, parameters: Parameters, table: Floats, new_rows: bool) -> Floats:
        """See `TableEstimator`."""
        return fill_autoregressions(parameters, table)

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        _, rows, width = self.table_shape(grid)
        learning = (
            len(_POWERS) * len(_block_columns(rows, width)) * seconds(5, 8 * min(rows, 200) ** 2)
        )
        return learning + 2 * conditioning_cost(grid, self.axis, self.longest_lag)


def _kernels(size: int, periods: Shape) -> Floats:
    """Return each kernel at the lags below `size`."""
    lags = np.arange(size, dtype=float)
    kernels = [1.0 * (lags == 0), np.ones(size)]
    for distance in lags / 3.0 ** np.arange(math.log(3 * size, 3) + 1)[:, None]:
        kernels += [np.exp(-distance), (1 + 2 * distance) * np.exp(-2 * distance)]
    for period in periods:
        chord = np.sin(np.pi * (lags % period) / period)
        seasons = [-2 * chord**2 + 1, 1.0 * (chord == 0)]
        seasons += [np.exp(-((chord / width) ** 2)) for width in _WIDTHS if width * period > 2]
        # A season's mean is left to the trends.
        seasons = [season - season[:period].mean() * (period <= size) for season in seasons]
        kernels += [
            x * np.exp(-lags / (cycles * period)) for x in seasons for cycles in _DECAY_CYCLES
        ]
    return np.array(kernels)


def _block_columns(size: int, width: int) -> Ints:
    """Return the column of each block."""
    if width > _MOST_COLUMNS:
        count = max(_MOST_COLUMNS, min(width, _BLOCKS * _BLOCK_STEPS // size // 2))
        return np.linspace(0, width - 1, count).astype(np.int64)
    each = max(min(_BLOCKS // width, size // 80), 1) if size > _BLOCK_STEPS else 1
    return np.repeat(np.arange(width), each)


def _block_steps(size: int, periods: Shape, rng: np.random.Generator) -> Ints:
    """Return up to 256 steps below `size`, with lags of every scale and period among them."""
    if size <= _BLOCK_STEPS:
        return np.arange(size)
    far = np.exp(rng.uniform(np.log(4), np.log(size / 2), (2, 3))).astype(np.int64)
    seasonal = [period * np.array([1, 2, rng.integers(3, 8)]) for period in periods]
    steps = np.arange(4)
    for shifts in [*seasonal, [4, 8, 12], *far][:3]:
        steps = np.unique(np.add.outer(steps, [0, *shifts]))
    return steps[steps < size]


def _variances(table: Floats, kernels: Floats, periods: Shape, rng: np.random.Generator) -> Floats:
    """Return the variance of each of the `kernels`: in each column, or in all if they are many."""
    from scipy.linalg.lapack import dpotrf, dpotri

    size, blocks = kernels.shape[1], []
    count = table.shape[1] if table.shape[1] <= _MOST_COLUMNS else 1
    for column in _block_columns(*table.shape):
        steps = _block_steps(size, periods, rng)
        starts = rng.integers(len(table) - steps[-1], size=4)
        values = max((table[start + steps, column] for start in starts), key=lambda x: sum(x == x))
        if len(steps := steps[known := values == values]):
            blocks.append((column % count, values[known], np.abs(steps[:, None] - steps)))
    # At the start, no kernel is rougher than the values are.
    rough = mean_of_known(np.diff(table, axis=0) ** 2 / 2, None, 1.0).item()
    start = np.minimum(1, rough / (kernels[:, 0] - kernels[:, 1] + 1e-9)) * 3 / len(kernels)
    variances = _with_nugget(np.tile(start, (count, 1)))
    for power in _POWERS:
        covariances, (observed, expected) = variances @ kernels, np.zeros((2, count, size))
        for k, values, lags in blocks:
            half = dpotri(dpotrf(covariances[k][lags].T, lower=1, overwrite_a=1)[0], 1, 1)[0].T
            half.ravel()[:: len(half) + 1] /= 2
            alpha = half @ values + values @ half
            observed[k] += np.bincount(lags.ravel(), np.outer(alpha, alpha).ravel(), size)
            expected[k] += 2 * np.bincount(lags.ravel(), half.ravel(), size)
        # The multiplicative update w <- w a'Ka / tr(C^-1 K), with a = C^-1 y.
        numerators, denominators = (
            variances * (sums @ kernels.T) + 1e-12 for sums in (observed, expected)
        )
        variances = _with_nugget(variances * (numerators / denominators).clip(0.1, 10) ** power)
    return variances


def _with_nugget(variances: Floats) -> Floats:
    """Add a little noise, which keeps a series that has none solvable."""
    variances[:, 0] += 1e-8 * (1 + variances.sum(axis=1))
    return variances
