"""Take the numbers out of the caller's array, and put the result back in the same kind."""

import sys
from typing import Any

import numpy as np

from .._core.checks import as_numbers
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
    if _is_pandas(array):
        values = _table_values(array)
    else:
        values = as_numbers(np.ma.getdata(array) if np.ma.isMaskedArray(array) else array, "array")
    if not values.ndim:
        raise ValueError("array must have at least one axis, got a single number")
    known = values == values
    if np.ma.isMaskedArray(array):
        known &= ~np.ma.getmaskarray(array)
    if observed is not None:
        known &= _broadcast(_aligned(observed, array), values.shape)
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


def _broadcast(observed: Any, shape: tuple[int, ...]) -> Bools:
    mask = as_numbers(observed, "observed")
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ValueError("observed must hold True or False for every cell; pass mask != 0")
    # NumPy's rule first; then the leading axes, as for one mask over all colour channels.
    for padding in (0, max(0, len(shape) - mask.ndim)):
        try:
            return np.broadcast_to(mask.astype(bool).reshape(mask.shape + (1,) * padding), shape)
        except ValueError:
            continue
    raise ValueError(f"observed has shape {mask.shape}, which does not broadcast to {shape}")


def cast(values: Floats, dtype: Any) -> Any:
    """Return `values` as `dtype`, rounded and clipped to what that holds."""
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        limit = np.finfo(dtype).max
        return (values if dtype.itemsize >= 8 else values.clip(-limit, limit)).astype(dtype)
    limits = np.iinfo(dtype)
    # The largest 64-bit integers round up as floats.
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.rint(values).clip(limits.min, top).astype(dtype)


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
