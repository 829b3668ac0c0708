"""The role, the labels and the coordinates of each axis of the data."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base.packing import text_of
from .._types import Floats, Keys, Shape
from .headings import TIME_AXIS

_SECONDS = {
    "w|weeks?": 604_800.0,
    "d|days?": 86_400.0,
    "h|hrs?|hours?": 3600.0,
    "mins?|minutes?": 60.0,
    "s|secs?|seconds?": 1.0,
    "ms|milliseconds?": 1e-3,
}
_SPAN = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-zA-Z]+)")
_LONGITUDE = re.compile(r"(nav_|x)?(lon|long|longitude)|degrees?_?(east|e)", re.IGNORECASE)
SPACE = re.compile(r"[xyz]|lat|latitude|lon|long|longitude|depth|height|altitude", re.IGNORECASE)

Role = Literal["time", "space", "station", "variable", "other"]


class Axis(NamedTuple):
    """What is known of one axis.

    Attributes
    ----------
    role : Role
        The slices of a "variable" axis are different quantities, like the columns of a table.
    name, labels : object, and sequence or None
        What the axis is called, and each of its slices.
    coordinates : sequence of ndarray
        Where the slices lie. An index of several levels has an array for each.
    time_level, unit_seconds : int, and float or None
        On a time axis, the level that is the time, and the seconds in one of its units.
    circular : bool
        Whether it holds longitudes that span the globe.
    """

    role: Role = "other"
    name: Any = None
    labels: Sequence[Any] | None = None
    coordinates: Sequence[Floats] = ()
    time_level: int = 0
    unit_seconds: float | None = None
    circular: bool = False


class Axes(NamedTuple):
    """An `Axis` for `each` axis, or none if nothing is known, and the `name` of the values."""

    each: tuple[Axis, ...] = ()
    name: Any = None

    @classmethod
    def at(cls, coordinates: Keys | None) -> "Axes":
        """Return axes of which only the `coordinates` are known."""
        return cls(tuple(Axis(coordinates=levels) for levels in coordinates or ()))

    def changed(self, axis: int, order: int, **changes: Any) -> "Axes":
        """Return `order` axes, of which one `axis` has these `changes`."""
        each = [*self.each, *[Axis()] * order][:order]
        each[axis] = each[axis]._replace(**changes)
        return self._replace(each=tuple(each))

    def with_columns(self, axis: int | None, order: int) -> "Axes":
        """Return `order` axes, in which the variables lie along this `axis`, or along none."""
        axes = self if self.columns is None else self.changed(self.columns, order, role="other")
        return axes if axis is None else axes.changed(axis, order, role="variable")

    def _first(self, role: Role) -> int | None:
        return next((k for k, axis in enumerate(self.each) if axis.role == role), None)

    @property
    def time(self) -> int | None:
        """The axis of time."""
        return self._first("time")

    @property
    def columns(self) -> int | None:
        """The axis of the variables."""
        return self._first("variable")

    @property
    def circle(self) -> int | None:
        """The axis of longitudes that span the globe."""
        return next((k for k, axis in enumerate(self.each) if axis.circular), None)

    @property
    def coordinates(self) -> Keys | None:
        """Those of every axis, or None if no axis has any."""
        by_axis = [[*axis.coordinates] for axis in self.each]
        return by_axis if any(by_axis) else None

    @property
    def names(self) -> tuple[Any, ...]:
        """The name of each axis, or none if no axis has one."""
        names = tuple(axis.name for axis in self.each)
        return names if any(name is not None for name in names) else ()

    @property
    def headings(self) -> Sequence[Any]:
        """The labels of the variables."""
        labels = None if self.columns is None else self.each[self.columns].labels
        return () if labels is None else list(labels)

    def heading(self, column: int | None) -> str:
        """Name a `column`, or the values as a whole, for a message."""
        if column is None:
            return "the array" if self.name is None else repr(self.name)
        labels = None if self.columns is None else self.each[self.columns].labels
        label = column if labels is None else labels[column]
        return f"column {label.item() if isinstance(label, np.generic) else label!r}"


class CompoundAxis(NamedTuple):
    """Several `axes` that are parts of one order, as year and month are of time.

    `places` has the shape of those axes, with NaN where there is no such time. `along` describes
    the single axis that they make up.
    """

    axes: Shape
    places: Floats
    along: Axis


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time like "h" or "days", or None if it is none."""
    return next(
        (seconds for name, seconds in _SECONDS.items() if re.fullmatch(name, unit.lower())), None
    )


def duration_in_seconds(duration: Any) -> float | None:
    """Return a timedelta, or a text like "90min" or "1 day 6h", as seconds; or None."""
    if isinstance(duration, np.timedelta64):
        fixed = np.datetime_data(duration)[0] not in ("Y", "M", "generic")
        return float(duration / np.timedelta64(1, "s")) if fixed else None
    if isinstance(duration, datetime.timedelta):
        return duration.total_seconds()
    if not isinstance(duration, str) or not duration.strip() or _SPAN.sub("", duration).strip():
        return None
    parts = [(float(count), seconds_in(unit)) for count, unit in _SPAN.findall(duration)]
    return sum(count * unit for count, unit in parts if unit) if all(x for _, x in parts) else None


def with_role(axis: Axis, attrs: Mapping[str, Any]) -> Axis:
    """Return `axis` with the role that its name, or the CF attributes of its coordinates, give."""
    if axis.role == "time":
        return axis
    places = axis.coordinates[0] if len(axis.coordinates) == 1 else None
    attrs = {} if places is None else attrs
    unit, since, _ = text_of(attrs.get("units", "")).partition(" since ")
    if since or TIME_AXIS.fullmatch(str(axis.name)) or attrs.get("axis") == "T":
        return axis._replace(role="time", unit_seconds=seconds_in(unit.strip()))
    if spans_the_globe(axis.name, attrs, places):
        return axis._replace(role="space", circular=True)
    return axis._replace(role="space") if SPACE.fullmatch(str(axis.name)) else axis


def spans_the_globe(name: Any, attrs: Mapping[str, Any], places: Floats | None) -> bool:
    """Return whether `places` are evenly spaced longitudes that cover the full circle."""
    words = str(name), *(text_of(attrs.get(key, "")) for key in ("units", "standard_name"))
    if places is None or len(places) < 4 or not any(map(_LONGITUDE.fullmatch, words)):
        return False
    steps = (np.diff(places, append=places[0]) + 180) % 360 - 180
    steps = steps[:-1] if abs(steps[-1]) < 0.01 * abs(steps[0]) else steps
    return bool(np.allclose(steps, np.sign(steps[0]) * 360 / len(steps), rtol=0.05, atol=0))
