"""Fit the `RowGaussian` of a table, and find the columns that it predicts as well as the blend.

Such a column is drawn from the Gaussian. A blend shrinks towards simple fills, which lowers its
error a little and biases a regression on the draws.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._data.rules import centre_and_spread
from .._data.scale import Scale
from .._estimators.gaussian.em import Mixture, Rows, gaussian_step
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
        gaussian = gaussian_step(gaussian, rows, np.diag(variances + 1e-8), len(centre) + 1.0)[0]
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
        return RowGaussian.of_differences(*moments)
    known, completed = ~np.isnan(table[rows]), gaussian(table[rows])
    counts = 1.0 * known.sum(axis=0)
    predictions, deviations = _leave_one_out(gaussian, completed, known)
    cells = columns_of(np.arange(grid.size).reshape(grid.shape), axis).T[rows]
    distributions = {}
    comparison = _compared(gaussian, table, axis, validation, residuals, scale)
    for k in _columns_that_suit(comparison, counts):
        truth, predicted = completed[known[:, k], k], predictions[known[:, k], k]
        idx = np.column_stack(np.unravel_index(cells[known[:, k], k], grid.shape))
        standardised = (truth - predicted) / deviations[known[:, k], k]
        values = scale.unbounded().restore(truth.copy(), idx)
        distributions[k] = ResidualDistribution.of(
            predicted, standardised, values, len(truth), is_linear(scale, k)
        )
    means = known.T @ completed / np.maximum(counts, 1)[:, None]
    return RowGaussian(
        *moments, counts, means, _usual_variances(comparison, len(counts)), distributions
    )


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


class _Comparison(NamedTuple):
    """Held-out cells' `rows` and `columns`, and the squared errors there.

    `variances` are the Gaussian's conditional ones.
    """

    rows: Ints
    columns: Ints
    of_gaussian: Floats
    of_blend: Floats
    variances: Floats


def _compared(
    gaussian: Mixture,
    table: Floats,
    axis: int,
    validation: Validation,
    residuals: Floats,
    scale: Scale,
) -> _Comparison:
    """Predict each fold's cells by the `gaussian`, from the rest of their rows."""
    problem, held = validation.problem, validation.held_out
    idx, shape = problem.entries.idx[held], problem.entries.shape
    others = [k for k in range(len(shape)) if k != axis]
    rows: Ints = np.ravel_multi_index(tuple(idx.T[others]), [shape[k] for k in others])
    columns, precision = idx[:, axis], np.linalg.inv(gaussian.covariances[0])
    blended = scale.apply(
        problem.entries.target[held] + residuals * problem.error_scales[held], idx
    )
    predicted, variances = np.empty((2, len(held)))
    for at in by_slice(validation.fold_numbers, len(validation.folds)):
        distinct, places = np.unique(rows[at], return_inverse=True)
        hidden, cells = table[distinct], (places, columns[at])
        hidden[cells], of_gaps = np.nan, np.zeros(hidden.shape)
        for *gaps, covariances in gap_covariances(precision, np.isnan(hidden)):
            of_gaps[tuple(gaps)] = np.einsum("mii->mi", covariances)
        predicted[at], variances[at] = gaussian(hidden)[cells], of_gaps[cells]
    truth = table[rows, columns]
    return _Comparison(rows, columns, (predicted - truth) ** 2, (blended - truth) ** 2, variances)


def _usual_variances(comparison: _Comparison, width: int) -> Floats:
    sums, counts = (np.bincount(comparison.columns, x, width) for x in (comparison.variances, None))
    return sums / np.maximum(counts, 1)


def _columns_that_suit(comparison: _Comparison, counts: Floats) -> Iterator[int]:
    """Yield the columns in which the blend's held-out error is not significantly lower."""
    width = len(counts)
    # The Gaussian has seen these cells, so its error is corrected as by Akaike's FPE.
    optimism = (counts + width) / np.maximum(counts - width, 1)
    for k, at in enumerate(by_slice(comparison.columns, width)):
        ours, theirs = optimism[k] * comparison.of_gaussian[at], comparison.of_blend[at]
        repeats = len(at) / max(len(np.unique(comparison.rows[at])), 1)
        within_chance = np.sum(ours - theirs) <= np.linalg.norm(ours - theirs) * np.sqrt(repeats)
        close = _CLEARLY_BETTER * ours.sum() <= theirs.sum()
        if within_chance and close and counts[k] >= width + _FEWEST_ROWS:
            yield k
