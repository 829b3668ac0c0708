"""Which variables of a dataset are measurements on a grid."""

import re
from collections.abc import Mapping
from typing import Any

from .packing import flag_codes, text_of

# Attributes that name the variables which describe another.
_DESCRIBERS = "coordinates bounds climatology grid_mapping cell_measures ancillary_variables"
_FLAGS = ("flag_values", "flag_masks", "flag_meanings")
_MASK = re.compile(r"(.*_|land|sea|ls)?mask", re.IGNORECASE)
# What shows a variable to be a place or a time, though no other names it as its coordinate.
_PLACES = {
    "units": re.compile(r"degrees?_?(north|east|n|e)|\w+ since .*"),
    "standard_name": re.compile(r"(grid_)?(lat|long)itude|time|projection_[xy]_coordinate"),
    "axis": re.compile("[xyzt]"),
    "_CoordinateAxisType": re.compile(".+"),
}
_PLACE = re.compile(r"(nav_|x)?(lat|lon|long|latitude|longitude)", re.IGNORECASE)


def _base_name(name: Any) -> str:
    return str(name).rpartition("/")[2]


def named_in(attrs: Mapping[str, Any], attribute: str) -> list[str]:
    """Return the variables that an `attribute` lists, without the paths of their groups."""
    names = text_of(attrs.get(attribute, "")).replace(",", " ").split()
    return [_base_name(name).rstrip(":\0") for name in names]


def holds_classes(attrs: Mapping[str, Any]) -> bool:
    """Return whether all of a variable's numbers are codes with no order."""
    return any(key in attrs for key in _FLAGS) and not flag_codes(attrs)


def _is_place(name: Any, attrs: Mapping[str, Any]) -> bool:
    texts = (
        (pattern, text_of(attrs.get(key, "")).strip().lower()) for key, pattern in _PLACES.items()
    )
    return bool(_PLACE.fullmatch(_base_name(name))) or any(
        pattern.fullmatch(x) for pattern, x in texts
    )


def is_mask(name: Any) -> bool:
    """Return whether a variable is named like a mask."""
    return bool(_MASK.fullmatch(_base_name(name)))


def gridded(variables: Mapping[Any, Any], axes: Mapping[Any, Any]) -> list[Any]:
    """Return the names of the `variables` to fill, given the `axes` that have coordinates.

    Each has a `shape`, `dtype`, `dims` and `attrs`. Coordinates, flags and masks are never filled.
    Nor is a list of values along an axis without coordinates, unless there is nothing else.
    """
    keys = _DESCRIBERS.split()
    describers = {
        x for variable in variables.values() for key in keys for x in named_in(variable.attrs, key)
    }
    candidates = {
        name: variable
        for name, variable in variables.items()
        if variable.dtype.kind in "iuf"
        and max(variable.shape, default=0) > 1
        and min(variable.shape) > 0
        and _base_name(name) not in describers
        and not (name in axes or is_mask(name) or holds_classes(variable.attrs))
    }
    candidates = {
        name: variable
        for name, variable in candidates.items()
        if not _is_place(name, variable.attrs)
    } or candidates
    grids = [
        name
        for name, variable in candidates.items()
        if sum(size > 1 for size in variable.shape) > 1
        or any(dim in axes for dim in variable.dims or ())
    ]
    return grids or list(candidates)
