"""Headings that suggest a column's role. The cells decide first, and these break ties."""

import functools
import re
from typing import Any

_TIMES = r"date|time|date ?time|time ?stamp|ts|epoch|unix ?time|created( at)?|updated( at)?"
# What time is called. A column called `STAMP` holds instants, and one called `TIME` may also count
# calendar units. An array's axis called "month" or "hour" is often one of several, so `TIME_AXIS`
# leaves those out.
STAMP = re.compile(_TIMES)
TIME_AXIS = re.compile(r"t|(.*_)?(time|date)s?", re.IGNORECASE)
TIME = re.compile(rf"{_TIMES}|t|year|month|week|day|hour|minute|second|step|period|frame")
KEY = re.compile(
    rf"{_TIMES}|year|quarter|month|week|day|doy|weekday|hour|minute|second|step|period|frame"
    r"|[ijkl]|(axis|dim|mode|idx|index|level) ?\d|row|col|column|index|idx|key|name|band|channel"
    r"|site|station|sensor|plot|well|user|item|movie|subject|sample|trial|country|region"
    r"|lat|latitude|lon|long|longitude|(.* )?(id|idx|no|code)|(user|item|movie|site|station)id"
)
VALUE = re.compile(r"v|vals?|values?|rating|score|measurement|reading|observation")
ROW_NUMBER = re.compile(r"|unnamed: 0|index|id|no|row|row id|#|\.\.\.1")
POSITION = re.compile(r"lat|latitude|lon|long|longitude|elevation|altitude")
CODE = re.compile(r"(.* )?(id|code)|(user|item|movie|site|station)(id)?")
STATION = re.compile(
    r"(.* )?(site|station|sensor|device|logger|subject|patient)( ?(id|no|code|name))?"
)
ZONE = re.compile(r"tz( cd)?|time ?zone|utc offset")
_CALENDAR = {
    "year": "year|yr|yy|yyyy|jahr|ann[eé]e|a[nñ]o|anno",
    "quarter": "quarter|qtr",
    "month": "month|mon|mo|mm|monat|mois|m[eê]s|mese",
    "week": "week|wk",
    "day": "day( of month)?|dy|dd|da|tag|jour|d[ií]a|giorno",
    "doy": "doy|day of year|yday",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|min|mn|mi|mm",
    "second": "second|sec|ss",
}
CALENDAR = {role: re.compile(names) for role, names in _CALENDAR.items()}
YEAR = re.compile(r"(1[5-9]|2[0-4])\d\d")


@functools.lru_cache(2**12)
def words(heading: str | None) -> str:
    """Return `heading` in lower case, with spaces between its words and without its unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading or "")
    return re.sub(r"(?<=.) ?[(\[].*", "", spaced).strip().lower()


def heading_matches(column: Any, pattern: re.Pattern[str]) -> bool:
    """Return whether the heading of `column` matches `pattern`."""
    return column.heading is not None and bool(pattern.fullmatch(words(column.heading)))
