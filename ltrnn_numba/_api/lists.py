"""The forms in which `solve` takes its entries: indices, labels, or a sparse array."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import is_sparse, stored_entries
from .._base.cells import RepeatedCell, sortable
from .._base.labels import Labels, Origin
from .._base.warn import warn
from .._data.axes import Axes, Axis
from .._data.frames import is_frame, named_columns
from .._model.labelled import LabelledAxis, axes_of, columns_for
from .._model.tensor import CompletedTensor, parts_of
from .._ring.entries import Entries, make_entries
from .._types import Floats, Shape
from .options import Options

# A list of ones gets this many sampled zeros for each, but at most half of the absent cells.
_ABSENT = 3
# Fewer values may all be 1 by chance.
_FEWEST_ONES = 20
ALL_ONES = (
    "every value is 1, so the model is 1 everywhere; solve with terms='auto' ranks the listed "
    "cells against a sample of the absent ones"
)


class Listed(NamedTuple):
    """The cells `idx` with their `vals` in a tensor of `shape`, and how the caller names it."""

    idx: Any
    vals: Any
    shape: Any
    origin: Origin = Origin()
    weights: Any = None

    def axes(self, options: Options) -> Axes:
        """Return the labels, if `options` may name any."""
        named = isinstance(options.kinds, dict) or isinstance(options.bounds, dict)
        axes = axes_of(self.origin) if named else {}
        return Axes(tuple(Axis(name=k, labels=x.labels.tolist()) for k, x in axes.items()))

    def entries(self, duplicates: str) -> Entries:
        """Check them, and return them as `Entries` whose target is the values."""
        try:
            return make_entries(*self[:3], duplicates, self.weights)
        except RepeatedCell as error:
            if self.origin.labels is None:
                raise
            row, first, cell = error.args
            keys = self.origin.labels.keys
            raise RepeatedCell(
                row, first, [axis_keys[k] for axis_keys, k in zip(keys, cell, strict=True)]
            ) from None


def listed(idx: Any, vals: Any, shape: Any, start: CompletedTensor | None) -> Listed:
    """Return the first arguments of `solve` as indices. Labels keep their places in `start`."""
    if is_sparse(idx):
        if vals is not None or shape is not None:
            raise TypeError(
                "idx is a sparse array, which has its own vals and shape; pass it alone"
            )
        return Listed(*stored_entries(idx), idx.shape)
    if vals is None:
        raise TypeError(
            "solve() needs vals, one for each row of idx, unless idx is a sparse array; "
            "for a dense array with gaps, call complete()"
        )
    if shape is not None:
        return Listed(idx, vals, shape)
    if not is_frame(idx):
        raise TypeError("solve() needs shape, unless idx is a frame of labels or a sparse array")
    return _by_label(idx, vals, start)


def _by_label(frame: Any, vals: Any, start: CompletedTensor | None) -> Listed:
    if not all(frame.shape):
        raise ValueError(f"idx needs a column for each axis and some rows, got shape {frame.shape}")
    old = axes_of(parts_of(start).origin) if start else {}
    if start and not old:
        raise ValueError("warm_start has no labels, so idx must hold its indices; pass shape too")
    columns = named_columns(frame, "idx")
    if old:
        columns = dict(zip(old, columns_for(old, frame, "idx"), strict=True))
    axes, idx = [], np.empty((len(frame), len(columns)), np.int64)
    for k, (name, column) in enumerate(columns.items()):
        if column.empty:
            raise ValueError(f"idx has no label in column {name!r}, row {np.argmax(column.nulls)}")
        labels = [*column.factorised[1]]
        axes.append(old[name].extended(labels) if old else LabelledAxis.of(labels, column.levels))
        idx[:, k] = axes[k].slices(column)
    heading = getattr(vals, "name", None)
    named = Labels((*columns, str(heading or "value")), tuple(axis.keys for axis in axes))
    origin = Origin(named, types=tuple(axis.type for axis in axes))
    return Listed(idx, vals, tuple(map(len, named.keys)), origin)


def is_all_ones(values: Floats, shape: Shape, count: int | None = None) -> bool:
    """Return whether entries with these `values` only say which cells of `shape` are present.

    If the values are only the extremes, `count` is the number of entries.
    """
    some = _FEWEST_ONES <= (len(values) if count is None else count) < math.prod(shape)
    return some and sum(size > 1 for size in shape) > 1 and bool((values == 1).all())


def against_absent(entries: Entries, options: Options) -> Entries:
    """Return `entries`. If all are 1, add a sample of the other cells as 0, or else warn."""
    if not is_all_ones(entries.target, entries.shape):
        return entries
    if options.terms is None:
        if options.center:
            warn(ALL_ONES)
        return entries
    shape, rng = entries.shape, np.random.default_rng(options.seed)
    size, count = math.prod(shape), len(entries)
    wanted = min(_ABSENT * count, (size - count + 1) // 2)
    drawn = rng.integers(shape, size=(round(wanted * size / (size - count)), len(shape)))
    cells = np.concatenate([entries.idx, drawn])
    firsts = np.unique(sortable(cells, shape), return_index=True)[1]
    warn(
        f"every value is 1, so {len(firsts) - count:,} of the absent cells were drawn at random "
        "and taken as 0. The model's values rank the cells, and are not probabilities"
    )
    both = Entries(shape, cells[firsts], (firsts < count).astype(np.float64))
    # An absent cell gets the mean weight.
    weights = None if entries.weights is None else np.append(entries.weights, np.ones(len(drawn)))
    return replace(both, weights=None if weights is None else weights[firsts])
