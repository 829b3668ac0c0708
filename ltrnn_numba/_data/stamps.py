"""The time stamps of added rows, in the type or the format of the table's own."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .columns import Column
from .dates import EPOCH, MONTH_NAMES

_TOKEN = re.compile(r"(\d+|[A-Za-z]+)")
_OFFSET = re.compile(r"(?<=:\d\d)(?:[.,]\d+)? ?[A-Za-z]{0,4} ?[-+]\d\d?:?(?:\d\d)?$")
_SAMPLE_ROWS = 200

_Field = Callable[[dt.datetime], str]


def _field(form: str, padded: bool = True) -> _Field:
    return lambda time: time.strftime(form) if padded else str(int(time.strftime(form)))


# The ways to spell each field of a time. A token gets the first unused field that fits every row.
_FIELDS: list[list[_Field]] = [
    [_field("%Y%m%d%H%M%S"[:length]) for length in (4, 6, 8, 10, 12)],
    [_field("%Y"), _field("%y")],
    [_field("%m"), _field("%m", False), _field("%B"), lambda time: MONTH_NAMES[time.month - 1]],
    [_field("%d"), _field("%d", False)],
    [_field("%H"), _field("%H", False), _field("%I"), _field("%I", False)],
    [_field("%M"), _field("%M", False)],
    [_field("%S"), _field("%S", False)],
    [lambda time: "am" if time.hour < 12 else "pm", _field("%a"), _field("%A")],
    [lambda time: str((time.month + 2) // 3)],
]


def _tokens(label: str) -> list[str]:
    """Split `label`, with its numbers and words at the odd places. An offset stays whole."""
    end = offset.start() if (offset := _OFFSET.search(label)) else len(label)
    tokens = _TOKEN.split(label[:end])
    return [*tokens[:-1], tokens[-1] + label[end:]]


def _fields_of(labels: Sequence[str], times: Sequence[dt.datetime]) -> dict[int, _Field]:
    """Return the field that each token of `labels` spells at all of their `times`."""
    rows, fields, unused = [*map(_tokens, labels)], {}, _FIELDS[:]
    for place in range(1, min(map(len, rows)), 2):
        for ways in unused:
            pairs = [(row[place].lower(), time) for row, time in zip(rows, times, strict=True)]
            fitting = (way for way in ways if all(way(time).lower() == x for x, time in pairs))
            if way := next(fitting, None):
                fields[place] = way
                unused.remove(ways)
                break
    return fields


def _respelt(example: str, fields: dict[int, _Field], time: dt.datetime) -> str:
    tokens = _tokens(example)
    for place, field in fields.items():
        case = str.upper if tokens[place].isupper() else str.title
        tokens[place] = (str.lower if tokens[place].islower() else case)(field(time))
    return "".join(tokens)


def spelt_stamps(column: Column, local: Floats | None, rows: Ints, shifts: Floats) -> list[str]:
    """Return the cells of `column` at `rows`, each later by one of the `shifts`.

    The column spells a part of the `local` times, in seconds; or with None, it holds numbers.
    """
    codes, spellings = column.coded
    if local is None:
        numbers = column.numbers(None)[0][rows] + shifts
        mark = "," if any("," in cell for cell in column.sample) else "."
        return [f"{number:.15g}".replace(".", mark) for number in numbers.tolist()]

    def time(seconds: float) -> dt.datetime:
        return EPOCH + dt.timedelta(seconds=round(seconds, 3))

    sample = np.random.default_rng(0).permutation(len(codes))[:_SAMPLE_ROWS].tolist()
    fields = _fields_of([spellings[codes[k]] for k in sample], [time(local[k]) for k in sample])
    pairs = zip(codes[rows].tolist(), (local[rows] + shifts).tolist(), strict=True)
    return [_respelt(spellings[code], fields, time(seconds)) for code, seconds in pairs]


def shifted(stamp: Any, seconds: float, by_the_clock: bool) -> Any:
    """Return `stamp` plus this many `seconds`: of elapsed time, or `by_the_clock`."""
    shift = dt.timedelta(seconds=seconds)
    if hasattr(stamp, "freq") and hasattr(stamp, "start_time"):  # One of pandas' periods.
        return type(stamp)(stamp.start_time + shift, stamp.freq)
    if isinstance(stamp, dt.time):
        return (dt.datetime.combine(EPOCH, stamp) + shift).time()
    if getattr(stamp, "tzinfo", None) is None:
        return stamp + shift
    if by_the_clock:
        return (stamp.replace(tzinfo=None) + shift).replace(tzinfo=stamp.tzinfo)
    return (stamp.astimezone(dt.timezone.utc) + shift).astimezone(stamp.tzinfo)
