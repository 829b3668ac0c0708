"""Read where the slices of a labelled array lie, as numbers."""

from typing import Any

import numpy as np

from .._types import Floats


def keys_of(indexes: list[Any]) -> list[list[Floats]]:
    """Return, for each axis's pandas index or None, one number per slice for each of its levels."""
    keys = []
    for index in indexes:
        if index is not None and index.nlevels > 1:
            levels = map(index.get_level_values, range(index.nlevels))
            keys.append(
                [_codes(level) if (x := _numbers(level)) is None else x for level in levels]
            )
        else:
            keys.append([] if index is None or (x := _numbers(index)) is None else [x])
    return keys


def _codes(level: Any) -> Floats:
    return level.factorize()[0].astype(np.float64)


def _numbers(index: Any) -> Floats | None:
    """Return times and numbers as finite floats, and None for any other labels."""
    if not len(index) or index.hasnans:
        return None
    if index.inferred_type in ("date", "datetime") or type(index).__name__ == "CFTimeIndex":
        first = index[0]
        return np.array([(moment - first).total_seconds() for moment in index])
    if index.inferred_type in ("datetime64", "timedelta64", "period"):
        return (index.asi8 - index.asi8[0]).astype(np.float64)
    if index.dtype.kind not in "iuf":
        return None
    numbers = index.to_numpy(np.float64)
    return numbers if np.isfinite(numbers).all() else None
