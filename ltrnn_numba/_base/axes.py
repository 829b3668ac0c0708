"""What a labelled array or a file says of its axes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Keys
from .packing import text_of

_SECONDS = {
    "w|weeks?": 604_800.0,
    "d|days?": 86_400.0,
    "h|hrs?|hours?": 3600.0,
    "mins?|minutes?": 60.0,
    "s|secs?|seconds?": 1.0,
    "ms|milliseconds?": 1e-3,
}
_LONGITUDE = re.compile(r"(nav_|x)?(lon|long|longitude)|degrees?_?(east|e)", re.IGNORECASE)
_TIME = re.compile(r"t|(.*_)?(time|date)s?", re.IGNORECASE)


class Time(NamedTuple):
    """The `level` of the keys of `axis` that is the time. One of its units has these `seconds`."""

    axis: int
    level: int = 0
    seconds: float | None = None


class Axes(NamedTuple):
    """Each is empty where it is not known.

    Attributes
    ----------
    keys : Keys
        Where the slices lie.
    labels, names : sequence
        For each axis, what its slices are called, or None; and what it is called itself.
    columns : int
        The axis whose slices are different quantities, like the columns of a table.
    circle : int
        An axis of longitudes that go round the globe.
    name : object
        What the values are called.
    """

    keys: Keys | None = None
    labels: Sequence[Sequence[Any] | None] = ()
    names: Sequence[Any] = ()
    columns: int | None = None
    time: Time | None = None
    circle: int | None = None
    name: Any = None

    @property
    def _of_columns(self) -> Sequence[Any] | None:
        return self.labels[self.columns] if self.labels and self.columns is not None else None

    @property
    def headings(self) -> Sequence[Any]:
        """The labels of the columns."""
        return () if self._of_columns is None else list(self._of_columns)

    def heading(self, column: int | None) -> str:
        """Name a `column`, or the values as a whole, for a message."""
        if column is None:
            return "the array" if self.name is None else repr(self.name)
        label = column if self._of_columns is None else self._of_columns[column]
        return f"column {label.item() if isinstance(label, np.generic) else label!r}"


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time like "h" or "days", or None if it is none."""
    return next((own for name, own in _SECONDS.items() if re.fullmatch(name, unit.lower())), None)


def time_axis(axis: int, name: Any, attrs: Mapping[str, Any]) -> Time | None:
    """Return `axis` as the time, if its `name` or the attributes of its numbers say that it is."""
    unit, since, _ = text_of(attrs.get("units", "")).partition(" since ")
    named = _TIME.fullmatch(str(name)) or attrs.get("axis") == "T"
    return Time(axis, 0, seconds_in(unit.strip())) if since or named else None


def goes_round(name: Any, attrs: Mapping[str, Any], places: Floats | None) -> bool:
    """Say whether `places` are longitudes, the last of which is a step or less before the first."""
    words = str(name), *(text_of(attrs.get(key, "")) for key in ("units", "standard_name"))
    if places is None or len(places) < 4 or not any(map(_LONGITUDE.fullmatch, words)):
        return False
    steps = (np.diff(places, append=places[0]) + 180) % 360 - 180
    steps = steps[:-1] if abs(steps[-1]) < 0.01 * abs(steps[0]) else steps
    return bool(np.allclose(steps, np.sign(steps[0]) * 360 / len(steps), rtol=0.05, atol=0))
