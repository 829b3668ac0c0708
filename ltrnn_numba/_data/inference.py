"""Infer the schema of a table from its columns. Files and frames both go through here."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from .._base.cells import sortable
from .._types import Floats, Ints
from . import marks
from .axes import Axes, Axis, CompoundAxis, with_role
from .columns import Column, joined
from .dates import is_datelike
from .evident_keys import (
    COVERED,
    covers_a_grid,
    holds_classes,
    is_time,
    with_evident_keys,
)
from .headings import CODE, YEAR, heading_matches
from .hints import Hints
from .keys import KeyOrder, lookalikes, order_keys
from .layout import TableLayout, find_layout, is_headed_by_a_time, is_numeric
from .numbers import evident_point
from .roughness import roughness
from .schema import Schema
from .steps import TimeStep, checked_step, on_steps, with_close_stamps_merged
from .template import Template
from .times import calendar_of, with_both_hours, with_calendar_joined, with_times_joined

# Stations share their times if there are this many rows for each time.
_ROWS_PER_TIME = 1.5
# The rows keep the file's order if that shrinks the steps between neighbours by this factor.
_SMOOTHER = 0.9


class _Keys(NamedTuple):
    """The key `columns` of a table, the `orders` of their slices, and which is the `time`.

    With a `step`, `times` has each row's time as that step counts it. Series that share no times
    are `in_series`: concatenated along one axis.
    """

    columns: list[Column]
    orders: list[KeyOrder]
    time: int | None
    step: TimeStep | None = None
    times: Floats | None = None
    in_series: bool = False


def infer_schema(columns: list[Column], hints: Hints, commas: bool = False) -> Schema:
    """Return the tensor in `columns`. `commas` says that such files often have decimal commas."""
    notes: list[str] = []
    layout = hints.template.layout_of(columns) if hints.template else _layout(columns, hints, notes)
    key_columns, values = layout
    spelt = (column for column in columns if getattr(column, "values", None) is None)
    point = evident_point(cell for column in spelt for cell in column.sample)
    numbers, points = np.empty((len(values[0]), len(values))), []
    for k, column in enumerate(values):
        numbers[:, k], column_point = _numbers(column, point, commas, hints)
        points.append(column_point or point or ".")
    marked = _hide_marks(numbers, values, hints, notes)

    keys = _keys(key_columns, numbers, point, hints, notes)
    axes = _axes(keys, values, hints)
    idx = np.column_stack([order.ranks for order in keys.orders] or [np.arange(len(numbers))])
    exists, compound_axis = calendar_of(keys.columns, axes, idx)
    if compound_axis is None and len(keys.columns) == 1 and keys.time is None:
        compound_axis = _order_of_rows(axes.each[0], idx[:, 0], numbers)
    parts = {part for key in keys.columns for part in key.parts}
    return Schema(
        columns=columns,
        layout=TableLayout([column for column in columns if column in parts], values),
        keys=keys.columns,
        idx=idx,
        numbers=numbers,
        points=points,
        axes=axes,
        exists=exists,
        hints=hints,
        template=Template.of(columns, layout, numbers, keys.in_series),
        compound_axis=compound_axis,
        step=keys.step,
        times=keys.times,
        marks=marked,
        notes=notes,
    )


def _keys(
    columns: list[Column], numbers: Floats, point: str | None, hints: Hints, notes: list[str]
) -> _Keys:
    """Return the ordered keys, with each row's time stamp assigned to its step."""
    if hints.step is not None or numbers.shape[1] > 1:
        columns = with_times_joined(columns, by_month=hints.step is not None)
    orders = _orders(columns, point, hints, notes)
    dated = [k for k, order in enumerate(orders) if order.dated]
    named = [
        k for k, key in enumerate(columns) if is_time(key) and orders[k].coordinates is not None
    ]
    time = next(iter(dated + named), None)
    if hints.step is not None:
        time, step = _stepped_axis(columns, orders, time, hints)
        local = columns[time].local_times() if orders[time].dated else None
        orders[time], times = on_steps(orders[time], local, step)
        return _Keys(columns, orders, time, step, times)
    if time is None or sum(map(is_time, columns)) > 1:  # An hour beside a date is only a part.
        return _Keys(columns, orders, time)
    series = np.zeros(len(numbers), np.int64)
    for order in orders[:time] + orders[time + 1 :]:
        series = np.unique(series * len(order.labels) + order.ranks, return_inverse=True)[1]
    orders[time] = with_close_stamps_merged(orders[time], series, ~np.isnan(numbers))
    if hints.template.in_series if hints.template else _have_separate_times(orders, time, numbers):
        return _one_series_after_another(columns, orders[time], series)
    return _Keys(columns, orders, time)


def _axes(keys: _Keys, values: list[Column], hints: Hints) -> Axes:
    """Return an axis for each key, or for the rows; and one for several columns of `values`."""
    pairs = enumerate(zip(keys.columns, keys.orders, strict=True))
    each = [_key_axis(*pair, k == keys.time, keys.time is not None) for k, pair in pairs]
    if not each:
        rows = range(len(values[0]))
        each = [Axis(name="row", labels=rows if hints.frame else [str(k + 1) for k in rows])]
    if len(values) == 1:
        return Axes(tuple(each), values[0].label)
    return Axes((*each, _column_axis(values, keys.time is None)))


def _layout(table: list[Column], hints: Hints, notes: list[str]) -> TableLayout:
    """Return the keys, with a date in several columns as one, and the values, with any classes."""
    columns = table if hints.keys is not None else with_calendar_joined(table)
    if {part.label for part in {*table} - {*columns}} & {*(hints.values or ()), *hints.named}:
        columns = table
    classes = {x for x in columns if x.label in hints.classes and not x.is_index and _is_text(x)}
    if hints.frame and not any(is_numeric(x) and x.content != "empty" for x in columns):
        gappy = [column for column in columns if column.empty]
        classes |= _inferred_classes(gappy, hints) or _inferred_classes(columns, hints)
    for column in classes:
        column.take_as_classes()
    layout = find_layout(columns, hints, notes)
    guessed = hints.keys is None and hints.values is None
    if guessed and (hints.frame or _shows_its_gaps(layout.values, hints)):
        layout = with_evident_keys(columns, layout, hints)

    # Beside columns that are times, or in a sparse list, text with no gap only describes the keys.
    sparse = len(layout.values) == 1 and not covers_a_grid(layout.keys)
    describes = sparse or all(map(is_headed_by_a_time, layout.values))
    unused = {*columns} - {*layout.keys, *classes}
    for column in _inferred_classes([x for x in unused if x.empty or not describes], hints):
        column.take_as_classes()
        classes.add(column)
    values = {*layout.values, *(column for column in classes if column.classes)}
    # Text comes last, so that the positions of the numbers do not depend on it.
    ordered = sorted(columns, key=lambda column: hints.frame and column in classes)
    return TableLayout(
        [x for x in layout.keys if x not in values], [x for x in ordered if x in values]
    )


def _shows_its_gaps(values: list[Column], hints: Hints) -> bool:
    """Return whether `values` have empty or marked cells. If not, the gaps are absent rows."""
    if any(column.gappy for column in values):
        return True
    columns = (column.rough()[:, None] for column in values)
    return any(marks.equal_to(x, marks.marks_by_column(x, hints)[0]).any() for x in columns)


def _is_text(column: Column) -> bool:
    typed = getattr(column, "type", None)
    return column.has_text if typed is None else typed in ("text", "category")


def _inferred_classes(columns: list[Column], hints: Hints) -> set[Column]:
    """Return the text columns that are filled as classes by default. A file has none."""
    if hints.left_alone is None:
        return set()
    texts = (
        x
        for x in columns
        if x.content == "text" and not x.is_index and x.label not in hints.left_alone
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
    known = hints.template is not None and hints.missing is None
    by_column = (
        hints.template.marks_in(numbers) if known else marks.marks_by_column(numbers, hints, coded)
    )
    for k, column_marks in enumerate(by_column):
        marked[:, k] = not values[k].classes and marks.equal_to(numbers[:, k], column_marks)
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
        as_text = [
            key.order(point, True) if k in merged else orders[k] for k, key in enumerate(keys)
        ]
        counts = [len(np.unique([x.ranks for x in each], axis=1).T) for each in (orders, as_text)]
        orders = as_text if counts[0] < counts[1] else orders
    for k, key in enumerate(keys):
        if key.content == "date":
            orders[k] = with_both_hours(orders[k], orders[:k] + orders[k + 1 :], notes)
        elif key.content == "text" and (pair := lookalikes([*map(str, orders[k].labels)])):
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
    if order.coordinates is None and column.content == "date":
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
    return order._replace(coordinates=None) if heading_matches(column, CODE) else order


def _stepped_axis(
    keys: list[Column], orders: list[KeyOrder], time: int | None, hints: Hints
) -> tuple[int, TimeStep]:
    """Return the axis that the user's step is for, and that step."""
    step = checked_step(hints.step, option := hints.option("step"))
    keys_option = hints.option("keys")
    placed = [k for k, order in enumerate(orders) if order.coordinates is not None]
    time = placed[0] if time is None and len(placed) == 1 else time
    if time is None:
        raise ValueError(
            f"{option} needs a column of times, and none was found; name it with {keys_option}"
        )
    if orders[time].dated == (step.unit == "units"):
        needs = "a duration like '1h'" if orders[time].dated else "a number"
        raise ValueError(
            f"{option} must be {needs} for the times in {keys[time].name}, got {hints.step!r}"
        )
    return time, step


def _have_separate_times(orders: list[KeyOrder], time: int, numbers: Floats) -> bool:
    """Return whether the series of a table with gaps share too few times to make a grid."""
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


def _one_series_after_another(keys: list[Column], time: KeyOrder, series: Ints) -> _Keys:
    """Return one key for all `keys`, along which the `series` follow each other after pauses."""
    assert time.coordinates is not None
    shape = int(series.max()) + 1, len(time.labels)
    _, firsts, ranks = np.unique(
        sortable(np.column_stack([series, time.ranks]), shape),
        return_index=True,
        return_inverse=True,
    )
    places = time.coordinates[time.ranks[firsts]] + 3 * np.ptp(time.coordinates) * series[firsts]
    whole = joined(keys, " ".join(["{}"] * len(keys)))
    labels = [whole.cells[row] for row in firsts.tolist()]
    return _Keys([whole], [KeyOrder(ranks, labels, places, time.dated)], 0, in_series=True)


def _key_axis(key: Column, order: KeyOrder, timed: bool, beside_a_time: bool) -> Axis:
    axis = Axis(
        "other", key.name, order.labels, [] if order.coordinates is None else [order.coordinates]
    )
    if timed:
        return axis._replace(role="time", unit_seconds=1.0 if order.dated else None)
    axis = with_role(axis, {})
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


def _order_of_rows(axis: Axis, ranks: Ints, numbers: Floats) -> CompoundAxis | None:
    """Return the order of the rows, if the values are smoother in it than in that of the key."""
    rows = np.arange(len(ranks))
    if len(axis.labels or ()) < len(ranks) or not (np.diff(ranks) < 0).any():
        return None
    if roughness(numbers, rows, by_key := np.argsort(ranks)) >= _SMOOTHER:
        return None
    return CompoundAxis((0,), by_key * 1.0, Axis(name=axis.name))
