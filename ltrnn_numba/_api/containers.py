"""Take the numbers out of the caller's array, and put the result back in the same kind."""

import sys
from typing import Any

import numpy as np

from .._base.arrays import broadcast_mask, cast, values_and_known
from .._types import Bools, Floats


def _is(array: Any, module: str, name: str) -> bool:
    """Test a type without importing its library."""
    return module in sys.modules and isinstance(array, getattr(sys.modules[module], name))


def _is_pandas(array: Any) -> bool:
    return _is(array, "pandas", "DataFrame") or _is(array, "pandas", "Series")


def unpack(array: Any, observed: Any) -> tuple[Any, Bools]:
    """Return the values of `array`, and where they are known."""
    if hasattr(array, "nnz"):
        raise TypeError("array is sparse; pass its stored entries to solve(idx, vals, shape)")
    values, known = values_and_known(_table_values(array) if _is_pandas(array) else array)
    if observed is not None:
        known &= broadcast_mask(_aligned(observed, array), values.shape, "observed")
    return values, known


def _table_values(table: Any) -> Floats:
    for name, dtype in table.dtypes.items() if table.ndim == 2 else [(table.name, table.dtype)]:
        if dtype.kind not in "biuf":
            raise TypeError(
                f"array's column {name!r} has dtype {dtype}, not numbers; move labels to the index"
            )
    return table.to_numpy(np.float64, na_value=np.nan)


def _aligned(observed: Any, array: Any) -> Any:
    """Match a labelled mask to a labelled array by name, not by position."""
    try:
        if _is(array, "xarray", "DataArray") and _is(observed, "xarray", "DataArray"):
            return observed.reindex_like(array).broadcast_like(array).transpose(*array.dims)
        if _is_pandas(array) and type(observed) is type(array):
            same = all(a.equals(b) for a, b in zip(observed.axes, array.axes, strict=True))
            return observed if same else observed.reindex_like(array)
    except ValueError as error:
        raise ValueError(f"observed has labels that do not fit those of array: {error}") from None
    return observed


def repack(array: Any, values: Any, gaps: Bools, fill: Floats) -> Any:
    """Return a copy of `array`, whose `values` get `fill` at the `gaps`, in row-major order."""
    filled = np.array(values)
    filled[gaps] = cast(fill, filled.dtype)
    if _is(array, "xarray", "DataArray"):
        return array.copy(data=filled)
    if not _is_pandas(array):
        return filled
    if array.ndim == 1:
        return _filled_column(array, gaps, filled)
    table = array.copy()
    for k in np.flatnonzero(gaps.any(axis=0)):
        table.isetitem(k, _filled_column(array.iloc[:, k], gaps[:, k], filled[:, k]))
    return table


def _filled_column(column: Any, gaps: Bools, filled: Floats) -> Any:
    column = column.copy()
    column.iloc[gaps] = cast(filled[gaps], getattr(column.dtype, "numpy_dtype", column.dtype))
    return column
