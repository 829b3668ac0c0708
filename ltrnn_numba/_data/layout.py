"""Decide which columns of a table are keys, and which are values.

A long table has one column of values, and an axis for each key. A wide table has several, which
make one more axis.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from .columns import Column, cell_numbers
from .dates import is_datelike
from .headings import KEY, POSITION, ROW_NUMBER, STAMP, VALUE, YEAR, ZONE, called, words
from .hints import Hints
from .numbers import is_number

# Keys tell the rows apart if they tell this share: a clock that is put back repeats an hour.
_APART = 0.9
# Fewer rows than this fall into any pattern by chance.
_FEW = 8
# A long table has at most so many columns of numbers; with empty values, the second.
_MOST_KEYS, _MOST_KEYS_BESIDE_GAPS = 200, 12
# Seconds since 1970, for the years 1980 to 2100.
_EPOCH = 3e8, 4.2e9


class Layout(NamedTuple):
    """The columns that are `keys`, and those that are `values`, in the file's order."""

    keys: list[Column]
    values: list[Column]


def find_layout(columns: list[Column], hints: Hints, notes: list[str]) -> Layout:
    """Return the layout, in which the user may have named the keys, the values or both."""
    levels = [own for own in columns if own.is_index]
    if hints.keys is None and sum(len(own.parts) for own in levels) > 1 and apart(levels):
        return _checked(Layout(levels, [own for own in columns if is_numeric(own)]), hints)
    try:
        if hints.keys is None and hints.values is None:
            return _guess(
                [own for own in columns if not _is_remark(own, columns)] or columns, notes
            )
    except ValueError as error:
        if not hints.frame:
            raise ValueError(f"{error}; {hints.advice}") from None
        # What could be a file's list of entries is a frame of plain rows.
        return _checked(Layout([], [own for own in columns if is_numeric(own)]), hints, columns)
    keys = _named(columns, hints.keys or (), hints.option("keys"), hints.frame)
    values = _named(columns, hints.values or (), hints.option("values"), hints.frame)
    if both := [own.name for own in keys if own in values]:
        raise ValueError(f"{both[0]!r} is named in both --keys and --values")
    rest = [own for own in columns if own not in keys + values]
    if hints.values is None:
        return _checked(Layout(keys, [own for own in rest if is_numeric(own)]), hints)
    if hints.keys is None:
        rest = [own for own in rest if not _is_remark(own, columns) and not _is_measure(own, rest)]
        keys = _keys_among(rest)
    return _checked(Layout(keys, values), hints)


def _checked(layout: Layout, hints: Hints, columns: Sequence[Column] = ()) -> Layout:
    if layout.values:
        return layout
    if hints.frame:
        column = f": its column {columns[-1].label!r} holds neither" if columns else ""
        raise TypeError(f"array has no numbers or classes to fill besides its keys{column}")
    raise ValueError(f"it has no column of numbers besides its keys; {hints.advice}")


def _named(columns: list[Column], names: Sequence[Any], option: str, frame: bool) -> list[Column]:
    """Return the columns with these `names`. Those of a file may be in any case, or numbers."""
    found: list[Column] = []
    for name in names:
        matches = [own for own in columns if own.label == name]
        if not frame:
            matches = matches or [own for own in columns if own.name.lower() == name.lower()]
            matches = matches or [own for own in columns if str(own.place + 1) == name]
        if len(matches) != 1:
            listed = ", ".join(own.name for own in columns[:20])
            cause = "several columns" + "; give its number" * (not frame)
            raise ValueError(
                f"{option} names {name!r}, which is {cause if matches else f'none of {listed}'}"
            )
        found += [own for own in matches if own not in found]
    return found


def is_numeric(column: Column) -> bool:
    """Say whether `column` could hold values."""
    return column.kind in ("number", "empty") and not column.is_index


def _is_remark(column: Column, columns: list[Column]) -> bool:
    """Say whether `column` holds occasional text, or the zone of a time."""
    if called(column, ZONE) and any(own.kind == "date" for own in columns):
        return True
    if column.kind == "empty":
        return words(column.heading) in ("note", "notes", "comment", "comments", "remarks", "flag")
    if column.kind != "text" or not column.empty or column is columns[0]:
        return False
    return bool(np.mean(column.codes == column.coded[1].index("")) > 0.2)


def is_steady(column: Column) -> bool:
    """Say whether the numbers of `column` only rise, or only fall."""
    steps = np.diff(column.rough())
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))


def _is_stepped(column: Column) -> bool:
    """Say whether the fractions of `column` were set, like 0.25 and 1.5, rather than measured."""
    numbers = column.rough()
    return len(numbers) >= _FEW // 2 and not np.any(numbers % 0.125)


def _is_measure(column: Column, columns: list[Column]) -> bool:
    """Say whether `column` is evidently no key: it has gaps, or fractions that seldom recur."""
    if not is_numeric(column) or (called(column, KEY) and not column.fractional):
        return False
    if column.gappy or not column.fractional:
        return column.gappy
    if column.distinct <= (len(column) / 2 if len(column) >= _FEW else len(column) - 1):
        return False
    leads = column is columns[0] and is_steady(column)
    return not (leads or called(column, KEY) or _is_stepped(column))


def _is_stamp(column: Column) -> bool:
    if column.kind != "number" or column.fractional or called(column, STAMP):
        return called(column, STAMP)
    return are_timestamps(column.rough())


def are_timestamps(numbers: Floats) -> bool:
    """Say whether `numbers` could be seconds or milliseconds since 1970."""
    within = (np.nanmin(numbers, initial=np.inf), np.nanmax(numbers, initial=0))
    return any(_EPOCH[0] * unit < within[0] <= within[1] < _EPOCH[1] * unit for unit in (1, 1000))


def apart(keys: Sequence[Column]) -> bool:
    """Say whether `keys` tell the rows apart."""
    if not keys or math.prod(own.distinct for own in keys) < _APART * len(keys[0]):
        return False
    return cell_numbers(keys, len(keys[0]))[1] >= _APART * len(keys[0])


def _is_grid(keys: Sequence[Column]) -> bool:
    """Say whether the rows cover most combinations of several `keys`, once each."""
    sizes, rows = [own.distinct for own in keys], len(keys[0]) if keys else 0
    return bool(keys) and 2 * max(sizes) <= rows and math.prod(sizes) < 2 * rows and apart(keys)


def _keys_among(columns: list[Column]) -> list[Column]:
    """Return as few `columns` as tell the rows apart: times first, then labels, then codes."""
    rank = {"date": 0, "text": 1}
    tried = sorted(columns, key=lambda own: rank.get(own.kind, 3 - called(own, KEY)))
    tried = tried[:_MOST_KEYS]
    count = next((k for k in range(1, len(tried)) if apart(tried[:k])), len(tried))
    keys = tried[:count]
    # A few repeats may be no accident.
    if keys and (told := cell_numbers(keys, len(keys[0]))[1]) < len(keys[0]):
        labels = (own for own in tried[count:] if not is_numeric(own) or called(own, KEY))
        keys += [own for own in labels if cell_numbers([*keys, own], len(own))[1] > told][:1]
    for own in keys[-2::-1] if apart(keys) else ():
        rest = [other for other in keys if other is not own]
        if cell_numbers(rest, len(own))[1] == cell_numbers(keys, len(own))[1]:
            keys = rest
    return [own for own in columns if own in keys]


def _may_number_rows(column: Column) -> bool:
    plain = column.kind != "date" and not column.fractional
    return called(column, ROW_NUMBER) and plain and column.distinct == len(column)


def _guess(columns: list[Column], notes: list[str]) -> Layout:
    first, *rest = columns
    if len(rest) > 1 and _may_number_rows(first):
        layout = _layout(rest) if any(map(is_numeric, rest)) else Layout([], [])
        sure = not first.heading or _is_grid(layout.keys) or not any(map(is_numeric, layout.keys))
        if len(layout.keys) == 1 and is_numeric(layout.keys[0]) and not called(layout.keys[0], KEY):
            sure &= first.kind != "number" or first.rough().min(initial=2) < 2  # Not so years.
        if layout.keys and (apart(layout.keys) or len(layout.values) == 1) and sure:
            if not first.heading and not first.is_index:
                notes.append("the first column has no heading, so it is taken for row numbers")
            return layout
    return _layout(columns)


def _layout(columns: list[Column]) -> Layout:
    numeric = [own for own in columns if is_numeric(own)]
    if not numeric or (columns[-1] not in numeric and all(called(own, KEY) for own in numeric)):
        last = columns[-1]
        word = next((k for k, own in enumerate(last.coded[1]) if own), 0)
        raise ValueError(
            f"{last.locate_code(word)}: the value {last.coded[1][word][:40]!r} is not a "
            f"number, and no other column looks like values"
        )
    value = numeric[0] if len(numeric) == 1 else None
    if 1 < len(numeric) <= (_MOST_KEYS_BESIDE_GAPS if numeric[-1].gappy else _MOST_KEYS):
        value = _only_value(columns, numeric)
    if value is not None:
        return Layout(_long_keys(columns, value), [value])
    keys = _wide_keys(columns)
    values = [own for own in numeric if own not in keys]
    timed = [own for own in values if is_headed_by_a_time(own)]
    numbered = sum(is_number(own.name) for own in {*values} - {*timed})  # As wavelengths are.
    # The others say what or where a row is.
    if len(timed) > 2 and 2 * len(timed) > len(values) and not numbered:
        return Layout(keys, timed)
    return Layout(keys, [own for own in values if not _is_label(own)] or values)


def is_headed_by_a_time(column: Column) -> bool:
    """Say whether the heading of `column` is a year or a date."""
    heading = column.heading or ""
    return bool(YEAR.fullmatch(words(heading).lstrip("xy"))) or is_datelike(heading)


def _is_label(column: Column) -> bool:
    """Say whether a column of numbers that no key needs only describes its rows."""
    fixed = called(column, POSITION) and 3 * column.distinct <= len(column)
    return (fixed or (called(column, KEY) and not column.fractional)) and not column.gappy


def _only_value(columns: list[Column], numeric: list[Column]) -> Column | None:
    """Return the one column of values among several `numeric` ones, or None if there are more."""
    *others, last = numeric
    before = columns[: columns.index(last)]
    if _is_grid(before):
        return last
    timed = any(own.kind == "date" and apart([own]) for own in before)
    if called(last, VALUE) and not timed and not any(own.empty for own in others):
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
    last = [own for own in columns if is_numeric(own)][-1]
    stamp = _is_stamp(last)
    if not stamp and not called(last, KEY) and len(candidates) > 1:
        candidates = [own for own in candidates if called(own, VALUE)]
    for value in [own for own in candidates if not called(own, KEY)][::-1][:3]:
        rest = [own for own in columns if own is not value]
        named = all(called(own, KEY) or not is_numeric(own) for own in rest)
        if stamp and len(rest) > 2 and apart([own for own in rest if own is not last]):
            if (
                _is_measure(value, columns)
                or 2 * value.distinct < last.distinct
                or called(last, STAMP)
            ):
                return value
        if _is_measure(last, columns):
            return None
        sure = _is_measure(value, columns) or called(value, VALUE)
        if (named and sure and apart(rest)) or (_is_grid(rest) and (sure or called(last, KEY))):
            return value
        if _is_grid(rest) and len(last) >= 2 * _FEW:
            raise ValueError(f"either {value.name!r} or {last.name!r} may hold its values")
    return None


def _is_evident(keys: list[Column], spare: list[Column]) -> bool:
    """Say whether `keys` alone name the rows, and not by chance, so that `spare` are values."""
    if not apart(keys):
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
    steps = np.diff(keys[0].rough()) if is_numeric(keys[0]) else np.zeros(1)
    return called(keys[0], STAMP) or bool(
        len(steps) and np.mean(steps == np.median(steps)) > _APART
    )


def _long_keys(columns: list[Column], value: Column) -> list[Column]:
    at = columns.index(value)
    keys = columns[:at]
    for own in columns[at + 1 :]:
        told = cell_numbers(keys, len(own))[1]
        named = called(own, KEY) and not _is_stamp(own)
        if not own.empty and (named or told < cell_numbers([*keys, own], len(own))[1]):
            keys += [] if _is_stamp(own) and apart(keys) else [own]
    for own in keys[::-1] if len(keys) > 2 else ():
        if len(keys) > 2 and any(_describes(own, other) for other in keys if other is not own):
            keys.remove(own)
    return keys


def _describes(column: Column, key: Column) -> bool:
    """Say whether `column` is another name for `key`, a group of its slices, or their place."""
    alike = column.distinct == key.distinct or called(column, POSITION) or column.kind == "text"
    if not alike or column.distinct < 2 or 3 * key.distinct > len(key):
        return False
    return cell_numbers([key, column], len(key))[1] == key.distinct


def _wide_keys(columns: list[Column]) -> list[Column]:
    """Return the keys of a wide table, or none if its rows are known only by their order."""
    candidates = [own for own in columns if not _is_measure(own, columns)]
    labels = [own for own in candidates if not is_numeric(own) or called(own, KEY)]
    if apart(keys := _keys_among(labels)):
        return keys
    first = columns[0]
    if first in candidates and ((called(first, ROW_NUMBER) and apart([first])) or is_steady(first)):
        return [first]
    if _is_grid(keys := _keys_among(candidates)):
        return keys
    return [own for own in labels if own.kind == "date"][:1] if len(labels) == 1 else []
