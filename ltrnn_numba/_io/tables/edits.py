"""What changes in a table when its gaps are filled."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import values_and_known
from ..._data.added_rows import AddedRows, added_rows
from ..._data.columns import Column
from ..._types import Bools, Floats
from ..contents import FILLED, Contents, Filled
from .table import Table


class Edits(NamedTuple):
    """The changes to `table`. Its own rows come first in each array, and then any added ones.

    Attributes
    ----------
    values : ndarray, (rows, V)
        The fills of the value columns, and NaN where a cell stays as it is.
    left : ndarray of bool, (rows, V)
        The gaps that stay gaps, however the table marks them.
    added : AddedRows
        Those for the cells that the table did not list.
    extras : list of (str, ndarray)
        The heading and the cells, (rows,), of each further column: any limits, then any flags.
    """

    table: Table
    values: Floats
    left: Bools
    added: AddedRows
    extras: list[tuple[str, Floats]]

    def cell(self, k: int, value: float) -> float | str:
        """Return a fill of the value column `k` as the table is to hold it."""
        classes = self.table.layout.values[k].classes
        return classes[int(value)] if classes and value == value else value

    def whole(self, column: Column) -> Any:
        """Return all of `column`: numbers for values, and else its cells, or None."""
        values = self.table.layout.values
        if column in values:
            cells, old = self.values[:, values.index(column)].copy(), self.table.numbers
            np.copyto(
                cells[: len(old)], old[:, values.index(column)], where=np.isnan(cells[: len(old)])
            )
            cells[self.left[:, values.index(column)]] = np.nan
            texts = np.array([*column.classes, None], object)
            return texts[np.nan_to_num(cells, nan=-1).astype(int)] if column.classes else cells
        cells = np.array(column.coded[1], object)[column.coded[0]]
        rows = self.added.examples.get(column)
        more = [None] * len(self.added.cells) if rows is None else cells[rows]
        return np.concatenate([cells, np.array(self.added.stamps.get(column, more), object)])

    def fresh(self) -> Iterator[tuple[str, Any]]:
        """Yield the heading and `whole` of every column, for a file of another format."""
        order = self.added.order(len(self.table.numbers))
        yield from ((column.name, self.whole(column)[order]) for column in self.table.columns)
        yield from ((heading, cells[order]) for heading, cells in self.extras)


def size_of(source: Contents, extras: int) -> tuple[int, int]:
    """Return the rows and the columns of the table that `source` will be written as."""
    table = source.header
    wanted = np.broadcast_to(True if source.wanted is None else source.wanted, source.shape)
    if not isinstance(table, Table):
        known = values_and_known(source.dense("last"))[1]
        return int(np.count_nonzero(known | wanted)), len(source.shape) + 1 + extras
    added = np.count_nonzero(table.unlisted() & (_by_row(table, wanted) | (table.step is not None)))
    return len(table.numbers) + int(added), len(table.columns) + extras * len(table.layout.values)


def _by_row(table: Table, cells: Bools) -> Bools:
    return np.asarray(cells.any(axis=-1)) if table.wide else cells


def edits_for(filled: Filled) -> Edits:
    """Return the changes that put the fills into the table that they came from."""
    table: Table = filled.source.header
    # A step adds its rows even if they stay gaps.
    added = added_rows(table, _by_row(table, filled.changed) | (table.step is not None))
    idx, width = np.concatenate([table.idx, added.cells]), len(table.layout.values)

    def at_rows(array: Any) -> Any:
        return array[tuple(idx.T)].reshape(len(idx), width)

    changed = at_rows(filled.changed)
    # Another row may list the same cell.
    changed[: len(table.numbers)] |= np.isnan(table.numbers)
    values, sides = table.layout.values, [at_rows(limit) for limit in filled.limits]
    extras = [
        (f"{column.name}_{side}", limit[:, k])
        for k, column in enumerate(values)
        for side, limit in zip(("low", "high"), () if column.classes else sides, strict=False)
    ]
    fills = np.where(changed & ~at_rows(filled.left), at_rows(filled.array), np.nan)
    flags = at_rows(filled.flags).clip(1)
    for k, column in enumerate(values if filled.flagged else ()):
        extras.append((column.name + FILLED, np.where(np.isnan(fills[:, k]), 0, flags[:, k])))
    return Edits(table, fills, at_rows(filled.left), added, extras)
