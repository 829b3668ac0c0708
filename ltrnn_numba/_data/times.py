"""Join a time that is spread over several columns, and resolve the hour that a clock repeats."""

import re
import zoneinfo
from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints
from .axes import Axes, Axis, CompoundAxis
from .columns import Column, cell_numbers, joined
from .dates import EPOCH, MONTH_NAMES, parse_dates
from .headings import CALENDAR, words
from .keys import KeyOrder

_CLOCK = re.compile(r"\d\d?[:h]\d\d.*|\d\d?\.\d\d\.00")
_CHAIN = ("year", "month", "day", "hour", "minute", "second")
_COARSE_TO_FINE = "year quarter month week date doy day clock hour minute second".split()
_FORMS = ("{}", "-{:0>2}", "-{:0>2}", " {:0>2}", ":{:0>2}", ":{:0>2}")
_SECONDS = {"date": 1, "clock": 1, "hour": 3600, "minute": 60, "second": 1}
_MOST = {"year": 9999, "quarter": 4, "month": 12, "day": 31, "week": 53, "doy": 366, "hour": 24}
# These headings may also mean a minimum or a duration.
_AMBIGUOUS = ("min", "sec")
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
    return np.array([_number(role, label) for label in labels], float)


def _parts(columns: Sequence[Column]) -> dict[str, Column]:
    """Return the columns that are parts of a time, by their role. The first "mm" is the month."""
    parts: dict[str, Column] = {}
    for column in columns:
        name = words(column.heading).lstrip("# ")
        roles = (
            role
            for role, pattern in CALENDAR.items()
            if pattern.fullmatch(name) and role not in parts
        )
        role = next(roles, None)
        if role is None or np.isnan(_numbers(role, column.coded[1])).any():
            continue
        if name in _AMBIGUOUS and column.distinct > 1 and parts:
            counts = (
                cell_numbers([*parts.values(), *more], len(column))[1] for more in ([], [column])
            )
            if len({*counts}) == 1:
                continue
        parts[role] = column
    return parts


def _seconds(parts: Mapping[str, Any]) -> Floats:
    """Return the seconds of `parts`, which broadcast, and NaN for a day like 30 February."""
    seconds = sum(amount * _SECONDS[role] for role, amount in parts.items() if role in _SECONDS)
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
    return [
        whole if column is first else column
        for column in columns
        if column is first or column not in parts
    ]


def with_calendar_joined(columns: list[Column]) -> list[Column]:
    """Return `columns` with a year, a month, a day and any finer parts as one column of times."""
    calendar_parts = _parts(columns)
    roles = _CHAIN[: next((k for k, role in enumerate(_CHAIN) if role not in calendar_parts), None)]
    if len(roles) < 3:
        return columns
    numbers = {role: _numbers(role, calendar_parts[role].coded[1]) for role in roles}
    if np.isnan(
        _seconds({role: x[calendar_parts[role].coded[0]] for role, x in numbers.items()})
    ).any():
        return columns  # A model's calendar may have twelve months of 30 days.
    parts, form = [calendar_parts[role] for role in roles], "".join(_FORMS[: len(roles)])
    labels = [[f"{x:.0f}" for x in part] for part in numbers.values()]
    return _replaced(columns, parts, joined(parts, form + ":00" * (len(roles) == 4), labels))


def _is_clock(column: Column) -> bool:
    return bool(column.sample and _CLOCK.fullmatch(column.sample[0].strip()))


def with_times_joined(keys: list[Column], by_month: bool = False) -> list[Column]:
    """Return `keys` with a time that is spread over several columns, in any way, as one.

    A year and a month stay apart, unless the time is to go `by_month`.
    """
    keys = with_calendar_joined(keys)
    dates = sorted((key for key in keys if key.content == "date"), key=_is_clock)
    clocks = [key for key in keys if words(key.heading) == "time" and key not in dates[:1]]
    hours = [key for key in keys if words(key.heading) == "hour" and key not in dates]
    months = [column for role, column in _parts(keys).items() if role in ("year", "month")]
    if by_month and not dates and len(months) == 2 == len(_parts(keys)):
        calendar_parts = _parts(months)
        labels = [
            [f"{x:.0f}" for x in _numbers(k, calendar_parts[k].coded[1])] for k in ("year", "month")
        ]
        return _replaced(
            keys,
            months,
            joined([calendar_parts["year"], calendar_parts["month"]], "{}-{:0>2}", labels),
        )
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
    except ValueError:
        pass  # They are dates, in an order that the whole column may settle.
    return _replaced(keys, parts, time)


def _role_of_headings(labels: Sequence[Any], roles: Collection[str]) -> tuple[str, Floats] | None:
    """Return the part of a time that a wide table's headings are, beside keys of `roles`."""
    names = [str(label).strip() for label in labels]
    if all(map(_CLOCK.fullmatch, names)) and (seconds := parse_dates(names)) is not None:
        return ("clock", seconds) if "date" in roles else None
    finer = {("year",): ("month", "quarter"), ("date",): ("hour",), ("year", "month"): ("day",)}
    for role in finer.get(tuple(sorted(roles, key=_COARSE_TO_FINE.index)), ()):
        numbers = _numbers(
            role, [re.sub(r"(?i)^(h|hour|d|day|m)[ _]?(?=\d)", "", x) for x in names]
        )
        named = role == "month" and not any(map(str.isdigit, "".join(names)))
        whole = len(names) == _MOST[role] and (role != "quarter" or names[0].startswith("Q"))
        if (named or whole) and (np.diff(numbers) > 0).all():
            return role, numbers
    return None


def calendar_of(keys: list[Column], axes: Axes, idx: Ints) -> tuple[Bools, CompoundAxis | None]:
    """Return the combinations of `keys` within the record, and the axes that are parts of one time.

    The first broadcasts over the axes of the keys, on which each row is at `idx`, (rows, K).
    """
    calendar = {
        keys.index(key): (
            role,
            _numbers(role, [*map(str, axes.each[keys.index(key)].labels or ())]),
        )
        for role, key in _parts(keys).items()
    }
    for k, key in enumerate(keys):
        if key.content == "date" and axes.each[k].coordinates:
            calendar[k] = "clock" if _is_clock(key) else "date", axes.each[k].coordinates[0]
    everywhere, roles = np.ones((), bool), [role for role, _ in calendar.values()]
    if len({*roles}) < len(roles) or {"year", "date"} <= {*roles}:
        return everywhere, None
    order = len(axes.each)
    if calendar and axes.columns is not None:
        if headed := _role_of_headings(axes.headings, roles):
            calendar[order - 1] = headed
    if len(calendar) < 2:
        return everywhere, None
    parts = {
        role: x.reshape([-1 if k == j else 1 for j in range(order)])
        for k, (role, x) in calendar.items()
    }
    # With no month, a day is that of something else.
    if exact := bool({"year", "date"} & parts.keys()) and ("month" in parts or "day" not in parts):
        moments = _seconds(parts) + np.zeros(
            np.broadcast_shapes(*(x.shape for x in parts.values()))
        )
        by_row = moments[..., 0] if order > len(keys) else moments
        listed = by_row[tuple((idx * (np.array(by_row.shape) > 1)).T)]
        exact = not np.isnan(listed).any() and len(
            np.unique(moments[moments == moments])
        ) == np.count_nonzero(moments == moments)
    if not exact:  # The calendar is unknown, but each part still divides the one above it.
        moments = np.zeros((1,) * order)
        for role in sorted(parts, key=_COARSE_TO_FINE.index):
            ranks = np.argsort(np.argsort(parts[role], axis=None)).reshape(parts[role].shape)
            moments = moments * ranks.size + ranks
    merged = tuple(sorted(calendar))
    places = moments.reshape([moments.shape[k] for k in merged])
    along = Axis("time", "time", unit_seconds=1.0 if exact else None)
    exists = (by_row >= listed.min()) & (by_row <= listed.max()) if exact else everywhere
    return exists, CompoundAxis(merged, places, along)


def _clocks_go_back(times: Floats) -> bool:
    """Return whether some time zone repeats each of the local `times`, in seconds."""
    moments = [EPOCH + timedelta(seconds=seconds) for seconds in times.tolist()]
    zones = map(zoneinfo.ZoneInfo, sorted(zoneinfo.available_timezones()))
    return any(
        all(zone.utcoffset(moment) > zone.utcoffset(moment.replace(fold=1)) for moment in moments)  # type: ignore[operator]
        for zone in zones
    )


def with_both_hours(axis: KeyOrder, others: list[KeyOrder], notes: list[str]) -> KeyOrder:
    """Return an `axis` of local times with a slice more for each that the clocks repeat.

    Its ranks and those of the `others` place each row. Any other repeat leaves it as it is.
    """
    places = axis.coordinates
    if places is None or len(places) < 2 or np.diff(places).min() >= _DAY:
        return axis
    times = places[axis.ranks]
    rows = np.arange(len(times))[:: 1 if times[0] <= times[-1] else -1]
    cells = np.array([order.ranks[rows] for order in (axis, *others)])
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
    return KeyOrder(ranks, labels, places, True)
