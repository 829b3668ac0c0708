"""Write any tensor as a long table: its keys, then a value."""

import csv
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.labels import Labels
from ..._types import Floats, Ints
from ..contents import Contents, Filled
from .keys import protect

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
    return labels._replace(headings=(*labels.headings, *(name + own for own in additions)))


def every_cell(filled: Filled) -> Iterator[tuple[Ints, Floats]]:
    """Yield the cells that have a value, in row-major order, and it with any extras, by row."""
    arrays, left = (
        [own.ravel() for own in (filled.array, *filled.extras.values())],
        filled.left.ravel(),
    )
    for start in range(0, left.size, _ROWS_AT_ONCE):
        cells = start + np.flatnonzero(~left[start : start + _ROWS_AT_ONCE])
        vals = np.column_stack([own[cells] for own in arrays])
        idx = np.column_stack(np.unravel_index(cells, filled.array.shape))
        yield idx, vals.astype(np.uint8) if vals.dtype == bool else vals


def labels_for(filled: Filled) -> Labels:
    """Return the labels that the cells had, or else their indices."""
    source: Contents = filled.source
    base = source.base or 0
    labels = source.labels or Labels(
        (*(f"axis{k}" for k in range(len(source.shape))), "value"),
        tuple(tuple(map(str, range(base, base + length))) for length in source.shape),
    )
    return with_extras(labels, filled.extras)


def long_columns(filled: Filled) -> list[tuple[str, Any]]:
    """Return the heading and the cells of each column."""
    labels = labels_for(filled)
    idx, vals = map(np.concatenate, zip(*every_cell(filled), strict=True))
    keys = [np.array(own, object)[along] for own, along in zip(labels.keys, idx.T, strict=True)]
    columns = [*keys, *vals.T]
    columns[-1] = columns[-1].astype(np.int8) if filled.flagged else columns[-1]
    return list(zip(labels.headings or (), columns, strict=True))


def delimiter_for(path: Path) -> str:
    """Return the delimiter that the name of `path` implies."""
    return "\t" if path.name.lower().removesuffix(".gz").endswith((".tsv", ".tab", ".rdb")) else ","


def encoding_for(words: Iterable[str]) -> str:
    """Return UTF-8, with the mark that a spreadsheet needs if any of `words` is not ASCII."""
    return "utf-8" if all(map(str.isascii, words)) else "utf-8-sig"
