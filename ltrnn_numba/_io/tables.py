"""Long-form tables: key columns, then a value."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from .._base.labels import Labels
from .._types import Floats, Ints
from .contents import Contents, Hints
from .delimited import Grid
from .keys import clean, index_keys, lookalikes, protect
from .numbers import is_missing, is_number, parse_numbers
from .text import open_text, read_text

_ROWS_AT_ONCE = 2**16


def read_table(path: Path, hints: Hints) -> Contents:
    """Read a CSV or TSV file."""
    notes: list[str] = []
    return parse_table(read_text(path, notes), notes)


def parse_table(text: str, notes: list[str]) -> Contents:
    """Read the text of a CSV or TSV file."""
    grid = Grid(text)
    if len(grid.columns) < 2:
        raise ValueError(
            f"line {grid.line_of(0)} has one field; it needs key columns and then a value, "
            "separated by commas, semicolons or tabs"
        )
    headings = _pop_headings(grid)
    *keys, values = grid.columns
    if not values:
        raise ValueError("it has a header but no rows")
    if headings and len(keys) > 1 and not headings[0] and len(set(keys[0])) == len(values):
        headings, keys = headings[1:], keys[1:]
        notes.append("the first column has no heading, so it is taken for row numbers and left out")
    try:
        vals = parse_numbers(values, grid.line_of, commas=grid.delimiter == ";")
    except ValueError as error:
        raise ValueError(f"{error} (values are taken from the last column)") from None
    indices, labels = zip(*(index_keys(column, grid.line_of) for column in keys), strict=True)
    for pair in filter(None, map(lookalikes, labels)):
        notes.append(f"the keys {pair[0]!r} and {pair[1]!r} look alike, but are kept apart")
    if len(keys) > 2 and len(values) > 20 and 2 * len(labels[-1]) > len(values):
        if is_number(labels[-1][0]) and any(mark in "".join(labels[-1]) for mark in ".,"):
            notes.append("the last key column looks like values; the table must be in long form")
    return Contents(
        "long-form table",
        tuple(map(len, labels)),
        entries=(np.column_stack(indices), vals),
        labels=Labels(headings, labels),
        notes=notes,
    )


def _pop_headings(grid: Grid) -> tuple[str, ...] | None:
    """Remove the header, which is the first row with a word for its value, and titles above it."""
    *keys, values = grid.columns
    for row, value in enumerate(values[:10]):
        if not is_missing(value) and not is_number(value) and value.strip("+- ").lower() != "inf":
            return [tuple(map(clean, grid.pop_row())) for _ in range(row + 1)][-1]
        if value.strip() or all(column[row].strip() for column in keys):
            break  # A title leaves cells empty, so this is data.
    return None


def write_rows(
    file: IO[str], delimiter: str, labels: Labels, parts: Iterable[tuple[Ints, Floats]]
) -> None:
    """Write a header, then a row for each cell in `parts` with its value, or its row of values."""
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    if labels.headings:
        writer.writerow(map(protect, labels.headings))
    keys = [np.array([protect(label) for label in axis], object) for axis in labels.keys]
    for idx, vals in parts:
        columns = (axis[along] for axis, along in zip(keys, idx.T, strict=True))
        writer.writerows(
            zip(*columns, *vals.reshape(len(idx), -1 if len(idx) else 1).T.tolist(), strict=True)
        )


def with_limits(labels: Labels) -> Labels:
    """Return `labels` with headings for the two limits of each value."""
    if not labels.headings:
        return labels
    name = labels.headings[-1]
    return labels._replace(headings=(*labels.headings, f"{name}_low", f"{name}_high"))


def every_cell(array: Floats) -> Iterable[tuple[Ints, Floats]]:
    """Yield the cells and values of `array` in row-major order, a part at a time."""
    flat = array.ravel()
    for start in range(0, flat.size, _ROWS_AT_ONCE):
        vals = flat[start : start + _ROWS_AT_ONCE]
        idx = np.unravel_index(np.arange(start, start + len(vals)), array.shape)
        yield np.column_stack(idx), vals.astype(np.uint8) if vals.dtype == bool else vals


def delimiter_for(path: Path) -> str:
    """Return the delimiter that the name of `path` implies."""
    return "\t" if path.name.lower().removesuffix(".gz").endswith(".tsv") else ","


def encoding_for(labels: Labels) -> str:
    """Return UTF-8, with the mark that a spreadsheet needs if any label is not ASCII."""
    words = "".join(map("".join, (labels.headings or (), *labels.keys)))
    return "utf-8" if words.isascii() else "utf-8-sig"


def write_table(path: Path, array: Floats, source: Contents, *limits: Floats) -> None:
    """Write every cell, under the labels of `source`, or else under its indices.

    `limits`, low and high, become two more columns.
    """
    base = source.base or 0
    labels = source.labels or Labels(
        (*(f"axis{k}" for k in range(array.ndim)), "value"),
        tuple(tuple(map(str, range(base, base + length))) for length in array.shape),
    )
    parts = (
        (own[0][0], np.column_stack([vals for _, vals in own]))
        for own in zip(*map(every_cell, (array, *limits)), strict=True)
    )
    with open_text(path, encoding_for(labels)) as file:
        write_rows(file, delimiter_for(path), with_limits(labels) if limits else labels, parts)
