"""Decide which columns of a table are keys, and which are values.

A long table has one column of values, and an axis for each key. A wide table has several, which
make one more axis.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.dates import is_datelike
from ..._types import Floats
from .columns import Column, cell_numbers
from .headings import KEY, POSITION, ROW_NUMBER, STAMP, VALUE, YEAR, ZONE, words

FLAGS = "name the columns with --keys and --values"
# Keys tell the rows apart if they tell this share: a clock that is put back repeats an hour.
_APART = 0.9
# Fewer rows than this fall into any pattern by chance.
_FEW = 8
# Seconds since 1970, for the years 1980 to 2100.
_EPOCH = 3e8, 4.2e9


class Layout(NamedTuple):
    """The columns that are `keys`, and those that are `values`, in the file's order."""

    keys: list[Column]
    values: list[Column]


def find_layout(
    columns: list[Column],
    keys: Sequence[str] | None,
    values: Sequence[str] | None,
    notes: list[str],
) -> Layout:
    """Return the layout, in which the user may have named the `keys`, the `values` or both."""
    if keys is None and values is None:
        return _guess([own for own in columns if not _is_remark(own, columns)], notes)
    named = Layout(_named(columns, keys or (), "--keys"), _named(columns, values or (), "--values"))
    if both := [own.name for own in named.keys if own in named.values]:
        raise ValueError(f"{both[0]!r} is named in both --keys and --values")
    rest = [own for own in columns if own not in named.keys + named.values]
    if values is None:
        return _checked(Layout(named.keys, [own for own in rest if _is_numeric(own)]))
    if keys is None:
        rest = [own for own in rest if not _is_remark(own, columns) and not _is_measure(own, rest)]
        return _checked(Layout(_keys_among(rest), named.values))
    return _checked(named)


def _checked(layout: Layout) -> Layout:
    if not layout.values:
        raise ValueError(f"it has no column of numbers besides its keys; {FLAGS}")
    return layout


def _named(columns: list[Column], names: Sequence[str], flag: str) -> list[Column]:
    found: list[Column] = []
    for name in names:
        matches = [own for own in columns if own.heading == name]
        matches = matches or [own for own in columns if own.name.lower() == name.lower()]
        matches = matches or [own for own in columns if str(own.place + 1) == name]
        if len(matches) != 1:
            listed = ", ".join(own.name for own in columns[:20])
            cause = "several columns; give its number" if matches else f"none of {listed}"
            raise ValueError(f"{flag} names {name!r}, which is {cause}")
        found += [own for own in matches if own not in found]
    return found


def _called(column: Column, pattern: re.Pattern[str]) -> bool:
    return column.heading is not None and bool(pattern.fullmatch(words(column.heading)))


def _is_numeric(column: Column) -> bool:
    return column.kind in ("number", "empty")


def _is_remark(column: Column, columns: list[Column]) -> bool:
    """Say whether `column` holds occasional text, or the zone of a time."""
    if _called(column, ZONE) and any(own.kind == "date" for own in columns):
        return True
    if column.kind == "empty":
        return words(column.heading) in ("note", "notes", "comment", "comments", "remarks", "flag")
    if column.kind != "text" or not column.empty or column is columns[0]:
        return False
    return bool(np.mean(column.coded[0] == column.coded[1].index("")) > 0.2)


def _is_steady(column: Column) -> bool:
    """Say whether the numbers of `column` only rise, or only fall."""
    steps = np.diff(column.rough())
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))


def _is_stepped(column: Column) -> bool:
    """Say whether the fractions of `column` were set, like 0.25 and 1.5, rather than measured."""
    numbers = column.rough()
    return len(numbers) >= _FEW // 2 and not np.any(numbers % 0.125)


def _is_measure(column: Column, columns: list[Column]) -> bool:
    """Say whether `column` is evidently no key: it has gaps, or fractions that seldom recur."""
    if not _is_numeric(column) or (_called(column, KEY) and not column.fractional):
        return False
    if column.gappy or not column.fractional:
        return column.gappy
    if column.distinct <= (len(column) / 2 if len(column) >= _FEW else len(column) - 1):
        return False
    leads = column is columns[0] and _is_steady(column)
    return not (leads or _called(column, KEY) or _is_stepped(column))


def _is_stamp(column: Column) -> bool:
    if column.kind != "number" or column.fractional or _called(column, STAMP):
        return _called(column, STAMP)
    return are_timestamps(column.rough())


def are_timestamps(numbers: Floats) -> bool:
    """Say whether `numbers` could be seconds or milliseconds since 1970."""
    within = (np.nanmin(numbers, initial=np.inf), np.nanmax(numbers, initial=0))
    return any(_EPOCH[0] * unit < within[0] <= within[1] < _EPOCH[1] * unit for unit in (1, 1000))


def _apart(keys: Sequence[Column]) -> bool:
    """Say whether `keys` tell the rows apart."""
    if not keys or math.prod(own.distinct for own in keys) < _APART * len(keys[0]):
        return False
    return cell_numbers(keys, len(keys[0]))[1] >= _APART * len(keys[0])


def _is_grid(keys: Sequence[Column]) -> bool:
    """Say whether the rows cover most combinations of several `keys`, once each."""
    sizes, rows = [own.distinct for own in keys], len(keys[0]) if keys else 0
    return bool(keys) and 2 * max(sizes) <= rows and math.prod(sizes) < 2 * rows and _apart(keys)


def _keys_among(columns: list[Column]) -> list[Column]:
    """Return as few `columns` as tell the rows apart: times first, then labels, then codes."""
    rank = {"date": 0, "text": 1}
    tried = sorted(columns, key=lambda own: rank.get(own.kind, 3 - _called(own, KEY)))
    count = next((k for k in range(1, len(tried)) if _apart(tried[:k])), len(tried))
    keys = tried[:count]
    # A few repeats may be no accident.
    if keys and (told := cell_numbers(keys, len(keys[0]))[1]) < len(keys[0]):
        labels = (own for own in tried[count:] if not _is_numeric(own) or _called(own, KEY))
        keys += [own for own in labels if cell_numbers([*keys, own], len(own))[1] > told][:1]
    for own in keys[-2::-1] if _apart(keys) else ():
        rest = [other for other in keys if other is not own]
        if cell_numbers(rest, len(own))[1] == cell_numbers(keys, len(own))[1]:
            keys = rest
    return [own for own in columns if own in keys]


def _guess(columns: list[Column], notes: list[str]) -> Layout:
    first, *rest = columns
    if len(rest) > 1 and _called(first, ROW_NUMBER) and first.distinct == len(first):
        layout = _layout(rest) if any(map(_is_numeric, rest)) else Layout([], [])
        sure = not first.heading or _is_grid(layout.keys) or not any(map(_is_numeric, layout.keys))
        if layout.keys and (_apart(layout.keys) or len(layout.values) == 1) and sure:
            if not first.heading:
                notes.append("the first column has no heading, so it is taken for row numbers")
            return layout
    return _layout(columns)


def _layout(columns: list[Column]) -> Layout:
    numeric = [own for own in columns if _is_numeric(own)]
    if not numeric or (columns[-1] not in numeric and all(_called(own, KEY) for own in numeric)):
        last = columns[-1]
        word = next(k for k, own in enumerate(last.coded[1]) if own)
        raise ValueError(
            f"line {last.line_of_code(word)}: the value {last.coded[1][word][:40]!r} is not a "
            f"number, and no other column looks like values; {FLAGS}"
        )
    value = numeric[0] if len(numeric) == 1 else _only_value(columns, numeric)
    if value is not None:
        return Layout(_long_keys(columns, value), [value])
    keys = _wide_keys(columns)
    values = [own for own in numeric if own not in keys]
    timed = [own for own in values if _is_headed_by_a_time(own)]
    if len(timed) > 2 and 2 * len(timed) > len(values):  # The others say what or where a row is.
        return Layout(keys, timed)
    return Layout(keys, [own for own in values if not _is_label(own)] or values)


def _is_headed_by_a_time(column: Column) -> bool:
    heading = column.heading or ""
    return bool(YEAR.fullmatch(words(heading).lstrip("xy"))) or is_datelike(heading)


def _is_label(column: Column) -> bool:
    """Say whether a column of numbers that no key needs only describes its rows."""
    fixed = _called(column, POSITION) and 3 * column.distinct <= len(column)
    return (fixed or (_called(column, KEY) and not column.fractional)) and not column.gappy


def _only_value(columns: list[Column], numeric: list[Column]) -> Column | None:
    """Return the one column of values among several `numeric` ones, or None if there are more."""
    *others, last = numeric
    before = columns[: columns.index(last)]
    if _is_grid(before):
        return last
    timed = any(own.kind == "date" and _apart([own]) for own in before)
    if _called(last, VALUE) and not timed and not any(own.empty for own in others):
        return last
    measures = [own for own in others if _is_measure(own, columns)]
    if len(measures) > 1:
        return None
    value = _value_before(columns, measures or others) or last
    if value is last and measures:
        return None
    keys = _keys_among([own for own in columns if own is not value])
    spare = [own for own in others if own not in (*keys, value) and not _is_label(own)]
    return None if spare and _is_evident(keys, spare) else value


def _value_before(columns: list[Column], candidates: list[Column]) -> Column | None:
    """Return one of `candidates` as the values, if the last numbers are a key or a timestamp."""
    last = [own for own in columns if _is_numeric(own)][-1]
    stamp = _is_stamp(last)
    if not stamp and not _called(last, KEY) and len(candidates) > 1:
        candidates = [own for own in candidates if _called(own, VALUE)]
    for value in [own for own in candidates if not _called(own, KEY)][::-1][:3]:
        rest = [own for own in columns if own is not value]
        named = all(_called(own, KEY) or not _is_numeric(own) for own in rest)
        if stamp and len(rest) > 2 and _apart([own for own in rest if own is not last]):
            if (
                _is_measure(value, columns)
                or 2 * value.distinct < last.distinct
                or _called(last, STAMP)
            ):
                return value
        if _is_measure(last, columns):
            return None
        sure = _is_measure(value, columns) or _called(value, VALUE)
        if (named and sure and _apart(rest)) or (_is_grid(rest) and (sure or _called(last, KEY))):
            return value
        if _is_grid(rest) and len(last) >= 2 * _FEW:
            raise ValueError(f"either {value.name!r} or {last.name!r} may hold its values; {FLAGS}")
    return None


def _is_evident(keys: list[Column], spare: list[Column]) -> bool:
    """Say whether `keys` alone name the rows, and not by chance, so that `spare` are values."""
    if not _apart(keys):
        return False
    rows = len(keys[0])
    repeats = rows - cell_numbers(keys, rows)[1]
    if repeats and all(3 * own.distinct <= rows for own in spare):
        if cell_numbers([*keys, *spare], rows)[1] == rows < 100 * repeats:
            return False
    if all(own.kind == "date" for own in keys) and (len(keys) == 1 or _is_grid(keys)):
        return True
    if rows < _FEW or (spare[0].heading is None and not any(own.fractional for own in spare)):
        return False
    if len(keys) > 1:
        cells = math.prod(own.distinct for own in keys)
        return rows**2 / (2 * cells) > _FEW * (1 + repeats)  # So many would repeat by chance.
    steps = np.diff(keys[0].rough()) if _is_numeric(keys[0]) else np.zeros(1)
    return _called(keys[0], STAMP) or bool(
        len(steps) and np.mean(steps == np.median(steps)) > _APART
    )


def _long_keys(columns: list[Column], value: Column) -> list[Column]:
    at = columns.index(value)
    keys = columns[:at]
    for own in columns[at + 1 :]:
        told = cell_numbers(keys, len(own))[1]
        named = _called(own, KEY) and not _is_stamp(own)
        if not own.empty and (named or told < cell_numbers([*keys, own], len(own))[1]):
            keys += [] if _is_stamp(own) and _apart(keys) else [own]
    for own in keys[::-1] if len(keys) > 2 else ():
        if len(keys) > 2 and any(_describes(own, other) for other in keys if other is not own):
            keys.remove(own)
    return keys


def _describes(column: Column, key: Column) -> bool:
    """Say whether `column` is another name for `key`, a group of its slices, or their place."""
    alike = column.distinct == key.distinct or _called(column, POSITION) or column.kind == "text"
    if not alike or column.distinct < 2 or 3 * key.distinct > len(key):
        return False
    return cell_numbers([key, column], len(key))[1] == key.distinct


def _wide_keys(columns: list[Column]) -> list[Column]:
    """Return the keys of a wide table, or none if its rows are known only by their order."""
    candidates = [own for own in columns if not _is_measure(own, columns)]
    labels = [own for own in candidates if not _is_numeric(own) or _called(own, KEY)]
    if _apart(keys := _keys_among(labels)):
        return keys
    first = columns[0]
    if first in candidates and (_called(first, ROW_NUMBER) or _is_steady(first)):
        return [first]
    if _is_grid(keys := _keys_among(candidates)):
        return keys
    return [own for own in labels if own.kind == "date"][:1] if len(labels) == 1 else []
