"""The option `max_gap`: which gaps are too long to fill."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from .._base.timeline import Timeline
from .._data.axes import Axes, Axis, duration_in_seconds
from .._types import Bools

# Times are rounded, so a gap may be this share of a step over its limit.
_SLACK = 1e-3


class Limit(NamedTuple):
    """A `length` in cells or, if it is `timed`, in seconds."""

    length: float
    timed: bool = False


def limits_of(max_gap: Any) -> dict[Any, Limit]:
    """Check the option, and return its limit for each axis that it names, or under None."""
    given = max_gap if isinstance(max_gap, dict) else {None: max_gap}
    return {axis: _limit(limit) for axis, limit in given.items() if limit is not None}


def _limit(given: Any) -> Limit:
    limit = None
    if (seconds := duration_in_seconds(given)) is not None:
        limit = Limit(seconds, True)
    elif isinstance(given, numbers.Real) and not isinstance(given, bool | np.timedelta64):
        limit = Limit(float(given)) if given == math.inf or float(given).is_integer() else None
    if limit is None or not limit.length >= 0:
        raise ValueError(
            "max_gap must be a count of cells, a duration like '90min', '12h' or '2 days', or a "
            f"dict of those by axis, got {given!r:.80}"
        )
    return limit


def applying(limits: dict[Any, Limit], variables: list[Axes]) -> list[dict[Any, Limit]]:
    """Return the `limits` along the axes that each of several `variables` has.

    One that no variable has goes to all, to be refused there.
    """

    def has(axes: Axes, key: Any) -> bool:
        return key in axes.names or (key in (None, "time") and axes.time is not None)

    unknown = {key for key in limits if not any(has(axes, key) for axes in variables)}
    return [{k: x for k, x in limits.items() if k in unknown or has(axes, k)} for axes in variables]


def too_long(
    gaps: Bools, limits: dict[Any, Limit], axes: Axes, present: Bools | None = None
) -> Bools:
    """Return which `gaps` are longer than the limit along any axis that has one.

    A count of cells leaves out those that are not `present` in a table.
    """
    in_long_gap = np.zeros(gaps.shape, bool)
    for key, limit in limits.items() if gaps.size else ():
        k = axis_named(key, axes, gaps.ndim)
        axis = axes.each[k] if axes.each else Axis()
        if limit.timed and not axis.unit_seconds:
            raise ValueError(
                f"max_gap is a duration, but axis {k} has no times; give a count of cells"
            )
        level = axis.time_level if axis.role == "time" else None
        line = Timeline.along(gaps.shape, k, axis.coordinates, level)
        if not limit.timed:
            cells = line.cells if present is None else line.cells[present.ravel()[line.cells]]
            series = np.empty(gaps.size, np.int64)
            series[line.cells] = np.cumsum(line.starts)
            line = Timeline(
                cells, np.arange(len(cells), dtype=float), np.diff(series[cells], prepend=0) > 0
            )
        along = gaps.ravel()[line.cells]
        most = limit.length / (axis.unit_seconds if limit.timed and axis.unit_seconds else 1.0)
        in_long_gap.ravel()[line.cells] |= along & (
            _lengths(line, along) > most + _SLACK * line.step
        )
    return in_long_gap


def _lengths(line: Timeline, gaps: Bools) -> Any:
    """Return the duration of the gap that each cell lies in."""
    (before, after), times, step = line.neighbours(~gaps), line.times, line.step
    series = np.cumsum(line.starts) - 1
    first, last = times[line.starts][series], times[np.roll(line.starts, -1)][series]
    return np.where(after < 0, last + step, times[after]) - np.where(
        before < 0, first, times[before] + step
    )


def axis_named(key: Any, axes: Axes, order: int) -> int:
    """Return the axis that a `key` of the option names. None stands for the time."""
    if key is None or (key == "time" and key not in axes.names and axes.time is not None):
        if axes.time is None and order > 1 and axes.names and axes.columns is None:
            names = ", ".join(map(str, axes.names))
            raise ValueError(
                f"max_gap runs along time, which is none of {names}; give a dict by axis"
            )
        return axes.time or 0
    if key in axes.names:
        return [*axes.names].index(key)
    if isinstance(key, numbers.Integral) and -order <= int(key) < order:
        return int(key) % order
    names = ", ".join(map(str, axes.names or range(order)))
    raise ValueError(f"max_gap names the axis {key!r}, which is none of {names}")
