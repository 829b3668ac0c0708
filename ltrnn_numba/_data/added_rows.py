"""The rows that a table lacks: where they go, and what their keys are."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from .._base.cells import sortable
from .._types import Bools, Floats, Ints
from .columns import Column
from .dates import DAY
from .schema import Schema
from .stamps import shifted, spelt_stamps
from .typed import TypedColumn


class AddedRows(NamedTuple):
    """Rows for some `cells` of the keys, (m, K), in the order in which they are inserted.

    Attributes
    ----------
    before : ndarray, (m,)
        The row of the table that each comes before, or the number of rows if it comes after all.
    examples : dict of Column to ndarray, (m,)
        For each column of the keys, a row that has the same key, or the nearest time.
    stamps : dict of Column to list
        With a step, the cells that the columns of the time get instead.
    """

    cells: Ints
    before: Ints
    examples: dict[Column, Ints]
    stamps: dict[Column, list[Any]]

    def order(self, rows: int) -> Ints:
        """Return the order of the table's `rows` and of these, which are numbered after them."""
        return np.insert(np.arange(rows), self.before, rows + np.arange(len(self.cells)))


def added_rows(schema: Schema, wanted: Bools) -> AddedRows:
    """Return a row for each combination of the keys that is `wanted`, and which the table lacks."""
    cells, idx = np.argwhere(schema.unlisted() & wanted), schema.idx
    before = np.full(len(cells), len(idx))
    if schema.step is not None:
        cells, before = _in_place(schema, cells)
    examples: dict[Column, Ints] = {}
    for k, key in enumerate(schema.keys):
        slices, rows = np.unique(idx[:, k], return_index=True)
        nearest = np.searchsorted((slices[1:] + slices[:-1]) / 2, cells[:, k])
        examples |= dict.fromkeys(key.parts, rows[nearest])
    stamps = _stamps(schema, cells, examples) if schema.step is not None and len(cells) else {}
    return AddedRows(cells, before, examples, stamps)


def _in_place(schema: Schema, cells: Ints) -> tuple[Ints, Ints]:
    """Sort `cells` as the table's rows are sorted, and return where each is inserted."""
    idx, time = schema.idx, schema.axes.time
    appearances = [np.argsort(np.argsort(np.unique(x, return_index=True)[1])) for x in idx.T]
    others = [k for k in range(idx.shape[1]) if k != time]
    for axes, rising in itertools.product(([time, *others], [*others, time]), (True, False)):

        def keys(cells: Ints, axes: list[Any] = axes, rising: bool = rising) -> Any:
            times = cells[:, time] if rising else schema.grid[time or 0] - 1 - cells[:, time]
            ranks = [times if k == time else appearances[k][cells[:, k]] for k in axes]
            return sortable(np.column_stack(ranks), tuple(schema.grid[k] for k in axes))

        if (keys(idx)[1:] >= keys(idx)[:-1]).all():
            cells = cells[np.argsort(keys(cells))]
            return cells, np.searchsorted(keys(idx), keys(cells))
    order = np.argsort(cells[:, time], kind="stable")
    in_time = (np.diff(idx[:, time]) >= 0).all()
    places = np.searchsorted(idx[:, time], cells[order, time]) if in_time else len(idx) + 0 * order
    return cells[order], places


def _stamps(schema: Schema, cells: Ints, examples: dict[Column, Ints]) -> dict[Column, list[Any]]:
    """Return the cells of the time's columns in the added rows."""
    assert schema.axes.time is not None and schema.times is not None and schema.step is not None
    key, axis = schema.keys[schema.axes.time], schema.axes.each[schema.axes.time]
    slices, firsts, inverse = np.unique(
        cells[:, schema.axes.time], return_index=True, return_inverse=True
    )
    rows = examples[key.parts[0]][firsts]
    shifts = axis.coordinates[0][slices] - schema.times[rows]
    local = key.local_times() if axis.unit_seconds else None
    by_part = {
        part: _cells(part, key, local, rows, shifts, schema.step.follows_the_calendar)
        for part in key.parts
    }
    if len({*zip(*by_part.values(), strict=True)}) < len(slices) or (
        local is not None and _is_dates_alone(local, key) and (shifts % DAY).any()
    ):
        raise ValueError(f"the step is finer than the times in {key.name} can show")
    return {part: [stamps[k] for k in inverse.tolist()] for part, stamps in by_part.items()}


def _is_dates_alone(local: Floats, key: Column) -> bool:
    """Return whether the time stamps of `key` have no time of day."""
    if isinstance(key, TypedColumn) and key.type in ("time", "duration"):
        return not hasattr(key.factorised[1][0], "hour") and key.type == "time"
    return not (local % DAY).any() and ":" not in key.coded[1][0]


def _cells(
    part: Column, key: Column, local: Floats | None, rows: Ints, shifts: Floats, by_the_clock: bool
) -> list[Any]:
    """Return the cells at `rows` of a `part` of the time `key`, later by the `shifts`."""
    if not isinstance(part, TypedColumn) or part.type in ("text", "category"):
        return spelt_stamps(part, local, rows, shifts)
    codes, labels = part.factorised
    if part.numeric:
        numbers = map(float, spelt_stamps(part, local, rows, shifts))
        return [int(number) if number.is_integer() else number for number in numbers]
    if part is not key and local is not None:  # A date and a time of day share the shift.
        days = ((local[rows] + shifts) // DAY - local[rows] // DAY) * DAY
        shifts = days if part.type == "time" else shifts - days
    pairs = zip(codes[rows].tolist(), shifts.tolist(), strict=True)
    return [shifted(labels[code], shift, by_the_clock) for code, shift in pairs]
