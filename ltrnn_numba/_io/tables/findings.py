"""What the user should hear of a table: its layout, its footnotes, and what has no value."""

from itertools import compress

import numpy as np

from ..._base.arrays import values_and_known
from ..._types import Bools, Floats
from ..contents import Contents
from .columns import Column
from .layout import FLAGS, Layout
from .numbers import split_footnote

# Beyond this, a float holds only some of the whole numbers.
_EXACT = 2**53


def _some(names: list[str]) -> str:
    return ", ".join(names if len(names) < 7 else (*names[:2], "...", names[-1]))


def _listed(columns: list[Column]) -> str:
    return _some([own.name for own in columns])


def describe(columns: list[Column], layout: Layout) -> str:
    """Say in one line which of the `columns` are what."""
    keys, values = layout
    used = {*keys, *values}
    count = f"{len(values)} columns of " if len(values) > 1 else ""
    text = f"keys {_listed(keys)}" if keys else "rows in the file's order"
    text += f"; {count}values {_listed(values)}"
    others = [own for own in columns if own not in used]
    return text + (f"; left as it is: {_listed(others)}" if others else "")


def check_footnotes(contents: Contents, values: list[Column]) -> None:
    """Say that numbers have footnotes. Marks on every number of a column may be its units."""
    timed = len(values) > 1 and contents.coordinates[-1] is not None
    noted = [own for own in values if own.noted]
    for column in noted:
        marks = {split_footnote(own)[1].strip() for own in column.noted}
        if len(marks) > 1 and not timed and {*map(str.strip, column.sample)} <= {*column.noted}:
            raise ValueError(
                f"the values of {column.name} end in {' or '.join(sorted(marks)[:3])}, which may "
                f"be units; write them in one unit, or {FLAGS}"
            )
    if noted:
        contents.notes.append(
            f"in values like {noted[0].noted[0]!r}, the mark is taken for a footnote"
        )
        contents.besides["footnotes"] = "the footnotes of its values"


def note_the_rest(
    contents: Contents, columns: list[Column], layout: Layout, numbers: Floats
) -> None:
    """Name what the table holds besides the `numbers` of its values."""
    keys, values = layout
    if keys or columns[0].heading is not None:
        contents.besides["keys"] = "its keys and headings"
    used = {*keys, *values}
    if others := [own for own in columns if own not in used]:
        contents.besides["columns"] = f"the columns {_listed(others)}"
    if classes := [own for own in values if own.classes]:
        contents.besides["classes"] = f"the texts in {_listed(classes)}, which become numbers"
    if (np.abs(numbers) > _EXACT).any() and not any(own.fractional for own in values):
        contents.besides["digits"] = "the last digits of its whole numbers above 2**53"


def _empty_slices(contents: Contents, axis: int) -> Bools:
    """Say which slices of a wide table have no value, and lie between no two that have."""
    known, places = values_and_known(contents.values)[1], contents.coordinates[axis]
    if contents.entries is None:
        seen = np.moveaxis(known, axis, 0).reshape(contents.shape[axis], -1).any(axis=1)
    else:
        seen = np.bincount(contents.entries[0][known, axis], minlength=contents.shape[axis]) > 0
    if places is not None and seen.any():
        return (places < places[seen].min()) | (places > places[seen].max())
    return np.asarray(~seen & seen.any())


def with_a_basis(contents: Contents) -> Bools | None:
    """Say which cells of a wide table can be filled, if some cannot, and note what has no value.

    An empty column has no scale, so it stays empty. An empty row gets what the columns say.
    """
    if contents.format != "wide table" or not contents.labels:
        return None
    *rows, columns = contents.labels.keys
    for axis, keys in enumerate(rows):
        named = contents.coordinates[axis] is None and contents.header.layout.keys
        if named and (names := [*compress(keys, _empty_slices(contents, axis))]):
            contents.notes.append(f"there is no value for {_some(names)}: any fill is a guess")
    if not (empty := _empty_slices(contents, len(rows))).any():
        return None
    names = [*compress(columns, empty)]
    contents.notes.append(f"there is no value in {_some(names)}, which will stay empty")
    return np.broadcast_to(~empty, contents.shape)
