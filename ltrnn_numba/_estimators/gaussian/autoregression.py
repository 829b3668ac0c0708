"""Learn an autoregression for each series with gaps, and fill them. Several estimators use this.

A process is given by its reflection coefficients, which can be shrunk and averaged and stay stable.
"""

import functools
import math

import numpy as np

from ..._kernels.autoregression import burg, fill_gaps, levinson
from ..._kernels.threads import side_by_side
from ..._model.parameters import Parameters
from ..._task.grid import Grid, mean_of_known
from ..._task.panel import even_places
from ..._task.survey import usual_run
from ..._types import Floats, Ints
from ..estimator import seconds
from .conditioning import stochastic_em

WINDOW = 8192
"""A longer series is taken in windows of this many steps."""
# The share of the order that each round of EM uses. The last few rounds are averaged.
_ORDER_SHARES, _AVERAGED, _ROUGH_ROUNDS = (1 / 16, 1 / 16, 1 / 4, 1, 1, 1, 1), 3, 2
# A coefficient is not shrunk if it exceeds this many standard errors; in a single series, the
# second figure.
_SIGNIFICANT, _SIGNIFICANT_ALONE = 2, 3
_PRODUCTS_PER_THREAD = 3e6


@functools.lru_cache(maxsize=4)
def _fade(length: int) -> Floats:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 4


class Windows:
    """Stretches of `length` steps that cover `size` steps, and overlap by a third or more."""

    def __init__(self, size: int, length: int) -> None:
        self._size, self.length = size, size if size < 1.5 * length else length
        self.count = 1 + math.ceil(1.5 * (size - self.length) / self.length)
        self._starts = [
            k * (size - self.length) // max(self.count - 1, 1) for k in range(self.count)
        ]

    def cut(self, table: Floats) -> Floats:
        """Return each window of each column of `table`, (n, p), as a row."""
        rows = np.empty((table.shape[1], self.count, self.length))
        for k, start in enumerate(self._starts):
            rows[:, k] = table[start : start + self.length].T
        return rows.reshape(-1, self.length)

    def joined(self, rows: Floats) -> Floats:
        """Undo `cut`. Where two overlap, one fades into the other."""
        if self.count == 1:
            return rows.T
        fade = _fade(self.length)
        rows = rows.reshape(-1, self.count, self.length)
        sums, weights = np.zeros((len(rows), self._size)), np.zeros(self._size)
        for k, start in enumerate(self._starts):
            sums[:, start : start + self.length] += fade * rows[:, k]
            weights[start : start + self.length] += fade
        return (sums / weights).T

    def per_row(self, parameter: Floats, width: int, new_rows: bool) -> Floats:
        """Return a `parameter`, (columns, windows, k), for each row that `cut` gives.

        The last window's applies to `new_rows`, and one column's to all `width` of them.
        """
        kept = parameter if parameter.shape[1] == self.count and not new_rows else parameter[:, -1:]
        return np.broadcast_to(kept, (width, self.count, kept.shape[2])).reshape(-1, kept.shape[2])


def reflections_of(covariances: Floats) -> Floats:
    """Return the process, (p,), that has these `covariances` at lags 0 to p."""
    out = np.empty(len(covariances) - 1)
    levinson(np.array(covariances), np.zeros(len(covariances)), out)
    return out


def _batches(series: Floats, order: int) -> list[slice]:
    count = min(len(series), 1 + int(series.size * order / _PRODUCTS_PER_THREAD))
    return [slice(len(series) * k // count, len(series) * (k + 1) // count) for k in range(count)]


def each_conditioned(series: Floats, reflections: Floats, noise: Floats | None = None) -> Floats:
    """Return the rows of `series`, (w, n), with gaps at their means; with `noise`, at a draw."""
    out, size = np.array(series, np.float64, order="C"), series.shape[1]
    reflections = np.array(reflections[:, : size - 1], np.float64, order="C")
    noise = np.empty((len(out), 0)) if noise is None else np.ascontiguousarray(noise, np.float64)
    if not len(reflections) == len(noise) == len(out):
        raise ValueError("the model's parameters do not fit its columns")  # Kernels do not check.

    def solve(rows: slice) -> None:
        indices, workspace = np.empty((3, size + 1), np.int64), np.empty(5 * size + 3)
        arrays, needed = (out[rows], reflections[rows], noise[rows], indices), 32 * size
        while needed:
            needed = fill_gaps(*arrays, np.empty(2 * needed), workspace)

    side_by_side(solve, _batches(series, reflections.shape[1]))
    return out


def burg_reflections(series: Floats, order: int, rng: np.random.Generator) -> Floats:
    """Return Burg's estimate for each row of `series`, (w, n), which has no gaps."""
    dither = 1e-6 * rng.standard_normal(series.shape[1])  # A series with no noise stays solvable.

    def estimate(rows: slice) -> Floats:
        burg(noisy := series[rows] + dither, noisy.copy(), out := np.empty((len(noisy), order)))
        return out

    return np.vstack(side_by_side(estimate, _batches(series, order)))


@functools.lru_cache(maxsize=64)
def _near_lags(order: int) -> tuple[Ints, Ints]:
    lags = np.arange(order)
    return np.maximum(lags - 1 - lags // 8, 0), np.minimum(lags + 2 + lags // 8, order)


def _signal_share(squared_scores: Floats) -> Floats:
    """Return the James-Stein factor ``1 - 1 / z^2`` of each lag, with z^2 a mean over near lags."""
    (low, high), sums = _near_lags(len(squared_scores)), np.zeros(len(squared_scores) + 1)
    np.minimum(squared_scores, 30).cumsum(out=sums[1:])
    near = (sums[high] - sums[low]) / (high - low)
    return 1 - 1 / np.maximum(np.maximum(near, squared_scores / _SIGNIFICANT**2), 1)


def shrunk(reflections: Floats, counts: Ints) -> Floats:
    """Shrink each row to the mean of all, and that to 0, given each one's `counts` of values."""
    weights = np.maximum(counts, 1)[:, None]
    fisher_z = np.arctanh(reflections.clip(-1 + 1e-12, 1 - 1e-12))
    if len(fisher_z) == 1:
        return np.tanh(fisher_z * _signal_share(weights[0] * fisher_z[0] ** 2))
    common = (weights * fisher_z).sum(axis=0) / weights.sum()
    deviations = fisher_z - common
    squares = weights * deviations**2
    share = _signal_share(squares.sum(axis=0) / max(len(deviations) - 1, 1))
    odds = share / (1 - share + 1e-12) * weights / weights.mean()
    deviations *= np.maximum(odds / (1 + odds), 1 - _SIGNIFICANT_ALONE**2 / (squares + 1e-300))
    return np.tanh(common * _signal_share(weights.sum() * common**2) + deviations)


def _interpolated(series: Floats) -> Floats:
    """Return the rows of `series` with straight lines through their gaps. An empty one gets 0."""
    out, steps = np.zeros(series.shape), np.arange(series.shape[1])
    for filled, row in zip(out, series, strict=True):
        if len(known := np.flatnonzero(row == row)):
            filled[:] = np.interp(steps, known, row[known])
    return out


def learn_autoregressions(
    table: Floats,
    order: int,
    rng: np.random.Generator,
    window: int = WINDOW,
    rough: bool = False,
    start: Parameters | None = None,
) -> Parameters:
    """Learn a process for each `window` of each column of `table`, (n, p), by stochastic EM."""
    windows, width = Windows(len(table), window), table.shape[1]
    series, order = windows.cut(table), min(order, max(windows.length // 4, 1))
    series -= (means := mean_of_known(series, 1))
    variances, counts = mean_of_known(series**2, 1), (series == series).sum(axis=1)

    def estimate(completed: Floats, rounds_left: int) -> Floats:
        lags = round(_ORDER_SHARES[-1 - rounds_left] * order)
        return burg_reflections(completed, min(max(lags, 2), order), rng)

    def draw(reflections: Floats, _: Floats) -> Floats:
        reflections = shrunk(reflections, counts)
        sizes = np.sqrt(variances * np.prod(1 - reflections**2, axis=1, keepdims=True))
        noise = sizes * rng.standard_normal(series.shape, np.float32)
        return each_conditioned(series, reflections, noise)

    rounds = _ROUGH_ROUNDS if rough else _AVERAGED if start else len(_ORDER_SHARES)
    earlier = windows.per_row(start["reflections"], width, False) if start else None
    fits, _ = stochastic_em(_interpolated(series), estimate, draw, rounds, earlier)
    reflections = shrunk(fits[-1] if rough else np.mean(fits[-_AVERAGED:], axis=0), counts)
    shape = width, windows.count, -1
    return {"means": means.reshape(shape), "reflections": reflections.reshape(shape)}


def fill_autoregressions(
    parameters: Parameters, table: Floats, new_rows: bool = False, window: int = WINDOW
) -> Floats:
    """Return `table`, (n, p), with its gaps at their conditional means."""
    windows = Windows(len(table), window)
    means, reflections = (
        windows.per_row(parameters[name], table.shape[1], new_rows)
        for name in ("means", "reflections")
    )
    return windows.joined(each_conditioned(windows.cut(table) - means, reflections) + means)


def conditioning_cost(grid: Grid, axis: int, order: int, window: int = WINDOW) -> float:
    """Estimate the `seconds` of `each_conditioned` on every `window` along `axis`."""
    gaps, size = np.isnan(grid.values), int(even_places(grid, axis, order)[-1]) + 1
    windows, missing = Windows(size, window), 1 - (1 - gaps.mean()) * gaps.shape[axis] / size
    order = min(order, windows.length)
    band = min(missing * order + usual_run(gaps, axis) / 2, order)
    products = windows.length * missing * (band * (band / 4 + 15) + 200 + 3 * order) + 6 * order**2
    each = seconds(3, 20 * windows.length, 1.5 * products)
    return each * windows.count * gaps.size / gaps.shape[axis]


def learning_cost(
    grid: Grid, axis: int, order: int, window: int = WINDOW, rough: bool = False
) -> float:
    """Estimate the `seconds` of `learn_autoregressions` and one fill."""
    order = min(order, grid.values.shape[axis] // 4)
    once = conditioning_cost(grid, axis, order, window) + seconds(
        30, 0, 3 * grid.values.size * order
    )
    return (_ROUGH_ROUNDS if rough else len(_ORDER_SHARES)) * once
