"""Bayesian factor analysis: a low rank with a noise variance per row, by variational Bayes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.posteriors import posteriors
from .._model.parameters import Parameters
from .._task.grid import Grid, mean_of_known
from .._task.task import Task
from .._types import Floats, Shape
from .estimator import Estimator, GridEstimator, seconds

# The cost grows with the square of the rank, and further factors are mostly noise.
_RANK, _ROUNDS = 16, 15
# A row's noise variance is shrunk to that of all rows, as if by this many observations.
_POOLING = 10
# As shares of the mean square: the initial noise, and a floor that keeps the systems solvable.
_FIRST_NOISE, _LEAST_NOISE = 0.1, 1e-4


@dataclass(frozen=True)
class FactorAnalysis(GridEstimator):
    """``x[i, j] = u_i' v_j + e[i, j]``, with the axes in `rows` for i, and a noise variance per i.

    The loadings u and the scores v each have a Gaussian prior whose moments are learned. So factors
    that the data does not support shrink to 0, and a row with few observations is shrunk to the
    others.
    """

    name, prediction_share = "Bayesian factor analysis", 0.07

    rows: Shape

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """Yield the matricisations of the grid that are large enough on both sides."""
        shape, axes = task.shape, [axis for axis, size in enumerate(task.shape) if size > 1]
        time = max(axes, key=lambda axis: (axis in task.ordered, shape[axis]), default=0)
        time = 0 if task.independent_rows else time
        others = tuple(axis for axis in axes if axis != time)
        for rows in [others, *((axis,) for axis in others)]:
            height = math.prod(shape[axis] for axis in rows)
            # If all axes of one side have empty fibres, the matrix has empty rows or columns.
            has_empty_lines = {*rows} <= {*task.fibres} or {*axes} - {*rows} <= {*task.fibres}
            if min(height, task.size // height) >= 5 and not has_empty_lines:
                yield cls(rows)

    def _moved(self, grid: Grid) -> Floats:
        return np.moveaxis(grid.values, self.rows, range(len(self.rows)))

    def _matrix(self, grid: Grid) -> Floats:
        return self._moved(grid).reshape(math.prod(grid.values.shape[k] for k in self.rows), -1)

    def learn(self, grid: Grid, rng: np.random.Generator, start: Parameters | None) -> Parameters:
        """See `GridEstimator`."""
        matrix = self._matrix(grid)
        fit = dict(start or _first_guess(matrix, rng))
        known, values = 1.0 * (matrix == matrix), np.nan_to_num(matrix / fit["unit"])
        counts, squares = known.sum(axis=1), (values**2).sum(axis=1)
        for _ in range(_ROUNDS // 3 if start else _ROUNDS):
            scores, score_moments = _scores(fit, known, values)
            fit["score prior"] = _prior(scores, score_moments)
            moments, products, noise = score_moments @ known.T, scores @ values.T, fit["noise"]
            fit["loadings"] = _posterior(fit["loading prior"], moments / noise, products / noise)
            fit["loading prior"] = _prior(*fit["loadings"])
            loadings, loading_moments = fit["loadings"]
            twice = 2.0 - np.equal(*np.tril_indices(len(scores)))  # The upper triangle counts too.
            errors = (
                squares - 2 * (products * loadings).sum(0) + twice @ (moments * loading_moments)
            )
            noise = (errors + _POOLING * errors.sum() / counts.sum()) / (counts + _POOLING)
            fit["noise"] = np.maximum(noise, _LEAST_NOISE)
        return fit

    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """See `GridEstimator`."""
        matrix, unit = self._matrix(grid), parameters["unit"]
        scores, _ = _scores(parameters, 1.0 * (matrix == matrix), np.nan_to_num(matrix / unit))
        filled = (unit * parameters["loadings"][0].T @ scores).reshape(self._moved(grid).shape)
        return np.moveaxis(filled, range(len(self.rows)), self.rows)

    def indexed_axes(self, order: int) -> Shape:
        """See `Estimator`."""
        return self.rows

    @property
    def is_rowwise(self) -> bool:
        """See `Estimator`."""
        return self.rows == (1,)

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`. The longest axis is cut, but leaves ten cells for each factor."""
        shape, axis = list(task.shape), int(np.argmax(task.shape))
        beside = (k for k in range(len(shape)) if (k in self.rows) == (axis in self.rows))
        observed = math.prod(shape[k] for k in beside) * len(task.entries) / task.size
        shape[axis] = min(math.ceil(shape[axis] * 10 * _RANK / observed), shape[axis])
        return tuple(shape)

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        cells, height = grid.values.size, math.prod(grid.values.shape[k] for k in self.rows)
        rank = min(_RANK, height, cells // height)
        return _ROUNDS * seconds(30, 5 * rank**2 * (height + cells / height), 0.8 * rank**2 * cells)


def _first_guess(matrix: Floats, rng: np.random.Generator) -> Parameters:
    """Return the leading directions of the matrix, with row means in its gaps, as the loadings."""
    unit, rank = math.sqrt(mean_of_known(matrix**2).item()) or 1.0, min(_RANK, *matrix.shape)
    filled = np.where(matrix == matrix, matrix, mean_of_known(matrix, 1)) / unit
    basis = rng.standard_normal((len(filled), rank))
    for _ in range(3):
        basis = np.linalg.qr(filled @ (filled.T @ basis))[0]
    loadings = (basis * np.sqrt(np.mean((basis.T @ filled) ** 2, axis=1))).T
    variances, (i, j) = np.mean(loadings**2, axis=1) + _LEAST_NOISE**2, np.tril_indices(rank)
    return {
        "unit": unit,
        "loadings": [loadings, loadings[i] * loadings[j]],
        "loading prior": [np.zeros(rank), np.diag(1 / variances)],
        "score prior": [np.zeros(rank), np.eye(rank)],
        "noise": np.full(len(filled), _FIRST_NOISE),
    }


def _scores(fit: Parameters, known: Floats, values: Floats) -> list[Floats]:
    means, moments = (x / fit["noise"] for x in fit["loadings"])
    return _posterior(fit["score prior"], moments @ known, means @ values)


def _posterior(prior: list[Floats], moments: Floats, products: Floats) -> list[Floats]:
    """Return the means, (r, n), and the second moments of one side's vectors, as lower triangles.

    Each has the other side's `moments`, and its `products` with the values, summed over its cells.
    """
    (centre, precision), rank = prior, len(products)
    moments = np.ascontiguousarray(moments + precision[np.tril_indices(rank)][:, None])
    means = np.ascontiguousarray(products + (precision @ centre)[:, None])
    posteriors(moments, means, np.empty((rank + 1, 64)))
    return [means, moments]


def _prior(means: Floats, moments: Floats) -> list[Floats]:
    """Return the mean and the precision of the vectors that have these posterior moments."""
    centre, (i, j) = means.mean(axis=1), np.tril_indices(len(means))
    covariance = np.empty((len(means), len(means)))
    covariance[i, j] = covariance[j, i] = moments.mean(axis=1) - centre[i] * centre[j]
    return [centre, np.linalg.inv(covariance + _LEAST_NOISE**2 * np.eye(len(means)))]
