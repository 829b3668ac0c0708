"""The columns of a pandas frame or series, and a copy of it with new cells."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from .._base.arrays import cast, decimals
from .._types import Bools, Floats, Ints
from .typed import Factorised, TypedColumn, seconds_of

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def _is_decimal(dtype: Any) -> bool:
    return getattr(dtype, "type", None) is Decimal


def column_of(series: Any, place: int = 0) -> TypedColumn:
    """Return a series or an index as a column."""
    import pandas as pd

    def factorise() -> Factorised:
        codes, labels = array.factorize()
        return codes, labels if labels.dtype.kind in "mM" else labels.tolist()

    array, name, dtype = series.array, series.name, series.dtype
    if dtype.kind == "c":
        raise TypeError(
            f"the column {name!r} is complex; complete takes complex values in an array"
        )
    inferred = pd.api.types.infer_dtype(series.dropna()) if dtype == "object" else None
    if (
        dtype.kind in "biuf"
        or inferred in _NUMBERS
        or _is_decimal(dtype)
        or str(dtype).startswith("null")
    ):
        cells = series if dtype.kind in "biuf" else series.astype(object).where(series.notna())
        values = cells.to_numpy(np.float64, na_value=np.nan)
        column = TypedColumn(
            name, place, "binary" if dtype.kind == "b" else "number", factorise, values
        )
        column.whole = dtype.kind in "iu"
        return column
    if isinstance(dtype, pd.PeriodDtype) or (
        dtype.kind in "mM" and not hasattr(dtype, "pyarrow_dtype")
    ):
        times = pd.Index(array.to_timestamp() if isinstance(dtype, pd.PeriodDtype) else array)
        if dtype.kind == "m":
            return TypedColumn(name, place, "duration", factorise, _seconds(times))
        local = times.tz_localize(None)
        utc = local if times.tz is None else times.tz_convert(None)
        # Seconds since 1970 resolve under a microsecond, so a short record counts from its start.
        brief = len(utc) and utc.max() - utc.min() < pd.Timedelta(minutes=1)
        elapsed = _seconds(utc - utc.min().floor("min") if brief else utc)
        return TypedColumn(name, place, "time", factorise, elapsed, _seconds(local))
    try:
        codes, labels = factorised = factorise()
    except (TypeError, NotImplementedError):  # Lists are no labels.
        return TypedColumn(name, place, "other", lambda: (np.full(len(array), -1), []))
    if len(labels) and (timed := seconds_of(labels)):
        elapsed, shown = (np.append(seconds, np.nan)[codes] for seconds in timed[1:])
        return TypedColumn(name, place, timed[0], lambda: factorised, elapsed, shown)
    levels = dtype.categories.tolist() if getattr(dtype, "ordered", False) else None
    return TypedColumn(
        name,
        place,
        "category" if dtype == "category" else "text",
        lambda: factorised,
        levels=levels,
    )


def _seconds(times: Any) -> Floats:
    ticks = times.to_numpy()
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[times.unit]
    whole, rest = np.divmod(ticks.astype(np.int64), per_second)
    return np.where(np.isnat(ticks), np.nan, whole + rest / per_second)


def columns_of(table: Any) -> list[TypedColumn]:
    """Return each column of a frame, or a series as one."""
    each = [table] if table.ndim == 1 else (series for _, series in table.items())
    return [column_of(series, place) for place, series in enumerate(each)]


def levels_of(index: Any) -> list[TypedColumn]:
    """Return each level of an index as a column, at places that count up to -1."""
    count = index.nlevels
    levels = [column_of(index.get_level_values(k), k - count) for k in range(count)]
    for level in levels:
        level.is_index = True
    return levels


def index_of(table: Any) -> list[TypedColumn]:
    """Return the levels of the index, unless it only counts the rows."""
    import pandas as pd

    index = table.index
    counts = (
        index.name is None and index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))
    )
    return [] if counts else levels_of(index)


def aligned(mask: Any, table: Any, numeric: list[int]) -> Any:
    """Match a `mask` by its labels to `table`: to all its columns, or to the `numeric` ones."""
    if not hasattr(mask, "reindex_like"):
        return mask
    if mask.ndim < table.ndim:
        across = mask.index.isin(table.columns).all() and not mask.index.isin(table.index).all()
        labels = table.columns if across else table.index
        labels = labels[numeric] if across and len(mask) == len(numeric) else labels
        cells = (mask if mask.index.equals(labels) else mask.reindex(labels)).to_numpy()
        return cells[None] if across else cells[:, None]
    part = table.iloc[:, numeric] if table.ndim > 1 and mask.shape != table.shape else table
    same = all(a.equals(b) for a, b in zip(mask.axes, part.axes, strict=True))
    return mask if same else mask.reindex_like(part)


def taken(table: Any, rows: Ints) -> Any:
    """Return some `rows` of `table`."""
    return table.iloc[rows]


def with_rows(
    table: Any, rows: Mapping[int, Ints], added: Bools, stamps: Mapping[int, Sequence[Any]]
) -> Any:
    """Return a longer `table`. The key at each place has the cells of some `rows`.

    In those that are `added`, the time has new `stamps`, and all other columns are null.
    """
    import pandas as pd

    def longer(series: Any, place: int) -> Any:
        others = np.where(added, -1, np.cumsum(~added) - 1)
        cells = series.array.take(rows.get(place, others), allow_fill=True)
        if place in stamps:
            cells = cells.astype(object) if series.dtype == "category" else cells
            cells[added] = pd.array(stamps[place], cells.dtype)
        return pd.Series(
            cells, name=series.name, dtype=object if series.dtype == "object" else None
        )

    count = table.index.nlevels
    levels = [longer(table.index.get_level_values(k), k - count) for k in range(count)]
    if table.ndim == 1:
        result = longer(table, 0)
    else:
        each = [longer(series, place) for place, (_, series) in enumerate(table.items())]
        result = pd.concat(each, axis=1).set_axis(table.columns, axis=1)
    if -1 in rows or any(name is not None for name in table.index.names):
        result.index = pd.MultiIndex.from_arrays(levels) if count > 1 else pd.Index(levels[0])
    return result.__finalize__(table)


def with_cells(table: Any, fills: Mapping[int, tuple[Bools, Any]], original: Any) -> Any:
    """Return a copy in which the column at each place has new cells in some rows.

    They are numbers, with NaN for a gap; or a list of labels. A column that added rows have widened
    gets back the type that it has in the `original`.
    """
    table = table.copy()
    for place, (changed, cells) in fills.items():
        series, old = (x if x.ndim == 1 else x.iloc[:, place] for x in (table, original))
        series = (
            with_numbers(series, changed, cells)
            if isinstance(cells, np.ndarray)
            else _with_labels(series, changed, cells)
        )
        if series.dtype != old.dtype and series.notna().all():
            numbers = series.to_numpy(float)
            series = (
                series.astype(old.dtype)
                if old.dtype.kind not in "biu"
                else type(series)(cast(numbers, old.dtype), series.index, name=series.name)
            )
        if table.ndim == 1:
            return series
        table.isetitem(place, series)
    return table


def _with_labels(series: Any, changed: Bools, labels: list[Any]) -> Any:
    cells = series.array.copy()
    cells[changed] = np.fromiter(labels, object, len(labels))
    return type(series)(cells, series.index, series.dtype, series.name)


def with_numbers(series: Any, changed: Bools, numbers: Floats) -> Any:
    """Return a copy of `series` with `numbers` in the rows that have `changed`, in its own type."""
    if hasattr(series.dtype, "subtype"):  # A sparse column cannot be written to.
        return with_numbers(series.sparse.to_dense(), changed, numbers).astype(series.dtype)
    if str(series.dtype).startswith("null"):
        return series
    rows, gaps, dtype = np.flatnonzero(changed), np.isnan(numbers), series.dtype
    known = series.dropna().tolist() if dtype == "object" else []
    if _is_decimal(dtype):
        cells: Any = decimals(
            numbers[~gaps], dtype.pyarrow_dtype.scale, dtype.pyarrow_dtype.precision
        )
    elif known and isinstance(known[0], Decimal):
        cells = decimals(numbers[~gaps], max(-Decimal(x).as_tuple().exponent for x in known))  # type: ignore[operator]
    else:
        dtype = np.dtype(np.float64 if dtype == "object" else getattr(dtype, "numpy_dtype", dtype))
        cells = cast(numbers[~gaps], dtype)
    series = series.copy()
    if len(cells):
        series.iloc[rows[~gaps]] = cells
    if dtype.kind == "f" and len(blanked := rows[gaps & series.notna().to_numpy()[rows]]):
        series.iloc[blanked] = np.nan
    return series
