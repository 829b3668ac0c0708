"""Fit the terms through codings, and judge the result on the caller's own cells."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.cells import sortable
from .._covariance.smoothing import Smoothing
from .._entries.entries import Entries
from .._model.by_kind import ByKind
from .._model.codings import Coding, Tensor
from .._model.parts import Parts
from .._model.scale import Transform
from .._task.problem import Problem
from .._task.request import AUTO, Context, FoldResiduals, Request
from .._types import Floats, Ints
from .assessment import assess
from .clock import Clock
from .fit import by_fold, fit_terms
from .holdout import Fold, hold_out
from .plain import Outcome
from .recoding import Stage
from .validation import Validation


def fit_through(
    stages: list[Stage],
    problem: Problem,
    given: Entries,
    request: Request,
    started: float,
    context: Context,
) -> Outcome:
    """Fit the last of the `stages`. Folds come from the `problem` of the `given` entries."""
    entries, inside = stages[-1][1:3]
    request, inner, folds = _for_shape(request, given, entries), problem, list[Fold]()
    if entries is not given or request != problem.task.request:
        inner = Problem(entries, request, inside)
    drawn = _carried(hold_out(problem, context.folds), problem, stages, inner, folds)
    core, tried = fit_terms([entries], request, started, inside, inner, drawn)
    parts, first = core.through(*(own.coding for own in stages)), stages[0].coding
    # The estimators' residuals are the caller's, unless a kind works on them further.
    judged = isinstance(first, ByKind) and any(own.width or own.whole for own in first.kinds)
    if judged and first.recodes:  # type: ignore[attr-defined]
        parts = parts._replace(doubt=None, report=parts.report._replace(held_out_error=None))
    if problem.gridded:  # The steps of a meter may show no order, but it has one.
        parts = parts._replace(account=parts.account._replace(ordered=problem.ordered))
    if not tried:
        return Outcome(parts, [])
    validation, fills = _replayed(parts, entries, problem, folds, tried)
    idx, truth = (
        problem.entries.idx[validation.held_out],
        problem.entries.target[validation.held_out],
    )
    residuals = first.misses(idx, fills, truth) if isinstance(first, ByKind) else fills - truth
    residuals /= problem.error_scales[validation.held_out]
    if judged and isinstance(first, ByKind):
        parts = _assessed(parts, first, validation, residuals, fills)
    return Outcome(parts, by_fold(validation, residuals))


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
    """Return `request` without what was chosen for another shape."""
    terms = request.terms and AUTO
    return replace(
        request, terms=terms, smooth=AUTO, reshape=AUTO, d=None, warm_start=None, learned=None
    )


def _carried(
    folds: Iterator[Fold], outer: Problem, stages: list[Stage], inner: Problem, used: list[Fold]
) -> Iterator[Fold]:
    """Yield what each of the outer `folds` holds out inside the `stages`, and note it as `used`."""
    positions = np.flatnonzero(outer.kept)
    for fold in folds:
        gaps = np.full(len(outer.kept), -1)
        gaps[positions[fold.entries]] = fold.gaps
        for sources in (own.sources for own in stages if own.sources is not None):
            gaps = gaps[sources].max(axis=0)
        gaps = gaps[inner.kept]
        if 0 < len(held := np.flatnonzero(gaps >= 0)) < len(gaps):
            used.append(fold)
            yield Fold(held, gaps[held])


class _Unseen(NamedTuple):
    """The `final` tensor, but with these `values` at the cells `idx` that one fold held out."""

    final: Parts
    idx: Ints
    values: Floats
    codings: Sequence[Coding]

    def at(self, idx: Ints) -> Floats:
        if self.codings:
            inner: Tensor = self._replace(codings=self.codings[1:])  # type: ignore[assignment]
            return self.codings[0].at(inner, idx)
        ours, theirs = (sortable(own, self.final.shape) for own in (self.idx, idx))
        places = np.searchsorted(ours, theirs).clip(max=len(ours) - 1)
        out, seen = self.values[places], ours[places] != theirs
        out[seen] = self.final.at(idx[seen])
        return out


def _replayed(
    parts: Parts, inner: Entries, problem: Problem, folds: list[Fold], tried: list[FoldResiduals]
) -> tuple[Validation, Floats]:
    """Return a validation on the outer `folds`, and the fills that the fits without each gave."""
    core, keys, fills = parts._replace(codings=()), sortable(inner.idx, inner.shape), []
    for fold, own in zip(folds, tried, strict=False):
        idx = problem.entries.idx[fold.entries]
        truth = inner.target[np.searchsorted(keys, sortable(own.idx, inner.shape))]
        first, *others = parts.codings
        codings = [first.without(idx), *(coding.without(idx[:0]) for coding in others)]
        fills.append(_Unseen(core, own.idx, truth + own.residuals, codings).at(idx))
    validation = Validation(problem, Clock(0.0, math.inf), folds[0])
    validation.enter_baselines()
    for fold in folds[1 : len(tried)]:
        validation.add([fold])
    return validation, np.concatenate(fills)


def _assessed(
    parts: Parts, coding: ByKind, validation: Validation, residuals: Floats, fills: Floats
) -> Parts:
    scale = validation.problem.scaled(Transform.NONE)[0].unbounded()
    parts = assess(parts, validation, residuals, scale, fills)
    if not all(own.ordinal for own in coding.kinds):  # No simple fill is meant for those.
        parts = parts._replace(account=parts.account._replace(simple=None))
    coding = replace(coding, scale=scale, doubt=parts.doubt)
    return parts._replace(doubt=None, codings=(coding, *parts.codings[1:]))
