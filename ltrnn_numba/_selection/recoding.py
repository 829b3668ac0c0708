"""Recode the caller's entries into those that the terms fit. A model's codings undo that."""

from typing import NamedTuple

import numpy as np

from .._base.cells import cells_of, sortable
from .._base.memory import require_memory
from .._model.by_kind import ByKind
from .._model.codings import Coding, Mirror, Subtensor
from .._ring.entries import Entries
from .._task.request import Context
from .._types import Floats, Ints, Shape
from .column_kinds import ObservedColumns

# A circular axis is extended past each end by this many slices, plus this share of its length.
_OVERLAP, _OVERLAP_SHARE = 8, 1 / 8
# Symmetry is first tested on a sample. It needs this many pairs that do not have the commonest
# value.
_SAMPLE, _FEWEST_PAIRS = 2000, 5
_ROUNDING = 1e-9
_BYTES_PER_ENTRY = 250


class Recoding(NamedTuple):
    """The inner `entries` and `context` of a `coding`.

    `sources`, (2, n), has the positions of the outer entries that each inner one reveals, so that a
    fold can hold them out together. It is None if the entries are the same.
    """

    coding: Coding
    entries: Entries
    context: Context
    sources: Ints | None = None


def _sorted(
    outer: Entries, shape: Shape, idx: Ints, values: Floats, sources: Ints
) -> tuple[Entries, Ints]:
    order = np.argsort(sortable(idx, shape), kind="stable")
    return outer.derived(shape, idx[order], values[order], sources[0, order]), sources[:, order]


def _without_keys(context: Context, axis: int, order: int) -> Context:
    """Return `context` for `order` axes, with nothing known of the slices of `axis`."""
    axes = (
        context.axes.changed(axis, order, coordinates=(), labels=None)
        if axis < order
        else context.axes
    )
    return context._replace(axes=axes)


def in_channels(coding: ByKind, columns: ObservedColumns, context: Context) -> Recoding:
    """Encode each column into the channels of its kind."""
    given, shape = columns.given, coding.inner
    if not coding.recodes:
        return Recoding(coding, given, context)
    count = int(coding.widths @ [len(column.values) for column in columns.columns])
    require_memory(_BYTES_PER_ENTRY * count, f"fitting {count:,} channels' values", "take a part")
    idx, values, sources = [], [], []
    for k, (kind, column) in enumerate(zip(coding.kinds, columns.columns, strict=True)):
        channels, encoded = kind.encode(column)
        positions = np.arange(len(given))[columns.rows[k]][encoded]
        idx.append(coding.channels(k, given.idx[positions[0]]))
        values.append(channels.ravel())
        sources.append(np.repeat(positions, channels.shape[1], axis=1))
    entries, tied = _sorted(
        given, shape, np.concatenate(idx), np.concatenate(values), np.hstack(sources)
    )
    where, axis = context.where, len(given.shape) if coding.axis is None else coding.axis
    if coding.folded:
        where, axis = None if where is None else np.tile(where, coding.widths[0]), axis - 1
    elif where is not None and coding.axis is not None:
        where = np.repeat(where, coding.widths, axis)
    elif where is not None:
        where = np.broadcast_to(where.reshape(*where.shape, *[1] * (len(shape) - axis)), shape)
    inner = _without_keys(context, axis, len(shape))
    # Channels on an axis of their own share a unit. The steps of totals may still differ in theirs.
    mixed = coding.axis is not None or (context.mixed if coding.kinds[0].ordinal else False)
    inner = inner._replace(
        axes=inner.axes.with_columns(coding.axis, len(shape)), where=where, mixed=mixed
    )
    return Recoding(coding, entries, inner, tied)


def wrapped(entries: Entries, context: Context) -> Recoding | None:
    """Extend a circular axis periodically past both ends, if a gap is near them."""
    if (axis := context.axes.circle) is None or not context.axes.each[axis].coordinates:
        return None
    places, size = context.axes.each[axis].coordinates[0], entries.shape[axis]
    closed = abs((places[-1] - places[0] + 180) % 360 - 180) < 0.1 * 360 / size
    period = size - int(closed)
    more = min(_OVERLAP + int(_OVERLAP_SHARE * size), period // 2)
    origins = np.r_[period - more : period, :size, size - period : size - period + more]
    gaps = np.ones(entries.shape, bool) if context.where is None else context.where.copy()
    gaps[tuple(entries.idx.T)] = False
    if not gaps.take(np.r_[:more, size - more : size], axis).any():
        return None
    shape = (*entries.shape[:axis], len(origins), *entries.shape[axis + 1 :])
    positions = np.full(entries.shape, -1)
    positions[tuple(entries.idx.T)] = np.arange(len(entries))
    positions = positions.take(origins, axis)
    sources = positions[positions >= 0]
    inner = entries.derived(shape, cells_of(positions >= 0), entries.target[sources], sources)
    where = None if context.where is None else np.asarray(context.where.take(origins, axis))
    part = Subtensor(entries.shape, tuple(more * (k == axis) for k in range(len(shape))))
    context = _without_keys(context, axis, len(shape))._replace(where=where)
    return Recoding(part, inner, context, np.tile(sources, (2, 1)))


def _partners(entries: Entries, rows: slice) -> Ints:
    """Return the position of the mirror image of each of these `rows`, or -1."""
    keys, mirrored = (sortable(x, entries.shape) for x in (entries.idx, entries.idx[rows, ::-1]))
    places = np.searchsorted(keys, mirrored).clip(max=len(keys) - 1)
    return np.where(keys[places] == mirrored, places, -1)


def is_symmetric(entries: Entries) -> bool:
    """Return whether `entries` are of a square matrix whose observed pairs all agree."""
    if entries.shape != (entries.shape[0],) * 2:
        return False
    for rows in (slice(None, None, 1 + len(entries) // _SAMPLE), slice(None)):
        partners = _partners(entries, rows)
        paired = (partners >= 0) & (partners != np.arange(len(entries))[rows])
        values, transposed = entries.target[rows][paired], entries.target[partners[paired]]
        if not np.allclose(values, transposed, rtol=_ROUNDING, atol=0):
            return False
    commonest = np.unique(values, return_counts=True)[1].max(initial=0)
    return bool(len(values) - commonest >= 2 * _FEWEST_PAIRS)


def mirrored(entries: Entries, context: Context) -> Recoding:
    """Add the mirror image of each entry of a symmetric matrix."""
    partners, positions = _partners(entries, slice(None)), np.arange(len(entries))
    alone = np.flatnonzero(partners < 0)
    idx = np.concatenate([entries.idx, entries.idx[alone, ::-1]])
    # Both cells of a pair are held out if the later one is.
    sources = np.tile(np.append(np.maximum(positions, partners), alone), (2, 1))
    inner, tied = _sorted(entries, entries.shape, idx, entries.target[sources[0]], sources)
    pairs = entries.idx[alone].min(axis=1) * entries.shape[0] + entries.idx[alone].max(axis=1)
    order = np.argsort(pairs)
    return Recoding(
        Mirror(entries.shape, pairs[order], entries.target[alone[order]]), inner, context, tied
    )
