"""Channels that move together, and differently at each time scale: one Gaussian process for all.

Each channel has a spectrum of its own, with a long memory. Once that is divided out, the channels
have one covariance per band of frequencies. So a station may share its neighbours' quick changes
and drift by itself. Both are learned with the gaps, by stochastic EM.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.autoregression import filters_of
from .._task.grid import Grid
from .._task.panel import Panel
from .._task.task import Task
from .._types import Floats
from .autoregression import by_own_past, estimated, learning_work, shrunk
from .gradients import conjugate_gradients
from .local import TableFill, time_of_table
from .member import Member

_FEWEST_STEPS, _LAGS = 24, 256
# Each round starts from the last draw, so it needs few steps. The last solve gets more.
_ROUNDS, _STEPS, _LAST_STEPS, _TOL = 6, 10, 40, 1e-3
# Each band is this many times as wide as the one below. The lowest has at least so many cosines.
_RATIO, _NARROWEST = 2.5, 16
# A band's covariance is drawn to the others', which count this much less for each band between.
_NEXT_BAND = 0.3
# Cosines mirror the values at the ends. So many free steps there loosen that.
_MARGIN = 4
_WORK_PER_CELL, _WORK = 3e-6, 0.015


@dataclass(frozen=True)
class Coherence(TableFill):
    """A stationary process along `axis`, of all the other slices together."""

    widest = 48

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [*map(cls, time_of_table(task, _FEWEST_STEPS))]

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        return Panel(grid, self.axis, _LAGS).by_groups(_fill, self.widest)

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        count, width = self.groups(grid.values.shape)
        cells = count * width * grid.values.shape[self.axis]
        own = learning_work(grid, self.axis, _LAGS, rough=True) * cells / grid.values.size
        return _WORK * count + _WORK_PER_CELL * cells + own


def _cosines(series: Floats) -> Floats:
    from scipy.fft import dct

    return dct(series, norm="ortho")


def _series(cosines: Floats) -> Floats:
    from scipy.fft import idct

    return idct(cosines, norm="ortho", overwrite_x=True)


class _Process:
    """The process that `series`, (p, n), suggests, whose rows have these `counts` of true values.

    Attributes
    ----------
    diagonal : ndarray, (p, n)
        The precision of each cosine, given the other channels.
    """

    def __init__(self, series: Floats, counts: np.ndarray, rng: np.random.Generator) -> None:
        from scipy.fft import rfft

        width, size = series.shape
        reflections = shrunk(estimated(series, min(_LAGS, size // 4), rng), counts)
        taps = np.eye(1, reflections.shape[1] + 1).repeat(width, axis=0)
        filters_of(reflections, taps)
        gains = np.abs(rfft(taps, 2 * size)[:, :size])
        white = _cosines(series) * gains
        sizes = np.sqrt(np.mean(white**2, axis=1, keepdims=True)) + 1e-7
        white /= sizes
        edges = [size]
        while edges[0] > _RATIO * max(_NARROWEST, width):
            edges.insert(0, int(edges[0] / _RATIO))
        self._bands = [slice(*own) for own in itertools.pairwise([0, *edges])]
        lengths, numbers = np.diff([0, *edges]), np.arange(len(edges))
        grams = np.array([white[:, own] @ white[:, own].T for own in self._bands])
        near = _NEXT_BAND ** np.abs(numbers[:, None] - numbers) / lengths
        grams += width * np.tensordot(near / (near @ lengths)[:, None], grams, 1)
        grams /= (lengths + width)[:, None, None]
        grams += np.eye(width) * (
            0.02 * np.minimum(1, width / lengths)[:, None, None] * grams + 1e-6
        )
        self._roots = np.linalg.inv(np.linalg.cholesky(grams)).swapaxes(1, 2)
        self._precisions = self._roots @ self._roots.swapaxes(1, 2)
        self._gains = gains / sizes
        self.diagonal = self._gains**2 * np.einsum("bii->ib", self._precisions).repeat(lengths, 1)

    def _mixed(self, white: Floats, matrices: Floats) -> Floats:
        for band, matrix in zip(self._bands, matrices, strict=True):
            white[:, band] = matrix @ white[:, band]
        white *= self._gains
        return _series(white)

    def precision(self, series: Floats) -> Floats:
        """Multiply by the precision matrix."""
        return self._mixed(_cosines(series) * self._gains, self._precisions)

    def noise(self, rng: np.random.Generator) -> Floats:
        """Return a draw whose covariance is the precision matrix."""
        return self._mixed(rng.standard_normal(self._gains.shape), self._roots)


def _fill(table: Floats) -> Floats:
    from scipy.fft import next_fast_len
    from scipy.ndimage import distance_transform_cdt

    inner, rng = slice(_MARGIN, _MARGIN + len(table)), np.random.default_rng(0)
    series = np.full((table.shape[1], next_fast_len(len(table) + 2 * _MARGIN, True)), np.nan)
    series[:, inner] = table.T
    gaps, known = np.isnan(series), np.nan_to_num(series)
    # No pattern within the gaps is cheaper than their depth, so the preconditioner stops there.
    depths = distance_transform_cdt(gaps, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    shares = _cosines(np.abs(depths).astype(float)) ** 2
    shares /= shares.sum(axis=1, keepdims=True)

    def solve(start: Floats, drawn: bool) -> Floats:
        process = _Process(known + start, (~gaps).sum(axis=1), rng)
        gains = 1 / (process.diagonal + (shares * process.diagonal).sum(axis=1, keepdims=True))
        return conjugate_gradients(
            lambda x: process.precision(x) * gaps,
            lambda x: _series(_cosines(x) * gains) * gaps,
            ((process.noise(rng) if drawn else 0.0) - process.precision(known)) * gaps,
            start,
            _STEPS if drawn else _LAST_STEPS,
            _TOL,
        )

    draw = np.ascontiguousarray(by_own_past(series.T, _LAGS, rough=True).T) * gaps
    for _ in range(_ROUNDS):
        draw = solve(draw, True)
    return (known + solve(draw, False))[:, inner].T
