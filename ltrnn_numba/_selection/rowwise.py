"""The race for `Imputer`: among the estimators that fill a row from that row alone."""

import time
from collections.abc import Iterator

import numpy as np

from .._data.axes import Axes
from .._data.rules import centre_and_spread
from .._estimators.gaussian.mixture import sample_of
from .._model.parameters import Parameters
from .._ring.entries import entries_of
from .._task.problem import Problem
from .._task.request import AUTO, Context, Request
from .._types import Floats, Ints
from .application import LearnedEnsemble
from .fit import fit_on_folds
from .holdout import Fold

_FOLDS, _MOST_HELD_OUT = 10, 5000
# The parameters hardly improve with more rows than this.
_MOST_ROWS = 20_000
_CONTEXT = Context(Axes().with_columns(1, 2), mixed=True, independent_rows=True)


def learn_rows(table: Floats, widths: Ints, seed: int | None) -> Parameters:
    """Return what `fill_rows` needs, from a `table`, (n, p), with NaN at its gaps.

    Its columns come in groups of these `widths`, whose cells in a row are held out together.
    """
    rng, moments = np.random.default_rng(seed), np.transpose([*map(centre_and_spread, table.T)])
    rows = _standardised(sample_of(table, _MOST_ROWS, rng), moments)
    if not (known := ~np.isnan(rows)).any():
        return {"moments": moments}
    problem = Problem(
        entries_of(rows, known), Request(terms=AUTO, center=True, seed=seed), _CONTEXT
    )
    fit = fit_on_folds(problem, _folds(problem, widths, rng), time.perf_counter(), _CONTEXT)
    return {"moments": moments, **((fit and fit.parts.learned) or {})}


def _standardised(table: Floats, moments: Floats) -> Floats:
    # A column that never varied says nothing of the others, whatever it holds now.
    return (table - moments[0]) / np.where(moments[1] > 0, moments[1], np.inf)


def _folds(problem: Problem, widths: Ints, rng: np.random.Generator) -> Iterator[Fold]:
    """Hold out cells of every column, since a new row may lack any."""
    rows, columns = problem.entries.idx.T
    groups = np.repeat(np.arange(len(widths)), widths)[columns]
    cells = np.unique(rows * len(widths) + groups, return_inverse=True)[1]
    count = max(_FOLDS, len(cells) // _MOST_HELD_OUT)
    fold_numbers = (rng.permutation(cells.max() + 1) % count)[cells]
    for fold in range(count):
        if 0 < len(held := np.flatnonzero(fold_numbers == fold)) < len(cells):
            yield Fold(held, cells[held])


def fill_rows(learned: Parameters, table: Floats) -> Floats:
    """Return a value for every cell of `table`, (m, p), from the others in its row."""
    rows, fills = _standardised(table, learned["moments"]), np.zeros(table.shape)
    if "fits" in learned:
        ensemble = LearnedEnsemble.on(
            learned, entries_of(rows, ~np.isnan(rows)), (0,), Request(), _CONTEXT
        )
        assert ensemble is not None
        # The last bits of a matrix product depend on the other rows, and no fill may.
        fills = np.round(ensemble.fill(), 10)
    return learned["moments"][0] + learned["moments"][1] * fills
