"""Each series by a ridge regression on the others, plus its own residual through the gap."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._model.parameters import LAST_DRAW, Parameters
from .._task.grid import Grid
from .._task.task import Task
from .._types import Floats
from .estimator import Estimator, seconds
from .gaussian.autoregression import fill_autoregressions, learn_autoregressions, learning_cost
from .gaussian.cross_spectral import CrossSpectralProcess
from .tables import TableEstimator, time_axes

_LAGS, _SWEEPS, _MOST_ROWS = 16, 5, 4000
# Plain generalised cross-validation chooses too small a penalty. Its usual cure is this factor.
_GCV_FACTOR = 1.4


@dataclass(frozen=True)
class RidgeRegression(TableEstimator):
    """``x[t, k] = c_k + sum_j b_kj x[t, j] + r[t, k]`` over j != k, with an autoregressive r.

    The columns are regressed and filled in turn, as in chained equations. Where they are almost
    collinear, as motion-capture markers are, that takes a few sweeps and EM takes hundreds.
    """

    name, prediction_share, widest = "ridge regression with autoregressive errors", 0.15, 48

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return map(cls, time_axes(task, 12, fewest_series=2))

    @property
    def longest_lag(self) -> int:
        """See `TableEstimator`."""
        return _LAGS

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        return CrossSpectralProcess(self.axis).extends(other)

    def learn_table(
        self, table: Floats, rng: np.random.Generator, start: Parameters | None
    ) -> Parameters:
        """See `TableEstimator`."""
        known, width = ~np.isnan(table), table.shape[1]
        alone = learn_autoregressions(table, _LAGS, rng, rough=True)
        filled = np.ascontiguousarray(fill_autoregressions(alone, table))
        regressions: list[Parameters | None] = [None] * width
        correlations = np.full(width, 0.5)
        for sweep in range(_SWEEPS):
            for k in np.argsort(-known.sum(axis=0)):
                pairs = np.flatnonzero(known[1:, k] & known[:-1, k])
                # A column with no gap needs its regression only for new rows.
                if len(pairs) < 2 or (known[:, k].all() and sweep < _SWEEPS - 1):
                    continue
                pairs, column = pairs[:: 1 + len(pairs) // _MOST_ROWS], table[:, k]
                filled[:, k] = 1.0  # The target's column of the design becomes the intercept.
                # Cochrane-Orcutt: correlated errors would mislead least squares on the levels.
                for _ in range(1 if regressions[k] else 2):
                    steps = (x[pairs + 1] - correlations[k] * x[pairs] for x in (filled, column))
                    residual = column - (fitted := filled @ (slopes := _ridge(*steps)))
                    now, before = residual[pairs + 1], residual[pairs]
                    correlations[k] = np.clip(now @ before / (before @ before + 1e-300), 0, 1)
                errors = learn_autoregressions(residual[:, None], _LAGS, rng, rough=True)
                filled[:, k] = fitted + fill_autoregressions(errors, residual[:, None])[:, 0]
                regressions[k] = errors | {"slopes": slopes}
        return {"alone": alone, "regressions": regressions, LAST_DRAW: filled}

    def fill_table(self, parameters: Parameters, table: Floats, new_rows: bool) -> Floats:
        """See `TableEstimator`."""
        gaps, guess = np.isnan(table), parameters.get(LAST_DRAW)
        sweeps = _SWEEPS if guess is None else 2
        if guess is None:
            guess = fill_autoregressions(parameters["alone"], table, new_rows)
        filled = np.ascontiguousarray(np.where(gaps, guess, table))
        for k in np.tile(np.argsort(gaps.sum(axis=0)), sweeps):
            if (regression := parameters["regressions"][k]) and gaps[:, k].any():
                filled[:, k] = 1.0
                fitted = filled @ regression["slopes"]
                residual = (table[:, k] - fitted)[:, None]
                filled[:, k] = fitted + fill_autoregressions(regression, residual, new_rows)[:, 0]
        return filled

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        count, rows, width = self.table_shape(grid)
        errors = learning_cost(grid, self.axis, _LAGS, rough=True) / grid.values.size
        return (
            _SWEEPS
            * count
            * width
            * (seconds(80, 6 * min(rows, _MOST_ROWS) * width) + rows * errors)
        )


def _ridge(design: Floats, target: Floats) -> Floats:
    """Return the coefficients at the penalty that generalised cross-validation chooses."""
    eigenvalues, vectors = np.linalg.eigh(design.T @ design)
    eigenvalues, projections = eigenvalues.clip(0), target @ design @ vectors
    penalties = np.logspace(2, -7, 28)[:, None] * eigenvalues.mean() + 1e-30
    explained = projections**2 * (eigenvalues + 2 * penalties) / (eigenvalues + penalties) ** 2
    squares = np.maximum(target @ target - explained.sum(axis=1), 1e-12)
    freedom = 1 - _GCV_FACTOR * (eigenvalues / (eigenvalues + penalties)).sum(axis=1) / len(target)
    scores = np.where(freedom > 0, squares / np.maximum(freedom, 1e-9) ** 2, np.inf)
    return vectors @ (projections / (eigenvalues + penalties[scores.argmin()]))
