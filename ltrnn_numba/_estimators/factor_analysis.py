"""Bayesian factor analysis: a low rank with a noise variance per row, by variational Bayes."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.posteriors import BATCH, posteriors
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
# Sums are in single precision, where the square of a larger value in new data would overflow.
_LARGEST = 1e12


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
        known, values = _known_and_values(matrix, fit["unit"])
        counts, squares = (x.sum(axis=1, dtype=np.float64) for x in (known, values**2))
        rank = len(fit["loadings"][0])
        # A product of two vectors counts twice, as does a moment off the diagonal.
        factors = np.append(2.0 - np.equal(*_lower(rank)), np.full(rank, -2.0))
        for _ in range(_ROUNDS // 3 if start else _ROUNDS):
            scores, fit["score prior"] = _scores(fit, known, values)
            sums = _sums(scores[:-rank], scores[-rank:], known.T, values.T)
            loadings = sums / fit["noise"].astype(np.float32)
            fit["loading prior"] = _to_posteriors(loadings, fit["loading prior"])
            fit["loadings"] = [loadings[-rank:], loadings[:-rank]]
            errors = squares + factors @ (sums * loadings)
            noise = (errors + _POOLING * errors.sum() / counts.sum()) / (counts + _POOLING)
            fit["noise"] = np.maximum(noise, _LEAST_NOISE)
        return fit

    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """See `GridEstimator`."""
        matrix, unit = self._matrix(grid), parameters["unit"]
        loadings = parameters["loadings"][0].astype(np.float64)
        scores = _scores(parameters, *_known_and_values(matrix, unit))[0][-len(loadings) :]
        filled = (unit * loadings.T @ scores).reshape(self._moved(grid).shape)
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
        return _ROUNDS * seconds(
            22, 2.6 * rank**2 * (height + cells / height), 0.45 * rank**2 * cells
        )


def _first_guess(matrix: Floats, rng: np.random.Generator) -> Parameters:
    """Return the leading directions of the matrix, with row means in its gaps, as the loadings."""
    unit, rank = math.sqrt(mean_of_known(matrix**2).item()) or 1.0, min(_RANK, *matrix.shape)
    filled = (np.where(matrix == matrix, matrix, mean_of_known(matrix, 1)) / unit).astype(
        np.float32
    )
    basis = rng.standard_normal((len(filled), rank)).astype(np.float32)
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


_lower = functools.cache(np.tril_indices)


def _known_and_values(matrix: Floats, unit: float) -> tuple[Floats, Floats]:
    known = matrix == matrix
    values = np.where(known, matrix / unit, 0.0).clip(-_LARGEST, _LARGEST)
    return known.astype(np.float32), values.astype(np.float32)


def _sums(moments: Floats, means: Floats, known: Floats, values: Floats) -> Floats:
    """Return one side's `moments`, and its `means` times the values, summed over the cells."""
    sums = np.empty((len(moments) + len(means), known.shape[1]), np.float32)
    np.matmul(moments, known, out=sums[: len(moments)])
    np.matmul(means, values, out=sums[len(moments) :])
    return sums


def _scores(fit: Parameters, known: Floats, values: Floats) -> tuple[Floats, list[Floats]]:
    """Return the scores' moments, as `posteriors` gives them, and the prior that those suggest."""
    means, moments = ((x / fit["noise"]).astype(np.float32) for x in fit["loadings"])
    scores = _sums(moments, means, known, values)
    return scores, _to_posteriors(scores, fit["score prior"])


def _to_posteriors(sums: Floats, prior: list[Floats]) -> list[Floats]:
    """Turn `_sums` into posterior moments. Return the mean and the precision of those vectors."""
    (centre, precision), rank, totals = prior, len(prior[0]), np.zeros(len(sums))
    (i, j), workspace = _lower(rank), np.empty((len(sums) + rank) * BATCH)
    if len(packed := np.append(precision[i, j], precision @ centre)) != len(sums):
        raise ValueError("the model's parameters do not fit each other")  # Kernels do not check.
    posteriors(sums, packed, rank, totals, workspace)
    centre, covariance = totals[-rank:] / sums.shape[1], np.empty((rank, rank))
    covariance[i, j] = covariance[j, i] = totals[:-rank] / sums.shape[1] - centre[i] * centre[j]
    return [centre, np.linalg.inv(covariance + _LEAST_NOISE**2 * np.eye(rank))]
