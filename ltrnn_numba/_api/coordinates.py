"""Read where the slices of a labelled array lie, as numbers, and which axis is what."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.axes import Axes, Time, goes_round, time_axis
from .._base.dates import AmbiguousDate, is_datelike, parse_dates
from .._base.warn import warn
from .._types import Floats


def axes_of_indexes(indexes: list[Any]) -> Axes:
    """Return what each axis's pandas index, or None, says: one key per slice and level."""
    keys, time = [], None
    for axis, index in enumerate(indexes):
        levels = [] if index is None else [*map(index.get_level_values, range(index.nlevels))]
        found = [*map(numbers_of, levels)]
        for level, (_, seconds) in enumerate(found):
            time = time or (Time(axis, level, seconds) if seconds else None)
        if len(levels) > 1:
            pairs = zip(levels, found, strict=True)
            keys.append([own.factorize()[0] * 1.0 if x is None else x for own, (x, _) in pairs])
        else:
            keys.append([x for x, _ in found if x is not None])
    return Axes(keys, indexes, time=time)


def axes_of_data_array(array: Any) -> Axes:
    """Return those of an xarray DataArray."""
    axes = axes_of_indexes([array.indexes.get(dim) for dim in array.dims])
    time, circle = axes.time, None
    for axis, (dim, levels) in enumerate(zip(array.dims, axes.keys or (), strict=True)):
        attrs, places = array[dim].attrs, levels[0] if len(levels) == 1 else None
        time = time or time_axis(axis, dim, attrs if places is not None else {})
        circle = axis if goes_round(dim, attrs, places) else circle
    return axes._replace(names=array.dims, time=time, circle=circle, name=array.name)


def times_in(texts: Sequence[Any]) -> Floats | None:
    """Return `texts` as seconds, or None unless all are dates or times."""
    if not (len(texts) and isinstance(texts[0], str) and is_datelike(texts[0])):
        return None
    if not all(isinstance(own, str) for own in texts):
        return None
    places: dict[str, int] = {}
    codes = [places.setdefault(own.strip(), len(places)) for own in texts]
    try:
        seconds = parse_dates([*places])
    except AmbiguousDate as error:
        warn(
            f"the date {[*places][error.place]!r} {error}, so the rows keep their order; parse them"
        )
        return None
    except ImportError:
        return None
    return None if seconds is None else seconds[codes]


def numbers_of(index: Any) -> tuple[Floats | None, float | None]:
    """Return an index's times or numbers as finite floats, and the seconds in a unit of time."""
    if not len(index) or index.hasnans:
        return None, None
    if index.inferred_type in ("date", "datetime") or type(index).__name__ == "CFTimeIndex":
        first = index[0]
        return np.array([(moment - first).total_seconds() for moment in index]), 1.0
    if index.inferred_type in ("datetime64", "timedelta64", "period"):
        if not hasattr(index, "asi8") or index.asi8 is None:  # Arrow's types.
            return np.array([(moment - index[0]).total_seconds() for moment in index]), 1.0
        ticks = (index.asi8 - index.asi8[0]).astype(np.float64)
        moments, far = (
            index.start_time if index.inferred_type == "period" else index,
            abs(ticks).argmax(),
        )
        return ticks, (moments[far] - moments[0]).total_seconds() / ticks[far] if far else 1.0
    if index.dtype.kind not in "iuf":
        seconds = times_in(index.tolist() if isinstance(index[0], str) else ())
        return seconds, None if seconds is None else 1.0
    numbers = index.to_numpy(np.float64)
    return numbers if np.isfinite(numbers).all() else None, None
