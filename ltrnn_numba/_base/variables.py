"""Which variables of a dataset are measurements on a grid."""

import re
from collections.abc import Mapping
from typing import Any

# Attributes that name the variables which describe another.
_DESCRIBERS = ("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures")
_FLAGS = ("flag_values", "flag_masks", "flag_meanings")
_MASK = re.compile(r"(.*_|land|sea|ls)?mask", re.IGNORECASE)


def is_mask(name: Any) -> bool:
    """Say whether a variable is named as a mask."""
    return bool(_MASK.fullmatch(str(name).rpartition("/")[2]))


def gridded(variables: Mapping[Any, Any], axes: Mapping[Any, Any]) -> list[Any]:
    """Return the names of the `variables` to fill, given the `axes` that have coordinates.

    Each has a `shape`, `dtype`, `dims` and `attrs`. Coordinates, flags and masks are never filled.
    Nor is a list of values along an axis without coordinates, unless there is nothing else.
    """
    named = (
        str(own.attrs.get(key, "")).split() for own in variables.values() for key in _DESCRIBERS
    )
    describers = {name for names in named for name in names}
    found = {
        name: own
        for name, own in variables.items()
        if own.dtype.kind in "iuf"
        and max(own.shape, default=0) > 1
        and min(own.shape) > 0
        and str(name).rpartition("/")[2] not in describers
        and not (name in axes or is_mask(name) or any(key in own.attrs for key in _FLAGS))
    }
    grids = [
        name
        for name, own in found.items()
        if sum(size > 1 for size in own.shape) > 1 or any(dim in axes for dim in own.dims or ())
    ]
    return grids or list(found)
