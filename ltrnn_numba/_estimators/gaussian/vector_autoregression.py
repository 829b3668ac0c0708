"""Vector autoregression: series that depend on each other, at one time and a few lags apart."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._model.parameters import LAST_DRAW, Parameters
from ..._task.grid import Grid, mean_of_known, places, usual_step
from ..._task.task import Task
from ..._types import Floats, Ints, Shape
from ..estimator import Estimator, GridEstimator, seconds
from ..tables import PILOT_ROWS
from .conditioning import Gaussian, stochastic_em

# Each round of EM starts from the last draw, so it needs few steps of conjugate gradients.
_ROUNDS, _STEPS, _FILL_STEPS, _TOL = 8, 15, 80, 1e-3
# A few new rows are solved for directly, since each step of an iteration would be mostly overhead.
_MOST_DIRECT_PRODUCTS = 2e8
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

        def draw(filters: Floats, completed: Floats) -> Floats:
            gaussian, perturbation = rows.gaussian(filters), rows.transposed(filters, noise)
            return gaussian.condition(completed, rows.gaps, _STEPS, _TOL, perturbation)

        fits, completed = stochastic_em(
            rows.completed(start),
            lambda completed, _: rows.regress(completed),
            draw,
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
        if grid.new_axes and rows.gaps.sum() ** 2 * rows.gaps.size < _MOST_DIRECT_PRODUCTS:
            filled = rows.restored(rows.solved(filters))
        else:
            start, gaussian = rows.completed(parameters), rows.gaussian(filters)
            filled = rows.restored(gaussian.condition(start, rows.gaps, steps, _TOL))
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
        steps = (_ROUNDS * _STEPS + _FILL_STEPS) * (len(self.lags) + 1)
        values = steps * grid.values.size * length / shape[self.time]
        return seconds(4 * steps, 1.2 * values, 0.6 * values * width)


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
        self.gaps = np.isnan(self._values).astype(np.float32)
        self.weights = np.where(real, 1, _HISTORY_WEIGHT).astype(np.float32)[:, None]
        self._used = np.flatnonzero(real & ~self.gaps.all(axis=1))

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
        design = np.hstack([completed[self._used - k] for k in self._lags])
        gram = (design.T @ design).astype(np.float64) / len(design)
        shrinkage = _SHRINKAGE * min(1.0, len(gram) / len(design))
        gram *= 1 - shrinkage + shrinkage * np.tile(np.eye(width), (len(self._lags),) * 2)
        # A channel may be constant, or repeat another.
        gram += 1e-6 * (np.trace(gram) + 1) * np.eye(len(gram)) / math.sqrt(len(gram))
        precision = np.linalg.solve(gram, np.eye(len(gram), width))
        filters = np.linalg.solve(np.linalg.cholesky(precision[:width]), precision.T).T
        return filters.astype(np.float32, order="C").reshape(-1, width, width)

    def transposed(self, filters: Floats, noise: Floats) -> Floats:
        """Apply the transpose of the whitening `filters`."""
        out = np.dot(noise, filters[0].T)
        for lag, matrix in zip(self._lags[1:], filters[1:], strict=True):
            out[:-lag] += np.dot(noise[lag:], matrix.T)
        return out

    def gaussian(self, filters: Floats) -> Gaussian:
        """Return the joint distribution of the rows, with a Jacobi preconditioner."""

        def precision(rows: Floats) -> Floats:
            innovations = np.dot(rows, filters[0])
            for lag, matrix in zip(self._lags[1:], filters[1:], strict=True):
                innovations[lag:] += np.dot(rows[:-lag], matrix)
            innovations *= self.weights
            return self.transposed(filters, innovations)

        diagonal = (filters * filters).sum(axis=(0, 2))
        return Gaussian(precision, lambda rows: rows / diagonal)

    def solved(self, filters: Floats) -> Floats:
        """Return the rows with the conditional mean in their gaps, by the normal equations."""
        rows, (steps, channels) = np.nan_to_num(self._values), np.nonzero(self.gaps)
        design = np.zeros((len(steps), len(rows) + self._history, rows.shape[1]))
        for lag, matrix in zip(self._lags, filters, strict=True):
            design[np.arange(len(steps)), steps + lag] = matrix[channels]
        whitened = (design[:, : len(rows)] * np.sqrt(self.weights)).reshape(len(steps), rows.size)
        gradient = self.gaussian(filters).precision(rows)[steps, channels]
        rows[steps, channels] = np.linalg.solve(whitened @ whitened.T, -gradient)
        return rows
