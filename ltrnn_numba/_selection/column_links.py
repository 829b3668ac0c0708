"""Fit the `RowGaussian` of a table, and find the columns that it predicts as well as the blend.

Such a column is drawn from the Gaussian. A blend shrinks towards simple fills, which lowers its
error a little and biases a regression on the draws.
"""

import numpy as np

from .._base.cells import by_slice
from .._data.rules import centre_and_spread
from .._data.scale import Scale
from .._estimators.gaussian.em import Mixture, Rows, em_step
from .._estimators.gaussian.mixture import gaussian_of
from .._model.residual_distribution import ResidualDistribution, is_linear
from .._model.row_gaussian import RowGaussian, gap_covariances
from .._task.panel import columns_of
from .._task.survey import usual_run
from .._types import Floats, Ints
from .validation import Validation

_MOST_COLUMNS, _ROWS_PER_COLUMN, _FEWEST_ROWS = 128, 2, 8
# The Gaussian learns from this many cells, or from fewer if it is needed only for correlations.
_MOST_CELLS, _CELLS_FOR_CORRELATIONS = 300_000, 30_000
_FURTHER_STEPS = 5
# However few cells are held out, a blend with this share of the squared error is better.
_CLEARLY_BETTER = 0.8


def _fitted(table: Floats, steps: int, rng: np.random.Generator) -> Mixture:
    """Return the Gaussian of the rows of `table`, after some further `steps` of EM on them all."""
    centre, spread = np.transpose([*map(centre_and_spread, table.T)])
    spread = np.where(spread > 1e-9, spread, 1e-9)
    standard = (table - centre) / spread
    gaussian, rows = gaussian_of(standard, rng, None), Rows.of(standard)
    for _ in range(steps):
        variances = 1 / np.diag(np.linalg.inv(gaussian.covariances[0]))
        gaussian = em_step(gaussian, rows, np.diag(variances + 1e-8), len(centre) + 1.0)[0]
    return Mixture(
        gaussian.shares,
        centre + spread * gaussian.means,
        np.outer(spread, spread) * gaussian.covariances,
    )


def _some_rows(table: Floats, cells: int, rng: np.random.Generator) -> Ints:
    count = max(cells // table.shape[1], 10 * table.shape[1])
    return np.sort(rng.permutation(np.flatnonzero(~np.isnan(table).all(axis=1)))[:count])


def fit_row_gaussian(validation: Validation, residuals: Floats, scale: Scale) -> RowGaussian | None:
    """Return it, if the data is a table. The blend has these held-out `residuals`."""
    problem, rng = validation.problem, np.random.default_rng(0)
    entries, axis = problem.entries, problem.columns
    if axis is None and len(entries.shape) == 2 and problem.channels is not None:
        axis = problem.lattice.owners[problem.channels]
    if axis is None or not 1 < entries.shape[axis] <= _MOST_COLUMNS or problem.task.complex_parts:
        return None
    grid = np.full(entries.shape, np.nan)
    grid[tuple(entries.idx.T)] = scale.apply(entries.target, entries.idx)
    if ordered := [k for k in problem.ordered if k != axis]:
        time = max(ordered, key=entries.shape.__getitem__)
        lag, moved = (usual_run(np.isnan(grid), time) + 3) // 4, np.moveaxis(grid, time, 0)
        grid = np.moveaxis(moved[lag:] - moved[:-lag], 0, time)
    table = columns_of(grid, axis).T
    rows = _some_rows(table, _CELLS_FOR_CORRELATIONS if ordered else _MOST_CELLS, rng)
    if len(rows) < _ROWS_PER_COLUMN * table.shape[1] + _FEWEST_ROWS:
        return None
    gaussian = _fitted(table[rows], 0 if ordered else _FURTHER_STEPS, rng)
    moments = axis, gaussian.means[0], gaussian.covariances[0]
    if ordered:
        return RowGaussian(*moments, np.zeros(0), np.zeros(0), {})
    known, completed = ~np.isnan(table[rows]), gaussian(table[rows])
    counts = 1.0 * known.sum(axis=0)
    predictions, deviations = _leave_one_out(gaussian, completed, known)
    cells = columns_of(np.arange(grid.size).reshape(grid.shape), axis).T[rows]
    distributions = {}
    for k in _columns_that_suit(gaussian, table, axis, counts, validation, residuals, scale):
        truth, predicted = completed[known[:, k], k], predictions[known[:, k], k]
        idx = np.column_stack(np.unravel_index(cells[known[:, k], k], grid.shape))
        standardised = (truth - predicted) / deviations[known[:, k], k]
        values = scale.unbounded().restore(truth.copy(), idx)
        distributions[k] = ResidualDistribution.of(
            predicted, standardised, values, len(truth), is_linear(scale, k)
        )
    means = known.T @ completed / np.maximum(counts, 1)[:, None]
    return RowGaussian(*moments, counts, means, distributions)


def _leave_one_out(
    gaussian: Mixture, completed: Floats, known: np.ndarray
) -> tuple[Floats, Floats]:
    """Return the mean and deviation of each `known` cell, given the other known ones in its row."""
    precision = np.linalg.inv(gaussian.covariances[0])
    precisions = np.tile(np.diag(precision), (len(completed), 1))
    for rows, columns, covariances in gap_covariances(precision, ~known):
        across = precision[columns]
        precisions[rows[:, 0]] -= np.sum(across * (covariances @ across), axis=1)
    precisions = np.maximum(precisions, 1 / np.diag(gaussian.covariances[0]))
    return completed - (completed - gaussian.means) @ precision / precisions, precisions**-0.5


def _columns_that_suit(
    gaussian: Mixture,
    table: Floats,
    axis: int,
    counts: Floats,
    validation: Validation,
    residuals: Floats,
    scale: Scale,
) -> list[int]:
    """Return the columns in which the blend's held-out error is not significantly lower."""
    problem, held, width = validation.problem, validation.held_out, table.shape[1]
    idx, shape = problem.entries.idx[held], problem.entries.shape
    others = [k for k in range(len(shape)) if k != axis]
    rows, columns = np.ravel_multi_index(idx.T[others], [shape[k] for k in others]), idx[:, axis]
    blended = scale.apply(
        problem.entries.target[held] + residuals * problem.error_scales[held], idx
    )
    predicted = np.empty(len(held))
    for at in by_slice(validation.fold_numbers, len(validation.folds)):
        distinct, places = np.unique(rows[at], return_inverse=True)
        hidden = table[distinct]
        hidden[places, columns[at]] = np.nan
        predicted[at] = gaussian(hidden)[places, columns[at]]
    # The Gaussian has seen these cells, so its error is corrected as by Akaike's FPE.
    optimism = (counts + width) / np.maximum(counts - width, 1)
    squares = (np.array([predicted, blended]) - table[rows, columns]) ** 2
    suited = []
    for k, at in enumerate(by_slice(columns, width)):
        ours, theirs = optimism[k] * squares[0, at], squares[1, at]
        chance = (
            np.linalg.norm(ours - theirs) / np.sqrt(len(np.unique(rows[at])) / len(at))
            if len(at)
            else 0.0
        )
        as_good = np.sum(ours - theirs) <= chance and _CLEARLY_BETTER * ours.sum() <= theirs.sum()
        suited += [k] * bool(as_good and counts[k] >= width + _FEWEST_ROWS)
    return suited
