"""Dates, times of day and durations that are spelt as text, as seconds since 1970."""

import functools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from dateutil import parser

from .._types import Floats

DAY = 86_400.0
EPOCH = datetime(1970, 1, 1)
MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec".split()
# The defaults for what a label leaves out. It is a leap year, so that 29 February parses without a
# year.
_DEFAULT = datetime(2000, 1, 1)
_MONTH = re.compile(
    r"(?<![a-z])(jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
_QUARTER = re.compile(r"q([1-4])[-/ ]?(\d{4})|(\d{4})[-/ ]?q([1-4])")
_DATELIKE = re.compile(
    r"\d[-/.]\d\d?[-/.]\d|\d[:h]\d\d|^\d\d?/\d\d?$|^\d{4}[-/m]\d\d?$|^\d\d?/\d{4}$"
)
# A label's time of day: its hour, minute, second, half of the day and offset from UTC.
_CLOCK = re.compile(
    r"(?:^|[ t_:])(\d\d?)(?:[:h]|(?<=\d \d\d)\.|(?<=\d \d)\.)(\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?"
    r" ?([ap]\.?m\.?)?(?: ?(?:z|[a-z]{1,3}t|utc))? ?([-+]\d\d?:?(?:\d\d)?)?(?=$| )"
)
_DURATION = re.compile(r"(?:(-?\d+) days?,? ?)?(?:([-+]?)(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?)?")
_TIME_OF_DAY = re.compile(r"\d{4}-\d\d-\d\d (?!00:00:00$)")
# A year of two digits is usually last. It may also be first, or the labels may have no year.
_YEAR_LAST, _YEAR_FIRST, _NO_YEAR = r"(?<!\d)\d\d$", r"^\d\d(?!\d)", "(?!)"
# Those interpretations are taken only if they make the steps between the dates this much more even.
_EVENER = 2.0
# A year that comes first is possible too if the dates then span this much less time.
_SHORTER = 20.0


class AmbiguousDate(ValueError):
    """The label at `place` can be read in two ways that sort differently."""

    def __init__(self, place: int, first: str) -> None:
        super().__init__(f"may have {first} first, which changes the order")
        self.place = place


def is_datelike(label: str) -> bool:
    """Return whether `label` looks like a date or a time."""
    label = label.strip().lower()
    named = _MONTH.search(label) and any(map(str.isdigit, label))
    return len(label) < 50 and bool(_DATELIKE.search(label) or named or _QUARTER.fullmatch(label))


@functools.lru_cache(2**12)
def _parse(text: str, day_first: bool = False) -> datetime:
    return parser.parse(text, default=_DEFAULT, dayfirst=day_first)


@functools.lru_cache(2**17)
def _without_clock(text: str, local: bool) -> tuple[str, float]:
    """Return `text` less its time of day, and that in seconds: in UTC, unless it is `local`."""
    if not (clock := _CLOCK.search(text)):
        return text, 0.0
    hour, minute, second, half, offset = clock.groups("")
    days, hours = divmod(int(hour), 24)  # Loggers end a day at 24:00.
    moment = _parse(f"{hours}:{minute} {half * (hours <= 12)} {offset}")
    shift = timedelta(0) if local else moment.utcoffset() or timedelta(0)
    seconds = (moment.replace(tzinfo=None) - shift - _DEFAULT).total_seconds()
    seconds += days * DAY + float(second.replace(",", ".") or 0)
    return text[: clock.start()] + text[clock.end() :], seconds


def _start_of(date: str, year: str, day_first: bool) -> float:
    """Return the start of a `date` whose year of two digits matches the pattern `year`."""
    if quarter := _QUARTER.fullmatch(date := date.strip(" ,.")):
        date = f"{quarter[2] or quarter[3]}-{3 * int(quarter[1] or quarter[4]) - 2}"
    date = re.sub(r"^(\d{4})m(?=\d)", r"\1-", date)
    if not re.search(r"\d{4}", date):  # The pivot is that of POSIX.
        date = re.sub(year, lambda digits: f"{19 + (digits[0] < '69')}{digits[0]}", date)
    day_first &= not re.match(r"\d{4}", date)
    moment = _parse(date, day_first) if date else _DEFAULT
    # dateutil swaps a day and a month that do not fit, but a column has one order throughout.
    numbers = [int(digits) for digits in re.findall(r"\d+", date) if len(digits) < 3]
    first = moment.day if day_first else moment.month
    swapped = len(numbers) > 1 and numbers[0] != first and not _MONTH.search(date)
    if swapped or (year == _NO_YEAR and moment.year != _DEFAULT.year):
        raise ValueError(date)
    return (moment.replace(tzinfo=None) - EPOCH).total_seconds()


def _interpretations(dates: list[str], year: str) -> list[Floats]:
    """Return the start of each of `dates`, for each order of day and month that fits them all."""
    interpretations = []
    for day_first in (False, True) if year != _YEAR_FIRST else (False,):
        try:
            starts = np.array([_start_of(date, year, day_first) for date in dates])
        except (ValueError, ArithmeticError):
            continue
        interpretations.append(_over_new_year(starts) if year == _NO_YEAR else starts)
    return interpretations


def _over_new_year(starts: Floats) -> Floats:
    """Order dates with no year from the end of their longest break, if that is over half a year."""
    steps = np.diff(ordered := np.sort(starts), prepend=starts.min())
    first = ordered[np.argmax(steps)] if steps.max() > 183 * DAY else ordered[0]
    return np.where(starts < first, starts + 366 * DAY, starts)


def _unevenness(starts: Floats) -> float:
    steps = np.diff(np.unique(starts))
    return float(steps.max() / np.median(steps)) if len(steps) > 2 else 1.0


def _starts(dates: list[str]) -> Floats | None:
    """Return the start of each of `dates`. Raise if their interpretations sort differently."""
    interpretations = _interpretations(dates, _YEAR_LAST)
    if not any(re.search(r"\d{4}", date) for date in dates):
        year_first = _interpretations(dates, _YEAR_FIRST)
        no_year = _interpretations(dates, _NO_YEAR)
        if no_year and not any(re.search(r"[a-z].*\d\d$", date) for date in dates):
            interpretations = []  # 05/06 is a day, where Jun-05 may be a month.
        others = no_year or year_first
        if no_year and year_first and _MONTH.search(dates[0]):  # 21-Jan may be a month too.
            others = no_year + year_first * (
                _unevenness(year_first[0]) <= _EVENER * _unevenness(no_year[0])
            )
        evenest = min(map(_unevenness, interpretations), default=np.inf)
        evener = [starts for starts in others if _EVENER * _unevenness(starts) < evenest]
        if year_first and not evener and not no_year:
            if _SHORTER * np.ptp(year_first[0]) < min(map(np.ptp, interpretations)):
                _check_order([*year_first, *interpretations], "the year or the day")
        interpretations = evener or interpretations
    if not interpretations:
        return None
    _check_order(interpretations, "the day or the month")
    return min(interpretations, key=lambda starts: (_unevenness(starts), np.ptp(starts)))


def _check_order(interpretations: list[Floats], first: str) -> None:
    ranks, *others = (np.unique(starts, return_inverse=True)[1] for starts in interpretations)
    for other in others:
        if (other != ranks).any():
            raise AmbiguousDate(int(np.argmax(other != ranks)), first)


def parse_durations(labels: Sequence[str]) -> Floats | None:
    """Return labels like ``126:30`` or ``2 days 06:00:00`` as seconds, if all are such."""
    seconds = []
    for label in labels:
        if not label or not (match := _DURATION.fullmatch(label)):
            return None
        days, sign, *clock = match.groups("0")
        rest = sum(float(part) * unit for part, unit in zip(clock, (3600, 60, 1), strict=True))
        seconds.append(float(days) * DAY + (-rest if sign == "-" else rest))
    return np.array(seconds)


def parse_dates(labels: Sequence[str], local: bool = False) -> Floats | None:
    """Return `labels` as seconds, or None unless all are dates or times.

    They count in UTC, or as the clocks showed them if they are `local`. Raises `AmbiguousDate`.
    """
    if (durations := parse_durations(labels)) is not None:
        return durations
    if not all(is_datelike(label) or _MONTH.fullmatch(label.lower()) for label in labels[:50]):
        return None
    dates, seconds = [], []
    try:
        for label in map(str.lower, labels):
            # A long column has few distinct dates and times of day, so each is parsed only once.
            cut = max(label.find(":") - 3, 0)
            rest, time_of_day = _without_clock(label[cut:], local)
            dates.append(label[:cut] + rest)
            seconds.append(time_of_day)
    except (ValueError, ArithmeticError):
        return None
    distinct = [*dict.fromkeys(dates)]
    try:
        starts = _starts(distinct)
    except AmbiguousDate as error:
        error.place = dates.index(distinct[error.place])
        raise
    if starts is None:
        return None
    start_of = dict(zip(distinct, starts.tolist(), strict=True))
    return np.array([*map(start_of.__getitem__, dates)]) + seconds


def parse_compact(labels: Sequence[str]) -> Floats | None:
    """Return labels like 20240131 as seconds, or None unless all are such."""
    widths = set(map(len, labels))
    if len(widths) > 1 or not widths <= {6, 8, 10, 12, 14} or labels[0][:2] not in ("19", "20"):
        return None
    form = "%Y%m%d%H%M%S"[: len(labels[0]) - 2]
    try:
        return np.array([(datetime.strptime(x, form) - EPOCH).total_seconds() for x in labels])
    except ValueError:
        return None


def spell_duration(nanoseconds: int) -> str:
    """Return a span of time as hours, minutes and seconds, however many hours there are."""
    seconds, rest = divmod(abs(nanoseconds), 10**9)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "-" * (nanoseconds < 0) + clock + f".{rest:09}".rstrip(".0")


def without_midnight(cells: list[str]) -> list[str]:
    """Return a column's times as dates if all are at midnight, so that one form serves them all."""
    if any(map(_TIME_OF_DAY.match, cells)):
        return cells
    return [cell.removesuffix(" 00:00:00") for cell in cells]
