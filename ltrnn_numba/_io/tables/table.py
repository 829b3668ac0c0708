"""From the columns of a table to the cells of a tensor."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.labels import Labels
from ..._types import Floats, Ints
from ..contents import Contents, Hints
from .columns import Column, joined
from .dates import is_datelike, parse_dates
from .headings import CALENDAR, CODE, words
from .keys import Axis, lookalikes, order_keys
from .layout import FLAGS, Layout, find_layout
from .numbers import evident_point

_CLOCK = re.compile(r"\d\d?[:h]\d\d.*|\d\d?\.\d\d\.00")
_CALENDAR_FORMS = {3: "{}-{:0>2}-{:0>2}", 4: "{}-{:0>2}-{:0>2} {:0>2}:00"}
_CALENDAR_FORMS |= {5: "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}", 6: "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}:{:0>2}"}


@dataclass
class Table:
    """What it takes to write a table back.

    Each row is at `idx`, (rows, K), on the axes of the keys, and has the `numbers`, (rows, V), of
    the value columns, written with the decimal marks `points`. `medium` is the file's own.
    """

    columns: list[Column]
    layout: Layout
    idx: Ints
    numbers: Floats
    points: list[str]
    medium: Any


def table_contents(
    columns: list[Column], hints: Hints, medium: Any, notes: list[str], commas: bool = False
) -> Contents:
    """Return the tensor in `columns`. `commas` says that such files often have decimal commas."""
    layout = find_layout(columns, hints.keys, hints.values, notes)
    keys, values = layout
    point = evident_point(cell for own in columns for cell in own.sample)
    word = hints.missing if isinstance(hints.missing, str) else None
    read = [_numbers(own, point, commas, word) for own in values]
    numbers = np.column_stack([own for own, _ in read])
    points = [own or point or "." for _, own in read]

    wide = len(values) > 1
    keys = _with_times_joined(keys) if wide else keys
    axes = _axes(keys, point, notes) or [_row_numbers(len(numbers))]
    idx = np.column_stack([axis.ranks for axis in axes])
    table = Table(columns, layout, idx, numbers, points, medium)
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
    )
    _place(contents, idx, numbers)
    return contents


def _numbers(
    column: Column, point: str | None, commas: bool, word: str | None
) -> tuple[Floats, str | None]:
    try:
        return column.numbers(point, commas, word)
    except ValueError as error:
        advice = f"; if it marks a gap, pass it as --missing-value; or {FLAGS}"
        advice = advice if str(error).endswith("finite number") else ""
        raise ValueError(f"{error} (in {column.name}){advice}") from None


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
    cells = np.column_stack([np.repeat(idx, width, axis=0), np.tile(np.arange(width), rows)])
    contents.entries = cells, numbers.flatten()


def _with_times_joined(keys: list[Column]) -> list[Column]:
    """Return `keys` with a time that is spread over several columns as one."""
    named = {words(own.heading): own for own in keys}
    parts = [named[name] for k, name in enumerate(CALENDAR) if {*CALENDAR[: k + 1]} <= named.keys()]
    dates = [own for own in keys if own.kind == "date"]
    dates.sort(key=lambda own: bool(_CLOCK.fullmatch(own.sample[0].strip())))
    clocks = [own for own in keys if words(own.heading) == "time" and own not in dates[:1]]
    if len(parts) > 2:
        form = _CALENDAR_FORMS[len(parts)]
    elif len(dates) == 1 and "hour" in named and named["hour"] not in dates:
        parts, form = [*dates, named["hour"]], "{} {}:00"
    else:
        parts, form = dates if len(dates) == 2 else dates[:1] + clocks, "{} {}"
    if len(parts) < 2:
        return keys
    time = joined(parts, form)
    try:
        if parse_dates(time.coded[1][:100]) is None:
            return keys
    except (ValueError, ImportError):
        pass  # They are dates, in an order that the whole column may settle.
    first = min(parts, key=keys.index)
    return [time if own is first else own for own in keys if own is first or own not in parts]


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
    years = all(len(label) == 4 and "1500" < label < "2500" for label in labels)
    timed = own.coordinates is not None and (years or all(map(is_datelike, labels)))
    places = own.coordinates[own.ranks] if own.coordinates is not None and timed else None
    return Axis(np.arange(len(labels)), labels, places)


def _listed(columns: list[Column]) -> str:
    names = [own.name for own in columns]
    return ", ".join(names if len(names) < 5 else (*names[:2], "...", names[-1]))


def describe(columns: list[Column], layout: Layout) -> str:
    """Say in one line which of the `columns` are what."""
    keys, values = layout
    count = f"{len(values)} columns of " if len(values) > 1 else ""
    text = f"keys {_listed(keys)}" if keys else "rows in the file's order"
    text += f"; {count}values {_listed(values)}"
    others = [own for own in columns if own not in keys + values]
    return text + (f"; left as it is: {_listed(others)}" if others else "")
