"""Find what the rows of a frame are: steps in time, perhaps at several stations."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ..._base.axes import Time
from ..._types import Floats
from .fields import Field

_TIME = re.compile(r"t|year|step|period|frame|epoch|(.*_)?(time|date|timestamp)", re.IGNORECASE)
_PART_OF_A_TIME = re.compile(
    r"quarter|month|week|day|doy|weekday|hour|minute|second", re.IGNORECASE
)
_DAY = 86_400
# Stations and times make a grid if the rows cover this share of it.
_COVERED = 0.25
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
    count, distinct = len(times), len(np.unique(times))
    tried = {k: own for k, own in enumerate(fields) if _may_name_stations(own)}
    tried = dict(sorted(tried.items(), key=lambda own: own[1].numeric)[:_MOST_TRIED])
    tried = (
        {-1: labels, **tried} if labels and not index.time and _may_name_stations(labels) else tried
    )
    for size in range(1, _MOST_TOGETHER + 1) if distinct < count else ():
        for together in itertools.combinations(tried, size):
            codes = np.unique([tried[k].values for k in together], axis=1, return_inverse=True)[1]
            cells = len(np.unique([codes.ravel(), times], axis=1).T)
            if cells == count >= _COVERED * distinct * (codes.max() + 1):
                return Rows([codes.ravel() * 1.0, times], Time(0, 1, seconds), together)
    numbers = np.column_stack([own.values for own in fields if own.numeric] or [times])
    for own in tried.values():
        if not own.numeric and _has_its_own_series(numbers, own.values, times):
            # One station after another, with a jump in time between them.
            return Rows([times + 3 * np.ptp(times) * own.values], Time(0, 0, seconds))
    return Rows([times], Time(0, 0, seconds)) if distinct == count else index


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


def _has_its_own_series(numbers: Floats, labels: Floats, times: Floats) -> bool:
    """Say whether the `numbers`, (rows, V), are smoother in time within each of the `labels`."""
    orders = np.lexsort([times, labels]), np.argsort(times, kind="stable")
    steps = [np.ma.masked_invalid(np.abs(np.diff(numbers[own], axis=0))).mean(0) for own in orders]
    return bool(np.ma.median(steps[0] / steps[1]) < _SMOOTHER)
