"""The race for `Imputer`: among the estimators that fill a row from that row alone."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._base.cells import cells_of
from .._data.axes import Axes
from .._data.kinds.kind import Kind
from .._data.rules import centre_and_spread
from .._estimators.gaussian.mixture import sample_of
from .._estimators.ring.choice import zero_ring
from .._model.parameters import Parameters
from .._model.parts import Parts
from .._model.sampler import Generators, Sampler, discrete_columns
from .._model.terms.tabulated import Tabulated
from .._ring.entries import entries_of
from .._task.problem import Problem
from .._task.request import AUTO, Context, Request
from .._types import Floats, Ints
from .application import LearnedEnsemble
from .blend import in_scale
from .fit import fit_on_folds
from .holdout import Fold

_FOLDS, _MOST_HELD_OUT = 10, 5000
# The parameters hardly improve with more rows than this.
_MOST_ROWS = 20_000
_CONTEXT = Context(Axes().with_columns(1, 2), mixed=True, independent_rows=True)


def learn_rows(
    table: Floats, widths: Ints, seed: int | None, for_draws: bool = False
) -> Parameters:
    """Return what `fill_rows` needs, from a `table`, (n, p), with NaN at its gaps.

    Its columns come in groups of these `widths`, whose cells in a row are held out together.
    """
    rng, moments = np.random.default_rng(seed), np.transpose([*map(centre_and_spread, table.T)])
    if for_draws:  # Whole numbers, and the indicators of classes, must be seen as such.
        moments = np.where(moments[1] > 0, [[0.0], [1.0]], moments)
    rows = _standardised(sample_of(table, _MOST_ROWS, rng), moments)
    if not (known := ~np.isnan(rows)).any():
        return {"moments": moments}
    problem = Problem(
        entries_of(rows, known), Request(terms=AUTO, center=True, seed=seed), _CONTEXT
    )
    context = _CONTEXT._replace(calibrated=for_draws)
    if (
        fit := fit_on_folds(problem, _folds(problem, widths, rng), time.perf_counter(), context)
    ) is None:
        return {"moments": moments}
    calibration = fit.parts.calibration
    if calibration is not None:  # New rows are not the old ones, and do not depend on each other.
        bands = tuple(band for band in calibration.bands if band.axis)
        calibration = replace(calibration, bands=bands, error_field=None)
    return {"moments": moments, "calibration": calibration, **(fit.parts.learned or {})}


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


def _ensemble(learned: Parameters, rows: Floats) -> LearnedEnsemble:
    ensemble = LearnedEnsemble.on(
        learned, entries_of(rows, ~np.isnan(rows)), (0,), Request(), _CONTEXT
    )
    assert ensemble is not None
    return ensemble


def fill_rows(learned: Parameters, table: Floats) -> Floats:
    """Return a value for every cell of `table`, (m, p), from the others in its row."""
    rows, fills = _standardised(table, learned["moments"]), np.zeros(table.shape)
    if "fits" in learned:
        # The last bits of a matrix product depend on the other rows, and no fill may.
        fills = np.round(_ensemble(learned, rows).fill(), 10)
    return learned["moments"][0] + learned["moments"][1] * fills


def draw_rows(
    learned: Parameters, table: Floats, kinds: Sequence[Kind], generators: Generators
) -> Floats:
    """Return `table`, (m, p), with its gaps drawn. It holds the channels of columns of `kinds`."""
    if (calibration := learned.get("calibration")) is None:
        raise ValueError(
            "sample_posterior needs held-out cells to measure the spread of the draws, and fit "
            "had too few values to hold any out; fit it to more rows"
        )
    rows, moments = _standardised(table, learned["moments"]), learned["moments"]
    ensemble, cells = _ensemble(learned, rows), cells_of(np.isnan(rows))
    scale = ensemble.scale(ensemble.chosen.transform)
    ring, report = zero_ring(entries_of(rows, ~np.isnan(rows)), Request(), "converged", 0)
    fill = Tabulated(rows.shape, in_scale(scale, ensemble.fill()))
    parts = Parts(scale, (ring, fill), report, calibration=calibration)
    discrete = discrete_columns(kinds, cells[:, 1])
    sampler = Sampler(parts, cells, discrete, scale.apply(rows, None))
    rows[np.isnan(rows)] = sampler.draw(generators)
    return np.asarray(moments[0] + moments[1] * rows)
