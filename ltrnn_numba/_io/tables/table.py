"""From the columns of a table to the contents of its file."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.labels import Labels
from ..._base.memory import require_memory
from ..._data.added_rows import added_rows
from ..._data.columns import Column
from ..._data.hints import Hints
from ..._data.inference import infer_schema
from ..._data.schema import Schema
from ..contents import Contents
from .findings import check_footnotes, describe, note_the_rest


@dataclass
class Table(Schema):
    """A schema, and the `medium` in which its file holds the table, to write it back."""

    medium: Any = None


def table_contents(
    columns: list[Column], hints: Hints, medium: Any, notes: list[str], commas: bool = False
) -> Contents:
    """Return the tensor in `columns`. `commas` says that such files often have decimal commas."""
    table = Table(**vars(infer_schema(columns, hints, commas)), medium=medium)
    names = table.axes.names
    headings = (*names, "value" if table.wide else table.layout.values[0].name)
    contents = Contents(
        "wide table" if table.wide else "long-form table",
        table.shape,
        labels=Labels(None if columns[0].heading is None else headings, _labels(table)),
        header=table,
        notes=notes + table.notes,
        dims=names,
        coordinates=[next(iter(axis.coordinates), None) for axis in table.axes.each],
        layout=describe(columns, table.layout),
        schema=table,
    )
    _place(contents, table)
    check_footnotes(contents, table.layout.values)
    note_the_rest(contents, columns, table.layout, table.numbers)
    return contents


def _labels(table: Table) -> tuple[tuple[str, ...], ...]:
    """Return the label of each slice. A step that has no row gets the stamp that one would have."""
    labels = [list(axis.labels or ()) for axis in table.axes.each]
    if table.step is not None and (time := table.axes.time) is not None:
        added = added_rows(table, np.ones((), bool))
        for cell, *parts in zip(added.cells[:, time], *added.stamps.values(), strict=True):
            labels[time][cell] = labels[time][cell] or " ".join(parts)
    return tuple(map(tuple, labels))


def _place(contents: Contents, table: Table) -> None:
    """Give `contents` its cells: as an array if it is wide and fairly full, and else as entries."""
    idx, numbers = table.idx, table.numbers
    if table.wide and math.prod(table.grid) <= 4 * len(idx):
        if np.bincount(np.ravel_multi_index(tuple(idx.T), table.grid)).max() == 1:
            contents.array = np.full(contents.shape, np.nan)
            contents.array[tuple(idx.T)] = numbers
            return
    size = 8 * (2 * idx.shape[1] + 4) * numbers.size * table.wide
    require_memory(size, f"a list of {numbers.size:,} entries", "split the table")
    contents.entries = table.cells(), numbers.flatten()
