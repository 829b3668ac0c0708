"""A stationary Gaussian process of several series, whose covariance varies by frequency."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._kernels.autoregression import filters_of
from ..._model.parameters import LAST_DRAW, Parameters
from ..._task.grid import Grid
from ..._task.task import Task
from ..._types import Floats
from ..estimator import Estimator, seconds
from ..tables import TableEstimator, time_axes
from . import autoregression
from .conditioning import Gaussian, stochastic_em
from .cosine_transform import from_cosines, precision_for, to_cosines
from .vector_autoregression import VectorAutoregression

# The spectra have this many lags in the last rounds of EM, and fewer in the first.
_LAGS, _FIRST_LAGS, _LAST_ROUNDS = 256, 32, 3
# Each round of EM starts from the last draw, so it needs few steps of conjugate gradients.
_ROUNDS, _STEPS, _FILL_STEPS, _TOL = 7, 10, 40, 1e-3
# Each band is this many times as wide as the one below. The lowest has at least this many cosines.
_BAND_RATIO, _NARROWEST_BAND = 2.5, 16
# A band's covariance is shrunk to the others', which count this much less for each band between.
_BAND_DECAY = 0.3
# The cosine basis implies a reflecting boundary. This many empty steps at each end weaken it.
_MARGIN = 4


@dataclass(frozen=True)
class CrossSpectralProcess(TableEstimator):
    """A stationary process with the spectral matrix ``S(f) = H(f) C_b H(f)`` in each band b.

    The diagonal H has each series' autoregressive spectrum, and C_b their covariance in that band.
    So a station may share its neighbours' quick changes and drift by itself. It works in the cosine
    basis, and is learned by stochastic EM.
    """

    name, prediction_share, widest = "cross-spectral Gaussian process", 0.3, 48

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return map(cls, time_axes(task, 24, fewest_series=2))

    @property
    def longest_lag(self) -> int:
        """See `TableEstimator`."""
        return _LAGS

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        return (
            isinstance(other, VectorAutoregression) and other.time == self.axis and bool(other.lags)
        )

    def learn_table(
        self, table: Floats, rng: np.random.Generator, start: Parameters | None
    ) -> Parameters:
        """See `TableEstimator`."""
        series, counts = _Series(table), np.count_nonzero(table == table, axis=0)
        if start:
            completed = series.completed(start)
        else:
            rough = autoregression.learn_autoregressions(
                series.values.T, _FIRST_LAGS, rng, rough=True
            )
            completed = autoregression.fill_autoregressions(rough, series.values.T).T.copy()
        fits, completed = stochastic_em(
            completed,
            lambda completed, left: _estimate(completed, counts, left < _LAST_ROUNDS, rng),
            lambda parameters, completed: series.condition(parameters, completed, _STEPS, rng),
            _ROUNDS // 3 if start else _ROUNDS,
            start,
        )
        return fits[-1] | {LAST_DRAW: completed}

    def fill_table(self, parameters: Parameters, table: Floats, new_rows: bool) -> Floats:
        """See `TableEstimator`."""
        series = _Series(table)
        filled = series.condition(parameters, series.completed(parameters), _FILL_STEPS)
        return filled[:, _MARGIN : _MARGIN + len(table)].T

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        count, rows, width = self.table_shape(grid)
        steps, cells = count * (_ROUNDS * _STEPS + _FILL_STEPS), rows * width
        rough = autoregression.learning_cost(grid, self.axis, _FIRST_LAGS, rough=True)
        return steps * seconds(22, 16 * cells) + rough * count * cells / grid.values.size


_to_cosines, _from_cosines = (partial(x, axes=[1]) for x in (to_cosines, from_cosines))


def _whitening(reflections: Floats, size: int) -> Floats:
    """Return the gain of each series' prediction-error filter at each of `size` cosines."""
    from scipy.fft import rfft

    taps = np.eye(1, reflections.shape[1] + 1).repeat(len(reflections), axis=0)
    filters_of(np.ascontiguousarray(reflections, np.float64), taps)
    finer = 1 + taps.shape[1] // (2 * size)  # The filter may be longer than the series.
    return np.abs(rfft(taps, 2 * size * finer)[:, : size * finer : finer])


def _estimate(
    completed: Floats, counts: np.ndarray, late: bool, rng: np.random.Generator
) -> Parameters:
    """Return the process of the series `completed`, (p, n), which have these `counts` of values."""
    width, size = completed.shape
    reflections = autoregression.burg_reflections(
        completed, min(_LAGS if late else _FIRST_LAGS, size // 4), rng
    )
    reflections = autoregression.shrunk(reflections, counts)
    white = _to_cosines(completed) * _whitening(reflections, size)
    white /= (deviations := np.sqrt(np.mean(white**2, axis=1, keepdims=True)) + 1e-7)
    edges = [0, size]
    while edges[1] > _BAND_RATIO * max(_NARROWEST_BAND, width):
        edges.insert(1, int(edges[1] / _BAND_RATIO))
    lengths, bands = np.diff(edges), np.arange(len(edges) - 1)
    grams = np.array([white[:, a:b] @ white[:, a:b].T for a, b in itertools.pairwise(edges)])
    near = _BAND_DECAY ** np.abs(bands[:, None] - bands) / lengths
    grams += width * np.tensordot(near / (near @ lengths)[:, None], grams, 1)
    grams /= (lengths + width)[:, None, None]
    grams += np.eye(width) * (0.02 * np.minimum(1, width / lengths)[:, None, None] * grams + 1e-6)
    return {
        "reflections": reflections,
        "deviations": deviations,
        "band edges": np.divide(edges, size),
        "precision roots": np.linalg.inv(np.linalg.cholesky(grams)).swapaxes(1, 2),
    }


class _Series:
    """The columns of a `table` as the rows of `values`, with free steps at both ends."""

    def __init__(self, table: Floats) -> None:
        from scipy.fft import next_fast_len
        from scipy.ndimage import distance_transform_cdt

        size = next_fast_len(len(table) + 2 * _MARGIN, True)
        self.values = np.full((table.shape[1], size), np.nan)
        self.values[:, _MARGIN : _MARGIN + len(table)] = table.T
        self.gaps = np.isnan(self.values)
        depths = distance_transform_cdt(self.gaps, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
        self._depth_spectra = _to_cosines(np.abs(depths).astype(float)) ** 2
        self._depth_spectra /= self._depth_spectra.sum(axis=1, keepdims=True)

    def completed(self, parameters: Parameters) -> Floats:
        """Return the values with the last draw in their gaps, or else each series' own fill."""
        if LAST_DRAW in parameters:
            return np.where(self.gaps, parameters[LAST_DRAW], self.values)
        return autoregression.each_conditioned(self.values, parameters["reflections"])

    def condition(
        self,
        parameters: Parameters,
        start: Floats,
        steps: int,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """Return the values with the conditional mean in their gaps; with `rng`, a draw."""
        size, roots = self.values.shape[1], parameters["precision roots"]
        gains = _whitening(parameters["reflections"], size) / parameters["deviations"]
        edges = np.rint(parameters["band edges"] * size).astype(np.int64)
        if roots.shape[1:] != (len(gains),) * 2:
            raise ValueError("the model's parameters do not fit its columns")
        precisions = roots @ roots.swapaxes(1, 2)

        def mixed(white: Floats, matrices: Floats) -> Floats:
            for (a, b), matrix in zip(itertools.pairwise(edges), matrices, strict=True):
                white[:, a:b] = matrix @ white[:, a:b]
            white *= gains
            return _from_cosines(white)

        diagonal = gains**2 * np.einsum("bii->ib", precisions).repeat(np.diff(edges), 1)
        # Bound the preconditioner by the Rayleigh quotient of the distances to observed cells.
        inverse = 1 / (diagonal + (self._depth_spectra * diagonal).sum(axis=1, keepdims=True))
        dtype = precision_for(inverse)
        gains, inverse, roots, precisions, start, gaps = (
            np.ascontiguousarray(x, dtype)
            for x in (gains, inverse, roots, precisions, start, self.gaps)
        )
        gaussian = Gaussian(
            lambda x: mixed(_to_cosines(x) * gains, precisions),
            lambda x: _from_cosines(_to_cosines(x) * inverse),
        )
        noise = 0.0 if rng is None else mixed(rng.standard_normal(gains.shape, dtype), roots)
        return gaussian.condition(start, gaps, steps, _TOL, noise).astype(np.float64)
