"""The axes of an xarray DataArray, and of a pandas index."""

from typing import Any

import numpy as np

from .._types import Floats
from .axes import SPACE, Axes, Axis, with_role
from .headings import TIME_AXIS
from .of_pandas import column_of, levels_of
from .typed import TypedColumn


def _places(level: TypedColumn) -> tuple[Floats | None, bool]:
    """Return where each slice lies, if the `level` says; and whether it holds times."""
    if level.empty or not len(level) or level.content not in ("number", "date"):
        return None, False
    if level.type == "number":
        return (level.values if np.isfinite(level.values).all() else None), False  # type: ignore[arg-type]
    order = level.order()
    return None if order.coordinates is None else order.coordinates[order.ranks], order.dated


def axis_of_index(index: Any, name: Any = None) -> Axis:
    """Return what a pandas `index` says of its slices."""
    levels = levels_of(index)
    places, dated = zip(*map(_places, levels), strict=True)
    if len(levels) > 1:
        pairs = zip(levels, places, strict=True)
        places = tuple(level.codes * 1.0 if at is None else at for level, at in pairs)
    axis = Axis("other", name, index, [at for at in places if at is not None])
    if any(dated) and axis.coordinates:
        return axis._replace(role="time", time_level=dated.index(True), unit_seconds=1.0)
    return axis


def _axis(array: Any, dim: Any) -> Axis:
    if dim not in array.coords:
        return with_role(Axis(name=dim), {})
    return with_role(axis_of_index(array[dim].to_index(), dim), array[dim].attrs)


def axes_of(array: Any) -> Axes:
    """Return the axes of a DataArray, using auxiliary coordinates for those that lack their own.

    That is how the CF conventions store a track or a profile: `time(obs)`, or `depth(obs)`.
    """
    each = [_axis(array, dim) for dim in array.dims]
    beside = {name: x for name, x in array.coords.items() if x.ndim == 1 and name not in array.dims}
    for name, coordinate in beside.items():
        k = array.dims.index(coordinate.dims[0])
        is_time = TIME_AXIS.fullmatch(str(name)) or coordinate.attrs.get("standard_name") == "time"
        if len(each[k].coordinates) > 1 or not (is_time or SPACE.fullmatch(str(name))):
            continue
        places, dated = _places(column_of(coordinate.variable.to_index()))
        if places is None:
            continue
        if is_time and all(axis.role != "time" or axis is each[k] for axis in each):
            timed = with_role(Axis(name="time", coordinates=[places]), coordinate.attrs)
            seconds = 1.0 if dated else timed.unit_seconds
            if each[k].unit_seconds is None:
                each[k] = each[k]._replace(role="time", coordinates=[places], unit_seconds=seconds)
        elif (
            not each[k].coordinates
            and each[k].labels is None
            and len({*np.sign(np.diff(places))}) == 1
        ):
            each[k] = each[k]._replace(role="space", coordinates=[places])
    return Axes(tuple(each), array.name)
