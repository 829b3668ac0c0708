"""Write any tensor as a long table: its keys, then a value."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import cast
from ..._base.labels import Labels
from ..._data.keys import protect
from ..._extras import require
from ..._types import Floats, Ints
from ..contents import Contents, Filled, Positions

_ROWS_AT_ONCE = 2**16


def delimited(rows: Iterable[Iterable[Any]], delimiter: str) -> str:
    """Return `rows` as lines of text."""
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def lines_of(
    delimiter: str, labels: Labels, parts: Iterable[tuple[Ints, Floats]], flagged: bool = False
) -> Iterator[str]:
    """Yield a header, then a row for each cell in `parts` with its value, or its row of values.

    The last of those is 0 or 1 if they are `flagged`.
    """
    if labels.headings:
        yield delimited([map(protect, labels.headings)], delimiter)
    keys = [np.array([protect(label) for label in axis], object) for axis in labels.keys]
    for idx, vals in parts:
        columns = (axis[along] for axis, along in zip(keys, idx.T, strict=True))
        values = vals.reshape(len(idx), -1 if len(idx) else 1).T.tolist()
        values[-1] = [*map(int, values[-1])] if flagged else values[-1]
        yield delimited(zip(*columns, *values, strict=True), delimiter)


def with_extras(labels: Labels, additions: Iterable[str] = ("_low", "_high")) -> Labels:
    """Return `labels` with a heading for each further column about the values."""
    if not labels.headings:
        return labels
    name = labels.headings[-1]
    return labels._replace(headings=(*labels.headings, *(name + suffix for suffix in additions)))


def every_cell(filled: Filled) -> Iterator[tuple[Ints, Floats]]:
    """Yield the cells that have a value, in row-major order, and it with any extras, by row."""
    arrays = [array.ravel() for array in (filled.array, *filled.extras.values())]
    left = filled.left.ravel()
    for start in range(0, left.size, _ROWS_AT_ONCE):
        cells = start + np.flatnonzero(~left[start : start + _ROWS_AT_ONCE])
        vals = np.column_stack([array[cells] for array in arrays])
        idx = np.column_stack(np.unravel_index(cells, filled.array.shape))
        yield idx, vals.astype(np.uint8) if vals.dtype == bool else vals


def labels_for(filled: Filled) -> Labels:
    """Return the labels that the cells had, or else their coordinates, or else their indices."""
    source: Contents = filled.source
    names, keys, base = [], [], source.base or 0
    for axis, length in enumerate(source.shape):
        positions = source.positions.get(axis)
        names.append(positions.name if positions else f"axis{axis}")
        keys.append(_spelt(positions) if positions else (*map(str, range(base, base + length)),))
    return with_extras(source.labels or Labels((*names, "value"), tuple(keys)), filled.extras)


def _spelt(positions: Positions) -> tuple[str, ...]:
    """Return coordinates as text, and offsets from a date as dates."""
    _, values, attrs = positions
    if " since " in attrs.get("units", ""):
        with suppress(ValueError, OverflowError):  # Units such as months give no exact dates.
            calendar = attrs.get("calendar", "standard")
            dates = require("cftime", "grids").num2date(values, attrs["units"], calendar)
            return tuple(date.isoformat() for date in dates)
    single = cast(values, np.float32)  # Its spelling lacks the digits that widening added.
    shortest = single if np.array_equal(single, values) and (single % 1).any() else values
    return tuple(np.format_float_positional(value, trim="-") for value in shortest)


def long_columns(filled: Filled) -> list[tuple[str, Any]]:
    """Return the heading and the cells of each column."""
    labels = labels_for(filled)
    idx, vals = map(np.concatenate, zip(*every_cell(filled), strict=True))
    keys = [
        np.array(axis_keys, object)[along]
        for axis_keys, along in zip(labels.keys, idx.T, strict=True)
    ]
    columns = [*keys, *vals.T]
    columns[-1] = columns[-1].astype(np.int8) if filled.flagged else columns[-1]
    return list(zip(labels.headings or (), columns, strict=True))


def delimiter_for(path: Path) -> str:
    """Return the delimiter that the name of `path` implies."""
    return "\t" if path.name.lower().removesuffix(".gz").endswith((".tsv", ".tab", ".rdb")) else ","


def encoding_for(words: Iterable[str]) -> str:
    """Return UTF-8, with the mark that a spreadsheet needs if any of `words` is not ASCII."""
    return "utf-8" if all(map(str.isascii, words)) else "utf-8-sig"
