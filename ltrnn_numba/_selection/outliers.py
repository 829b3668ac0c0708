"""Fit a model without the gross errors among its entries, and record which those were.

On a grid they are found before the fit, from their neighbours. Where cells have no neighbours, or
the fit is the ring term alone, they are found in the fit's own residuals, and it is repeated.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._data.axes import Axes
from .._model.parts import Parts
from .._ring.entries import Entries
from .._robust.clusters import form_a_feature
from .._robust.contamination import GROSS, Contamination, fit_mixture
from .._robust.gross_errors import PROOF, SUSPICION, Standard, gross_errors
from .._robust.shrinkage import TYPICAL
from .._robust.stencil import stencil_of
from .._robust.stuck_runs import stuck_entries
from .._task.problem import Problem
from .._task.request import REPLACE, Request
from .._types import Bools, Floats, Ints
from .ring_alone import FitResult

# The search on a grid takes at most this share of `max_time`.
_SEARCH_SHARE = 0.3
# The most fits that follow the first. They end once the new outliers have this share of the squared
# residuals, and this share of the old ones is cleared.
_REFITS, _SETTLED = 4, 0.03
# Unless a search was asked for, a sample of the residuals must show this much.
_WORTH_A_FIT = Standard(50.0, 0.6)
_FOLDS = 5
# No fit is trusted to within less than this share of the values' range.
_RESOLUTION = 1e-6
# Residuals are first checked on this many entries. With fewer than the second figure, never.
_SAMPLE, _FEWEST = 10_000, 100
# A normal deviation over the half-width of its central half.
_DEVIATION = 1.4826
# A summary names this many columns.
_NAMED = 20
# The search keeps about this many bytes for each cell of a grid.
_BYTES_PER_CELL = 300


def outliers_on_grid(problem: Problem, judged: Bools, started: float) -> tuple[Bools, bool]:
    """Return which of the given entries are wrong, and whether they have neighbours to show that.

    Only those that are `judged` can be, besides the problem's own spikes.
    """
    task, wrong = problem.task, ~problem.kept
    if task.bytes_per_cell < _BYTES_PER_CELL or task.independent_rows or not judged.any():
        return wrong, task.independent_rows
    stencil, judged, request = stencil_of(task), judged[problem.kept], task.request
    stuck = stuck_entries(task, stencil) & judged
    timed = replace(task, deadline=started + _SEARCH_SHARE * (request.max_time or math.inf))
    vars(timed)["grid"] = task.grid  # It is as large as the array.
    # A small weight already says that a value may be far off.
    weights = task.entries.relative_weights
    imprecise = np.zeros(len(judged), bool) if weights is None else weights < TYPICAL
    thorough = request.outliers == REPLACE or request.terms is None
    wrong[problem.kept] = stuck | gross_errors(timed, stencil, judged, stuck | imprecise, thorough)
    return wrong, bool(stencil.ordered) or (problem.mixed is not None and len(task.shape) == 2)


def refitted_without_outliers(
    fit_without: Callable[[Bools], FitResult],
    given: Entries,
    judged: Bools,
    suspects: Bools,
    request: Request,
    started: float,
) -> tuple[FitResult, Bools]:
    """Fit without the `suspects`, and then without those whose residuals are gross, in turn.

    Return the last fit and what it left out; or the first, if the residuals prove no errors.
    """
    began, alone = time.perf_counter(), request.terms is None
    first = result, wrong = fit_without(suspects), suspects
    seconds, rows = time.perf_counter() - began, np.flatnonzero(judged)
    if len(rows) < _FEWEST or result.parts.report.status in ("interrupted", "callback"):
        return first

    def has_time_for(fits: int) -> bool:
        return time.perf_counter() + fits * seconds < request.deadline(started)

    if not (thorough := alone or request.outliers == REPLACE) and not suspects.any():
        sample = rows[:: 1 + len(rows) // _SAMPLE]
        if not _WORTH_A_FIT.is_met_by(_judge(result.parts, given, sample).mixture):
            return first
    # The ring term can fit a lone error with an atom of its own, and then leaves no residual.
    unseen = None
    if alone and has_time_for(_FOLDS + 1):
        unseen = _cross_predictions(fit_without, given, suspects, request.seed)[rows]
    for refit in range(_REFITS + 1):
        mixture, gross, scores = _judge(result.parts, given, rows, None if refit else unseen)
        # A suspect is cleared by a small residual, unless the fit is the weaker judge.
        flagged = suspects.copy()
        flagged[rows] = gross | (suspects[rows] & (alone | (np.abs(scores) > GROSS)))
        if form_a_feature(given, flagged & ~suspects):
            return first
        squares, cleared = scores**2 * ~wrong[rows], np.count_nonzero(wrong & ~flagged)
        settled = (
            squares[gross].sum() <= _SETTLED * squares.sum() and cleared <= _SETTLED * wrong.sum()
        )
        if settled or refit == _REFITS or not (SUSPICION.is_met_by(mixture) and has_time_for(1)):
            break
        result = fit_without(wrong := flagged)
        if result.parts.report.status == "interrupted":
            return result, wrong
    return (result, wrong) if PROOF[thorough].is_met_by(mixture) else first


def _cross_predictions(
    fit_without: Callable[[Bools], FitResult], given: Entries, suspects: Bools, seed: int | None
) -> Floats:
    """Return each entry as it is predicted by a fit that has not seen it."""
    folds = np.random.default_rng(seed).permutation(len(given)) % _FOLDS
    predictions = np.empty(len(given))
    for fold in range(_FOLDS):
        parts = fit_without(suspects | (folds == fold)).parts
        if parts.report.status == "interrupted":
            raise KeyboardInterrupt
        predictions[folds == fold] = parts.at(given.idx[folds == fold])
    return predictions


class _Verdict(NamedTuple):
    """The `mixture` of some residuals, which of them are `gross` errors, and their `scores`."""

    mixture: Contamination
    gross: Bools
    scores: Floats


def _judge(parts: Parts, given: Entries, rows: Ints, predictions: Floats | None = None) -> _Verdict:
    """Judge the entries at these `rows` by the model's values, or by other `predictions`."""
    idx, values, roots = given.idx[rows], given.target[rows], given.error_factors(rows)
    residuals = values - (parts.at(idx) if predictions is None else predictions)
    ranges = _ranges(parts, idx, values)
    if parts.has_intervals and predictions is None:
        # Held-out errors set the scale, since a fit is closer to the entries that it has seen.
        low, high = parts.interval(idx, 0.5)
        deviations = _DEVIATION * np.maximum(high - low, np.median(high - low)) / 2
    else:
        deviations = np.full(len(rows), _DEVIATION * np.median(np.abs(residuals * roots)))
    deviations = np.maximum(deviations / roots, _RESOLUTION * ranges)
    scores, densities = residuals / deviations, deviations / ranges
    mixture = fit_mixture(scores, densities)
    gross = (mixture.log_odds(scores, densities) > 0) & (np.abs(scores) > GROSS)
    # A close fit makes ordinary residuals stand out. Only the gross ones count as separated.
    separation = min(mixture.separation, gross.mean() / mixture.share)
    return _Verdict(mixture._replace(separation=separation), gross, scores)


def _ranges(parts: Parts, idx: Ints, values: Floats) -> Floats:
    """Return the range of the `values`, within each slice if those are in different units."""
    axis = None if parts.codings else parts.scale.axis
    ranges = np.full(len(values), np.ptp(values) or 1.0)
    for rows in filter(len, () if axis is None else by_slice(idx[:, axis], parts.shape[axis])):
        ranges[rows] = np.ptp(values[rows]) or 1.0
    return ranges


def with_outliers(parts: Parts, cells: Ints, axes: Axes, columns: int | None, mode: str) -> Parts:
    """Return `parts` with the `cells`, (n, N), that were left out, counted along any `columns`."""
    if not len(cells):
        return parts
    text = f"{len(cells):,} " + ("value was" if len(cells) == 1 else "values were")
    text += " judged wrong, and " + ("replaced" if mode == REPLACE else "left out of the fit")
    if columns is not None:
        slices, counts = np.unique(cells[:, columns], return_counts=True)
        names = axes.headings if columns == axes.columns else ()
        by_count = sorted(zip((-counts).tolist(), slices.tolist(), strict=True))
        each = [f"{-n:,} in {names[k] if names else f'column {k}'}" for n, k in by_count]
        text += ": " + ", ".join(each[:_NAMED])
        text += f", and the rest in {len(each) - _NAMED} more" * (len(each) > _NAMED)
    return parts._replace(outliers=cells, facts=parts.facts._replace(outliers=text))
