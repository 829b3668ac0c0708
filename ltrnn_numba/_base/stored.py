"""Checks on the fields and arrays that are read from a model file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Floats, Ints, Shape
from .memory import require_memory

Fields = dict[str, Any]
"""Settings, as JSON holds them."""
Arrays = Mapping[str, Any]


def require(condition: object, cause: str) -> None:
    """Refuse a stored model unless `condition` holds."""
    if not condition:
        raise ValueError(cause)


def require_dense(shape: Shape, cells: int | None = None) -> None:
    """Raise unless an array of `shape` fits in memory. With padding it has more `cells`."""
    size = 8 * (cells or math.prod(shape))
    require_memory(size, f"a dense array of shape {shape}", "predict only the cells you need")


def folder(members: Arrays, name: str) -> Arrays:
    """Return the `members` of a stored model whose names start with `name` and a slash."""
    names = (member.partition("/") for member in members)
    return {rest: members[f"{first}/{rest}"] for first, _, rest in names if first == name}


def stored_floats(arrays: Arrays, name: str, *shape: int | None) -> Floats:
    """Return the finite array `name`, of `shape`. None stands for any length."""
    array = arrays[name]
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    require(fits and array.dtype.kind == "f", f"{name} has the wrong shape or type")
    require(np.isfinite(array).all(), f"{name} is not finite")
    return np.asarray(array, np.float64)


def stored_keys(arrays: Arrays, name: str, limit: int) -> Ints:
    """Return the array `name`, of rising integers from 0 to below `limit`."""
    keys = arrays[name]
    require(keys.ndim == 1 and keys.size and keys.dtype.kind == "i", "its keys are not integers")
    in_range = keys[0] >= 0 and keys[-1] < limit
    require(in_range and (keys[1:] > keys[:-1]).all(), "its keys are out of range or order")
    return keys.astype(np.int64)
