"""Checks of shapes, indices and values. Kernels trust whatever passes them."""

import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import MAX_INDEX, Floats, Ints, Shape


def _whole(value: Any) -> int:
    if isinstance(value, bool | np.bool_):
        raise TypeError
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return int(value)
    return operator.index(value)


def check_shape(shape: Any, name: str = "shape") -> Shape:
    """Return `shape` as a tuple of positive Python integers."""
    try:
        lengths = tuple(map(_whole, shape))
    except TypeError:
        got = f"an array of shape {shape.shape}" if isinstance(shape, np.ndarray) else repr(shape)
        raise TypeError(f"{name} must be a sequence of integers, got {got:.80}") from None
    if not lengths or min(lengths) < 1 or max(lengths) > MAX_INDEX:
        raise ValueError(f"{name} must hold lengths from 1 to 2**63 - 1, got {lengths!s:.80}")
    return lengths


def as_numbers(array: Any, name: str, real: bool = True) -> Any:
    """Return `array` as a NumPy array, `real` or also complex, with no copy if it is one."""
    if np.ma.is_masked(array):
        row = np.argwhere(np.ma.getmaskarray(array))[0][0]
        raise ValueError(f"{name} is masked at row {row}; pass only the observed entries")
    try:
        array = np.asarray(array)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype.kind == "c" and real:
        where = np.argwhere(np.atleast_1d(array).imag)
        first = f" (first at row {where[0][0]})" if len(where) else ""
        raise TypeError(f"{name} is complex{first}, and must hold real numbers")
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    return array


def as_double(values: Any) -> Any:
    """Return real or complex `values` in double precision, with no copy if they are."""
    return np.asarray(values, np.complex128 if np.iscomplexobj(values) else np.float64)


def _as_rows(idx: Any, order: int) -> Any:
    if isinstance(idx, tuple) and len(idx) == order and all(hasattr(a, "ndim") for a in idx):
        columns = [as_numbers(column, "idx") for column in idx]
        if len({column.shape for column in columns}) > 1 or columns[0].ndim > 1:
            raise ValueError("idx is a tuple of arrays, so they must be 1-D and equally long")
        return np.column_stack(columns)
    idx = as_numbers(idx, "idx")
    if idx.ndim == 1 and (order == 1 or not idx.size):
        return idx.reshape(-1, order)
    if idx.ndim != 2 or idx.shape[1] != order:
        hint = ""
        if idx.ndim == 2 and len(idx) == order:
            hint = "; it looks transposed, so pass idx.T"
        elif idx.ndim == 1:
            hint = "; pass one cell as [cell]" if len(idx) == order else "; are arguments swapped?"
        raise ValueError(f"idx must have shape (n, {order}), got {idx.shape}{hint}")
    return idx


def check_indices(idx: Any, shape: Shape, first: int = 0) -> Ints:
    """Return `idx` as a C-ordered int64 array, (n, N), of cells inside `shape`.

    Messages count its rows from `first`.
    """
    idx = _as_rows(idx, len(shape))
    if idx.dtype.kind == "b":
        raise TypeError("idx must hold integers, got booleans; pass np.argwhere(mask)")
    if idx.dtype.kind == "f":
        broken = ~np.isfinite(idx) | (idx != np.floor(idx))
        if broken.any():
            row = int(np.argmax(broken.any(axis=1)))
            raise ValueError(
                f"idx must hold whole numbers, but row {first + row} is {idx[row].tolist()}"
            )
    if idx.size and not _is_inside(idx, shape):
        row = int(np.argmax(((idx < 0) | (idx >= np.array(shape))).any(axis=1)))
        one_based = idx.min() >= 1 and _is_inside(idx - 1, shape)
        hint = "; the indices look 1-based, so pass idx - 1" if one_based else ""
        raise ValueError(
            f"idx row {first + row} is {idx[row].tolist()}, outside shape {shape} "
            f"(indices count from 0){hint}"
        )
    # Numba would compile a second version of a kernel for a read-only array.
    return np.require(idx, np.int64, ["C", "A", "W"])


def _is_inside(idx: Any, shape: Shape) -> bool:
    """Return whether the rows of `idx` are inside `shape`. NumPy is faster on 64 rows at once."""
    stacked = len(idx) // 64 * 64
    highs = idx[:stacked].reshape(-1, 64 * len(shape)).max(axis=0, initial=0).reshape(64, -1)
    highs = np.vstack([highs, idx[stacked:]]).max(axis=0)
    return bool(idx.min() >= 0) and all(map(operator.lt, map(int, highs), shape))


def check_values(vals: Any, count: int, first: int = 0) -> Floats:
    """Return `vals` as `count` finite values in double precision. Its rows start at `first`."""
    vals = as_numbers(vals, "vals", real=False)
    if vals.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"vals must have one value per row of idx, shape ({count},), got {vals.shape}"
        )
    if not count:
        raise ValueError("idx and vals have no entries; at least one is needed")
    with np.errstate(over="ignore"):
        vals = as_double(vals).reshape(count)
    if not np.isfinite(vals).all():
        row = int(np.argmin(np.isfinite(vals)))
        raise ValueError(
            f"vals must be finite, but row {first + row} is {vals[row]}; leave out the gaps"
        )
    return vals


def check_weights(weights: Any, count: int, first: int = 0) -> Floats:
    """Return `weights` as `count` positive, finite numbers. Its rows start at `first`."""
    weights = as_numbers(weights, "weights")
    if weights.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"weights must have one value per row of idx, shape ({count},), got {weights.shape}"
        )
    return positive_weights(weights.reshape(count), True, lambda at: f"row {first + at[0]}")


def positive_weights(weights: Any, used: Any, place: Callable[[list[int]], str]) -> Floats:
    """Return `weights` as floats, or name the `place` of the first `used` one that is invalid."""
    with np.errstate(over="ignore"):
        weights = np.asarray(weights, np.float64)
    if (invalid := ~((weights > 0) & (weights < np.inf)) & used).any():
        at = np.argwhere(invalid)[0].tolist()
        advice = "; to leave a value out, make it a gap" * bool(weights[tuple(at)] == 0)
        raise ValueError(
            f"weights must be positive and finite, but {place(at)} is {weights[tuple(at)]}{advice}"
        )
    return weights


def check_count(count: Any, name: str) -> int:
    """Return the argument `name`, which must be a positive integer."""
    if isinstance(count, bool) or not isinstance(count, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {count!r:.80}")
    if int(count) < 1:
        raise ValueError(f"{name} must be at least 1, got {count}")
    return int(count)


def check_seed(seed: Any) -> None:
    """Raise unless `seed` is None or an integer, 0 or more."""
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, numbers.Integral)):
        raise TypeError(f"seed must be an integer or None, got {seed!r:.80}")
    if seed is not None and int(seed) < 0:
        raise ValueError(f"seed must be at least 0, got {seed}")


def check_level(level: Any, name: str = "level") -> None:
    """Raise unless `level` is a probability strictly between 0 and 1."""
    if isinstance(level, bool) or not isinstance(level, numbers.Real):
        raise TypeError(f"{name} must be a number, got {level!r:.80}")
    if not 0 < float(level) < 1:
        raise ValueError(f"{name} must be above 0 and below 1, such as 0.9, got {level}")
