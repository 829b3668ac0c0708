"""Find gross errors in a fit's own residuals, and repeat the fit without them."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._model.parts import Parts
from .._ring.entries import Entries
from .._robust.clusters import form_a_feature
from .._robust.contamination import GROSS, Contamination, fit_mixture
from .._robust.gross_errors import PROOF, SUSPICION, Standard
from .._task.request import REPLACE, Request
from .._types import Bools, Floats, Ints
from .ring_alone import FitResult, fit_ring_alone

# The most fits that follow the first. They end once the new outliers have this share of the squared
# residuals, and this share of the old ones is cleared.
_REFITS, _SETTLED = 4, 0.03
# Unless a search was asked for, a sample of the residuals must show this much, and its errors be
# this many times the values' spread.
_WORTH_A_FIT, _SPREADS = Standard(50.0, 0.5), 2.0
# Then the fit without the outliers must have at most this share of the first one's held-out error.
_CLOSER = 0.8
# A fit interpolates if its residuals are under this share of the held-out ones.
_INTERPOLATES, _FOLDS = 0.1, 5
# No fit is trusted to within less than this share of the values' range.
_RESOLUTION = 1e-6
# Residuals are first checked on this many entries. With fewer than the second figure, never.
_SAMPLE, _FEWEST = 10_000, 100
# A normal deviation over the half-width of its central half.
_DEVIATION = 1.4826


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
        if not _shows_errors(result.parts, given, rows[:: 1 + len(rows) // _SAMPLE]):
            return first
    improving = False
    for refit in range(_REFITS + 1):
        mixture, gross, scores = _judge(result.parts, given, rows)
        # A fit that passes through an entry leaves it no residual. The ring term may do so with an
        # atom of its own, and is cheap enough to be cross-validated.
        interpolates = not refit if alone else mixture.scale < _INTERPOLATES
        if thorough and interpolates and has_time_for(_FOLDS + 1):
            unseen = _cross_predictions(given, wrong, request, started)[rows]
            mixture, *verdict = _judge(result.parts, given, rows, unseen)
            # A blend is the better judge of the entries that it has not seen.
            by_blend = wrong[rows] & (not alone)
            gross = np.where(by_blend, gross, verdict[0])
            scores = np.where(by_blend, scores, verdict[1])
        # A suspect is cleared by a small residual.
        flagged = suspects.copy()
        flagged[rows] = gross | (suspects[rows] & (np.abs(scores) > GROSS))
        if form_a_feature(given, flagged & ~suspects):
            return first
        squares, cleared = scores**2 * ~wrong[rows], np.count_nonzero(wrong & ~flagged)
        settled = (
            squares[gross].sum() <= _SETTLED * squares.sum() and cleared <= _SETTLED * wrong.sum()
        )
        if settled or refit == _REFITS or not (SUSPICION.is_met_by(mixture) and has_time_for(1)):
            break
        if improving and request.outliers == REPLACE and refit < _REFITS - 1:
            # A closer fit might pass through a doubtful entry. It can clear one that is left out.
            flagged[rows] |= np.abs(scores) > GROSS
        previous, result = result, fit_without(wrong := flagged)
        if result.parts.report.status == "interrupted":
            return result, wrong
        improving = _is_closer(result, previous)
        if not (thorough or _is_closer(result, first[0])):
            return first
    return (result, wrong) if PROOF[thorough].is_met_by(mixture) else first


def _is_closer(fit: FitResult, other: FitResult) -> bool:
    after, before = (x.parts.report.held_out_error for x in (fit, other))
    return bool(before and after is not None and after < _CLOSER * before)


def _shows_errors(parts: Parts, given: Entries, rows: Ints) -> bool:
    """Return whether the residuals at these `rows` are worth another fit."""
    mixture, gross, _ = _judge(parts, given, rows)
    if not _WORTH_A_FIT.is_met_by(mixture):
        return False
    # Right values that a model merely cannot predict miss it by no more than their own spread.
    values, wrong = given.target[rows], rows[gross]
    errors = given.target[wrong] - parts.at(given.idx[wrong])
    return bool(
        np.median(np.abs(errors)) > _SPREADS * np.median(np.abs(values - np.median(values)))
    )


def _cross_predictions(given: Entries, wrong: Bools, request: Request, started: float) -> Floats:
    """Return each entry as a ring term predicts it that has seen neither it nor the `wrong`."""
    if request.terms is not None or request.kinds is not None:
        request = Request(center=True, seed=request.seed, max_time=request.max_time)
    request = replace(request, callback=None, progress=False, bounds=None, warm_start=None)
    folds = np.random.default_rng(request.seed).permutation(len(given)) % _FOLDS
    predictions = np.empty(len(given))
    for fold in range(_FOLDS):
        parts = fit_ring_alone([given.take(~wrong & (folds != fold))], request, started).parts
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
        # An outlier makes the posterior draws differ at its own cell, which must not excuse it.
        calibration = parts.calibration and parts.calibration.by_residuals_alone()
        low, high = parts._replace(calibration=calibration).interval(idx, 0.5)
        deviations = _DEVIATION * np.maximum(high - low, np.median(high - low)) / 2
    else:
        deviations = np.full(len(rows), _DEVIATION * np.median(np.abs(residuals * roots)))
    deviations = np.maximum(deviations / roots, _RESOLUTION * ranges)
    scores, densities = residuals / deviations, deviations / ranges
    mixture = fit_mixture(scores, densities)
    gross = (mixture.log_odds(scores, densities) > 0) & (
        np.abs(scores) > GROSS * max(mixture.scale, 1)
    )
    # A close fit makes ordinary residuals stand out. At least half have to be gross.
    separation = mixture.separation * min(2 * gross.mean() / mixture.share, 1.0)
    return _Verdict(mixture._replace(separation=separation), gross, scores)


def _ranges(parts: Parts, idx: Ints, values: Floats) -> Floats:
    """Return the range of the `values`, within each slice if those are in different units."""
    axis = None if parts.codings else parts.scale.axis
    ranges = np.full(len(values), np.ptp(values) or 1.0)
    for rows in filter(len, () if axis is None else by_slice(idx[:, axis], parts.shape[axis])):
        ranges[rows] = np.ptp(values[rows]) or 1.0
    return ranges
