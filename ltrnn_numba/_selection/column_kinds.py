"""Decide each column's kind and bounds, from the options and from the values."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.timeline import Timeline
from .._data.axes import Axes
from .._data.kinds.binary import Binary
from .._data.kinds.classes import Class
from .._data.kinds.kind import Kind, ObservedColumn
from .._data.kinds.library import kind_of
from .._data.kinds.total import Total
from .._model.by_kind import ByKind, columns_of
from .._ring.entries import Entries
from .._task.problem import Problem
from .._task.request import AUTO, Request
from .._task.units import bounds_for, is_skewed
from .._types import Bools, Floats, Ints, Shape

# A summary names this many columns of each kind.
_NAMED = 4


class ObservedColumns:
    """The `columns` of the `given` entries along `axis`, at these `rows`.

    Only those of a `gridded` array can be laid out in time.
    """

    def __init__(self, given: Entries, axis: int | None, axes: Axes, gridded: bool = True) -> None:
        self.given, self.axis = given, axis
        line = _timeline(given.shape, axis, axes) if gridded else None
        timed = axes.time is not None or len(given.shape) <= 2
        self.rows, self.columns = [], []
        for rows, cells in columns_of(given.shape, axis, given.idx):
            self.rows.append(rows)
            self.columns.append(ObservedColumn(given.target[rows], cells, line, timed))


class ColumnKinds(ObservedColumns):
    """The columns with their `kinds`.

    A kind that changes the tensor's shape is inferred only if that may `grow`. With `one`, all
    values are of one kind.
    """

    def __init__(
        self, problem: Problem, given: Entries, request: Request, axes: Axes, grow: bool, one: bool
    ) -> None:
        axis = None if one else _column_axis(problem, request, axes)
        super().__init__(given, axis, axes, problem.gridded)
        self._request, self._axes, self.kinds = request, axes, list[Kind]()
        self._raced_on_a_grid = problem.gridded and request.terms is not None
        for k, rows in enumerate(self.rows):
            if (name := for_column(request.kinds, k) or Kind.name) != AUTO:
                self.columns[k] = replace(self.columns[k], timed=True)
            heading = axes.heading(None if axis is None else k)
            place = functools.partial(self._place, rows)
            kind = kind_of(self.columns[k], name, heading, place)
            self.kinds.append(kind if kind.declared or grow or not kind.width else Kind())

    def _place(self, rows: Any, position: int) -> str:
        cell = self.given.idx[rows][position].tolist()
        axes = [axis for axis in range(len(cell)) if axis != self.axis]
        if len(axes) != 1:
            return f"cell {[cell[axis] for axis in axes]}"
        at, labels = cell[axes[0]], self._axes.each[axes[0]].labels if self._axes.each else None
        label = str(at if labels is None else labels[at])
        return f"row {at}" + f" ({label})" * (label != str(at))

    @property
    def inferred_totals(self) -> list[int]:
        """The columns that were inferred to be totals."""
        return [
            k for k, kind in enumerate(self.kinds) if isinstance(kind, Total) and not kind.declared
        ]

    @property
    def measurements(self) -> Bools:
        """Which entries are on a linear scale, so that a large residual can show them wrong."""
        linear = np.ones(len(self.given), bool)
        for kind, rows in zip(self.kinds, self.rows, strict=True):
            if not kind.ordinal or isinstance(kind, Binary | Total):
                linear[rows] = False
        return linear

    def columns_at(self, idx: Ints) -> Ints:
        """Return the column of each of the cells `idx`."""
        return np.zeros(len(idx), np.int64) if self.axis is None else idx[:, self.axis]

    def weights(self, idx: Ints) -> Floats:
        """Return 1 over the range of each cell's column, which makes residuals comparable."""
        sizes = [np.ptp(column.values) if len(column.values) else 0.0 for column in self.columns]
        return 1 / np.array([size or np.inf for size in sizes])[self.columns_at(idx)]

    def coding(self, by_steps: bool) -> tuple[ByKind | None, Any]:
        """Return the coding, if it changes anything, and the option `bounds` for the terms."""
        kinds, option = list(self.kinds), self._request.bounds
        for k in self.inferred_totals:
            kinds[k] = replace(kinds[k], by_steps=by_steps)  # type: ignore[call-arg]
        if all(kind.is_identity for kind in kinds) and not isinstance(option, dict):
            return None, option
        kinds = [Kind() if kind.is_identity else kind for kind in kinds]
        by_coding = isinstance(option, dict) or any(kind.width for kind in kinds)
        kept = option if by_coding or option != AUTO else None
        bounds = np.array([self._bounds(k, for_column(kept, k)) for k in range(len(kinds))])
        if by_coding and option not in (None, AUTO):
            # The terms also keep to the evident bounds, unless a given bound is wider.
            evident = np.array([self._bounds(k, AUTO) for k in range(len(kinds))])
            within = (bounds[:, 0] >= evident[:, 0]) & (bounds[:, 1] <= evident[:, 1])
            option = AUTO if within.all() else None
        # With no grid there is only the ring term, which learns little beside a short axis.
        folded = self.axis is None and kinds[0].width > 1 and not self._raced_on_a_grid
        return ByKind(self.given.shape, self.axis, tuple(kinds), bounds, folded), option

    def _bounds(self, column: int, option: Any) -> tuple[float, float]:
        return bounds_of(self.kinds[column], self.columns[column], option)

    def in_words(self, transformed: bool) -> str:
        """Name each kind that had an effect. An inferred amount has one only if `transformed`."""
        columns_by_kind: dict[str, list[int]] = {}
        for k, kind in enumerate(self.kinds):
            if not kind.is_identity or (
                transformed and not kind.declared and is_skewed(self.columns[k].values)
            ):
                columns_by_kind.setdefault(
                    kind.name + " (inferred)" * (not kind.declared), []
                ).append(k)
        if self.axis is None:
            return "".join(columns_by_kind)
        names = self._axes.headings or range(len(self.kinds))

        def listed(columns: list[int]) -> str:
            more = f" and {len(columns) - _NAMED} more" * (len(columns) > _NAMED)
            return ", ".join(str(names[k]) for k in columns[:_NAMED]) + more

        what = "" if self._axes.headings else "column "
        return "; ".join(
            f"{kind}: {what}{listed(positions)}" for kind, positions in columns_by_kind.items()
        )


def bounds_of(kind: Kind, column: ObservedColumn, option: Any) -> tuple[float, float]:
    """Return the limits that the option `bounds` sets on a `column` of this `kind`."""
    if isinstance(kind, Class) or (option == AUTO and (kind.whole or not kind.ordinal)):
        option = None
    low, high = bounds_for(option, column.values) or (None, None)
    return -np.inf if low is None else low, np.inf if high is None else high


def for_column(option: Any, column: int) -> Any:
    """Return what the option `kinds` or `bounds` says of one `column`."""
    return option.get(column, AUTO) if isinstance(option, dict) else option


def _column_axis(problem: Problem, request: Request, axes: Axes) -> int | None:
    """Return the axis whose slices may differ in kind. It is guessed only for "auto"."""
    order = len(problem.entries.shape)
    if axes.columns is not None:
        return axes.columns
    if isinstance(request.kinds, dict) or isinstance(request.bounds, dict):
        return order - 1
    values = problem.entries.target
    if request.kinds != AUTO or order < 2 or ((values == 0) | (values == 1)).all():
        return None
    axis = problem.channels if order == 2 and problem.gridded else problem.mixed
    axis = None if axis is None else problem.lattice.owners[axis]
    return None if axis == axes.time else axis


def _timeline(shape: Shape, columns: int | None, axes: Axes) -> Callable[[], Timeline]:
    column_shape = tuple(1 if k == columns else size for k, size in enumerate(shape))
    axis, level = next((k for k, size in enumerate(column_shape) if size > 1), 0), None
    if axes.time is not None:
        axis, level = axes.time, axes.each[axes.time].time_level
    levels = axes.each[axis].coordinates if axes.each and axis != columns else ()
    return functools.cache(lambda: Timeline.along(column_shape, axis, levels, level))
