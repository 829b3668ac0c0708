"""The numbers in a pandas frame or series, whatever kinds of column hold them."""

from typing import Any

import numpy as np

from .._base.arrays import cast
from .._types import Bools, Floats

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def _is_numeric(column: Any) -> bool:
    from pandas.api.types import infer_dtype

    if column.dtype.kind == "c":
        raise TypeError(f"array's column {column.name!r} is complex; complete its parts apart")
    if column.dtype == object:
        return infer_dtype(column.dropna()) in _NUMBERS
    return column.dtype.kind in "biuf"


def numeric_columns(frame: Any) -> list[int]:
    """Return the positions of the columns that hold numbers."""
    return [k for k, (_, column) in enumerate(frame.items()) if _is_numeric(column)]


def numeric_part(table: Any) -> Any:
    """Return a frame without its columns of text and times, or a series as it is."""
    return table if table.ndim == 1 else table.iloc[:, numeric_columns(table)]


def values(table: Any) -> Floats:
    """Return the numbers of `numeric_part`, with NaN at the gaps."""
    columns = [table] if table.ndim == 1 else [column for _, column in table.items()]
    numbers = [own.to_numpy(np.float64, na_value=np.nan) for own in columns if _is_numeric(own)]
    if columns and not numbers:
        raise TypeError(
            f"array has no numbers: its column {columns[0].name!r} has dtype {columns[0].dtype}"
        )
    if not numbers:
        return np.empty(table.shape)
    return numbers[0] if table.ndim == 1 else np.column_stack(numbers)


def refill(table: Any, changed: Bools, filled: Floats) -> Any:
    """Return a copy of `table` whose numbers are those of `filled` where they have `changed`."""
    if table.ndim == 1:
        return _refill_column(table, changed, filled)
    table = table.copy()
    for k, at in enumerate(numeric_columns(table)):
        if changed[:, k].any():
            table.isetitem(at, _refill_column(table.iloc[:, at], changed[:, k], filled[:, k]))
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
