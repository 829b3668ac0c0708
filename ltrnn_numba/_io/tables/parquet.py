"""Parquet, which needs the ``tables`` extra."""

import json
import re
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import cast
from ..._base.memory import require_memory
from ..._extras import require
from ..._types import Floats, Ints
from ..contents import Contents, Hints, decoding
from .columns import Column
from .edits import Edits
from .keys import clean
from .table import table_contents

_BYTES_PER_CELL, _SAMPLE = 40, 200


class Stored(NamedTuple):
    """An Arrow `table`, and the `compression` of its file."""

    table: Any
    compression: str


def _arrow() -> Any:
    require("pyarrow.parquet", "tables")
    require("pyarrow.compute", "tables")
    return require("pyarrow", "tables")


def _is_number(kind: Any) -> bool:
    types = _arrow().types
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def _spellings(array: Any) -> list[str]:
    arrow = _arrow()
    if arrow.types.is_timestamp(array.type) and array.type.tz:
        array = array.cast(arrow.timestamp(array.type.unit))
    if arrow.types.is_floating(array.type):
        array = array.cast(arrow.float64())
    texts = (clean(own or "") for own in array.cast(arrow.string()).to_pylist())
    return [re.sub(r"(:\d\d)\.0+$", r"\1", own).removesuffix(" 00:00:00") for own in texts]


class _Typed(Column):
    """A column that stays in Arrow's arrays: only its distinct cells are ever spelt out."""

    def __init__(self, heading: str, place: int, array: Any) -> None:
        super().__init__(heading, place, (), lambda row: row + 1)
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    @cached_property
    def _encoded(self) -> Any:
        return self._array.dictionary_encode(null_encoding="encode")

    @cached_property
    def coded(self) -> tuple[Ints, list[str]]:
        """See `Column`."""
        return self._encoded.indices.to_numpy().astype(np.int64), _spellings(
            self._encoded.dictionary
        )

    @property
    def distinct(self) -> int:
        """See `Column`."""
        return len(self._encoded.dictionary)

    @cached_property
    def sample(self) -> list[str]:
        """See `Column`."""
        valid = self._array.filter(_arrow().compute.invert(self._array.is_null(nan_is_null=True)))
        return _spellings(valid.take(np.arange(0, len(valid), 1 + len(valid) // _SAMPLE)))

    @cached_property
    def gappy(self) -> bool:
        """See `Column`."""
        if not _is_number(self._array.type):
            return super().gappy
        return bool(self._array.is_null(nan_is_null=True).true_count)

    @cached_property
    def empty(self) -> bool:
        """See `Column`."""
        return self.gappy if _is_number(self._array.type) else super().empty

    def numbers(
        self, point: str | None, commas: bool = False, missing: str | None = None
    ) -> tuple[Floats, str | None]:
        """See `Column`."""
        if not _is_number(self._array.type):
            return super().numbers(point, commas, missing or "")
        values = self._array.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        if np.isinf(values).any():
            raise ValueError(f"row {np.argmax(np.isinf(values)) + 1} is not finite")
        return values, "."


def plain(column: Any) -> Any:
    """Return a table's `column` as one Arrow array of its values."""
    array = column.combine_chunks()
    array = array.dictionary_decode() if _arrow().types.is_dictionary(array.type) else array
    return getattr(array, "storage", array)


def columns_of(table: Any) -> list[Column]:
    """Return the columns of an Arrow table: a pandas index first, and no lists or structures."""
    index = json.loads((table.schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    columns: list[Column] = []
    for place, name in enumerate(table.column_names):
        array = plain(table.column(place))
        if not _arrow().types.is_nested(array.type) and "binary" not in str(array.type):
            columns.append(_Typed("" if name.startswith("__index_") else name, place, array))
    return sorted(columns, key=lambda own: table.column_names[own.place] not in index)


def read_parquet(path: Path, hints: Hints) -> list[Contents]:
    """Read a file."""
    arrow = _arrow()
    with decoding("Parquet"), arrow.parquet.ParquetFile(path) as file:
        about = file.metadata
        size = about.num_rows * about.num_columns
        require_memory(_BYTES_PER_CELL * size, f"a table of {size:,} cells", "read it in parts")
        table = file.read()
        columns = columns_of(table)
    if not size or not columns:
        raise ValueError("it has no rows")
    codec = about.row_group(0).column(0).compression.replace("UNCOMPRESSED", "NONE")
    return [table_contents(columns, hints, Stored(table, codec), [])]


def _as_type(values: Floats, kind: Any) -> Any:
    """Return `values`, null where they are NaN, in a column's own type."""
    arrow, gaps = _arrow(), np.isnan(values)
    if arrow.types.is_integer(kind):
        values = cast(np.nan_to_num(values), kind.to_pandas_dtype())
    if arrow.types.is_decimal(kind):
        top = 10.0 ** (kind.precision - kind.scale) - 10.0**-kind.scale
        values = values.round(kind.scale).clip(-top, top)
    return arrow.array(values, mask=gaps).cast(kind, safe=False)


def patch(path: Path, edits: Edits) -> None:
    """Write the table that `edits` are for, with its schema and compression."""
    arrow, (keys, values) = _arrow(), edits.table.layout
    table, compression = edits.table.medium
    rows, more = np.arange(len(table)), len(edits.added)
    examples = {own.place: added for own, added in zip(keys, edits.added.T, strict=True)}
    fills = {own.place: filled for own, filled in zip(values, edits.values.T, strict=True)}
    for place, field in enumerate(schema := table.schema):
        if more and place not in examples and place not in fills:
            schema = schema.set(place, field.with_nullable(True))
    arrays = []
    for place, array in enumerate(table.columns):
        if more:
            taken = np.append(rows, examples.get(place, np.full(more, -1)))
            array = array.take(arrow.array(taken, mask=taken < 0))
        if place in fills and not np.isnan(fills[place]).all():
            if arrow.types.is_null(array.type):
                array, schema = (
                    array.cast("float64"),
                    schema.set(place, arrow.field(schema[place].name, "float64")),
                )
            kind = getattr(array.type, "value_type", array.type)
            own = _as_type(fills[place], kind)
            array = arrow.compute.coalesce(own, array.cast(kind)).cast(array.type)
        arrays.append(array)
    table = arrow.Table.from_arrays(arrays, schema=schema)
    for heading, limit in edits.limits.items():
        table = table.append_column(heading, arrow.array(limit, mask=np.isnan(limit)))
    arrow.parquet.write_table(table, path, compression=compression)


def write_fresh(path: Path, columns: list[tuple[str, Any]]) -> None:
    """Write a table with these headings and cells."""
    arrow, arrays = _arrow(), []
    for _, cells in columns:
        array = arrow.array(cells, mask=None if cells.dtype == object else np.isnan(cells))
        if cells.dtype == object and all(
            re.fullmatch(r"0|-?[1-9]\d{0,17}", x or "0") for x in {*cells}
        ):
            array = array.cast("int64")
        arrays.append(array)
    arrow.parquet.write_table(arrow.table(arrays, names=[name for name, _ in columns]), path)
