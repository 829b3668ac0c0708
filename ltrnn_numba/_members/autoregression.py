"""Learn autoregressions of series with gaps, and fill them. Several members build on this.

A process is given by its reflection coefficients, which can be shrunk and averaged and stay stable.
"""

import math

import numpy as np

from .._kernels.autoregression import burg, levinson, solve_gaps
from .._kernels.threads import side_by_side
from .._task.grid import Grid, mean_of_known
from .._task.panel import even_places
from .._task.survey import usual_run
from .._types import Floats, Ints

WINDOW = 8192
"""A longer series is taken in windows of so many steps."""
# Stochastic EM: the share of the order that each round uses. The last few rounds are averaged.
_ORDERS, _AVERAGED, _ROUGH = (1 / 16, 1 / 16, 1 / 4, 1, 1, 1, 1), 3, (1, 1)
# Noise of this size keeps a series that has none solvable.
_DITHER = 1e-6
# A reflection stands by itself beyond so many standard errors; in one series, beyond the second.
_CLEAR, _CLEAR_ALONE = 2, 3
# Work of fewer products is not worth a thread.
_PRODUCTS = 3e6
# Seconds for each product in Burg's method and in the solve, for each cell, and for each series.
_WORK_PER_LAG, _WORK_PER_PAIR, _WORK_PER_CELL, _WORK_PER_SERIES = 3e-10, 1.5e-10, 4e-8, 3e-5


class Windows:
    """Stretches of `length` steps that cover `size` steps, and overlap by a third or more."""

    def __init__(self, size: int, length: int) -> None:
        self._size, self.length = size, size if size < 1.5 * length else length
        self.count = 1 + math.ceil(1.5 * (size - self.length) / self.length)
        self._starts = np.linspace(0, size - self.length, self.count).astype(np.int64)

    def cut(self, table: Floats) -> Floats:
        """Return each window of each column of `table`, (n, p), as a row."""
        return table.T[:, self._starts[:, None] + np.arange(self.length)].reshape(-1, self.length)

    def joined(self, rows: Floats) -> Floats:
        """Undo `cut`. Where two overlap, one fades into the other."""
        if self.count == 1:
            return rows.T
        fade = np.sin(np.pi * (np.arange(self.length) + 0.5) / self.length) ** 4
        rows = rows.reshape(-1, self.count, self.length)
        sums, weights = np.zeros((len(rows), self._size)), np.zeros(self._size)
        for k, start in enumerate(self._starts):
            sums[:, start : start + self.length] += fade * rows[:, k]
            weights[start : start + self.length] += fade
        return (sums / weights).T


def reflections_of(covariances: Floats) -> Floats:
    """Return the process, (p,), that has these `covariances` at lags 0 to p."""
    out = np.empty(len(covariances) - 1)
    levinson(np.array(covariances), np.zeros(len(covariances)), out)
    return out


def conditioned(series: Floats, reflections: Floats, noise: Floats | None = None) -> Floats:
    """Return `series`, (n,), with each NaN at its mean. With `noise`, (n,), at a draw instead."""
    gaps, out = np.flatnonzero(np.isnan(series)), np.where(series == series, series, 0.0)
    reflections = np.array(reflections[: len(series) - 1])
    firsts = np.searchsorted(gaps, gaps - len(reflections))
    starts = np.append(0, np.cumsum(np.arange(1, len(gaps) + 1) - firsts))
    noise = np.zeros(len(gaps)) if noise is None else noise[gaps]
    room = np.zeros(3 * len(reflections) + 3 + len(gaps))
    solve_gaps(out, reflections, gaps, firsts, starts, noise, np.empty(starts[-1]), room)
    return out


def _batches(series: Floats, order: int) -> list[Ints]:
    count = min(len(series), 1 + int(series.size * order / _PRODUCTS))
    return np.array_split(np.arange(len(series)), count) if count > 1 else [np.arange(len(series))]


def estimated(series: Floats, order: int, rng: np.random.Generator) -> Floats:
    """Return the reflections of each row of `series`, (w, n), which has no gaps."""
    dither = _DITHER * rng.standard_normal(series.shape[1])

    def some(rows: Ints) -> Floats:
        burg(noisy := series[rows] + dither, noisy.copy(), out := np.empty((len(rows), order)))
        return out

    return np.vstack(side_by_side(some, _batches(series, order)))


def _signal_share(squares: Floats) -> Floats:
    """Return what chance does not explain of estimates with these `squares`, in standard errors.

    Each is judged with the lags near it, which reach further at far lags.
    """
    lags, sums = np.arange(len(squares)), np.append(0, np.cumsum(np.minimum(squares, 30)))
    low, high = np.maximum(lags - 1 - lags // 8, 0), np.minimum(lags + 2 + lags // 8, len(lags))
    near = (sums[high] - sums[low]) / (high - low)
    return 1 - 1 / np.maximum(np.maximum(near, squares / _CLEAR**2), 1)


def shrunk(reflections: Floats, counts: Ints) -> Floats:
    """Draw each row to the mean of all, and that to 0, as far as `counts` of values leave doubt."""
    weights = np.maximum(counts, 1)[:, None]
    angles = np.arctanh(reflections.clip(-1 + 1e-12, 1 - 1e-12))
    common = (weights * angles).sum(axis=0) / weights.sum()
    own = angles - common
    squares = weights * own**2
    share = _signal_share(squares.sum(axis=0) / max(len(own) - 1, 1))
    odds = share / (1 - share + 1e-12) * weights / weights.mean()
    own *= np.maximum(odds / (1 + odds), 1 - _CLEAR_ALONE**2 / (squares + 1e-300))
    return np.tanh(common * _signal_share(weights.sum() * common**2) + own)


def interpolated(series: Floats) -> Floats:
    """Return the rows of `series` with straight lines through their gaps. An empty one gets 0."""
    out, steps = np.zeros(series.shape), np.arange(series.shape[1])
    for own, row in zip(out, series, strict=True):
        if len(known := np.flatnonzero(row == row)):
            own[:] = np.interp(steps, known, row[known])
    return out


def by_own_past(table: Floats, order: int, window: int = WINDOW, rough: bool = False) -> Floats:
    """Fill each `window` of each column of `table`, (n, p), by an autoregression of its own.

    A `rough` one takes fewer rounds to learn.
    """
    windows, rng = Windows(len(table), window), np.random.default_rng(0)
    series, order = windows.cut(table), min(order, max(windows.length // 4, 1))
    series -= (centre := mean_of_known(series, 1))
    variances, counts = mean_of_known(series**2, 1), (series == series).sum(axis=1)
    draws, found = interpolated(series), list[Floats]()

    def solve(reflections: Floats, noise: Floats) -> None:
        def some(rows: Ints) -> None:
            for k in rows:
                draws[k] = conditioned(series[k], reflections[k], noise[k])

        side_by_side(some, _batches(series, order))

    for share in _ROUGH if rough else _ORDERS:
        if found:
            reflections = shrunk(found[-1], counts)
            sizes = np.sqrt(variances * np.prod(1 - reflections**2, axis=1, keepdims=True))
            solve(reflections, sizes * rng.standard_normal(series.shape, np.float32))
        found.append(estimated(draws, min(max(round(share * order), 2), order), rng))
    settled = found[-1] if rough else np.mean(found[-_AVERAGED:], axis=0)
    solve(shrunk(settled, counts), np.zeros(series.shape))
    return windows.joined(draws + centre)


def solving_work(grid: Grid, axis: int, order: int, window: int = WINDOW) -> float:
    """Estimate the seconds of `conditioned` on every `window` along `axis`."""
    gaps, size = np.isnan(grid.values), int(even_places(grid, axis, order)[-1]) + 1
    windows, share = Windows(size, window), 1 - (1 - gaps.mean()) * gaps.shape[axis] / size
    order = min(order, windows.length)
    reach = min(share * order + usual_run(gaps, axis) / 2, order)
    products = windows.length * (share * (reach * (reach / 2 + 60) + 3 * order)) + 12 * order**2
    each = _WORK_PER_PAIR * products + _WORK_PER_CELL * windows.length + _WORK_PER_SERIES
    return float(each * windows.count * gaps.size / gaps.shape[axis])


def learning_work(
    grid: Grid, axis: int, order: int, window: int = WINDOW, rough: bool = False
) -> float:
    """Estimate the seconds of `by_own_past`."""
    order = min(order, grid.values.shape[axis] // 4)
    once = solving_work(grid, axis, order, window) + _WORK_PER_LAG * grid.values.size * order
    return (len(_ROUGH) if rough else len(_ORDERS)) * once
