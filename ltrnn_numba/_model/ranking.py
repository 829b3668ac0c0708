"""`Model.top`: the cells with the highest values, with some axes fixed."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.cells import by_slice, sortable
from .._base.checks import check_count
from .._types import Floats, Ints, Shape
from .by_kind import ByKind
from .cell_arguments import LabelledAxes, excluded_slices, fixed_slices, shown_cells
from .fibres import Fibres, along
from .labelled import UNKNOWN
from .parts import Parts
from .unknown_labels import values_at

_CELLS_AT_ONCE, _SCORES_AT_ONCE = 2**18, 2**21
# Scores that agree to this many digits of the values' deviation differ only by the solver's error.
_DIGITS = 3
# A shortlist by single precision has this many cells to spare.
_SPARE = 6
# Several open axes with more cells than this are searched, from a random sample, by a beam of at
# least this width.
_MOST_ENUMERATED, _BEAM = 2**22, 32


def top(parts: Parts, axes: LabelledAxes, fixed: Any, k: Any, exclude: Any) -> tuple[Any, Floats]:
    """See `Model.top`. The model has these labelled `axes`, if any."""
    k, shape = check_count(k, "k"), parts.shape
    if parts.is_complex:
        raise TypeError("top needs real values, and this model's are complex")
    slices = fixed_slices(fixed, axes, shape)
    open_axes = tuple(axis for axis in range(len(shape)) if axis not in slices)
    lists = [x for x in slices.values() if x.ndim]
    cells = np.zeros((len(lists[0]) if lists else 1, len(shape)), np.int64)
    for axis, fixed_at in slices.items():
        cells[:, axis] = fixed_at
    k = min(k, math.prod(shape[axis] for axis in open_axes))
    excluded = [np.zeros((0, len(open_axes)), np.int64)] * len(cells)
    if exclude is not None:
        excluded = _by_row(
            excluded_slices(exclude, axes, shape, open_axes), cells, shape, open_axes
        )
    best, values = np.full((len(cells), k, len(shape)), UNKNOWN), np.full((len(cells), k), np.nan)
    if lists and len(open_axes) == 1 and _keeps_order(parts, open_axes[0]):
        _by_shortlist(parts, cells, open_axes[0], excluded, best, values)
    for row in np.flatnonzero(np.isnan(values[:, 0])).tolist():
        found, found_values = _best_in(parts, cells[row], open_axes, excluded[row], k)
        best[row, : len(found)], values[row, : len(found)] = found, found_values
    if not lists:
        count = np.count_nonzero(best[0, :, open_axes[0]] != UNKNOWN)
        best, values = best[0, :count], values[0, :count]
    return _shown(best, axes, open_axes, fixed), values


def _shown(best: Ints, axes: LabelledAxes, open_axes: Shape, fixed: Any) -> Any:
    """Return the slices of the one open axis, or else whole cells, by any labels."""
    if len(open_axes) == 1:
        slices = best[..., open_axes[0]]
        labels: Any = [*axes.values()][open_axes[0]].labels[slices] if axes else slices
        if axes and (slices == UNKNOWN).any():
            labels = labels.astype(object)
            labels[slices == UNKNOWN] = None
        return labels
    if axes and ((best == UNKNOWN) & (best[..., open_axes[:1]] != UNKNOWN)).any():
        raise ValueError(
            f"with several axes open, fixed needs labels that the model has, got {fixed!r:.80}"
        )
    if axes and best.ndim > 2:
        return [shown_cells(row[row[:, open_axes[0]] != UNKNOWN], axes) for row in best]
    return shown_cells(best, axes)


def _by_row(slices: dict[int, Ints], cells: Ints, shape: Shape, open_axes: Shape) -> list[Ints]:
    """Return, for each of the fixed `cells`, the open indices of the excluded cells that match."""
    excluded = np.column_stack([slices[axis] for axis in open_axes])
    known = (excluded != UNKNOWN).all(axis=1)
    if not (named := [axis for axis in slices if axis not in open_axes]) or not len(cells):
        return [excluded[known]] * len(cells)
    sizes = tuple(shape[axis] + 1 for axis in named)  # Unknown labels count as one more.
    wanted, keys = (
        sortable(x - UNKNOWN, sizes)
        for x in (cells[:, named], np.column_stack([slices[axis] for axis in named]))
    )
    distinct, rows = np.unique(wanted, return_inverse=True)
    places = np.searchsorted(distinct, keys).clip(max=len(distinct) - 1)
    groups = by_slice(
        np.where(known & (distinct[places] == keys), places, len(distinct)), len(distinct) + 1
    )
    return [excluded[groups[row]] for row in rows.tolist()]


def _best_in(
    parts: Parts, cell: Ints, open_axes: Shape, excluded: Ints, k: int
) -> tuple[Ints, Floats]:
    """Return the `k` best cells that differ from `cell` along `open_axes`, and their values."""
    sizes = tuple(parts.shape[axis] for axis in open_axes)
    best, values = np.zeros((0, len(cell)), np.int64), np.zeros(0)
    searched = len(sizes) > 1 and math.prod(sizes) > _MOST_ENUMERATED
    width, seen = max(k, _BEAM) if searched else k, sortable(excluded, sizes)

    def candidates() -> Iterator[Ints]:
        if not searched:
            for start in range(0, math.prod(sizes), _CELLS_AT_ONCE):
                numbers = np.arange(start, min(start + _CELLS_AT_ONCE, math.prod(sizes)))
                yield np.column_stack(np.unravel_index(numbers, sizes))
            return
        yield np.random.default_rng(0).integers(sizes, size=(_CELLS_AT_ONCE, len(sizes)))
        before = best[:0]
        while not np.array_equal(before, best):
            before = best
            for axis, size in enumerate(sizes):
                for beam in np.array_split(
                    best[:, open_axes], 1 + len(best) * size // _CELLS_AT_ONCE
                ):
                    yield along(beam, axis, np.arange(size)).reshape(-1, len(sizes))

    for indices in candidates():
        keys, firsts = np.unique(sortable(indices, sizes), return_index=True)
        fresh = ~np.isin(keys, seen) & ~np.isin(keys, sortable(best[:, open_axes], sizes))
        idx = np.tile(cell, (int(fresh.sum()), 1))
        idx[:, open_axes] = indices[firsts[fresh]]
        best, values = np.vstack([best, idx]), np.append(values, values_at(parts, idx))
        best, values = best[values == values], values[values == values]  # A column may be empty.
        _check_not_constant(parts, values)
        if len(values) > width:
            kept = values >= np.partition(values, -width)[-width]
            best, values = best[kept], values[kept]
        order = _ranked(parts, best[None], values[None], open_axes)[0][0, :width]
        best, values = best[order], values[order]
    return best[:k], values[:k]


def _keeps_order(parts: Parts, axis: int) -> bool:
    """Return whether the values along `axis` rise with the sum of the terms."""
    scaled_apart = (
        parts.scale.slices is not None
        and parts.scale.axis == axis
        and len(parts.scale.slices.centre) > 1
    )
    return not scaled_apart and all(
        isinstance(coding, ByKind)
        and coding.axis != axis
        and not any(
            x.width or x.whole or getattr(x, "closed", None) is not None for x in coding.kinds
        )
        for coding in parts.codings
    )


def _by_shortlist(
    parts: Parts, cells: Ints, axis: int, excluded: list[Ints], best: Ints, values: Floats
) -> None:
    """Set the rows of `best` and `values` that a shortlist decides. The others stay as they are."""
    size, k, known = (
        parts.shape[axis],
        values.shape[1],
        np.flatnonzero((cells != UNKNOWN).all(axis=1)),
    )
    if not len(known) or size > _SCORES_AT_ONCE:
        return
    fibres, length = Fibres(parts, axis), min(k + _SPARE, size)
    for rows in np.array_split(known, -(-len(known) // (_SCORES_AT_ONCE // size))):
        scores = fibres.through(cells[rows])
        for row_scores, row in zip(scores, rows.tolist(), strict=True):
            row_scores[excluded[row][:, 0]] = -np.inf
        slices = np.sort(np.argpartition(scores, -length)[:, -length:])
        allowed, idx = (
            np.take_along_axis(scores, slices, 1) > -np.inf,
            along(cells[rows], axis, slices),
        )
        exact = np.where(
            allowed, parts.at(idx.reshape(-1, len(parts.shape))).reshape(slices.shape), -np.inf
        )
        _check_not_constant(parts, exact[allowed])
        order, ranks = _ranked(parts, idx, exact, (axis,))
        # If the k-th ties with the last, a cell outside the shortlist may win that tie.
        decided = (ranks[:, k - 1] < ranks[:, -1]) | (length == size)
        decided &= np.take_along_axis(allowed, order, 1)[:, k - 1]
        best[rows[decided]] = np.take_along_axis(idx, order[:, :k, None], 1)[decided]
        values[rows[decided]] = np.take_along_axis(exact, order[:, :k], 1)[decided]


def _check_not_constant(parts: Parts, values: Floats) -> None:
    """Raise if several `values` all equal the one value that every entry had."""
    exact = parts.report.held_out_error == 0 or not parts.report.objective
    if exact and len(values) > 1 and not np.ptp(values) and values[0] == parts.scale.offset:
        raise ValueError(
            "every value that the model was fitted to is the same, so no slice ranks above "
            "another. If the entries only say which cells are present, give each a 1"
        )


def _ranked(parts: Parts, idx: Ints, values: Floats, open_axes: Shape) -> tuple[Ints, Ints]:
    """Return the order of each row of the cells `idx`, (m, c, N), and their ranks in that order.

    Cells whose `values` a bound or rounding has made equal go by their value before that. If that
    ties too they share a rank, and go by their mean over the fixed axes.
    """
    unbounded, keys = _unbounded(parts), [-values]
    order, tied, ranks = _ties(keys)
    keys.insert(0, np.zeros(values.shape))
    if tied.any():
        keys[0][tied] = -np.round(values_at(unbounded, idx[tied]) / parts.scale.unit, _DIGITS)
        order, tied, ranks = _ties(keys)
    if tied.any():
        means = np.where(np.isin(np.arange(idx.shape[2]), open_axes), idx[tied], UNKNOWN)
        means, places = np.unique(means, axis=0, return_inverse=True)
        keys.insert(0, np.zeros(values.shape))
        keys[0][tied] = -values_at(unbounded, means)[places.ravel()]
        order = np.lexsort(keys)
    return order, ranks


def _ties(keys: list[Floats]) -> tuple[Ints, np.ndarray, Ints]:
    """Sort each row by `keys`, the last first. Return the order, which cells tie, and the ranks."""
    order = np.lexsort(keys)
    in_order = [np.take_along_axis(key, order, 1) for key in keys]
    repeats = np.zeros(order.shape, bool)
    repeats[:, 1:] = np.all([key[:, 1:] == key[:, :-1] for key in in_order], axis=0)
    tied = np.zeros(order.shape, bool)
    np.put_along_axis(tied, order, repeats | np.roll(repeats, -1, axis=1), 1)
    return order, tied, np.cumsum(~repeats, axis=1)


def _unbounded(parts: Parts) -> Parts:
    """Return `parts` without their bounds and their rounding."""
    codings = (x for x in parts.codings if not isinstance(x, ByKind) or x.recodes)
    return parts._replace(scale=parts.scale.unbounded(), codings=tuple(codings))
