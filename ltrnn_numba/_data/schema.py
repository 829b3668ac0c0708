"""What the columns of a table mean. Files and frames are both read by this, and by nothing else."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.cells import sortable
from .._types import Bools, Floats, Ints, Shape
from . import marks
from .axes import Axes, Axis, described
from .columns import Column, joined
from .dataset import Dataset, RowFacts, Succession
from .dates import is_datelike
from .evidence import COVERED, holds_classes, is_time, roughness, with_evident_keys
from .headings import CODE, YEAR, called
from .hints import Hints
from .keys import KeyOrder, lookalikes, order_keys
from .layout import Layout, find_layout, is_headed_by_a_time, is_numeric
from .numbers import evident_point
from .steps import Step, checked_step, on_steps, with_close_stamps_merged
from .times import calendar_of, with_both_hours, with_calendar_joined, with_times_joined

# Stations share a clock if there are so many rows for each time.
_ROWS_PER_TIME = 1.5
# The rows keep their own order if neighbours are then this much more alike than in their key's.
_SMOOTHER = 0.9
# So many columns of labels are searched for a value that follows from them.
_MOST_GROUPS = 16


@dataclass
class Schema:
    """The tensor in a table.

    Attributes
    ----------
    columns, layout : list of Column, and Layout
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
        The combinations of the keys that lie within the record, over which it broadcasts.
    step, times : Step and ndarray, (rows,), or None
        The step that the user gave, and the time of each row in its terms.
    marks : str
        How many cells held a customary mark for a gap.
    notes : list of str
        The guesses that the user should hear of.
    """

    columns: list[Column]
    layout: Layout
    keys: list[Column]
    idx: Ints
    numbers: Floats
    points: list[str]
    axes: Axes
    exists: Bools
    succession: Succession | None = None
    step: Step | None = None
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

    def axis_of(self, column: Column) -> int:
        """Return the axis of which `column` is the key, or a part of it."""
        return next(k for k, key in enumerate(self.keys) if column in key.parts)

    def cells(self) -> Ints:
        """Return the cell of each of the `numbers`, row by row, (rows * V, N)."""
        rows, width = self.numbers.shape
        if not self.wide:
            return self.idx
        return np.column_stack(
            [np.repeat(self.idx, width, axis=0), np.tile(np.arange(width), rows)]
        )

    def listed(self) -> Bools:
        """Say which combinations of the keys have a row."""
        listed = np.zeros(self.grid, bool)
        listed[tuple(self.idx.T)] = True
        return listed

    def unlisted(self) -> Bools:
        """Say which combinations a long table lacks, or any table that is given a step."""
        return ~self.listed() & self.exists & (not self.wide or self.step is not None)

    def per_cell(self, by_row: Any) -> Any:
        """Return an array over the keys' axes for every cell of the tensor."""
        return np.broadcast_to(by_row[..., None] if self.wide else by_row, self.shape)

    def empty_columns(self, seen: Bools, notes: list[str]) -> Bools:
        """Say which columns stay empty, given those that are `seen` to have a value; and note them.

        Nothing gives such a column a scale, unless it is a time between two that have values.
        """
        axis, empty = self.axes.each[-1], ~seen & seen.any()
        if self.wide and axis.role == "time" and empty.any():
            places = axis.coordinates[0]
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
        if cells is not None:
            return Dataset(self.shape, values, observed, cells=cells, **common)
        present = self.listed() | self.unlisted()
        return Dataset(
            self.shape,
            values,
            observed,
            present=None if present.all() else self.per_cell(present),
            rows=self._row_facts(),
            succession=self.succession,
            **common,
        )

    def _row_facts(self) -> RowFacts:
        """Return the labels and the time of each row; of each cell, if the columns are times."""
        grid = self.shape if self.axes.columns is None else self.grid

        def over_the_grid(by_row: Any, unknown: float) -> Any:
            spread = np.full(self.grid, unknown, by_row.dtype)
            spread[tuple(self.idx.T)] = by_row
            return (spread if grid == self.grid else self.per_cell(spread)).ravel()

        used = {
            *self.layout.values,
            *(self.layout.keys if len(self.keys) == len(self.layout.keys) else ()),
        }
        labels = [x for x in self.columns if x not in used and x.kind != "empty" and not x.empty]
        groups = [over_the_grid(x.codes, -1) for x in labels[:_MOST_GROUPS]]
        groups += [ranks.ravel() for ranks in np.indices(grid)] if len(grid) > 1 else []
        time, times = self.axes.time, None
        if time is not None and time < len(self.keys) and self.axes.each[time].unit_seconds:
            if (local := self.keys[time].local_times()) is not None:
                of_slices = self.axes.each[time].coordinates[0].copy()
                # A slice with no row is as far from UTC as the rows beside it.
                offsets = np.full(len(of_slices), np.nan)
                offsets[self.idx[:, time]] = local - of_slices[self.idx[:, time]]
                known = np.flatnonzero(offsets == offsets)
                of_slices += offsets[
                    known[np.searchsorted(known, np.arange(len(offsets))).clip(max=len(known) - 1)]
                ]
                times = of_slices[np.indices(grid)[time]].ravel()
        return RowFacts(groups, times, [k for k, x in enumerate(self.layout.values) if x.whole])


def some_of(names: list[str]) -> str:
    """List `names` for a message, without the middle of a long list."""
    return ", ".join(names if len(names) < 7 else (*names[:2], "...", names[-1]))


def infer_schema(columns: list[Column], hints: Hints, commas: bool = False) -> Schema:
    """Return the tensor in `columns`. `commas` says that such files often have decimal commas."""
    notes: list[str] = []
    keys, values = _layout(columns, hints, notes)
    spelt = (x for x in columns if getattr(x, "values", None) is None)
    point = evident_point(cell for column in spelt for cell in column.sample)
    numbers, points = np.empty((len(values[0]), len(values))), []
    for k, column in enumerate(values):
        numbers[:, k], own_point = _numbers(column, point, commas, hints)
        points.append(own_point or point or ".")
    marked = _hide_marks(numbers, values, hints, notes)

    keys = with_times_joined(keys, True) if hints.step is not None else keys
    keys = with_times_joined(keys) if len(values) > 1 else keys
    orders = _orders(keys, point, hints, notes)
    time = next((k for k, order in enumerate(orders) if order.dated), None)
    named = (k for k, key in enumerate(keys) if is_time(key) and orders[k].coordinates is not None)
    time, step, times = next(named, None) if time is None else time, None, None
    if hints.step is not None:
        time, step = _stepped_axis(keys, orders, time, hints)
        local = keys[time].local_times() if orders[time].dated else None
        orders[time], times = on_steps(orders[time], local, step)
    elif time is not None and not _is_a_part(keys[time], keys):
        others = [order.ranks for k, order in enumerate(orders) if k != time]
        series = (
            np.unique(others, axis=1, return_inverse=True)[1].ravel()
            if len(others) > 1
            else others[0]
            if others
            else np.zeros(len(numbers), np.int64)
        )
        orders[time] = with_close_stamps_merged(orders[time], series, ~np.isnan(numbers))
        if others and _have_their_own_clocks(orders, time, numbers):
            whole = _one_series_after_another(keys, orders[time], series, hints)
            keys, orders, time = [whole[0]], [whole[1]], 0

    each = [
        _key_axis(*pair, k == time, time is not None)
        for k, pair in enumerate(zip(keys, orders, strict=True))
    ]
    if not keys:
        labels = range(len(numbers)) if hints.frame else tuple(map(str, range(1, len(numbers) + 1)))
        each, orders = (
            [Axis(name="row", labels=labels)],
            [KeyOrder(np.arange(len(labels)), labels, None)],
        )
    each += [_column_axis(values, time is None)] if len(values) > 1 else []
    axes = Axes(tuple(each), values[0].label if len(values) == 1 else None)
    idx = np.column_stack([order.ranks for order in orders])
    exists, succession = calendar_of(keys, axes, idx)
    if succession is None and len(keys) == 1 and time is None:
        succession = _own_order(each[0], idx[:, 0], numbers)
    parts = {part for key in keys for part in key.parts}
    layout = Layout([column for column in columns if column in parts], values)
    return Schema(
        columns,
        layout,
        keys,
        idx,
        numbers,
        points,
        axes,
        exists,
        succession,
        step,
        times,
        marked,
        notes,
    )


def _layout(columns: list[Column], hints: Hints, notes: list[str]) -> Layout:
    """Return the keys, with a date in several columns as one, and the values, with any classes."""
    whole = columns if hints.keys is not None else with_calendar_joined(columns)
    if {x.label for x in {*columns} - {*whole}} & {*(hints.values or ()), *hints.named}:
        whole = columns
    classes = {x for x in whole if x.label in hints.classes and not x.is_index and _is_worded(x)}
    if hints.frame and not any(is_numeric(x) and x.kind != "empty" for x in whole):
        classes |= _inferred_classes([x for x in whole if x.empty], hints) or _inferred_classes(
            whole, hints
        )
    for column in classes:
        column.take_as_classes()
    layout = find_layout(whole, hints, notes)
    if hints.keys is None and hints.values is None:
        if hints.frame or any(column.gappy for column in layout.values):
            layout = with_evident_keys(whole, layout, hints)
    unused = [x for x in whole if x not in {*layout.keys, *classes}]
    # Beside columns that are times, or in a sparse list, whole text only describes the keys.
    sparse = len(whole[0]) < COVERED * math.prod(x.distinct for x in layout.keys)
    describes = all(map(is_headed_by_a_time, layout.values)) or (sparse and len(layout.values) == 1)
    for column in _inferred_classes([x for x in unused if x.empty or not describes], hints):
        column.take_as_classes()
        classes.add(column)
    values = {*layout.values, *(x for x in classes if x.classes)}
    # Text comes last, so that the positions of the numbers do not depend on it.
    found = sorted((x for x in whole if x in values), key=lambda x: hints.frame and x in classes)
    return Layout([x for x in layout.keys if x not in values], found)


def _is_worded(column: Column) -> bool:
    typed = getattr(column, "type", None)
    return column.has_text if typed is None else typed in ("text", "category")


def _inferred_classes(columns: list[Column], hints: Hints) -> set[Column]:
    """Return the text that a frame fills without being asked to. A file fills none."""
    if hints.left_alone is None:
        return set()
    texts = (
        x
        for x in columns
        if x.kind == "text" and not x.is_index and x.label not in hints.left_alone
    )
    return {x for x in texts if holds_classes(x, getattr(x, "type", None) == "category")}


def _numbers(
    column: Column, point: str | None, commas: bool, hints: Hints
) -> tuple[Floats, str | None]:
    if column.classes:
        return column.class_numbers(), None
    try:
        return column.numbers(point, commas)
    except ValueError as error:
        otherwise = "give it the kind 'real' to leave it as it is" if hints.frame else hints.advice
        advice = f"; if it marks a gap, pass it as {hints.option('missing_value')}; or {otherwise}"
        advice = advice if str(error).endswith("finite number") else ""
        raise ValueError(f"{error} (in {column.name}){advice}") from None


def _hide_marks(numbers: Floats, values: list[Column], hints: Hints, notes: list[str]) -> str:
    """Put NaN in place of the marks for a gap, and count those that the user did not name."""
    coded = {k for k, x in enumerate(values) if x.classes or x.label in hints.classes}
    notes += marks.marks_among_readings(numbers, [x.name for x in values], hints.marks)
    marked = np.zeros(numbers.shape, bool)
    for k, found in enumerate(marks.marks_by_column(numbers, hints, coded)):
        marked[:, k] = not values[k].classes and marks.equal_to(numbers[:, k], found)
    counts = marks.counted(Counter(numbers[marked].tolist())) if hints.missing is None else ""
    numbers[marked] = np.nan
    notes += [marks.taken_as_gaps(counts, hints)] if counts else []
    readings = (x[np.isfinite(x)] for k, x in enumerate(numbers.T) if k not in coded)
    notes += marks.suspects(readings, hints)
    return counts


def _orders(
    keys: list[Column], point: str | None, hints: Hints, notes: list[str]
) -> list[KeyOrder]:
    """Return the order of each key, with the slice of each row as its ranks."""
    orders = [key_order(key, point, hints, notes) for key in keys]
    merged = [
        k for k, key in enumerate(keys) if key.fractional and len(orders[k].labels) < key.distinct
    ]
    if merged:
        # 1.1 and 1.10 are two keys if a cell would otherwise be listed twice.
        apart = [key.order(point, True) if k in merged else orders[k] for k, key in enumerate(keys)]
        counts = [len(np.unique([x.ranks for x in each], axis=1).T) for each in (orders, apart)]
        orders = apart if counts[0] < counts[1] else orders
    for k, key in enumerate(keys):
        if key.kind == "date":
            orders[k] = with_both_hours(orders[k], orders[:k] + orders[k + 1 :], notes)
        elif key.kind == "text" and (pair := lookalikes([*map(str, orders[k].labels)])):
            notes.append(f"the keys {pair[0]!r} and {pair[1]!r} look alike, but are kept apart")
    return orders


def key_order(column: Column, point: str | None, hints: Hints, notes: list[str]) -> KeyOrder:
    """Return the order of a key `column`, with the slice of each row as its ranks."""
    if column.empty:
        where = column.locate_code(column.coded[1].index(""))
        raise ValueError(
            f"{where} has an empty key (in {column.name}); fill that in or drop the row. If the "
            f"column is no key, {hints.advice}"
        )
    order = column.order(point)
    if order.coordinates is None and column.kind == "date":
        spellings = column.coded[1]
        if (
            odd := next((k for k, x in enumerate(spellings) if not is_datelike(x)), None)
        ) is not None:
            raise ValueError(
                f"{column.locate_code(odd)}: {spellings[odd][:40]!r} is no date (in {column.name})"
            )
        if getattr(column, "values", None) is None:
            notes.append(
                f"the keys in {column.name} are not all valid dates, so they are sorted as text"
            )
    return order._replace(coordinates=None) if called(column, CODE) else order


def _is_a_part(time: Column, keys: list[Column]) -> bool:
    """Say whether other `keys` hold a part of the `time` too, as an hour beside a date does."""
    return any(is_time(key) for key in keys if key is not time)


def _stepped_axis(
    keys: list[Column], orders: list[KeyOrder], time: int | None, hints: Hints
) -> tuple[int, Step]:
    """Return the axis that the user's step is for, and that step."""
    step = checked_step(hints.step, option := hints.option("step"))
    placed = [k for k, order in enumerate(orders) if order.coordinates is not None]
    time = placed[0] if time is None and len(placed) == 1 else time
    if time is None:
        raise ValueError(
            f"{option} needs a column of times, and none was found; name it with {hints.option('keys')}"
        )
    if orders[time].dated == (step.unit == "units"):
        needs = "a duration like '1h'" if orders[time].dated else "a number"
        raise ValueError(
            f"{option} must be {needs} for the times in {keys[time].name}, got {hints.step!r}"
        )
    return time, step


def _have_their_own_clocks(orders: list[KeyOrder], time: int, numbers: Floats) -> bool:
    """Say whether a table with gaps would be mostly holes as a grid of its series and times."""
    rows, sizes = len(numbers), [len(order.labels) for order in orders]
    if (
        not np.isnan(numbers).any()
        or orders[time].coordinates is None
        or math.prod(sizes) == sizes[time]
    ):
        return False
    return rows < _ROWS_PER_TIME * sizes[time] or (
        numbers.shape[1] > 1 and rows < COVERED * math.prod(sizes)
    )


def _one_series_after_another(
    keys: list[Column], time: KeyOrder, series: Ints, hints: Hints
) -> tuple[Column, KeyOrder]:
    """Return all `keys` as one, along which each of the `series` follows the last after a pause."""
    assert time.coordinates is not None
    shape = int(series.max()) + 1, len(time.labels)
    _, firsts, ranks = np.unique(
        sortable(np.column_stack([series, time.ranks]), shape),
        return_index=True,
        return_inverse=True,
    )
    places = time.coordinates[time.ranks[firsts]] + 3 * np.ptp(time.coordinates) * series[firsts]
    whole = joined(keys, " ".join(["{}"] * len(keys)))
    whole.local_times = lambda: None  # type: ignore[method-assign]
    return whole, KeyOrder(ranks, [whole.cells[row] for row in firsts.tolist()], places, time.dated)


def _key_axis(key: Column, order: KeyOrder, timed: bool, beside_a_time: bool) -> Axis:
    axis = Axis(
        "other", key.name, order.labels, [] if order.coordinates is None else [order.coordinates]
    )
    if timed:
        return axis._replace(role="time", unit_seconds=1.0 if order.dated else None)
    axis = described(axis, {})
    return (
        axis
        if axis.role == "space"
        else axis._replace(role="station" if beside_a_time else "other")
    )


def _column_axis(values: list[Column], may_be_time: bool) -> Axis:
    """Return the axis of a wide table's columns: variables, unless their headings are times."""
    names, labels = [column.name for column in values], [column.label for column in values]
    try:
        order = order_keys(names, str)
    except ValueError:
        order = KeyOrder(np.arange(len(names)), names, None)
    places = [] if order.coordinates is None else [order.coordinates[order.ranks]]
    if places and may_be_time and (order.dated or all(map(YEAR.fullmatch, names))):
        return Axis("time", "column", labels, places, unit_seconds=1.0 if order.dated else None)
    return Axis("variable", "column", labels, places)


def _own_order(axis: Axis, ranks: Ints, numbers: Floats) -> Succession | None:
    """Return the order of the rows, if neighbours are more alike in it than in that of their key."""
    rows = np.arange(len(ranks))
    if len(axis.labels or ()) < len(ranks) or not (np.diff(ranks) < 0).any():
        return None
    if roughness(numbers, rows, by_key := np.argsort(ranks)) >= _SMOOTHER:
        return None
    return Succession((0,), by_key * 1.0, Axis(name=axis.name))
