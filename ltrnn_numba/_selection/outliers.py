"""Fit a model without the gross errors among its entries, and record which those were.

On a grid they are found before the fit, from their neighbours. Where cells have no neighbours, or
the fit is the ring term alone, they are found in the fit's own residuals, and it is repeated.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.cells import by_slice
from .._data.axes import Axes
from .._model.parts import Parts
from .._ring.entries import Entries
from .._robust.clusters import form_a_feature
from .._robust.contamination import Contamination, fit_mixture
from .._robust.gross_errors import PROOF, SUSPICION, gross_errors
from .._robust.shrinkage import TYPICAL
from .._robust.stencil import stencil_of
from .._robust.stuck_runs import stuck_entries
from .._task.problem import Problem
from .._task.request import REPLACE, Request
from .._types import Bools, Floats, Ints
from .ring_alone import FitResult

# The search on a grid takes at most this share of `max_time`.
_SEARCH_SHARE = 0.3
# The most fits that follow the first. They end once this share of the outliers changes.
_REFITS, _SETTLED = 4, 0.002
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
    thorough = request.outliers == REPLACE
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
    began, thorough = time.perf_counter(), request.outliers == REPLACE or request.terms is None
    first = result, wrong = fit_without(suspects), suspects
    seconds, rows = time.perf_counter() - began, np.flatnonzero(judged)
    if len(rows) < _FEWEST or result.parts.report.status in ("interrupted", "callback"):
        return first
    sample = rows[:: 1 + len(rows) // _SAMPLE]
    if not (
        thorough or suspects.any() or SUSPICION.is_met_by(_judge(result.parts, given, sample)[0])
    ):
        return first
    for refit in range(_REFITS + 1):
        mixture, gross = _judge(result.parts, given, rows)
        flagged = np.zeros(len(given), bool)
        flagged[rows] = gross
        if form_a_feature(given, flagged):
            return first
        out_of_time = time.perf_counter() + seconds > request.deadline(started)
        settled = np.count_nonzero(flagged & ~wrong) <= _SETTLED * np.count_nonzero(wrong)
        if settled or out_of_time or refit == _REFITS or mixture.evidence < SUSPICION.evidence:
            break
        # The first residuals are blurred by the errors, so those are judged again each time.
        result = fit_without(wrong := flagged | suspects)
        if result.parts.report.status == "interrupted":
            return result, wrong
    return (result, wrong) if PROOF[thorough].is_met_by(mixture) else first


def _judge(parts: Parts, given: Entries, rows: Ints) -> tuple[Contamination, Bools]:
    """Return the mixture of the residuals at these `rows`, and which of them are errors."""
    idx, values = given.idx[rows], given.target[rows]
    residuals, ranges = values - parts.at(idx), _ranges(parts, idx, values)
    roots = 1.0 if given.weights is None else given.error_factors(rows)
    if parts.has_intervals:
        # Held-out errors set the scale, since a fit is closer to the entries that it has seen.
        low, high = parts.interval(idx, 0.5)
        deviations = _DEVIATION * np.maximum(high - low, np.median(high - low)) / 2
    else:
        deviations = np.full(len(rows), _DEVIATION * np.median(np.abs(residuals * roots)))
    deviations = np.maximum(deviations / roots, 1e-6 * ranges)
    scores, densities = residuals / deviations, deviations / ranges
    mixture = fit_mixture(scores, densities, least_scale=0.7)
    return mixture, mixture.log_odds(scores, densities) > 0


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
