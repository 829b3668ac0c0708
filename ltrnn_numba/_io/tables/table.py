"""From the columns of a table to the cells of a tensor."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.axes import Time
from ..._base.dates import is_datelike, parse_compact
from ..._base.labels import Labels
from ..._base.memory import require_memory
from ..._types import Bools, Floats, Ints
from ..contents import Contents, Hints
from .columns import Column
from .findings import check_footnotes, describe, note_the_rest
from .headings import CODE, TIME, YEAR, words
from .keys import Axis, lookalikes, order_keys
from .layout import FLAGS, Layout, find_layout
from .numbers import evident_point
from .times import with_both_hours, with_calendar_joined, with_times_joined, within_record


@dataclass
class Table:
    """What it takes to write a table back.

    Each row is at `idx`, (rows, K), on the axes of the keys, and has the `numbers`, (rows, V), of
    the value columns, written with the decimal marks `points`. `medium` is the file's own.
    Each key column is part of the axis in `axis_of`. A cell may get a row where it `exists`.
    """

    columns: list[Column]
    layout: Layout
    idx: Ints
    numbers: Floats
    points: list[str]
    medium: Any
    axis_of: list[int]
    exists: Bools


def table_contents(
    columns: list[Column], hints: Hints, medium: Any, notes: list[str], commas: bool = False
) -> Contents:
    """Return the tensor in `columns`. `commas` says that such files often have decimal commas."""
    whole = columns if hints.keys is not None else with_calendar_joined(columns)
    if {own.name for own in {*columns} - {*whole}} & {*(hints.values or ())}:
        whole = columns
    classes = [own for own in whole if own.name in hints.classes and own.kind == "text"]
    for column in classes:
        column.take_as_classes()
    keys, values = find_layout(whole, hints.keys, hints.values, notes)
    if any(own not in values for own in classes):
        values = [own for own in whole if own in values or own in classes]
        keys = [own for own in keys if own not in classes]
    point = evident_point(cell for own in columns for cell in own.sample)
    numbers, points = np.empty((len(values[0]), len(values))), []
    for k, column in enumerate(values):
        numbers[:, k], own_point = _numbers(column, point, commas)
        points.append(own_point or point or ".")

    wide = len(values) > 1
    keys = with_times_joined(keys) if wide else keys
    axes = _axes(keys, point, notes) or [_row_numbers(len(numbers))]
    idx = np.column_stack([axis.ranks for axis in axes])
    axis_of = {part: k for k, own in enumerate(keys) for part in own.parts}
    layout = Layout([own for own in columns if own in axis_of], values)
    exists = within_record(keys, axes, idx) if len(keys) > 1 and not wide else np.ones((), bool)
    table = Table(
        columns, layout, idx, numbers, points, medium, [axis_of[x] for x in layout.keys], exists
    )
    names = [own.name for own in keys] or ["row"]
    if wide:
        axes.append(_column_axis(values))
    headings = (*names, "column", "value") if wide else (*names, values[0].name)
    shape = tuple(len(axis.labels) for axis in axes)
    contents = Contents(
        "wide table" if wide else "long-form table",
        shape,
        labels=Labels(
            None if columns[0].heading is None else headings, tuple(axis.labels for axis in axes)
        ),
        header=table,
        notes=notes,
        dims=headings[:-1],
        coordinates=[axis.coordinates for axis in axes],
        layout=describe(columns, layout),
        time=_time(keys, axes),
    )
    _place(contents, idx, numbers)
    check_footnotes(contents, values)
    note_the_rest(contents, columns, layout, numbers)
    return contents


def _numbers(column: Column, point: str | None, commas: bool) -> tuple[Floats, str | None]:
    if column.classes:
        return column.class_numbers(), None
    try:
        return column.numbers(point, commas)
    except ValueError as error:
        advice = f"; if it marks a gap, pass it as --missing-value; or {FLAGS}"
        advice = advice if str(error).endswith("finite number") else ""
        raise ValueError(f"{error} (in {column.name}){advice}") from None


def _time(keys: list[Column], axes: list[Axis]) -> Time | None:
    """Return the axis of dates, or else one that is named as a time, or headed by times."""
    placed = [k for k, own in enumerate(axes) if own.coordinates is not None]
    for k in placed:
        labels = axes[k].labels
        if is_datelike(labels[0]) or (k < len(keys) and parse_compact(labels) is not None):
            return Time(k, 0, 1.0)
    named = (k for k in placed if k >= len(keys) or TIME.fullmatch(words(keys[k].heading)))
    return next(map(Time, named), None)


def _place(contents: Contents, idx: Ints, numbers: Floats) -> None:
    """Give `contents` its cells: as an array if it is wide and fairly full, and else as entries."""
    rows, width = numbers.shape
    if width == 1:
        contents.entries = idx, numbers[:, 0].copy()
        return
    if math.prod(grid := contents.shape[:-1]) <= 4 * rows:
        if np.bincount(np.ravel_multi_index(tuple(idx.T), grid)).max() == 1:
            contents.array = np.full(contents.shape, np.nan)
            contents.array[tuple(idx.T)] = numbers
            return
    size = 8 * (2 * idx.shape[1] + 4) * numbers.size
    require_memory(size, f"a list of {numbers.size:,} entries", "split the table")
    cells = np.column_stack([np.repeat(idx, width, axis=0), np.tile(np.arange(width), rows)])
    contents.entries = cells, numbers.flatten()


def _axes(keys: list[Column], point: str | None, notes: list[str]) -> list[Axis]:
    """Return the axis of each key, with the slice of each row as its ranks."""
    axes = [key_axis(own, point, notes) for own in keys]
    merged = [
        k for k, own in enumerate(keys) if own.fractional and len(axes[k].labels) < own.distinct
    ]
    if merged:
        # 1.1 and 1.10 are two keys if a cell would otherwise be listed twice.
        apart = [
            key_axis(own, point, [], True) if k in merged else axes[k] for k, own in enumerate(keys)
        ]
        counts = [len(np.unique([a.ranks for a in own], axis=1).T) for own in (axes, apart)]
        axes = apart if counts[0] < counts[1] else axes
    for k in (k for k, own in enumerate(keys) if own.kind == "date"):
        axes[k] = with_both_hours(axes[k], axes[:k] + axes[k + 1 :], notes)
    for pair in filter(None, (lookalikes(axis.labels) for axis in axes)):
        notes.append(f"the keys {pair[0]!r} and {pair[1]!r} look alike, but are kept apart")
    return axes


def key_axis(column: Column, point: str | None, notes: list[str], as_text: bool = False) -> Axis:
    """Return the axis of a key `column`, with the slice of each row as its ranks."""
    codes, spellings = column.coded
    if column.empty:
        line = column.line_of_code(spellings.index(""))
        raise ValueError(f"line {line} has an empty key (in {column.name}); {FLAGS} if it is none")
    ranks, labels, places = order_keys(spellings, column.line_of_code, notes, point, as_text)
    if places is None and column.kind == "date":
        odd = next((k for k, own in enumerate(spellings) if not is_datelike(own)), None)
        if odd is not None:
            raise ValueError(f"line {column.line_of_code(odd)}: {spellings[odd][:40]!r} is no date")
        notes.append(
            f"the keys in {column.name} are not all valid dates, so they are sorted as text"
        )
    return Axis(ranks[codes], labels, None if CODE.fullmatch(words(column.heading)) else places)


def _row_numbers(count: int) -> Axis:
    return Axis(np.arange(count), tuple(map(str, range(1, count + 1))), None)


def _column_axis(values: list[Column]) -> Axis:
    """Return the axis of a wide table's columns. It has coordinates if the headings are times."""
    labels = tuple(own.name for own in values)
    try:
        own = order_keys(labels, int, [])
    except ValueError:
        own = Axis(np.arange(len(labels)), labels, None)
    years = all(map(YEAR.fullmatch, labels))
    timed = own.coordinates is not None and (years or all(map(is_datelike, labels)))
    places = own.coordinates[own.ranks] if own.coordinates is not None and timed else None
    return Axis(np.arange(len(labels)), labels, places)
