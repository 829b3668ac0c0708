"""Take the numbers out of the caller's array, and put the result back in the same kind."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import broadcast_mask, cast, values_and_known
from .._base.packing import ENCODING, Packing
from .._base.warn import warn
from .._types import Bools, Floats, Shape
from . import frames


def _is(array: Any, module: str, name: str) -> bool:
    """Test a type without importing its library."""
    return module in sys.modules and isinstance(array, getattr(sys.modules[module], name))


def _is_pandas(array: Any) -> bool:
    return _is(array, "pandas", "DataFrame") or _is(array, "pandas", "Series")


def is_dataset(array: Any) -> bool:
    """Say whether `array` is an xarray Dataset."""
    return _is(array, "xarray", "Dataset")


def is_data_array(array: Any) -> bool:
    """Say whether `array` is an xarray DataArray."""
    return _is(array, "xarray", "DataArray")


def packing_of(array: Any, notes: list[str], count: Callable[[Packing], int]) -> Packing:
    """Return how a DataArray marks its gaps. `count` gives the values that a packing leaves."""
    packing = Packing.in_memory(array.dtype, array.attrs, array.encoding)
    if packing.ranged and not count(packing):
        # Arithmetic keeps the attributes of the old units.
        notes.append("no value is inside its valid range, so that range is ignored")
        return packing.without_range()
    return packing


def _packing(array: Any, notes: list[str]) -> Packing:
    def count(packing: Packing) -> int:
        return int(np.count_nonzero(values_and_known(packing.unpack(array.values, []))[1]))

    return packing_of(array, notes, count)


def unpack(array: Any, observed: Any, aloud: bool = False) -> tuple[Any, Bools]:
    """Return the values of `array`, and where they are known. Of a frame, only its numbers."""
    if hasattr(array, "nnz"):
        raise TypeError("array is sparse; pass its stored entries to solve(idx, vals, shape)")
    values, known = values_and_known(frames.values(array) if _is_pandas(array) else array)
    notes: list[str] = []
    if is_data_array(array) and not (packing := _packing(array, notes)).plain:
        values, known = values_and_known(packing.unpack(values, notes))
    for note in notes if aloud else ():
        warn(f"in {array.name or 'array'}, {note}")
    if observed is not None:
        known &= mask_for(array, values.shape, observed, "observed")
    return values, known


def mask_for(array: Any, shape: Shape, mask: Any, name: str) -> Bools:
    """Return the argument `name` as one boolean for each of the values of `array`, of `shape`."""
    mask = _aligned(mask, array, name)
    if _is(array, "pandas", "DataFrame") and array.shape != shape:
        if np.shape(mask)[-1:] == array.shape[-1:]:  # It covers the columns of text too.
            mask = np.asarray(mask)[..., frames.numeric_columns(array)]
    return broadcast_mask(mask, shape, name)


def _aligned(mask: Any, array: Any, name: str) -> Any:
    """Match a labelled mask to a labelled array by name, not by position."""
    try:
        if is_data_array(array) and is_data_array(mask):
            return mask.reindex_like(array).broadcast_like(array).transpose(*array.dims)
        if _is_pandas(array) and type(mask) is type(array):
            own = frames.numeric_part(array) if mask.shape != array.shape else array
            same = all(a.equals(b) for a, b in zip(mask.axes, own.axes, strict=True))
            return mask if same else mask.reindex_like(own)
    except ValueError as error:
        raise ValueError(f"{name} has labels that do not fit those of array: {error}") from None
    return mask


def indexes(array: Any) -> list[Any]:
    """Return the pandas index of each axis of the values, or None for an axis without one."""
    if _is_pandas(array):
        return list(frames.numeric_part(array).axes)
    return [array.indexes.get(dim) for dim in array.dims] if is_data_array(array) else []


def column_names(array: Any) -> list[Any]:
    """Return the labels of a frame's numeric columns, and none for any other array."""
    return list(indexes(array)[1]) if _is(array, "pandas", "DataFrame") else []


def repack(
    array: Any, values: Any, gaps: Bools, fill: Floats | None, left: Bools | None = None
) -> Any:
    """Return a copy of `array`, whose `values` get those of `fill` at the `gaps`.

    The cells that are `left` stay gaps. `fill` may be overwritten.
    """
    if is_data_array(array) and not (packing := _packing(array, [])).plain:
        name = str(array.name or "array")
        filled = packing.repack(array.values, values if fill is None else fill, gaps, name)
    elif fill is None:
        filled = np.array(values)
    else:
        same = fill.dtype == values.dtype and fill.flags.c_contiguous
        filled, kept = (
            fill if same else np.ascontiguousarray(cast(fill, values.dtype)),
            np.flatnonzero(~gaps),
        )
        filled.reshape(-1)[kept] = values.reshape(-1)[kept]
    if left is not None and filled.dtype.kind == "f":
        filled[left] = np.nan
    if is_data_array(array):
        return _unpacked_if_need_be(array.copy(data=filled))
    if _is_pandas(array):
        return frames.refill(array, gaps if left is None else gaps | left, filled)
    return np.ma.masked_array(filled, left) if left is not None and np.ma.isMA(array) else filled


def _unpacked_if_need_be(array: Any) -> Any:
    """Drop a packing into integers that cannot hold the values: saving would wrap them around."""
    encoding, values = array.encoding, array.values
    stored = np.dtype(encoding.get("dtype", values.dtype))
    if stored.kind not in "iu" or values.dtype.kind != "f":
        return array
    marks = [encoding[name] for name in ("_FillValue", "missing_value") if name in encoding]
    unsigned = str(encoding.get("_Unsigned")).lower() == "true"
    limits = np.iinfo(f"u{stored.itemsize}" if unsigned else stored)
    packed = np.rint((values - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1))
    if (packed < limits.min).any() or (packed > limits.max).any() or np.isin(packed, marks).any():
        array.encoding = {name: x for name, x in encoding.items() if name not in ENCODING}
    return array
