"""Plain and masked arrays: their gaps, masks over them, and their dtypes."""

from typing import Any

import numpy as np

from .._types import Bools, Floats
from .checks import as_numbers


def values_and_known(array: Any) -> tuple[Any, Bools]:
    """Return the values of `array`, and where they are neither NaN nor masked."""
    values = as_numbers(np.ma.getdata(array) if np.ma.isMaskedArray(array) else array, "array")
    if not values.ndim:
        raise ValueError("array must have at least one axis, got a single number")
    known = values == values
    if np.ma.isMaskedArray(array):
        known &= ~np.ma.getmaskarray(array)
    return values, known


def broadcast_mask(mask: Any, shape: tuple[int, ...], name: str) -> Bools:
    """Return the argument `name` as booleans of `shape`."""
    mask = as_numbers(mask, name)
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{name} must hold True or False for every cell; pass mask != 0")
    # NumPy's rule first; then the leading axes, as for one mask over all colour channels.
    for padding in (0, max(0, len(shape) - mask.ndim)):
        try:
            return np.broadcast_to(mask.astype(bool).reshape(mask.shape + (1,) * padding), shape)
        except ValueError:
            continue
    raise ValueError(f"{name} has shape {mask.shape}, which does not broadcast to {shape}")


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
