"""The columns of a pandas frame or series."""

from typing import Any

import numpy as np

from ..._base.arrays import cast
from ..._base.axes import Axes
from ..._types import Bools, Floats
from ..coordinates import axes_of_indexes, numbers_of
from .fields import Field, coded

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def _is_numeric(column: Any) -> bool:
    from pandas.api.types import infer_dtype

    if column.dtype.kind == "c":
        raise TypeError(f"array's column {column.name!r} is complex; complete its parts apart")
    if column.dtype == object:
        return infer_dtype(column.dropna()) in _NUMBERS
    return column.dtype.kind in "biuf"


def shape_of(table: Any) -> tuple[int, ...]:
    """Return the rows and, unless it is a series, the columns."""
    return table.shape


def axes_of(table: Any) -> Axes:
    """Return what the index and the headings say."""
    return axes_of_indexes(list(table.axes))


def fields_of(table: Any) -> list[Field]:
    """Return each column."""
    return [_field(table)] if table.ndim == 1 else [_field(own) for _, own in table.items()]


def labels_of(table: Any) -> Field | None:
    """Return an index of text as one more column."""
    plain = table.index.nlevels == 1 and table.index.dtype.kind == "O"
    return _field(table.index.to_series()) if plain else None


def _field(column: Any) -> Field:
    from pandas import Index

    if _is_numeric(column):
        role = "binary" if column.dtype.kind == "b" else "number"
        return Field(column.name, role, column.to_numpy(np.float64, na_value=np.nan))
    times, seconds = numbers_of(Index(column.array, tupleize_cols=False))
    if times is not None and seconds:
        return Field(column.name, "time", times * seconds)
    if column.dtype.kind in "mM" or hasattr(column.dtype, "freq"):
        return Field(column.name, "other")
    cells = column.astype(object).where(column.notna(), None)
    return coded(column.name, "category" if column.dtype == "category" else "text", cells)


def aligned(mask: Any, table: Any, numeric: list[int]) -> Any:
    """Match a `mask` to all of `table`, or to its `numeric` columns, by label."""
    own = table.iloc[:, numeric] if table.ndim > 1 and mask.shape != table.shape else table
    same = all(a.equals(b) for a, b in zip(mask.axes, own.axes, strict=True))
    return mask if same else mask.reindex_like(own)


def refill(table: Any, fills: dict[int, tuple[Field, Bools, Floats]]) -> Any:
    """Return a copy in which the column at each position has new values where it has changed."""
    table = table.copy()
    for at, (field, changed, filled) in fills.items():
        column = table if table.ndim == 1 else table.iloc[:, at]
        if field.numeric:
            column = _refill_column(column, changed, filled)
        else:
            column = column.take(field.rows_for(changed, filled)).set_axis(table.index)
        if table.ndim == 1:
            return column
        table.isetitem(at, column)
    return table


def _refill_column(column: Any, changed: Bools, filled: Floats) -> Any:
    if hasattr(column.dtype, "subtype"):  # A sparse column cannot be written to.
        return _refill_column(column.sparse.to_dense(), changed, filled).astype(column.dtype)
    dtype = (
        np.float64 if column.dtype == object else getattr(column.dtype, "numpy_dtype", column.dtype)
    )
    column, gaps = column.copy(), np.isnan(filled)
    column.iloc[changed & ~gaps] = cast(filled[changed & ~gaps], dtype)
    if (
        np.dtype(dtype).kind == "f"
        and (blanked := changed & gaps & column.notna().to_numpy()).any()
    ):
        column.iloc[blanked] = np.nan
    return column
