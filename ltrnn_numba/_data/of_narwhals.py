"""The columns of a polars or Arrow table, and a copy of it with new cells, through narwhals."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._base.arrays import cast, decimals
from .._types import Bools, Floats, Ints
from .typed import Factorised, TypedColumn, seconds_of


def _is_arrow(table: Any) -> bool:
    return type(table).__module__.startswith("pyarrow")


def _series(table: Any) -> list[Any]:
    """Return each column, in a type that Arrow can pick from."""
    if not _is_arrow(table):
        return [
            nw.from_native(x, series_only=True)
            for x in (table if len(table.shape) > 1 else [table])
        ]
    arrow, series_list = sys.modules["pyarrow"], []
    for name, cells in (
        zip(table.schema.names, table.columns, strict=True)
        if hasattr(table, "schema")
        else [("", table)]
    ):
        wider = {"string_view": arrow.large_string(), "halffloat": arrow.float32()}.get(
            str(cells.type)
        )
        cells = cells if hasattr(cells, "chunks") else arrow.chunked_array([cells])
        series_list.append(
            nw.from_native(cells.cast(wider) if wider else cells, series_only=True).alias(name)
        )
    return series_list


def _like(table: Any, series: list[Any]) -> Any:
    """Return the `series` in the class and the schema of `table`."""
    natives = [column.to_native() for column in series]
    if not hasattr(table, "schema"):
        return natives[0].cast(table.type) if _is_arrow(table) else natives[0].clone()
    if not _is_arrow(table):
        return type(table)(natives)
    schema = table.schema
    for place, cells in enumerate(natives):
        if cells.null_count and not schema[place].nullable:
            schema = schema.set(place, schema[place].with_nullable(True))
    arrays = [cells.cast(field.type) for cells, field in zip(natives, schema, strict=True)]
    chunked = hasattr(table, "to_batches")  # A record batch has one array for each column.
    return type(table).from_arrays(
        [x if chunked else x.combine_chunks() for x in arrays], schema=schema
    )


def _decoded(series: Any) -> tuple[Any, list[Any] | None]:
    """Return a column of categories as their values, and those in their order if they have one."""
    native = series.to_native()
    if not _is_arrow(native):
        return series.cast(nw.String), [
            *series.dtype.categories
        ] if series.dtype == nw.Enum else None
    ordered = native.combine_chunks().dictionary.to_pylist() if native.type.ordered else None
    return nw.from_native(native.cast(native.type.value_type), series_only=True), ordered


def _factorised(series: Any, keys: Any = None) -> Factorised:
    """Factorise by the `keys` of the cells that are not null, or else by the cells themselves."""
    codes, nulls = np.full(len(series), -1), series.is_null().to_numpy()
    if series.dtype.is_float():
        nulls = nulls | np.isnan(series.to_numpy())
    present = series[np.flatnonzero(~nulls)] if nulls.any() else series
    if keys is None and not (series.dtype.is_integer() or series.dtype.is_float()):
        places: dict[Any, int] = {}
        codes[~nulls] = [places.setdefault(cell, len(places)) for cell in present.to_list()]
        return codes, [*places]
    cells = present.to_numpy() if keys is None else keys[~nulls]
    _, firsts, codes[~nulls] = np.unique(cells, return_index=True, return_inverse=True)
    return codes, present[firsts].to_list() if keys is None else present[firsts]


def _column(series: Any, place: int) -> TypedColumn:
    name, dtype = series.name, series.dtype
    if dtype in (nw.Categorical, nw.Enum):
        values, levels = _decoded(series)
        return TypedColumn(name, place, "category", lambda: _factorised(values), levels=levels)
    if dtype.is_numeric() or dtype == nw.Boolean:
        # Arrow refuses to cast integers that a float would round.
        numbers = np.asarray(
            (series if dtype.is_integer() else series.cast(nw.Float64)).to_numpy(), float
        )
        role: Any = "binary" if dtype == nw.Boolean else "number"
        column = TypedColumn(name, place, role, lambda: _factorised(series), numbers)
        column.whole = dtype.is_integer()
        return column
    if dtype == nw.Datetime:
        ticks = series.dt.timestamp(dtype.time_unit if dtype.time_unit == "ns" else "us")
        elapsed, local = (
            np.asarray(times.dt.timestamp("us").to_numpy(), float) / 1e6
            for times in (series, series.dt.replace_time_zone(None))
        )
        keys = ticks.fill_null(0).to_numpy()
        return TypedColumn(name, place, "time", lambda: _factorised(series, keys), elapsed, local)
    nothing: Factorised = np.full(len(series), -1), []
    if dtype.is_nested() or dtype == nw.Object:
        return TypedColumn(name, place, "other", lambda: nothing)
    if series.null_count() == len(series) and dtype != nw.String:  # It may have no type at all.
        return TypedColumn(name, place, "number", lambda: nothing, np.full(len(series), np.nan))
    codes, labels = factorised = _factorised(series)
    if labels and (timed := seconds_of(labels)):
        elapsed, local = (np.append(seconds, np.nan)[codes] for seconds in timed[1:])
        return TypedColumn(name, place, timed[0], lambda: factorised, elapsed, local)
    return TypedColumn(name, place, "text" if dtype == nw.String else "other", lambda: factorised)


def columns_of(table: Any) -> list[TypedColumn]:
    """Return each column of a table, or a series as one."""
    return [_column(series, place) for place, series in enumerate(_series(table))]


def index_of(table: Any) -> list[TypedColumn]:
    """Return no columns, since these tables have no index."""
    return []


def aligned(mask: Any, table: Any, numeric: list[int]) -> Any:
    """Return `mask` for these tables, which have no labels. A series applies to the rows."""
    by_row = type(mask).__module__.startswith(("polars", "pyarrow")) and not hasattr(mask, "schema")
    return np.asarray(mask)[:, None] if by_row and hasattr(table, "schema") else mask


def taken(table: Any, rows: Ints) -> Any:
    """Return some `rows` of `table`."""
    return _like(table, [series[rows] for series in _series(table)])


def _replaced(series: Any, changed: Bools, cells: Sequence[Any] | None) -> Any:
    """Return `series` with `cells`, or with nulls, in the rows that have `changed`."""
    native, count = series.to_native(), int(np.count_nonzero(changed))
    if not count:
        return series
    cells = [None] * count if cells is None else cells
    if _is_arrow(native):
        arrow = sys.modules["pyarrow"]
        both = arrow.chunked_array([*native.chunks, arrow.array(cells, native.type)], native.type)
    else:
        both = native.clone().append(type(native)(native.name, cells, native.dtype))
    rows = np.arange(len(series))
    rows[changed] = len(series) + np.arange(count)
    return nw.from_native(both, series_only=True)[rows].alias(series.name)


def with_rows(
    table: Any, rows: Mapping[int, Ints], added: Bools, stamps: Mapping[int, Sequence[Any]]
) -> Any:
    """See that of `of_pandas`."""
    longer, others = [], np.maximum(np.cumsum(~added) - 1, 0)
    for place, series in enumerate(_series(table)):
        series = series[rows.get(place, others)]
        kept = place in rows and place not in stamps
        longer.append(series if kept else _replaced(series, added, stamps.get(place)))
    return _like(table, longer)


def with_cells(table: Any, fills: Mapping[int, tuple[Bools, Any]], original: Any) -> Any:
    """See that of `of_pandas`."""
    series = _series(table)
    for place, (changed, cells) in fills.items():
        if isinstance(cells, np.ndarray):
            series[place] = _with_numbers(series[place], changed, cells)
        else:
            series[place] = _replaced(series[place], changed, cells)
    return _like(table, series)


def _with_numbers(series: Any, changed: Bools, numbers: Floats) -> Any:
    rows, gaps, dtype = np.flatnonzero(changed), np.isnan(numbers), series.dtype
    filled, blanked = np.zeros((2, len(series)), bool)
    filled[rows[~gaps]] = True
    if dtype.is_float():  # NaN stays NaN, and a null a null.
        blanked[rows[gaps]] = ~np.isnan(np.asarray(series.to_numpy(), float))[rows[gaps]]
    if not filled.any():
        cells: Any = []
    elif dtype == nw.Decimal:
        cells = decimals(numbers[~gaps], dtype.scale, dtype.precision)
    else:
        cells = cast(numbers[~gaps], str(dtype).lower().replace("boolean", "bool"))
    return _replaced(_replaced(series, filled, cells), blanked, None)
