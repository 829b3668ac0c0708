"""Dates and times in a column of keys, as seconds."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from .._extras import require
from .._types import Floats

_DAY = 86_400.0
# A leap year, so that 29 February is a date without a year too.
START = datetime(2000, 1, 1)
MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH = re.compile(
    r"(?<![a-z])(jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_ZONE = r"(?: ?(?:z|[a-z]{1,3}t|utc))?(?: ?([-+])(\d\d?):?(\d\d)?)?"
_CLOCK = re.compile(
    r"(?:^|[ t_:])(\d\d?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]\.?m\.?)?" + _ZONE + "$"
)
# Only after a day is 18.00.00 a time.
_DOTTED_CLOCK = re.compile(r"(?<=\d) (\d\d?)\.(\d\d)(?:\.(\d\d))?()()()()$")
_QUARTER = re.compile(r"q([1-4])[-/ ]?(\d{4})|(\d{4})[-/ ]?q([1-4])")
_DATELIKE = re.compile(
    r"\d[-/.]\d\d?[-/.]\d|\d[:h]\d\d|^\d\d?/\d\d?$|^\d{4}[-/m]\d\d?$|^\d\d?/\d{4}$"
)
_DURATION = re.compile(r"(?:(-?\d+) days?,? ?)?(?:([-+]?)(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?)?")
_TIME_OF_DAY = re.compile(r"\d{4}-\d\d-\d\d (?!00:00:00$)")

# The order of the year, the month and the day. The first are the usual ones.
_IN_DIGITS = ("Y/m/d", "Y/m", "m/Y", "d/m/Y", "m/d/Y", "d/m/y", "m/d/y")
_USUAL = (*_IN_DIGITS, "d/b/Y", "d/b/y", "b/d/Y", "b/Y", "b/y", "b", "")
_RARE = ("y/m/d", "d/m", "m/d", "d/b", "b/d", "m/y", "Y/b/d", "Y/b", "b/d/y", "y/b")
# A rare order is taken over a usual one if its steps are this much more even.
_EVENER = 2.0
# Two digits may be the year if the dates then span this much less time.
_SHORTER = 20.0


class AmbiguousDate(ValueError):
    """The label at `place` can be read in two ways that sort differently."""

    def __init__(self, place: int, first: str) -> None:
        super().__init__(f"may have {first} first, which changes the order")
        self.place = place


class _Parts(NamedTuple):
    day: str  # Its fields, between slashes.
    seconds: float


def is_datelike(label: str) -> bool:
    """Say whether `label` looks like a date or a time."""
    label = label.strip().lower()
    named = _MONTH.search(label) and any(map(str.isdigit, label))
    return len(label) < 50 and bool(_DATELIKE.search(label) or named or _QUARTER.fullmatch(label))


def _split(label: str) -> _Parts:
    label, seconds = label.lower(), 0.0
    if clock := _CLOCK.search(label) or _DOTTED_CLOCK.search(label):
        hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups("")
        hours = int(hour) % 12 + 12 * (half[0] == "p") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", ".") or 0)
        seconds -= int(sign + "1") * (3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0))
        label = label[: clock.start()]
    if quarter := _QUARTER.fullmatch(label):
        label = f"{quarter[2] or quarter[3]}/{3 * int(quarter[1] or quarter[4]) - 2}"
    label = re.sub(r"^(\d{4})m(?=\d)", r"\1/", _WEEKDAY.sub("", label))
    label = _MONTH.sub(lambda month: f"/{month[1][:3]}/", label)
    return _Parts(re.sub(r"[-.,/ ]+", "/", label).strip("/"), seconds)


def _seconds(moment: datetime) -> float:
    if moment.tzinfo:
        moment = moment.astimezone(timezone.utc).replace(tzinfo=None)
    return (moment - START).total_seconds()


def _day(text: str, order: str) -> float:
    """Return the start of the day `text`. Month names are English, whatever the locale."""
    fields = dict(zip(order.split("/"), text.split("/"), strict=True))
    if month := fields.pop("b", None):
        fields["m"] = str(MONTH_NAMES.index(month) + 1)
    if "y" not in fields:
        fields.setdefault("Y", str(START.year))
    form = "/".join(f"%{name}" for name in fields if name)
    return _seconds(datetime.strptime("/".join(fields.values()).lstrip("/"), form))


def _readings(days: list[str], orders: Sequence[str]) -> dict[str, Floats]:
    """Return the start of each of `days`, in each of the `orders` that fits them all."""
    found = {}
    for order in orders:
        try:
            found[order] = np.array([_day(day, order) for day in days])
        except ValueError:
            continue
        if order in _RARE and "y" not in order.lower():
            found[order] = _over_new_year(found[order])
    return found


def _over_new_year(days: Floats) -> Floats:
    """Start days that name no year after their longest break, if that is over half a year."""
    steps = np.diff(ordered := np.sort(days), prepend=days.min())
    start = ordered[np.argmax(steps)] if steps.max() > 183 * _DAY else ordered[0]
    return np.where(days < start, days + 366 * _DAY, days)


def _unevenness(days: Floats) -> float:
    steps = np.diff(np.unique(days))
    return float(steps.max() / np.median(steps)) if len(steps) > 2 else 1.0


def _choose(days: list[str]) -> Floats | None:
    """Return the start of each of `days`, if one order of their fields fits them all."""
    usual, rare = _readings(days, _USUAL), _readings(days, _RARE)
    if not usual and not rare:
        return None
    evenest = min(map(_unevenness, usual.values()), default=np.inf)
    readings = {order: x for order, x in rare.items() if _EVENER * _unevenness(x) < evenest}
    if readings.keys() - {"m/y"}:
        readings.pop("m/y", None)
    if {"d/b", "y/b"} <= readings.keys():
        if _EVENER * _unevenness(rare["d/b"]) < _unevenness(rare["y/b"]):
            del readings["y/b"]
    if not readings and "y/m/d" in rare:
        if _SHORTER * np.ptp(rare["y/m/d"]) < min(map(np.ptp, usual.values())):
            _check_order([rare["y/m/d"], *usual.values()], "the year or the day")
    readings = readings or usual
    _check_order(list(readings.values()), "the day or the month")
    return min(readings.values(), key=lambda own: (_unevenness(own), np.ptp(own)))


def _check_order(readings: list[Floats], first: str) -> None:
    ranks, *others = (np.unique(own, return_inverse=True)[1] for own in readings)
    for other in others:
        if (other != ranks).any():
            raise AmbiguousDate(int(np.argmax(other != ranks)), first)


def _mixed(days: list[str]) -> Floats | None:
    """Return the start of each of `days`, where each way to spell them has its own order."""
    spellings: dict[str, list[int]] = {}
    for place, day in enumerate(days):
        pattern = re.sub(r"\d+", lambda digits: "0" * (len(digits[0]) // 4 + 1), day)
        spellings.setdefault(re.sub("[a-z]+", "b", pattern), []).append(place)
    starts = np.empty(len(days))
    for places in spellings.values():
        readings = list(_readings([days[k] for k in places], (*_USUAL, "Y/b/d")).values())
        if not readings:
            return None
        if (differ := (readings[0] != readings[-1])).any():
            raise AmbiguousDate(places[int(np.argmax(differ))], "the day or the month")
        starts[places] = readings[0]
    return starts


def _by_fields(labels: Sequence[str]) -> Floats | None:
    parts = [_split(label) for label in labels]
    days = list(dict.fromkeys(part.day for part in parts))
    try:
        starts = _choose(days)
        starts = _mixed(days) if starts is None else starts
    except AmbiguousDate as error:
        error.place = [part.day for part in parts].index(days[error.place])
        raise
    if starts is None:
        return None
    start_of = dict(zip(days, starts.tolist(), strict=True))
    return np.array([start_of[day] + seconds for day, seconds in parts])


def _by(parse: Callable[[str], datetime], labels: Sequence[str]) -> Floats | None:
    try:
        return np.array([_seconds(parse(label)) for label in labels])
    except (ValueError, OverflowError):
        return None


def _durations(labels: Sequence[str]) -> Floats | None:
    """Return labels like ``126:30`` or ``2 days 06:00:00`` as seconds, if all are such."""
    seconds = []
    for label in labels:
        if not label or not (match := _DURATION.fullmatch(label)):
            return None
        days, sign, *clock = match.groups("0")
        rest = sum(float(own) * unit for own, unit in zip(clock, (3600, 60, 1), strict=True))
        seconds.append(float(days) * _DAY + (-rest if sign == "-" else rest))
    return np.array(seconds)


def spell_duration(nanoseconds: int) -> str:
    """Return a span of time as hours, minutes and seconds, however many hours there are."""
    seconds, rest = divmod(abs(nanoseconds), 10**9)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "-" * (nanoseconds < 0) + clock + f".{rest:09}".rstrip(".0")


def without_midnight(cells: list[str]) -> list[str]:
    """Return a column's times as dates if all are at midnight, so that one form serves them all."""
    if any(map(_TIME_OF_DAY.match, cells)):
        return cells
    return [own.removesuffix(" 00:00:00") for own in cells]


def parse_dates(labels: Sequence[str]) -> Floats | None:
    """Return `labels` as seconds, or None unless all are dates or times.

    Raises `AmbiguousDate`, and `ImportError` if only dateutil could tell.
    """
    if (durations := _durations(labels)) is not None:
        return durations
    if not all(is_datelike(own) or _MONTH.fullmatch(own.lower()) for own in labels[:50]):
        return None
    seconds = _by(lambda label: datetime.fromisoformat(label.replace("Z", "+00:00")), labels)
    seconds = _by_fields(labels) if seconds is None else seconds
    # dateutil guesses each label's order anew, which is safe only where months have names.
    if seconds is None and all(_MONTH.search(label.lower()) for label in labels):
        parse = require("dateutil.parser", "tables").parse
        return _by(lambda label: parse(label, default=START, ignoretz=True), labels)
    return seconds


def parse_compact(labels: Sequence[str]) -> Floats | None:
    """Return labels like 20240131 as seconds, or None unless all are such."""
    widths = set(map(len, labels))
    if len(widths) > 1 or not widths <= {6, 8, 10, 12, 14} or labels[0][:2] not in ("19", "20"):
        return None
    form = "%Y%m%d%H%M%S"[: len(labels[0]) - 2]
    return _by(lambda label: datetime.strptime(label, form), labels)
