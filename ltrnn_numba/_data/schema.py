"""The tensor in a table: its keys, its values, and where each row lies."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints, Shape
from .axes import Axes, CompoundAxis
from .columns import Column
from .dataset import Dataset, RowFacts
from .hints import Hints
from .layout import TableLayout
from .steps import TimeStep
from .template import Template

# This many columns of labels are tested as groups within which a value is constant.
_MOST_GROUPS = 16


@dataclass
class Schema:
    """The tensor in a table.

    Attributes
    ----------
    columns, layout : list of Column, and TableLayout
        All of the table's own columns, and those that are keys and values.
    keys : list of Column
        The key of each axis. A time in several columns is one.
    idx : ndarray, (rows, K)
        Where each row lies on the axes of the keys; with no keys, on one axis in their order.
    numbers, points : ndarray, (rows, V), and list of str
        The values, with NaN at the gaps; and the decimal mark of each column of them.
    axes : Axes
        Those of the keys, and one more if there are several columns of values.
    exists : ndarray of bool
        Which combinations of the keys lie between the record's start and end. It broadcasts.
    hints, template : Hints and Template
        What the user said of how to read it, and the layout by which later rows are read.
    step, times : TimeStep and ndarray, (rows,), or None
        The step that the user gave, and the time of each row in its terms.
    marks : str
        How many cells held a customary mark for a gap.
    notes : list of str
        The guesses of which the user is warned.
    """

    columns: list[Column]
    layout: TableLayout
    keys: list[Column]
    idx: Ints
    numbers: Floats
    points: list[str]
    axes: Axes
    exists: Bools
    hints: Hints
    template: Template
    compound_axis: CompoundAxis | None = None
    step: TimeStep | None = None
    times: Floats | None = None
    marks: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def shape(self) -> Shape:
        """The tensor's shape."""
        return tuple(len(axis.labels or ()) for axis in self.axes.each)

    @property
    def wide(self) -> bool:
        """Whether there are several columns of values."""
        return len(self.layout.values) > 1

    @property
    def grid(self) -> Shape:
        """The shape of the keys' axes."""
        return self.shape[: self.idx.shape[1]]

    def cells(self) -> Ints:
        """Return the cell of each of the `numbers`, row by row, (rows * V, N)."""
        rows, width = self.numbers.shape
        if not self.wide:
            return self.idx
        return np.column_stack(
            [np.repeat(self.idx, width, axis=0), np.tile(np.arange(width), rows)]
        )

    def listed(self) -> Bools:
        """Return which combinations of the keys have a row."""
        listed = np.zeros(self.grid, bool)
        listed[tuple(self.idx.T)] = True
        return listed

    def unlisted(self) -> Bools:
        """Return which combinations have no row, in a long table or in one that is given a step."""
        return ~self.listed() & self.exists & (not self.wide or self.step is not None)

    def per_cell(self, by_row: Any) -> Any:
        """Return an array over the keys' axes for every cell of the tensor."""
        return np.broadcast_to(by_row[..., None] if self.wide else by_row, self.shape)

    def empty_columns(self, seen: Bools, notes: list[str]) -> Bools:
        """Return which columns stay empty, given those `seen` to have a value, and note them.

        Nothing gives such a column a scale, unless it is a time between two that have values.
        """
        if self.hints.template is not None:  # The model has the scales.
            seen = np.array([count > 0 for *_, count in self.hints.template.ranges])
        axis, empty = self.axes.each[-1], ~seen & seen.any()
        if self.wide and axis.role == "time" and empty.any():
            places = axis.coordinates[axis.time_level]
            empty &= (places < places[seen].min()) | (places > places[seen].max())
        if names := [self.layout.values[k].name for k in np.flatnonzero(empty).tolist()]:
            notes.append(f"there is no value in {some_of(names)}, which will stay empty")
        return empty

    def dataset(self, values: Any, observed: Bools, cells: Ints | None = None) -> Dataset:
        """Return the tensor with these `values`: dense, or at the `cells` of a list."""
        declared: dict[int | None, str] = {}
        for k, column in enumerate(self.layout.values):
            if column.classes or getattr(column, "type", None) == "binary":
                declared[k if self.wide else None] = "class" if column.classes else "binary"
        common: dict[str, Any] = {"axes": self.axes, "declared": declared, "marks": self.marks}
        common |= {"hints": self.hints, "template": self.template}
        if cells is not None:
            return Dataset(self.shape, values, observed, cells=cells, **common)
        present = self.listed() | self.unlisted()
        return Dataset(
            self.shape,
            values,
            observed,
            present=None if present.all() else self.per_cell(present),
            rows=self._row_facts(),
            compound_axis=self.compound_axis,
            **common,
        )

    def _row_facts(self) -> RowFacts:
        """Return the labels and the time of each row; of each cell, if the columns are times."""
        grid = self.shape if self.axes.columns is None else self.grid

        def over_the_grid(by_row: Ints) -> Ints:
            spread = np.full(self.grid, -1)
            spread[tuple(self.idx.T)] = by_row
            return (spread if grid == self.grid else self.per_cell(spread)).ravel()

        # A key that is an axis by itself is among the groups in any case.
        used = {*self.layout.values, *self.keys}
        labels = [x for x in self.columns if x not in used and x.content != "empty" and not x.empty]
        ranks = np.indices(grid).reshape(len(grid), -1)
        groups = [over_the_grid(column.codes) for column in labels[:_MOST_GROUPS]]
        groups += [*ranks] if len(grid) > 1 else []
        clock = self._local_times()
        times = None if clock is None else clock[ranks[self.axes.time]]
        return RowFacts(groups, times, [k for k, x in enumerate(self.layout.values) if x.whole])

    def _local_times(self) -> Floats | None:
        """Return what the clocks showed at each slice of the time, if its key holds dates."""
        time = self.axes.time
        if time is None or time >= len(self.keys) or not self.axes.each[time].unit_seconds:
            return None
        if (local := self.keys[time].local_times()) is None:
            return None
        # A slice with no row is as far from UTC as the next that has one.
        places = self.axes.each[time].coordinates[0]
        (slices, rows) = np.unique(self.idx[:, time], return_index=True)
        nearest = np.searchsorted(slices, np.arange(len(places))).clip(max=len(slices) - 1)
        return places + (local[rows] - places[slices])[nearest]


def some_of(names: list[str]) -> str:
    """List `names` for a message, without the middle of a long list."""
    return ", ".join(names if len(names) < 7 else (*names[:2], "...", names[-1]))
