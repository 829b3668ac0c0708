"""Describe a table to the user: its layout, its footnotes, and the columns with no value."""

from itertools import compress

import numpy as np

from ..._base.arrays import values_and_known
from ..._data.columns import Column
from ..._data.hints import Hints
from ..._data.layout import TableLayout
from ..._data.numbers import split_footnote
from ..._data.schema import some_of
from ..._types import Bools, Floats
from ..contents import Contents

# Beyond this, a float holds only some of the whole numbers.
_EXACT = 2**53


def _listed(columns: list[Column]) -> str:
    return some_of([column.name for column in columns])


def describe(columns: list[Column], layout: TableLayout) -> str:
    """Return one line on which of the `columns` are keys and values."""
    keys, values = layout
    used = {*keys, *values}
    count = f"{len(values)} columns of " if len(values) > 1 else ""
    text = f"keys {_listed(keys)}" if keys else "rows in the file's order"
    text += f"; {count}values {_listed(values)}"
    others = [column for column in columns if column not in used]
    return text + (f"; left as it is: {_listed(others)}" if others else "")


def check_footnotes(contents: Contents, values: list[Column]) -> None:
    """Note any footnote marks on numbers. Raise if they may be different units instead."""
    timed = len(values) > 1 and contents.axes.time == len(contents.shape) - 1
    noted = [column for column in values if column.noted]
    for column in noted:
        marks = {split_footnote(cell)[1].strip() for cell in column.noted}
        if len(marks) > 1 and not timed and {*map(str.strip, column.sample)} <= {*column.noted}:
            raise ValueError(
                f"the values of {column.name} end in {' or '.join(sorted(marks)[:3])}, which may "
                f"be units; write them in one unit, or {Hints().advice}"
            )
    if noted:
        contents.notes.append(
            f"in values like {noted[0].noted[0]!r}, the mark is taken for a footnote"
        )
        contents.besides["footnotes"] = "the footnotes of its values"


def note_the_rest(
    contents: Contents, columns: list[Column], layout: TableLayout, numbers: Floats
) -> None:
    """Name what the table holds besides the `numbers` of its values."""
    keys, values = layout
    if keys or columns[0].heading is not None:
        contents.besides["keys"] = "its keys and headings"
    used = {*keys, *values}
    if others := [column for column in columns if column not in used]:
        contents.besides["columns"] = f"the columns {_listed(others)}"
    if classes := [column for column in values if column.classes]:
        contents.besides["classes"] = f"the texts in {_listed(classes)}, which become numbers"
    if (np.abs(numbers) > _EXACT).any() and not any(column.fractional for column in values):
        contents.besides["digits"] = "the last digits of its whole numbers above 2**53"


def _seen(contents: Contents, axis: int) -> Bools:
    """Return which slices of `axis` have a value."""
    known = values_and_known(contents.values)[1]
    if contents.entries is None:
        return np.asarray(np.moveaxis(known, axis, 0).reshape(contents.shape[axis], -1).any(axis=1))
    return np.bincount(contents.entries[0][known, axis], minlength=contents.shape[axis]) > 0


def fillable_cells(contents: Contents) -> Bools | None:
    """Return which cells of a wide table can be filled, or None if all, and note the rest."""
    if (schema := contents.schema) is None or not schema.wide:
        return None
    for k, axis in enumerate(schema.axes.each[: len(schema.keys)]):
        if not axis.coordinates and (names := [*compress(axis.labels or (), ~_seen(contents, k))]):
            contents.notes.append(f"there is no value for {some_of(names)}: any fill is a guess")
    empty = schema.empty_columns(_seen(contents, len(contents.shape) - 1), contents.notes)
    return np.broadcast_to(~empty, contents.shape) if empty.any() else None
