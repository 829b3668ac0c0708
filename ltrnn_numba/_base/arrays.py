"""Plain and masked arrays: their gaps, masks over them, and their dtypes."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import IO, Any

import numpy as np

from .._types import Bools, Floats, Ints, Shape
from .checks import as_numbers, positive_weights

# The last axis holds colours if it is this short.
_COLOURS = 4


def values_and_known(array: Any) -> tuple[Any, Bools]:
    """Return the values of `array`, and where they are neither NaN nor masked."""
    values = as_numbers(np.ma.getdata(array) if np.ma.isMA(array) else array, "array", real=False)
    if not values.ndim:
        raise ValueError("array must have at least one axis, got a single number")
    known = values == values
    if np.ma.isMaskedArray(array):
        known &= ~np.ma.getmaskarray(array)
    return values, known


def is_sparse(array: Any) -> bool:
    """Return whether `array` is sparse. pyttb's dense tensors have an `nnz` too."""
    return hasattr(type(array), "nnz") and not is_pyttb_tensor(array)


def is_pyttb_tensor(array: Any) -> bool:
    """Return whether `array` is a dense tensor of pyttb."""
    return isinstance(array, getattr(sys.modules.get("pyttb"), "tensor", ()))


def stored_entries(sparse: Any) -> tuple[Ints, Any]:
    """Return the cells that a SciPy, pydata or pyttb sparse array stores, (n, N), and values."""
    if hasattr(sparse, "subs"):
        return sparse.subs.reshape(-1, len(sparse.shape)), sparse.vals.ravel()
    stored = sparse.tocoo() if hasattr(sparse, "toarray") else sparse.asformat("coo")
    return np.column_stack(tuple(stored.coords)), stored.data


def looks_inverted(values: Any, kept: Bools, hidden: Bools) -> bool:
    """Return whether the `kept` cells are empty or of one colour, while the `hidden` vary."""
    colours = values.shape[-1] if values.ndim > 2 and values.shape[-1] <= _COLOURS else 1

    def varies(cells: Bools) -> bool:
        places, flat = np.flatnonzero(cells), values.reshape(-1)
        parts = (flat[x[x % colours == k]] for x in (places[:1000], places) for k in range(colours))
        return any((part != part[:1]).any() for part in parts)

    return not 0 < np.count_nonzero(kept) <= 2 * colours and not varies(kept) and varies(hidden)


def check_not_inverted(values: Any, kept: Bools, hidden: Bools) -> None:
    """Raise if the argument `observed`, which leaves the `kept` cells, looks inverted."""
    if looks_inverted(values, kept, hidden):
        raise ValueError(
            "observed looks inverted: array is blank where it is True, and varies elsewhere. "
            "If it marks the gaps, pass ~observed. If the known cells really have a single "
            "value, put NaN in the gaps"
        )


def broadcast_mask(mask: Any, shape: tuple[int, ...], name: str) -> Bools:
    """Return the argument `name` as booleans of `shape`."""
    mask = as_numbers(mask, name)
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{name} must hold True or False for every cell; pass mask != 0")
    return np.broadcast_to(mask.astype(bool).reshape(padded_shape(mask.shape, shape, name)), shape)


def broadcast_weights(weights: Any, used: Bools) -> Floats:
    """Return the argument `weights` for every cell. Those that are not `used` may be anything."""
    if np.ma.isMA(weights):
        weights = np.ma.filled(weights.astype(float), np.nan)
    weights = as_numbers(weights, "weights")
    weights = weights.reshape(padded_shape(weights.shape, used.shape, "weights"))
    return positive_weights(np.broadcast_to(weights, used.shape), used, lambda at: f"that at {at}")


@contextmanager
def matching(name: str) -> Iterator[None]:
    """Name the mask whose labels a library could not match to those of the array."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name} has labels that do not fit those of array: {error}") from None


def padded_shape(mask_shape: Shape, shape: Shape, name: str) -> Shape:
    """Return `mask_shape` with axes of length 1 added, so that it broadcasts to `shape`."""
    # NumPy's rule first; then the leading axes, as for one mask over all colour channels.
    ones = (1,) * (len(shape) - len(mask_shape))
    for padded in (ones + mask_shape, mask_shape + ones) if len(mask_shape) <= len(shape) else ():
        if all(size in (1, whole) for size, whole in zip(padded, shape, strict=True)):
            return padded
    raise ValueError(f"{name} has shape {mask_shape}, which does not broadcast to {shape}")


def claimed_by(file: IO[bytes]) -> tuple[tuple[int, ...], Any]:
    """Return the shape and the dtype in the header of an ``.npy`` `file`."""
    npy = np.lib.format
    header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    return shape, dtype


def cast(values: Floats, dtype: Any) -> Any:
    """Return `values` as `dtype`, rounded and clipped to what that holds."""
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "c":
        out = np.empty(np.shape(values), dtype)
        out.real, out.imag = (cast(part(values), out.real.dtype) for part in (np.real, np.imag))
        return out
    if dtype.kind == "f":
        limit = np.finfo(dtype).max
        return (values if dtype.itemsize >= 8 else values.clip(-limit, limit)).astype(dtype)
    limits = np.iinfo(dtype)
    # The largest 64-bit integers round up as floats.
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.rint(values).clip(limits.min, top).astype(dtype)


def decimals(values: Floats, scale: int, precision: int | None = None) -> list[Decimal]:
    """Return `values` with `scale` digits after the point, cut to `precision` digits in all."""
    top = Decimal("inf") if precision is None else Decimal((0, (9,) * precision, -scale))
    rounded = (Decimal(f"{value:.{max(scale, 0)}f}") for value in values.tolist())
    return [max(min(value, top), top.copy_negate()) for value in rounded]
