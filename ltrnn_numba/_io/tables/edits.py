"""What changes in a table when its gaps are filled."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import values_and_known
from ..._types import Bools, Floats, Ints
from ..contents import FILLED, Contents, Filled
from .columns import Column
from .table import Table


class Edits(NamedTuple):
    """The changes to `table`. Its own rows come first in each array, and then any added ones.

    Attributes
    ----------
    values : ndarray, (rows, V)
        The fills of the value columns, and NaN where a cell stays as it is.
    left : ndarray of bool, (rows, V)
        The gaps that stay gaps, however the table marks them.
    added : ndarray, (added rows, K)
        For each cell that a long table did not list, a row that has each of its keys.
    extras : list of (str, ndarray)
        The heading and the cells, (rows,), of each further column: any limits, then any flags.
    """

    table: Table
    values: Floats
    left: Bools
    added: Ints
    extras: list[tuple[str, Floats]]

    def cell(self, k: int, value: float) -> float | str:
        """Return a fill of the value column `k` as the table is to hold it."""
        classes = self.table.layout.values[k].classes
        return classes[int(value)] if classes and value == value else value

    def whole(self, column: Column) -> Any:
        """Return all of `column`: numbers for values, and else its cells, or None."""
        keys, values = self.table.layout
        if column in values:
            own, old = self.values[:, values.index(column)].copy(), self.table.numbers
            np.copyto(
                own[: len(old)], old[:, values.index(column)], where=np.isnan(own[: len(old)])
            )
            own[self.left[:, values.index(column)]] = np.nan
            texts = np.array([*column.classes, None], object)
            return texts[np.nan_to_num(own, nan=-1).astype(int)] if column.classes else own
        cells = np.array(column.coded[1], object)[column.coded[0]]
        more = (
            cells[self.added[:, keys.index(column)]] if column in keys else [None] * len(self.added)
        )
        return np.concatenate([cells, more])

    def fresh(self) -> Iterator[tuple[str, Any]]:
        """Yield the heading and `whole` of every column, for a file of another format."""
        yield from ((column.name, self.whole(column)) for column in self.table.columns)
        yield from self.extras


def size_of(source: Contents, extras: int) -> tuple[int, int]:
    """Return the rows and the columns of the table that `source` will be written as."""
    table = source.header
    if isinstance(table, Table) and (len(table.layout.values) > 1 or not table.layout.keys):
        return len(table.numbers), len(table.columns) + extras * len(table.layout.values)
    wanted = np.broadcast_to(True if source.wanted is None else source.wanted, source.shape)
    if not isinstance(table, Table):
        known = values_and_known(source.dense("last"))[1]
        return int(np.count_nonzero(known | wanted)), len(source.shape) + 1 + extras
    unlisted = wanted & table.exists
    unlisted[tuple(table.idx.T)] = False
    return len(table.numbers) + int(np.count_nonzero(unlisted)), len(table.columns) + extras


def edits_for(filled: Filled) -> Edits:
    """Return the changes that put the fills into the table that they came from."""
    table: Table = filled.source.header
    idx, width = table.idx, len(table.layout.values)
    added = np.empty((0, len(table.layout.keys)), np.int64)
    if width == 1 and table.layout.keys:
        unlisted = filled.changed & table.exists
        unlisted[tuple(idx.T)] = False
        cells = np.argwhere(unlisted)
        examples = (np.unique(own, return_index=True)[1] for own in idx.T)
        added = np.column_stack([rows[own] for rows, own in zip(examples, cells.T, strict=True)])
        added = added[:, table.axis_of]
        idx = np.concatenate([idx, cells])

    def at_rows(array: Any) -> Any:
        return array[tuple(idx.T)].reshape(len(idx), width)

    changed = at_rows(filled.changed)
    # Another row may list the same cell.
    changed[: len(table.numbers)] |= np.isnan(table.numbers)
    values, sides = table.layout.values, [at_rows(limit) for limit in filled.limits]
    extras = [
        (f"{column.name}_{side}", own[:, k])
        for k, column in enumerate(values)
        for side, own in zip(("low", "high"), () if column.classes else sides, strict=False)
    ]
    fills = np.where(changed & ~at_rows(filled.left), at_rows(filled.array), np.nan)
    for k, column in enumerate(values if filled.flagged else ()):
        extras.append((column.name + FILLED, (~np.isnan(fills[:, k])).astype(np.int8)))
    return Edits(table, fills, at_rows(filled.left), added, extras)
