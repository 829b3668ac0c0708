"""Vector autoregression: series that depend on each other, at one time and a few lags apart."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._kernels.stencils import RUN, solve_stencils
from ..._model.parameters import LAST_DRAW, Parameters
from ..._task.grid import Grid, mean_of_known, places, usual_step
from ..._task.task import Task
from ..._types import Floats, Ints, Shape
from ..estimator import Estimator, GridEstimator, seconds
from ..tables import PILOT_ROWS
from .conditioning import stochastic_em

# Each round of EM starts from the last draw, so it needs few steps of conjugate gradients.
_ROUNDS, _STEPS, _FILL_STEPS, _TOL = 8, 15, 80, 1e-3
# Covariances between channels shrink by this much, times the coefficients per observed row.
_SHRINKAGE = 0.1
# Empty rows before the start are the unknown initial state. Their equations get this weight.
_HISTORY_WEIGHT = 0.05
# A regression has a coefficient per pair of channels, and needs some rows for each channel.
_MOST_CHANNELS, _ROWS_PER_CHANNEL = 128, 3
# A lag is added only if there are this many rows for each coefficient.
_ROWS_PER_COEFFICIENT = 8


@dataclass(frozen=True)
class VectorAutoregression(GridEstimator):
    """``x[t] = sum_l A_l x[t - l] + e[t]`` over the `lags` l, with ``e[t] ~ N(0, S)``.

    The vector x[t] runs over the axes in `channels`, and t over `time`. The other axes are
    replicates of the process, each with its own scale. It is learned by stochastic EM.
    """

    name, prediction_share = "vector autoregression", 0.35

    channels: Shape
    time: int
    lags: Shape

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        shape, cells = task.shape, task.size
        time = max(task.ordered or range(len(shape)), key=shape.__getitem__)
        others = [k for k, n in enumerate(shape) if k != time and n > 1 and k not in task.fibres]
        for channels in filter(None, [tuple(others), *((axis,) for axis in others)]):
            width = math.prod(shape[axis] for axis in channels)
            if width <= min(_MOST_CHANNELS, cells / width / _ROWS_PER_CHANNEL):
                yield cls(channels, time, (1, 2)[: _most_lags(task, channels, time)])

    def successors(self, task: Task) -> Iterable[Estimator]:
        """Return it with the lag of the shortest period, if there are rows enough for that."""
        periods = [period for period in task.periods(self.time) if period > 3]
        if periods and _most_lags(task, self.channels, self.time) >= 4:
            yield replace(self, lags=(1, 2, 3, periods[0]))

    def learn(self, grid: Grid, rng: np.random.Generator, start: Parameters | None) -> Parameters:
        """See `GridEstimator`."""
        values = self._series(grid)
        parameters = _moments(values)
        rows = _StackedRows(values, parameters, self.lags, parameters["sizes"])
        noise = rng.standard_normal(rows.gaps.shape, np.float32) * np.sqrt(rows.weights)
        fits, completed = stochastic_em(
            rows.completed(start),
            lambda completed, _: rows.regress(completed),
            lambda filters, completed: rows.conditioned(filters, completed, _STEPS, noise),
            _ROUNDS // 3 if start else _ROUNDS,
            start["filters"] if start else None,
        )
        return parameters | {"filters": np.mean(fits[-3:], axis=0), LAST_DRAW: completed}

    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """See `GridEstimator`."""
        values, sizes = self._series(grid), parameters["sizes"]
        if {*grid.new_axes} - {self.time}:
            sizes = _sizes(values - parameters["floor"], float(np.mean(sizes**2)))
        rows = _StackedRows(values, parameters, self.lags, sizes)
        filters, steps = parameters["filters"], _FILL_STEPS * (1 if LAST_DRAW in parameters else 2)
        filled = rows.restored(rows.conditioned(filters, rows.completed(parameters), steps))
        axes = self.time, *self.channels
        ends = range(-len(axes), 0)
        shape = np.moveaxis(grid.values, axes, ends).shape
        return np.moveaxis(filled[:, self._steps(grid)].reshape(shape), ends, axes)

    def _steps(self, grid: Grid) -> Ints:
        """Return each slice's step. A jump leaves empty steps, until no lag reaches across it."""
        times = grid.coordinates[self.time]
        return places(times, usual_step(times), 2 * max(self.lags, default=0))

    def _series(self, grid: Grid) -> Floats:
        """Return the values as (replicates, time, channels)."""
        axes, steps = (self.time, *self.channels), self._steps(grid)
        moved = np.moveaxis(grid.values, axes, range(-len(axes), 0))
        width = math.prod(grid.values.shape[axis] for axis in self.channels)
        values = np.full((moved.size // (len(steps) * width), steps[-1] + 1, width), np.nan)
        values[:, steps] = moved.reshape(len(values), len(steps), width)
        return values

    def indexed_axes(self, order: int) -> Shape:
        """See `Estimator`."""
        return self.channels

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`. The longest axis of rows is cut, but keeps enough for the regression."""
        shape, width = list(task.shape), math.prod(task.shape[axis] for axis in self.channels)
        rows = max(PILOT_ROWS, _ROWS_PER_COEFFICIENT * width * (len(self.lags) + 1))
        if free := [axis for axis in range(len(shape)) if axis not in self.channels]:
            axis = max(free, key=lambda axis: (axis != self.time, shape[axis]))
            shape[axis] = min(math.ceil(shape[axis] * rows * width / task.size), shape[axis])
        return tuple(shape)

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        shape, length = grid.values.shape, self._steps(grid)[-1] + 1
        width = math.prod(shape[k] for k in self.channels)
        cells, lags = grid.values.size * length / shape[self.time], (0, *self.lags)
        gaps = cells - np.count_nonzero(grid.values == grid.values)
        stencil = len(np.unique(np.subtract.outer(lags, lags))) * width + RUN / 2
        visits = (_ROUNDS * _STEPS + _FILL_STEPS) * gaps
        regressions = _ROUNDS * cells * width * len(lags) * (2 + len(lags)) / 4
        return seconds(
            50 * _ROUNDS, 12 * _ROUNDS * cells + 3 * visits, visits * stencil + regressions
        )


def _most_lags(task: Task, channels: Shape, time: int) -> int:
    width = math.prod(task.shape[axis] for axis in channels)
    most = task.size // (width**2 * _ROWS_PER_COEFFICIENT) if task.ordered else 0
    # Replicates that each lack whole channels say little about dependence over several lags.
    return min(most, 1) if time in task.fibres else most


def _sizes(excess: Floats, usual_square: float) -> Floats:
    """Return each replicate's root mean square, but at least a tenth of the usual one."""
    return np.sqrt(mean_of_known(excess**2, (1, 2)) + usual_square / 100 + math.ulp(1.0))


def _moments(values: Floats) -> Parameters:
    """Return the offsets and scales that standardise each replicate, and then each channel."""
    excess = values - (floor := float(np.nanmin(values)))
    excess /= (sizes := _sizes(excess, mean_of_known(excess**2, (1, 2)).mean()))
    centre = mean_of_known(excess, (0, 1), mean_of_known(excess))
    spread = np.sqrt(mean_of_known((excess - centre) ** 2, (0, 1)))
    return {"floor": floor, "sizes": sizes, "centre": centre, "spread": np.where(spread, spread, 1)}


class _StackedRows:
    """The standardised rows of all replicates in turn, each after empty rows for its history.

    A model is its `filters`, (lags + 1, p, p), which turn the rows into white noise.
    """

    def __init__(self, values: Floats, moments: Parameters, lags: Shape, sizes: Floats) -> None:
        self._lags, self._history = (0, *lags), max(lags, default=0)
        self._offset = moments["floor"] + sizes * moments["centre"]
        self._unit = sizes * moments["spread"]
        margins = [(0, 0), (self._history, 0), (0, 0)]
        rows = np.pad((values - self._offset) / self._unit, margins, constant_values=np.nan)
        real = np.tile(np.arange(rows.shape[1]) >= self._history, len(rows))
        self._values = rows.reshape(-1, rows.shape[2]).astype(np.float32)
        self.gaps = np.isnan(self._values)
        self.weights = np.where(real, 1, _HISTORY_WEIGHT).astype(np.float32)[:, None]
        self._used = np.flatnonzero(real & ~self.gaps.all(axis=1))
        self._cells = np.flatnonzero(self.gaps)
        self._precision = _Precision(self._cells, self.weights[:, 0], rows.shape[2], self._lags)

    def completed(self, earlier: Parameters | None) -> Floats:
        """Return the rows with an `earlier` draw in their gaps, or else their means."""
        guess = (earlier or {}).get(LAST_DRAW)
        guess = mean_of_known(self._values, 1) if guess is None else guess
        return np.where(self.gaps, guess, self._values).astype(np.float32)

    def restored(self, completed: Floats) -> Floats:
        """Return `completed` rows in the shape and units of the values."""
        rows = completed.reshape(len(self._unit), -1, completed.shape[1])[:, self._history :]
        return rows * self._unit + self._offset

    def regress(self, completed: Floats) -> Floats:
        """Return the filters of the least-squares regression, with shrunk covariances."""
        width = completed.shape[1]
        design = completed.take(self._used[:, None] - self._lags, 0).reshape(len(self._used), -1)
        gram = (design.T @ design).astype(np.float64) / len(design)
        shrinkage = _SHRINKAGE * min(1.0, len(gram) / len(design))
        gram *= 1 - shrinkage + shrinkage * np.tile(np.eye(width), (len(self._lags),) * 2)
        # A channel may be constant, or repeat another.
        gram += 1e-6 * (np.trace(gram) + 1) * np.eye(len(gram)) / math.sqrt(len(gram))
        precision = np.linalg.solve(gram, np.eye(len(gram), width))
        filters = np.linalg.solve(np.linalg.cholesky(precision[:width]), precision.T).T
        return filters.astype(np.float32, order="C").reshape(-1, width, width)

    def conditioned(
        self, filters: Floats, start: Floats, steps: int, noise: Floats | float = 0.0
    ) -> Floats:
        """Return the rows `start` with the conditional mean in their gaps; with `noise`, a draw."""
        # Through the innovations, the gradient keeps more digits than the precision would give.
        innovations = np.dot(start, filters[0])
        for lag, matrix in zip(self._lags[1:], filters[1:], strict=True):
            innovations[lag:] += np.dot(start[:-lag], matrix)
        innovations = noise - self.weights * innovations
        descent = np.dot(innovations, filters[0].T)
        for lag, matrix in zip(self._lags[1:], filters[1:], strict=True):
            descent[:-lag] += np.dot(innovations[lag:], matrix.T)
        completed = start.copy()
        completed.ravel()[self._cells] += self._precision.solve(
            filters, descent.take(self._cells), steps
        )
        return completed


class _Precision:
    """The precision of the gaps, which are these `cells` of rows of this `width`.

    A gap's row of it depends only on its channel, and on the `weights` of the equations that it
    enters through the `lags`. So a few stencils hold it all.
    """

    def __init__(self, cells: Ints, weights: Floats, width: int, lags: Shape) -> None:
        margin, (steps, self._channels) = max(lags) * width, divmod(cells, width)
        entered = np.append(weights, np.zeros(max(lags)))[np.arange(len(weights))[:, None] + lags]
        codes = np.digitize(entered, [_HISTORY_WEIGHT / 2, 1]) @ 3 ** np.arange(len(lags))
        _, firsts, patterns = np.unique(codes, return_index=True, return_inverse=True)
        self._weights, self._kinds = entered[firsts], patterns[steps] * width + self._channels
        self._cells, self._size = cells + margin, len(weights) * width + 2 * margin + RUN
        self._starts = steps * width + margin
        reached = np.add.outer(np.subtract.outer(lags, lags) * width, np.arange(width)) + margin
        runs, places = np.unique(reached // RUN, return_inverse=True)
        self._offsets = RUN * runs - margin
        self._firsts = (RUN * places.reshape(reached.shape) + reached % RUN)[:, :, 0]

    def solve(self, filters: Floats, descent: Floats, steps: int) -> Floats:
        """Return the change in the gaps for this `descent`, by Jacobi-preconditioned steps."""
        count, width = filters.shape[:2]
        stacked = filters.reshape(-1, width).astype(np.float64)
        products = (stacked @ stacked.T).reshape(count, width, count, width)
        by_lag = np.zeros((count, width, RUN * len(self._offsets)))
        for (a, b), first in np.ndenumerate(self._firsts):
            by_lag[a, :, first : first + width] += products[a, :, b]
        stencils = (self._weights @ by_lag.reshape(count, -1)).astype(np.float32)
        vectors, diagonal = np.zeros((5, len(descent)), np.float32), (filters**2).sum(axis=(0, 2))
        vectors[0], vectors[1] = descent, (1 / diagonal)[self._channels]
        grid = np.zeros(self._size, np.float32)
        gaps = self._cells, self._starts, self._kinds
        solve_stencils(*gaps, stencils.ravel(), self._offsets, steps, _TOL, grid, vectors)
        return vectors[2]
