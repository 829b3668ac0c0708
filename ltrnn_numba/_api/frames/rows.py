"""Find what the rows of a frame are: steps in time, perhaps at several stations."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ..._base.axes import Time
from ..._types import Floats, Ints
from .fields import Field

_TIME = re.compile(r"t|year|step|period|frame|epoch|(.*_)?(time|date|timestamp)", re.IGNORECASE)
_PART_OF_A_TIME = re.compile(
    r"quarter|month|week|day|doy|weekday|hour|minute|second", re.IGNORECASE
)
_DAY = 86_400
_STATION = re.compile(r"(.*_)?(id|site|station|sensor|device|unit|well|plot)", re.IGNORECASE)
# Stations and times make a grid if the rows cover this share of it, with so many for each time.
# Most labels show within so many times that they do not.
_COVERED, _ROWS_PER_TIME, _FIRST_TIMES = 0.25, 1.5, 20
# Times tell the rows apart if they tell this share: a clock that is put back repeats an hour.
_APART = 0.9
# Else labels are stations if a row is this much more like the last with its label than the last.
_SMOOTHER = 0.6
# So many columns of labels are tried, up to so many together.
_MOST_TRIED, _MOST_TOGETHER = 8, 3


class Rows(NamedTuple):
    """The `keys` of the rows, which of them is the `time`, and the columns that are `stations`."""

    keys: list[Floats]
    time: Time | None
    stations: tuple[int, ...] = ()


def arranged(fields: list[Field], index: Rows, labels: Field | None) -> Rows:
    """Return what the `index` says of the rows, with what the columns and its `labels` add."""
    if len(index.keys) > 1 or (found := _times(fields, index)) is None:
        return index
    times, seconds = found
    count, steps = len(times), np.unique(times, return_inverse=True)[1]
    tried = {k: own for k, own in enumerate(fields) if _may_name_stations(own)}
    tried = dict(sorted(tried.items(), key=lambda own: own[1].numeric)[:_MOST_TRIED])
    if labels and not index.time and _may_name_stations(labels):
        tried = {-1: labels, **tried}
    codes = {k: np.unique(own.values, return_inverse=True)[1] for k, own in tried.items()}
    distinct = int(steps.max()) + 1
    for size in range(1, _MOST_TOGETHER + 1) if count >= _ROWS_PER_TIME * distinct else ():
        for together in itertools.combinations(tried, size):
            if (stations := _stations([codes[k] for k in together], steps)) is not None:
                return Rows([stations * 1.0, times], Time(0, 1, seconds), together)
    numbers = np.column_stack([own.values for own in fields if own.numeric] or [times])
    for k, own in tried.items():
        named = not own.numeric or _STATION.fullmatch(str(own.name))
        if named and _has_its_own_series(numbers, codes[k], times):
            # One station after another, with a jump in time between them.
            return Rows([times + 3 * np.ptp(times) * codes[k]], Time(0, 0, seconds))
    return Rows([times], Time(0, 0, seconds)) if distinct >= _APART * count else index


def _stations(labels: list[Ints], steps: Ints) -> Ints | None:
    """Return a number for each combination of `labels`, if those and the `steps` make a grid."""
    count, distinct = len(steps), int(steps.max()) + 1
    for rows in (np.flatnonzero(steps < _FIRST_TIMES), slice(None)):
        stations = np.zeros(len(steps[rows]), np.int64)
        for own in labels:
            stations = np.unique(stations * count + own[rows], return_inverse=True)[1]
        if len(np.unique(stations * distinct + steps[rows])) < len(stations):
            return None
    return stations if count >= _COVERED * distinct * (stations.max() + 1) else None


def _times(fields: list[Field], index: Rows) -> tuple[Floats, float | None] | None:
    """Return the time of each row, and the seconds in its unit."""
    if index.time is not None:
        return index.keys[0], index.time.seconds
    if timed := [own.values for own in fields if own.role == "time" and len(own.values)]:
        clocks = [own for own in timed if np.ptp(own) < _DAY]
        days = [own for own in timed if np.ptp(own) and not ((own - own[0]) % _DAY).any()]
        together = [day + clock for day in days[:1] for clock in clocks[:1]]
        return max(timed + together, key=lambda own: len(np.unique(own))), 1.0
    named = (own for own in fields if own.role == "number" and _TIME.fullmatch(str(own.name)))
    return next(((own.values, None) for own in named if np.isfinite(own.values).all()), None)


def _may_name_stations(field: Field) -> bool:
    if field.role in ("time", "other") or not len(values := field.values):
        return False
    if field.numeric and any(own.fullmatch(str(field.name)) for own in (_TIME, _PART_OF_A_TIME)):
        return False
    return bool((values == np.rint(values)).all()) and 1 < len(np.unique(values)) <= len(values) / 2


def _has_its_own_series(numbers: Floats, labels: Ints, times: Floats) -> bool:
    """Say whether the `numbers`, (rows, V), are smoother in time within each of the `labels`."""
    orders = np.lexsort([times, labels]), np.argsort(times, kind="stable")
    steps = [np.ma.masked_invalid(np.abs(np.diff(numbers[own], axis=0))).mean(0) for own in orders]
    return bool(np.ma.median(steps[0] / steps[1]) < _SMOOTHER)
