"""Fit an `ErrorField` to the products of pairs of held-out residuals, by forward selection."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._model.error_field import MOST_INTERPOLATED, ErrorField, correlation_at
from .._types import Floats, Ints, Shape

# In a sorted list, a residual is paired with those that follow it by these many places.
_OFFSETS = (1, 2, 4, 8, 16, 32, 64)
# Each ordering and offset gives at most this many pairs, and this many classes of lags are kept.
_MOST_PAIRS, _MOST_CLASSES = 10_000, 1000
_MOST_COMPONENTS, _STANDARD_ERRORS = 6, 3.0
# One residual must not decide a correlation, so each is cut to this many deviations.
_LARGEST_RESIDUAL = 4.0
# Up to this many ordered axes each get a spacing of their own. More of them share one.
_MOST_FREE_AXES = 3


def _pairs(idx: Ints, folds: Ints, gaps: Ints) -> Iterator[Ints]:
    """Yield positions of pairs, (2, m), from one fold: in a fibre, in a slice, or in a gap.

    The cells `idx`, (n, N), must be in random order.
    """
    # Any random combination of indices tells fibres apart.
    terms = idx * np.random.default_rng(0).integers(2**62, size=idx.shape[1])
    combined, orderings = terms.sum(axis=1) + folds, list[tuple[Ints, Ints, Shape]]()
    orderings.append((gaps, np.argsort(gaps, kind="stable"), _OFFSETS[:4]))
    for along, term in zip(idx.T, terms.T, strict=True):
        fibres, slices = combined - term, term + folds
        orderings.append((fibres, np.lexsort([along, fibres]), _OFFSETS))
        orderings.append((slices, np.argsort(slices, kind="stable"), _OFFSETS[:1]))
    for groups, order, offsets in orderings:
        in_order = groups[order]
        for offset in offsets:
            firsts = np.flatnonzero(in_order[offset:] == in_order[:-offset])
            firsts = firsts[:: 1 + len(firsts) // _MOST_PAIRS]
            yield order[[firsts, firsts + offset]] if len(firsts) else np.zeros((2, 0), np.int64)


def _spacings(shape: Shape, ordered: Shape) -> Floats:
    """Return the spacings of the fields to choose from, (c, N)."""
    ratio = 2.0 if len(ordered) < _MOST_FREE_AXES else 3.0

    def lengths(size: int) -> list[float]:
        finite = 1.5 * ratio ** np.arange(9)
        return [0.0, *finite[finite < size], np.inf]

    along = (
        [*itertools.product(*(lengths(shape[axis]) for axis in ordered))]
        if len(ordered) <= _MOST_FREE_AXES
        else [(length,) * len(ordered) for length in lengths(max(shape))]
    )
    others = [axis for axis in range(len(shape)) if axis not in ordered]
    # An error may be shared along none or one of the other axes, or along all but one or all.
    few = np.vstack([np.zeros(len(others), bool), np.eye(len(others), dtype=bool)])
    shared = [*dict.fromkeys(map(tuple, np.where(np.vstack([few, ~few]), np.inf, 0.0)))]
    spacings = np.array([(*first, *second) for first in along for second in shared])
    return spacings[spacings.any(axis=1)][:, np.argsort([*ordered, *others])]


def fit_error_field(
    residuals: Floats, idx: Ints, folds: Ints, gaps: Ints, shape: Shape, ordered: Shape
) -> ErrorField:
    """Return the field of the scaled `residuals` at the cells `idx`, (n, N), in random order."""
    ordered = tuple(sorted({axis for axis in ordered if axis < len(shape)}))[:MOST_INTERPOLATED]
    first, second = np.hstack([*_pairs(idx, folds, gaps)])
    if not len(first) or not residuals.std():
        return ErrorField.white(len(shape))
    scores = (residuals / residuals.std()).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    scores /= np.sqrt(np.mean(scores**2))
    lags = np.abs(idx[first] - idx[second])
    lags = np.where(np.isin(np.arange(len(shape)), ordered), lags, lags > 0)
    grades = np.rint(2 * np.log2(lags + 1)).astype(np.int64)
    keys = grades @ np.random.default_rng(0).integers(2**62, size=len(shape))
    classes = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(classes)
    kept = np.argsort(-counts, kind="stable")[:_MOST_CLASSES]
    products, *mean_lags = (
        (np.bincount(classes, x) / counts)[kept] for x in (scores[first] * scores[second], *lags.T)
    )
    spacings, roots = _spacings(shape, ordered), np.sqrt(counts[kept])
    design = np.tile(roots, (len(spacings), 1))
    for axis_lags, along in zip(mean_lags, spacings.T, strict=True):
        distinct, places = np.unique(along, return_inverse=True)
        design *= correlation_at(axis_lags, distinct[:, None])[places]
    chosen, shares = _forward_selection(design, roots * products)
    return ErrorField.of(shares / max(shares.sum(), 1.0), spacings[chosen])


def _forward_selection(design: Floats, target: Floats) -> tuple[Ints, Floats]:
    """Return some rows of `design`, and their positive weights in a regression of `target`."""
    chosen: Ints = np.zeros(0, np.int64)
    weights: Floats = np.zeros(0)
    for _ in range(2 * _MOST_COMPONENTS):
        basis = np.linalg.qr(design[chosen].T)[0]
        unexplained = design - design @ basis @ basis.T
        lengths = np.linalg.norm(unexplained, axis=1) + 1e-3 * np.linalg.norm(design, axis=1)
        gains = unexplained @ target / (lengths + 1e-9)
        if len(chosen) == _MOST_COMPONENTS or gains.max() < _STANDARD_ERRORS:
            break
        chosen = np.append(chosen, gains.argmax())
        while (weights := np.linalg.lstsq(design[chosen].T, target, rcond=None)[0]).min(
            initial=0
        ) < 0:
            chosen = np.delete(chosen, weights.argmin())
    return chosen, weights
