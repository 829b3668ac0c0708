"""Options that are given by the name of a column or a variable."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.cells import by_slice
from .._base.warn import warn
from .._data.axes import Axes
from .._data.kinds.library import ByPosition
from .._ring.entries import Entries
from .._task.request import AUTO
from .._task.units import mixed_axis
from .._types import Shape
from .options import Options

BY_NAME = ("kinds", "bounds")
# An error lists this many names.
_LISTED = 12


def unknown_name_error(option: str, key: Any, names: Sequence[Any]) -> ValueError:
    """Return the error for a `key` of `option` that is not among the `names`."""
    listed = ", ".join(map(str, names[:_LISTED])) + ", ..." * (len(names) > _LISTED)
    return ValueError(f"{option} names {key!r}, which is none of {listed}")


def with_positions(
    options: Options,
    axes: Axes,
    shape: Shape,
    declared: Mapping[Any, str],
    unused: Sequence[Any] = (),
) -> tuple[Options, Axes]:
    """Return `options` with positions for the names of columns, and `axes` with the columns' axis.

    `declared` has the kinds that the data's dtypes imply, by position. There and in an option, the
    key None means all other columns. `unused` names the columns that are not filled.
    """
    by_position = {}
    for option in BY_NAME:
        by_position[option] = setting = getattr(options, option)
        if not isinstance(setting, dict) or isinstance(setting, ByPosition):
            continue
        setting = {key: x for key, x in setting.items() if key not in unused or x != "real"}
        default = setting.pop(None, AUTO)
        if not setting or [*setting] == [axes.name]:
            by_position[option] = setting.get(axes.name, default)
            continue
        settled = any(map(_is_placed, by_position.values()))
        axes = axes.with_columns(_axis_of(setting, axes, shape, option, settled), len(shape))
        named = {k: x for key, x in setting.items() for k in _positions(key, axes, shape, option)}
        every = dict.fromkeys(range(shape[axes.columns or 0]), default) if default != AUTO else {}
        by_position[option] = ByPosition(every | named)
    kinds = by_position["kinds"]
    if None in declared and kinds == AUTO:
        kinds = declared[None]
    elif declared and None not in declared and kinds is not None:
        every = (
            {}
            if kinds == AUTO or isinstance(kinds, dict)
            else dict.fromkeys(range(shape[-1]), kinds)
        )
        named = {k: x for k, x in kinds.items() if x != AUTO} if isinstance(kinds, dict) else {}
        kinds = ByPosition({**every, **declared, **named})
    return replace(options, kinds=kinds, bounds=by_position["bounds"]), axes


def _is_placed(option: Any) -> bool:
    return isinstance(option, ByPosition)


def _axis_of(option: dict[Any, Any], axes: Axes, shape: Shape, name: str, settled: bool) -> int:
    """Return the axis whose labels the keys of `option` are. By default it is the last."""
    if len(shape) < 2:
        raise unknown_name_error(
            name, next(key for key in option if key != axes.name), [axes.name or "its columns"]
        )
    first = len(shape) - 1 if axes.columns is None else axes.columns
    if not settled and all(isinstance(key, str) for key in option):
        for axis in (first, *range(len(axes.each))):
            labels = axes.each[axis].labels if axes.each else None
            if labels is not None and next(iter(option)) in labels:
                return axis
    return first


def _positions(key: Any, axes: Axes, shape: Shape, option: str) -> list[int]:
    assert axes.columns is not None
    size, headings = shape[axes.columns], axes.headings
    if matches := [
        k for k, heading in enumerate(headings) if type(heading) is not bool and heading == key
    ]:
        return matches
    key = int(key) if isinstance(key, str) and key.isdecimal() else key  # As JSON has a position.
    numbered = any(isinstance(heading, numbers.Real) for heading in headings)
    if isinstance(key, numbers.Integral) and -size <= int(key) < size and not numbered:
        return [int(key) % size]
    raise unknown_name_error(option, key, headings or [f"the columns 0 to {size - 1}"])


def check_bounds(entries: Entries, options: Options, axes: Axes) -> tuple[Options, Axes]:
    """Warn of bounds that most values of a column violate.

    If one pair was given for all columns and suits the others, that column gets "auto".
    """
    bounds, values = options.bounds, entries.target
    if not isinstance(bounds, tuple | dict) or (
        isinstance(bounds, tuple) and not _outside(values, bounds)
    ):
        return options, axes
    axis = axes.columns
    if axis is None:
        last = len(entries.shape) - 1
        axis = last if isinstance(bounds, dict) else mixed_axis(entries.idx, values, entries.shape)
    rows: Any = (
        [slice(None)] if axis is None else by_slice(entries.idx[:, axis], entries.shape[axis])
    )
    limits = [bounds.get(k) if isinstance(bounds, dict) else bounds for k in range(len(rows))]
    broken = [k for k, limit in enumerate(limits) if _outside(values[rows[k]], limit) > 0.5]
    if not broken or (isinstance(bounds, tuple) and len(broken) == len(rows)):
        return options, axes
    named = axes.with_columns(axis, len(entries.shape))
    heading = named.heading(None if axis is None else broken[0])
    text = f"most values of {heading} lie outside the bounds {limits[broken[0]]}"
    text += f", as do those of {len(broken) - 1} more" * (len(broken) > 1)
    if isinstance(bounds, dict):
        warn(f"{text}, and the fills are cut to those all the same")
        return options, axes
    warn(f"{text}, so those do not apply there; give bounds by column, as a dict")
    by_position = ByPosition({k: AUTO if k in broken else bounds for k in range(len(rows))})
    return replace(options, bounds=by_position), named


def _outside(values: Any, bounds: Any) -> float:
    if not isinstance(bounds, tuple) or not len(values):
        return 0.0
    low = -np.inf if bounds[0] is None else bounds[0]
    high = np.inf if bounds[1] is None else bounds[1]
    return float(np.mean((values < low) | (values > high)))
