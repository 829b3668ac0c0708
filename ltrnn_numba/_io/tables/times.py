"""A time that is spread over several columns, and the hour that a clock shows twice."""

import re
import zoneinfo
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from ..._base.dates import MONTH_NAMES, START, parse_dates
from ..._types import Bools, Floats, Ints
from .columns import Column, cell_numbers, joined
from .headings import CALENDAR, words
from .keys import Axis

_CLOCK = re.compile(r"\d\d?[:h]\d\d.*|\d\d?\.\d\d\.00")
_CHAIN = ("year", "month", "day", "hour", "minute", "second")
_FORMS = ("{}", "-{:0>2}", "-{:0>2}", " {:0>2}", ":{:0>2}", ":{:0>2}")
_SECONDS = {"date": 1, "clock": 1, "hour": 3600, "minute": 60, "second": 1}
_MOST = {"year": 9999, "quarter": 4, "month": 12, "day": 31, "week": 53, "doy": 366, "hour": 24}
# These also head a least value, a length or a duration.
_DOUBTFUL = ("min", "sec")
_DAY, _HOUR = 86_400, 3600


def _number(role: str, label: str) -> float:
    """Return what `label` says as that part of a time, or NaN."""
    if role == "month" and label[:3].lower() in MONTH_NAMES:
        return MONTH_NAMES.index(label[:3].lower()) + 1
    digits = label.removesuffix(".0").removeprefix("Q" * (role == "quarter"))
    if not re.fullmatch("[0-9]{1,4}", digits) or int(digits) > _MOST.get(role, 59):
        return np.nan
    if role == "year" and len(digits) < 3:  # The pivot of POSIX.
        return int(digits) + (2000 if int(digits) < 69 else 1900)
    return int(digits)


def _numbers(role: str, labels: Sequence[str]) -> Floats:
    return np.array([_number(role, own) for own in labels], float)


def _parts(columns: Sequence[Column]) -> dict[str, Column]:
    """Return the columns that are parts of a time, by their role. The first "mm" is the month."""
    parts: dict[str, Column] = {}
    for column in columns:
        name = words(column.heading).lstrip("# ")
        roles = (
            role for role, own in CALENDAR.items() if own.fullmatch(name) and role not in parts
        )
        role = next(roles, None)
        if role is None or np.isnan(_numbers(role, column.coded[1])).any():
            continue
        if name in _DOUBTFUL and column.distinct > 1 and parts:
            counts = (
                cell_numbers([*parts.values(), *more], len(column))[1] for more in ([], [column])
            )
            if len({*counts}) == 1:
                continue
        parts[role] = column
    return parts


def _moments(parts: Mapping[str, Any]) -> Floats:
    """Return the seconds of `parts`, which broadcast, and NaN for a day like 30 February."""
    seconds = sum(own * _SECONDS[role] for role, own in parts.items() if role in _SECONDS)
    if "year" not in parts:
        return np.asarray(seconds, float)
    if "week" in parts and not {"month", "doy"} & parts.keys():
        # Only a year that starts or ends on a Thursday, as 1970 started, has a week 53.
        starts = [
            (parts["year"] - 1970 + k).astype(np.int64).astype("M8[Y]").astype("M8[D]").astype(int)
            for k in (0, 1)
        ]
        real = (parts["week"] < 53) | (starts[0] % 7 == 0) | (starts[1] % 7 == 1)
        return np.where(real, (53 * parts["year"] + parts["week"]) * 7 * _DAY + seconds, np.nan)
    month = parts.get("month", 3 * parts.get("quarter", 1) - 2)
    day, length = (parts["day"], 1) if "day" in parts else (parts.get("doy", 1), 12)
    months = (12 * (parts["year"] - 1970) + month - 1).astype(np.int64)
    first, after = ((months + k).astype("M8[M]").astype("M8[D]").astype(float) for k in (0, length))
    real = (month > 0) & (day > 0) & (first + day <= after)
    return np.where(real, (first + day - 1) * _DAY + seconds, np.nan)


def _replaced(columns: list[Column], parts: Sequence[Column], whole: Column) -> list[Column]:
    first = min(parts, key=columns.index)
    return [whole if own is first else own for own in columns if own is first or own not in parts]


def with_calendar_joined(columns: list[Column]) -> list[Column]:
    """Return `columns` with a year, a month, a day and any finer parts as one column of times."""
    found = _parts(columns)
    roles = _CHAIN[: next((k for k, role in enumerate(_CHAIN) if role not in found), None)]
    if len(roles) < 3:
        return columns
    numbers = {role: _numbers(role, found[role].coded[1]) for role in roles}
    if np.isnan(_moments({role: x[found[role].coded[0]] for role, x in numbers.items()})).any():
        return columns  # A model's calendar may have twelve months of 30 days.
    parts, form = [found[role] for role in roles], "".join(_FORMS[: len(roles)])
    labels = [[f"{x:.0f}" for x in own] for own in numbers.values()]
    return _replaced(columns, parts, joined(parts, form + ":00" * (len(roles) == 4), labels))


def _is_clock(column: Column) -> bool:
    return bool(column.sample and _CLOCK.fullmatch(column.sample[0].strip()))


def with_times_joined(keys: list[Column]) -> list[Column]:
    """Return `keys` with a time that is spread over several columns, in any way, as one."""
    keys = with_calendar_joined(keys)
    dates = sorted((own for own in keys if own.kind == "date"), key=_is_clock)
    clocks = [own for own in keys if words(own.heading) == "time" and own not in dates[:1]]
    hours = [own for own in keys if words(own.heading) == "hour" and own not in dates]
    if len(dates) == 1 and hours:
        parts, form = [*dates, hours[-1]], "{} {}:00"
    else:
        parts, form = dates if len(dates) == 2 else dates[:1] + clocks[:1], "{} {}"
    if len(parts) < 2:
        return keys
    time = joined(parts, form)
    try:
        if parse_dates(time.coded[1][:100]) is None:
            return keys
    except (ValueError, ImportError):
        pass  # They are dates, in an order that the whole column may settle.
    return _replaced(keys, parts, time)


def within_record(keys: list[Column], axes: list[Axis], idx: Ints) -> Bools:
    """Say which combinations of `keys` name a time that exists, from the first row's to the last's.

    The result broadcasts over their `axes`. Each row is at `idx`, (rows, K).
    """
    roles = {keys.index(own): role for role, own in _parts(keys).items()}
    for k, own in enumerate(keys):
        if own.kind == "date" and axes[k].coordinates is not None:
            roles[k] = "clock" if _is_clock(own) else "date"
    named = [*roles.values()]
    if len(named) < 2 or len({*named}) < len(named) or ("year" in named) == ("date" in named):
        return np.ones((), bool)
    if "day" in named and "month" not in named:  # The day of something else.
        return np.ones((), bool)
    parts = {}
    for k, role in roles.items():
        numbers = (
            axes[k].coordinates if role in ("date", "clock") else _numbers(role, axes[k].labels)
        )
        parts[role] = np.reshape(numbers, [-1 if k == j else 1 for j in range(len(keys))])  # type: ignore[arg-type]
    moments = _moments(parts)
    listed = moments[tuple((idx * (np.array(moments.shape) > 1)).T)]
    if np.isnan(listed).any():
        return np.ones((), bool)
    return (moments >= listed.min()) & (moments <= listed.max())


def _clocks_go_back(times: Floats) -> bool:
    """Say whether the clocks of some place show each of `times`, in seconds, twice."""
    moments = [START + timedelta(seconds=own) for own in times.tolist()]
    zones = map(zoneinfo.ZoneInfo, sorted(zoneinfo.available_timezones()))
    return any(
        all(zone.utcoffset(own) > zone.utcoffset(own.replace(fold=1)) for own in moments)  # type: ignore[operator]
        for zone in zones
    )


def with_both_hours(axis: Axis, others: list[Axis], notes: list[str]) -> Axis:
    """Return an `axis` of local times with a slice more for each that the clocks repeat.

    Its ranks and those of the `others` place each row. Any other repeat leaves it as it is.
    """
    places = axis.coordinates
    if places is None or len(places) < 2 or np.diff(places).min() >= _DAY:
        return axis
    times = places[axis.ranks]
    rows = np.arange(len(times))[:: 1 if times[0] <= times[-1] else -1]
    cells = np.array([own.ranks[rows] for own in (axis, *others)])
    order = np.lexsort(cells)
    repeats = (cells[:, order[1:]] == cells[:, order[:-1]]).all(axis=0)
    if not repeats.any() or (repeats[1:] & repeats[:-1]).any():
        return axis
    twice = np.unique(times[again := rows[order[1:][repeats]]])
    if not _clocks_go_back(twice):
        return axis
    ends = twice[np.diff(twice, append=np.inf) > _DAY]
    times = times + _HOUR * np.searchsorted(ends, times)
    times[again] += _HOUR
    places, first, ranks = np.unique(times, return_index=True, return_inverse=True)
    labels = tuple(axis.labels[k] for k in axis.ranks[first].tolist())
    label = axis.labels[axis.ranks[again].min()]
    notes.append(f"{label} comes twice, as when the clocks go back, so each has its own values")
    return Axis(ranks, labels, places)
