"""A long table in Parquet parts. Each function is a task that reads a few of them."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._data.hints import Hints
from ..._data.inference import key_order
from ..._data.layout import find_layout
from ..._data.marks import equal_to, marks_by_column
from ..._extras import require
from ..._types import Floats, Ints
from ..contents import decoding
from .arrow import columns_of, plain, typed
from .findings import describe

# A task reads row groups until it has this many rows. The layout is inferred from this many of each
# piece.
_ROWS_AT_ONCE, _SAMPLE_ROWS = 2**21, 20_000


class Piece(NamedTuple):
    """Some row groups of a file, as Arrow's `fragment`, and the `schema` of all files."""

    fragment: Any
    schema: Any

    @contextmanager
    def named(self) -> Iterator[None]:
        """Put the name of the file before the cause of an error."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"cannot read {self.fragment.path}: {error}") from None

    def read(self, columns: list[str]) -> Any:
        """Return a table of these `columns`."""
        with decoding("Parquet"):
            return self.fragment.to_table(self.schema, columns, use_threads=False)


class Roles(NamedTuple):
    """The names of the `keys` and of the `value`, the layout as `text`, and any `notes`."""

    keys: list[str]
    value: str
    text: str
    notes: list[str]


class Key(NamedTuple):
    """The distinct `cells` of a key column, as an Arrow array, and the slice of each."""

    cells: Any
    ranks: Ints


def pieces_of(path: Path) -> list[Piece]:
    """Return the pieces of a file, of a folder's files, or of those that match a pattern."""
    name = os.fspath(path.absolute())
    if not (source := name if path.exists() else sorted(glob.glob(name))):
        path.stat()  # It raises the usual error.
    pieces = []
    with decoding("Parquet"):
        dataset = require("pyarrow.dataset", "tables").dataset(source, partitioning="hive")
        files = [*dataset.get_fragments()]
        # The first part may have whole numbers, or only nulls, where a later one has fractions.
        schemas = [dataset.schema, *(file.physical_schema for file in files)]
        schema = require("pyarrow", "tables").unify_schemas(schemas, promote_options="permissive")
        for file in files:
            rows = np.array([group.num_rows for group in file.row_groups], np.int64)
            numbers = np.where(rows > 0, (np.cumsum(rows) - rows) // _ROWS_AT_ONCE, -1)
            for number in np.unique(numbers[rows > 0]):
                groups = np.flatnonzero(numbers == number).tolist()
                pieces.append(Piece(file.subset(row_group_ids=groups), schema))
    if not pieces:
        raise ValueError("it has no rows")
    return pieces


def find_roles(pieces: list[Piece], hints: Hints) -> Roles:
    """Return which columns are what, as the first rows of some `pieces` show it."""
    with decoding("Parquet"):
        heads = [piece.fragment.scanner(piece.schema).head(_SAMPLE_ROWS) for piece in pieces]
        table, notes = require("pyarrow", "tables").concat_tables(heads), list[str]()
    layout = find_layout(columns := columns_of(table, hints.words, False), hints, notes)
    if len(layout.values) > 1 or not layout.keys:
        raise ValueError(
            f"a cluster takes a table with keys and one column of values; {Hints().advice}"
        )
    *keys, value = (table.column_names[column.place] for column in (*layout.keys, *layout.values))
    return Roles(keys, value, describe(columns, layout), notes)


def distinct_keys(piece: Piece, keys: list[str]) -> list[Any]:
    """Return the distinct cells of each of the columns `keys`."""
    with piece.named():
        distinct = [plain(column).unique() for column in piece.read(keys).columns]
        for name, cells in zip(keys, distinct, strict=True):
            if cells.is_null(nan_is_null=True).true_count:
                raise ValueError(
                    f"a row has an empty key (in {name}); {Hints().advice} if it is none"
                )
    return distinct


def united(
    by_piece: list[list[Any]], keys: list[str], schema: Any
) -> tuple[list[Key], list[Any], list[str]]:
    """Return from all `distinct_keys` each column's `Key` and labels, and any guesses."""
    arrow, notes, lookups, labels = require("pyarrow", "tables"), list[str](), [], []
    for name, parts in zip(keys, zip(*by_piece, strict=True), strict=True):
        cells = arrow.concat_arrays(parts).unique()
        axis = key_order(typed(schema.field(name), cells), None, Hints(), notes)
        lookups.append(Key(cells, axis.ranks))
        labels.append(tuple(axis.labels))
    return lookups, labels, notes


def read_piece(piece: Piece, roles: Roles, lookups: list[Key], hints: Hints) -> tuple[Ints, Floats]:
    """Return the cells that have a value, (n, N), and those values, (n,)."""
    place = require("pyarrow.compute", "tables").index_in
    with piece.named():
        table = piece.read([*roles.keys, roles.value])
        value = table.select([roles.value]).replace_schema_metadata()
        vals = columns_of(value, hints.words)[0].numbers(None)[0]
    known = ~np.isnan(vals) & ~equal_to(vals, marks_by_column(vals[:, None], hints)[0])
    idx = [
        key.ranks[place(plain(table[name]), key.cells).to_numpy()[known]]
        for name, key in zip(roles.keys, lookups, strict=True)
    ]
    return np.column_stack(idx), vals[known]
