"""Channels that are alike, at one time and a few lags apart: a vector autoregression.

Its coefficients and the gaps are learned together, by stochastic EM. Each round draws the gaps
from the model so far, and regresses on the result.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._task.grid import Grid, mean_of_known, places, usual_step
from .._task.survey import period
from .._task.task import Task
from .._types import Floats, Ints, Shape
from .gradients import conjugate_gradients
from .member import GridFill, Member

# Each round starts from the last draw, so it needs few steps. The last solve gets more.
_ROUNDS, _STEPS, _LAST_STEPS, _TOL = 7, 15, 80, 1e-4
# Links between channels shrink by this much, times the coefficients per observed row.
_SHRINKAGE = 0.1
# A repeat counts as having at least this share of the usual mean square.
_QUIETEST = 0.01
# Keeps the regression solvable when a channel is constant, or repeats another.
_JITTER = 1e-6
# Rows before the start stand in for the history. Their own equations count this little.
_WARM_UP = 0.05
# A regression has a coefficient per pair of channels, and needs some rows for each channel.
_MOST_CHANNELS, _ROWS_PER_CHANNEL = 128, 3
# Lags are worth their coefficients with this many rows for each.
_ROWS_PER_COEFFICIENT = 8
# Seconds per step for each product of a value and a coefficient, and for each value and lag.
_WORK_PER_PRODUCT, _WORK_PER_VALUE, _WORK = 6e-11, 2.5e-9, 0.03


@dataclass(frozen=True)
class Series(GridFill):
    """A regression of the `channels` axes on each other, and on `lags` along the `time` axis.

    The other axes repeat the same process. With a `fold`, time is cut into cycles of that length,
    which become the channels.
    """

    channels: Shape
    time: int
    lags: Shape
    fold: int = 0

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        shape, cells, ordered = task.shape, task.size, task.ordered
        time = max(ordered or range(len(shape)), key=shape.__getitem__)
        cycle = period(task.grid, time) if ordered else 0
        lag_sets = [(1, 2, 3, cycle)] * bool(cycle) + [(1, 2), (1,)] if ordered else []
        others = [k for k, n in enumerate(shape) if k != time and n > 1 and k not in task.fibres]
        # All other axes together, and then each by itself, the shortest first.
        groups = [tuple(others)] + [(k,) for k in sorted(others, key=shape.__getitem__)]
        for channels in filter(None, groups):
            width = math.prod(shape[k] for k in channels)
            if width <= min(_MOST_CHANNELS, cells / width / _ROWS_PER_CHANNEL):
                most = cells / width**2 / _ROWS_PER_COEFFICIENT
                # Repeats that each lack whole channels teach little about links over several lags.
                most = min(most, 1) if time in task.fibres else most
                yield cls(channels, time, next((own for own in lag_sets if len(own) <= most), ()))
                yield cls(channels, time, ())
        if cycle and shape[time] / cycle <= min(_MOST_CHANNELS, (cells / _ROWS_PER_CHANNEL) ** 0.5):
            yield cls((), time, (), cycle)
        if ordered and shape[time] > 4 * _ROWS_PER_COEFFICIENT:
            lags = {1, 2, 3, *range(max(cycle - 1, 1), cycle + 2)}
            yield cls((), time, tuple(sorted(lags)))
            if cycle and 8 * cycle < shape[time]:
                yield cls((), time, tuple(sorted({*lags, *range(2 * cycle - 1, 2 * cycle + 2)})))

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        axes = [self.time, *self.channels]
        moved = np.moveaxis(grid.values, axes, range(-len(axes), 0))
        at, width = (
            grid.coordinates[self.time],
            math.prod(moved.shape[moved.ndim - len(axes) + 1 :]),
        )
        # A jump leaves empty steps, until no lag reaches across. Cycles keep their phase.
        spots = places(at, usual_step(at), len(at) if self.fold else 2 * max(self.lags, default=0))
        cycle = self.fold or 1
        length = -(-(int(spots[-1]) + 1) // cycle) * cycle
        values = np.full((moved.size // (len(at) * width), length, width), np.nan)
        values[:, spots] = moved.reshape(len(values), len(at), width)
        if self.fold:
            cycles = values.reshape(len(values), -1, cycle).swapaxes(1, 2)
            filled = _fill(cycles, self.lags).swapaxes(1, 2).reshape(values.shape)
        else:
            filled = _fill(values, self.lags)
        return np.moveaxis(filled[:, spots].reshape(moved.shape), range(-len(axes), 0), axes)

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        shape, at = grid.values.shape, grid.coordinates[self.time]
        spots = places(at, usual_step(at), len(at) if self.fold else 2 * max(self.lags, default=0))
        cells = grid.values.size * (spots[-1] + 1) / len(at)
        width = spots[-1] / self.fold if self.fold else math.prod(shape[k] for k in self.channels)
        per_step = cells * (len(self.lags) + 1) * (_WORK_PER_VALUE + _WORK_PER_PRODUCT * width)
        return float(_WORK + (_ROUNDS * _STEPS + _LAST_STEPS) * per_step)


class _Innovations:
    """The map from rows of values to white noise, by the `weights` of each of the `lags`."""

    def __init__(self, lags: Shape, weights: Floats) -> None:
        self._pairs = list(zip(lags, weights, strict=True))[1:]
        self._now, self.diagonal = weights[0], (weights * weights).sum(axis=(0, 2))

    def __call__(self, x: Floats) -> Floats:
        out = np.dot(x, self._now)
        for lag, weights in self._pairs:
            out[lag:] += np.dot(x[:-lag], weights)
        return out

    def transposed(self, noise: Floats) -> Floats:
        out = np.dot(noise, self._now.T)
        for lag, weights in self._pairs:
            out[:-lag] += np.dot(noise[lag:], weights.T)
        return out


def _regress(rows: Floats, used: Ints, lags: Shape) -> _Innovations:
    """Regress the `used` rows on each other's channels and on earlier rows."""
    width = rows.shape[1]
    design = np.hstack([rows[used - lag] for lag in lags])
    gram = (design.T @ design).astype(np.float64) / len(design)
    shrinkage = _SHRINKAGE * min(1.0, len(gram) / len(design))
    gram *= 1 - shrinkage + shrinkage * np.tile(np.eye(width), (len(lags), len(lags)))
    gram += _JITTER * (np.trace(gram) + 1) * np.eye(len(gram)) / math.sqrt(len(gram))
    precision = np.linalg.solve(gram, np.eye(len(gram), width))
    weights = np.linalg.solve(np.linalg.cholesky(precision[:width]), precision.T).T
    return _Innovations(lags, weights.astype(np.float32, order="C").reshape(-1, width, width))


def _fill(values: Floats, lags: Shape) -> Floats:
    """Fill `values`, (repeats, time, channels)."""
    repeats, length, width = values.shape
    # Busy and quiet repeats then teach alike, and each is filled in proportion to its size.
    floor = np.nanmin(values)
    squares = mean_of_known((values - floor) ** 2, (1, 2))
    sizes = np.sqrt(squares + _QUIETEST * squares.mean() + math.ulp(1.0))
    values = (values - floor) / sizes
    centre = mean_of_known(values, (0, 1), mean_of_known(values))
    spread = np.sqrt(mean_of_known((values - centre) ** 2, (0, 1)))
    spread = np.where(spread > 0, spread, 1.0)
    history, lags = max(lags, default=0), (0, *lags)
    rows = np.pad(
        (values - centre) / spread, [(0, 0), (history, 0), (0, 0)], constant_values=np.nan
    )
    rows = rows.reshape(-1, width).astype(np.float32)
    gaps, known = np.isnan(rows).astype(np.float32), np.nan_to_num(rows)
    real = np.tile(np.arange(history + length) >= history, repeats)
    trust = np.where(real, 1, _WARM_UP).astype(np.float32)[:, None]
    used = np.flatnonzero(real & ~gaps.all(axis=1))
    noise = np.random.default_rng(0).standard_normal(rows.shape, np.float32) * np.sqrt(trust)

    def solve(start: Floats, noise: Floats | float, steps: int) -> Floats:
        innovations = _regress(known + start, used, lags)
        return conjugate_gradients(
            lambda x: innovations.transposed(trust * innovations(x)) * gaps,
            lambda x: x / innovations.diagonal,
            innovations.transposed(noise - trust * innovations(known)) * gaps,
            start,
            steps,
            _TOL,
        )

    draw = gaps * mean_of_known(rows, 1).astype(np.float32)
    for _ in range(_ROUNDS):
        draw = solve(draw, noise, _STEPS)
    filled = known + solve(draw, 0.0, _LAST_STEPS)
    return (filled.reshape(repeats, -1, width)[:, history:] * spread + centre) * sizes + floor
