"""Fit the terms to recoded entries, and assess the result on the caller's own cells."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.cells import sortable
from .._data.scale import Transform
from .._model.by_kind import ByKind
from .._model.codings import Coding, Tensor
from .._model.parts import Parts
from .._ring.entries import Entries
from .._ring.smoothing import Smoothing
from .._task.problem import Problem
from .._task.request import AUTO, Context, FoldResiduals, Request
from .._types import Floats, Ints
from .assessment import assess
from .clock import Clock
from .column_errors import column_facts
from .fit import by_fold, fit_terms
from .holdout import Fold, hold_out
from .recoding import Recoding
from .ring_alone import FitResult
from .validation import Validation


def fit_through(
    recodings: list[Recoding],
    problem: Problem,
    given: Entries,
    request: Request,
    started: float,
    context: Context,
) -> FitResult:
    """Fit the entries of the last of the `recodings`. The folds are drawn on the `given` ones."""
    entries, inside = recodings[-1][1:3]
    request, inner, folds = _for_shape(request, given, entries), problem, list[Fold]()
    inside = inside if entries is given else inside._replace(watch=None)
    if entries is not given or request != problem.task.request:
        inner = Problem(entries, request, inside)
    drawn = _inner_folds(hold_out(problem, context.folds), problem, recodings, inner, folds)
    core, fold_residuals = fit_terms([entries], request, started, inside, inner, drawn)
    parts, first = core.through(*(recoding.coding for recoding in recodings)), recodings[0].coding
    # The estimators' residuals are the caller's, unless a kind decodes their predictions.
    needs_assessment = isinstance(first, ByKind) and any(
        kind.width or kind.whole for kind in first.kinds
    )
    if needs_assessment and first.recodes:  # type: ignore[attr-defined]
        # The calibration of the channels serves for draws, which are decoded as the fills are.
        kept = parts.calibration if folds and fold_residuals else None
        parts = parts._replace(calibration=kept, report=parts.report._replace(held_out_error=None))
    if problem.gridded:  # A running total is ordered in time, even if its steps are uncorrelated.
        parts = parts._replace(facts=parts.facts._replace(ordered=problem.ordered))
    if not (folds and fold_residuals):
        return FitResult(parts, [])
    validation, fills = _decoded_folds(parts, entries, problem, folds, fold_residuals)
    idx = problem.entries.idx[validation.held_out]
    truth = problem.entries.target[validation.held_out]
    residuals = first.residuals(idx, fills, truth) if isinstance(first, ByKind) else fills - truth
    kinds, axis = (first.kinds, first.axis) if isinstance(first, ByKind) else ((), None)
    by_column = axis is not None or problem.columns is not None or any(x.discrete for x in kinds)
    columns = column_facts(validation, residuals, kinds, axis) if by_column else ()
    residuals /= problem.error_scales[validation.held_out]
    if needs_assessment and isinstance(first, ByKind):
        parts = _assessed(parts, first, validation, residuals, fills)
    parts = parts._replace(facts=parts.facts._replace(columns=columns))
    return FitResult(parts, by_fold(validation, residuals))


def _for_shape(request: Request, given: Entries, inner: Entries) -> Request:
    """Return `request` as it applies to the `inner` entries."""
    if isinstance(request.terms, dict) or request.warm_start is not None:
        if request.chosen_shape(given.shape) not in (None, inner.shape):
            return reopened(request)
    smooth = request.smooth
    if isinstance(smooth, Smoothing) and len(smooth) == len(given.shape) < len(inner.shape):
        return replace(request, smooth=Smoothing((*smooth, 0), **vars(smooth)))
    return request


def reopened(request: Request) -> Request:
    """Return `request` without the settings that were chosen for another shape."""
    terms = request.terms and AUTO
    return replace(
        request, terms=terms, smooth=AUTO, reshape=AUTO, d=None, warm_start=None, learned=None
    )


def _inner_folds(
    folds: Iterator[Fold],
    outer: Problem,
    recodings: list[Recoding],
    inner: Problem,
    used: list[Fold],
) -> Iterator[Fold]:
    """Yield each of the outer `folds` as one of the `inner` entries, and append it to `used`."""
    positions = np.flatnonzero(outer.kept)
    for fold in folds:
        gaps = np.full(len(outer.kept), -1)
        gaps[positions[fold.entries]] = fold.gaps
        for sources in (recoding.sources for recoding in recodings if recoding.sources is not None):
            gaps = gaps[sources].max(axis=0)
        gaps = gaps[inner.kept]
        if 0 < len(held := np.flatnonzero(gaps >= 0)) < len(gaps):
            used.append(fold)
            yield Fold(held, gaps[held])


class _OutOfFoldTensor(NamedTuple):
    """The `final` tensor, but with these `values` at the cells `idx` that one fold held out."""

    final: Parts
    idx: Ints
    values: Floats
    codings: Sequence[Coding]

    def at(self, idx: Ints) -> Floats:
        if self.codings:
            inner: Tensor = self._replace(codings=self.codings[1:])  # type: ignore[assignment]
            return self.codings[0].at(inner, idx)
        held_keys, keys = (sortable(cells, self.final.shape) for cells in (self.idx, idx))
        places = np.searchsorted(held_keys, keys).clip(max=len(held_keys) - 1)
        out, not_held = self.values[places], held_keys[places] != keys
        out[not_held] = self.final.at(idx[not_held])
        return out


def _decoded_folds(
    parts: Parts,
    inner: Entries,
    problem: Problem,
    folds: list[Fold],
    fold_residuals: list[FoldResiduals],
) -> tuple[Validation, Floats]:
    """Return a validation on the outer `folds`, and the decoded out-of-fold predictions."""
    core, keys, fills = parts._replace(codings=()), sortable(inner.idx, inner.shape), []
    for fold, tried in zip(folds, fold_residuals, strict=False):
        idx = problem.entries.idx[fold.entries]
        truth = inner.target[np.searchsorted(keys, sortable(tried.idx, inner.shape))]
        first, *others = parts.codings
        codings = [first.without(idx), *(coding.without(idx[:0]) for coding in others)]
        fills.append(_OutOfFoldTensor(core, tried.idx, truth + tried.residuals, codings).at(idx))
    validation = Validation(problem, Clock(0.0, math.inf), folds[0])
    validation.enter_baselines()
    for fold in folds[1 : len(fold_residuals)]:
        validation.add([fold])
    return validation, np.concatenate(fills)


def _assessed(
    parts: Parts, coding: ByKind, validation: Validation, residuals: Floats, fills: Floats
) -> Parts:
    scale = validation.problem.scaled(Transform.NONE)[0].unbounded()
    of_channels, parts = parts.calibration, assess(parts, validation, residuals, scale, fills)
    # Simple fills do not apply to classes or angles.
    if not all(kind.ordinal for kind in coding.kinds):
        parts = parts._replace(facts=parts.facts._replace(simple=None))
    coding = replace(coding, scale=scale, calibration=parts.calibration)
    return parts._replace(calibration=of_channels, codings=(coding, *parts.codings[1:]))
