"""Parquet, which needs the ``tables`` extra."""

import re
from collections import Counter
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import cast
from ..._base.atomic import Check, expect
from ..._base.memory import addresses_are_capped, require_memory
from ..._base.warn import warn
from ..._data.columns import Column
from ..._data.dates import EPOCH, parse_dates
from ..._data.hints import Hints
from ..._extras import require
from ..._types import Floats
from ..contents import Contents, decoding
from .arrow import columns_of, frequency_of, library, plain, workable
from .edits import Edits
from .table import table_contents

# The memory that a table takes until it is an array, beside three copies of its data.
_BYTES_PER_CELL, _BYTES_PER_ROW, _BYTES_PER_COLUMN = 80, 300, 20_000


class Stored(NamedTuple):
    """An Arrow `table`, and the `compression` of each column in its file."""

    table: Any
    compression: dict[str, str]


def read_parquet(path: Path, hints: Hints) -> list[Contents]:
    """Read a file."""
    arrow = library()
    with decoding("Parquet"), arrow.parquet.ParquetFile(path, pre_buffer=False) as file:
        about = file.metadata
        size = about.num_rows * about.num_columns
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        need = (
            _BYTES_PER_CELL * size
            + _BYTES_PER_ROW * about.num_rows
            + _BYTES_PER_COLUMN * about.num_columns
        )
        require_memory(need + 3 * stored, f"a table of {size:,} cells", "read it in parts")
        table = file.read(use_threads=not addresses_are_capped())
        columns = columns_of(table, hints.words)
    if not size or not columns:
        raise ValueError("it has no rows")
    chunks = map(about.row_group(0).column, range(about.num_columns))
    codecs = {
        chunk.path_in_schema: chunk.compression.replace("UNCOMPRESSED", "NONE") for chunk in chunks
    }
    contents = table_contents(columns, hints, Stored(table, codecs), [])
    places = {column.place for column in columns}
    if nested := [name for k, name in enumerate(table.column_names) if k not in places]:
        contents.besides["nested"] = f"its lists and structures ({', '.join(nested)})"
    return [contents]


def _written(path: Path, table: Any, **options: Any) -> Check:
    arrow = library()
    arrow.parquet.write_table(table, path, **options)

    def check() -> None:
        with arrow.parquet.ParquetFile(path, pre_buffer=False) as file:
            back = file.read(use_threads=False)
        expect((back.column_names, len(back)) == (table.column_names, len(table)), "it")
        for name, old, new in zip(table.column_names, table.columns, back.columns, strict=True):
            old, new = plain(old), plain(new)
            if arrow.types.is_floating(old.type):  # To Arrow, NaN differs from itself.
                a, b = (array.to_numpy(zero_copy_only=False) for array in (old, new))
                expect(np.array_equal(a, b, equal_nan=True), name)
            elif arrow.types.is_nested(old.type):
                expect(old.equals(new) or str(old.to_pylist()) == str(new.to_pylist()), name)
            else:
                expect(old.equals(new.cast(old.type)), name)

    return check


def _as_type(values: Floats, arrow_type: Any) -> Any:
    """Return `values`, null where they are NaN, in a column's own type."""
    arrow, gaps = library(), np.isnan(values)
    if arrow.types.is_integer(arrow_type):
        values = cast(np.nan_to_num(values), arrow_type.to_pandas_dtype())
    if arrow.types.is_decimal(arrow_type):
        top = 10.0 ** (arrow_type.precision - arrow_type.scale) - 10.0**-arrow_type.scale
        values = values.round(arrow_type.scale).clip(-top, top)
    return arrow.array(values, mask=gaps).cast(arrow_type, safe=False)


def patch(path: Path, edits: Edits) -> Check:
    """Write the table that `edits` are for, with its schema and compression."""
    arrow, values = library(), edits.table.layout.values
    table, compression = edits.table.medium
    rows, more = np.arange(len(table)), len(edits.added.cells)
    examples = {column.place: rows for column, rows in edits.added.examples.items()}
    stamps = {column.place: cells for column, cells in edits.added.stamps.items()}
    fills = {column.place: filled for column, filled in zip(values, edits.values.T, strict=True)}
    classes = {column.place: column for column in values if column.classes}
    for place, field in enumerate(schema := table.schema):
        if more and place not in examples and place not in fills:
            schema = schema.set(place, field.with_nullable(True))
    arrays = []
    for place, array in enumerate(table.columns):
        if more:
            taken = np.append(rows, examples.get(place, np.full(more, -1)))
            array = _cast(
                _cast(array, workable(array.type)).take(arrow.array(taken, mask=taken < 0)),
                array.type,
            )
        if place in stamps:
            array = arrow.chunked_array(
                [*array[: len(rows)].chunks, _stamps(stamps[place], schema[place])]
            )
        if place in classes:
            array = _with_classes(array, classes[place], fills[place])
        elif place in fills and not np.isnan(fills[place]).all():
            if arrow.types.is_null(array.type):
                array = array.cast("float64")
                schema = schema.set(place, arrow.field(schema[place].name, "float64"))
            arrow_type = workable(getattr(array.type, "value_type", array.type))
            typed = _as_type(fills[place], arrow_type)
            array = arrow.compute.coalesce(typed, array.cast(arrow_type))
            array = array.cast(schema[place].type, safe=False)
        arrays.append(array)
    table = arrow.Table.from_arrays(arrays, schema=schema)
    for heading, limit in edits.extras:
        table = table.append_column(heading, arrow.array(limit, mask=np.isnan(limit)))
    if more and edits.table.step is not None:
        order = edits.added.order(len(rows))
        arrays = [_cast(_cast(x, workable(x.type)).take(order), x.type) for x in table.columns]
        table = arrow.Table.from_arrays(arrays, schema=table.schema)
    more_codecs = {heading: next(iter(compression.values())) for heading, _ in edits.extras}
    return _written(path, table, compression=more_codecs | compression)


def _stamps(texts: list[str], field: Any) -> Any:
    """Return times that are spelt as `columns_of` spells those of this `field`, in its type."""
    arrow, arrow_type = library(), field.type
    if frequency := frequency_of(field):
        ordinals = [require("pandas", "demo").Period(text, frequency).ordinal for text in texts]
        return arrow.array(ordinals, "int64").cast(arrow_type)
    if arrow.types.is_duration(arrow_type) or arrow.types.is_time(arrow_type):
        spans = [timedelta(seconds=seconds) for seconds in parse_dates(texts).tolist()]  # type: ignore[union-attr]
        cells = (
            spans if arrow.types.is_duration(arrow_type) else [(EPOCH + x).time() for x in spans]
        )
        return arrow.array(cells, arrow_type)
    return arrow.array(texts).cast(arrow_type)


def _with_classes(array: Any, column: Column, fills: Floats) -> Any:
    """Return `array` with the cell of a row that has the class of each of the `fills`."""
    rows, filled = np.arange(len(array)), ~np.isnan(fills)
    rows[filled] = np.unique(column.class_numbers(), return_index=True)[1][
        fills[filled].astype(int)
    ]
    return _cast(_cast(array, workable(array.type)).take(rows), array.type)


def _cast(array: Any, arrow_type: Any) -> Any:
    return array if array.type == arrow_type else array.cast(arrow_type)


def write_fresh(path: Path, columns: list[tuple[str, Any]]) -> Check:
    """Write a table with these headings and cells."""
    arrow, arrays = library(), []
    for _, cells in columns:
        cells = cells.astype(
            np.float32 if cells.dtype == np.float16 else cells.dtype.newbyteorder("=")
        )
        array = arrow.array(cells, mask=None if cells.dtype == object else np.isnan(cells))
        if cells.dtype == object and all(
            re.fullmatch(r"0|-?[1-9]\d{0,17}", x or "0") for x in {*cells}
        ):
            array = (
                arrow.array([int(x) if x else None for x in cells], "int64")
                if "" in cells
                else array.cast("int64")
            )
        arrays.append(array)
    names, counts = [], Counter[str]()
    for name, _ in columns:  # Few programs open a file that has one name twice.
        names.append(f"{name}.{counts[name]}" if counts[name] else name)
        counts[name] += 1
    if repeated := [name for name, count in counts.items() if count > 1]:
        warn(f"several columns are called {repeated[0]!r}, so the later ones get a number")
    return _written(path, arrow.table(arrays, names=names))
