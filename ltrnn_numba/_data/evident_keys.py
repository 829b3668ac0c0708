"""Test the guessed keys of a table with gaps, and keep only those that identify rows by design.

In a list of entries every column but the value is a key. In a table whose gaps are empty cells, the
same columns may be covariates, which distinguish the rows only by chance.
"""

import math
from collections.abc import Sequence

import numpy as np

from .columns import Column, cell_numbers
from .headings import CODE, KEY, ROW_NUMBER, STATION, TIME, heading_matches
from .hints import Hints
from .layout import TableLayout, are_unique, is_headed_by_a_time, is_monotonic, is_numeric
from .roughness import roughness

COVERED = 0.25
"""Keys make a grid if the rows cover this share of their combinations."""
# Keys distinguish the rows by design if independent columns would repeat this many times as often.
_UNLIKELY = 4.0
# Steps are even, or all go one way, if this share of them do.
_MOSTLY = 0.9
# Labels are stations if sorting by them shrinks the steps between successive rows by this factor.
_SMOOTHER, _MOST_TRIED = 0.6, 8
# Text with a larger share of gaps is an occasional remark.
_SPARSEST = 0.8
# More classes than this would swamp the numbers, so they count only if they have gaps themselves.
_MOST_CLASSES = 32


def is_time(column: Column) -> bool:
    """Return whether `column` holds dates, or numbers under a heading that names a time."""
    return column.content == "date" or (
        column.content == "number" and heading_matches(column, TIME)
    )


def covers_a_grid(keys: Sequence[Column]) -> bool:
    """Return whether the rows cover enough of the combinations of `keys`."""
    return not keys or len(keys[0]) >= COVERED * math.prod(key.distinct for key in keys)


def holds_classes(column: Column, category: bool) -> bool:
    """Return whether a frame's text, or a `category`, holds classes and not names or remarks."""
    classes = column.distinct - column.empty
    count = int(np.count_nonzero(column.codes)) if column.empty else len(column)
    if not column.empty and not 1 < classes <= min(_MOST_CLASSES, count / 2):
        return False
    return category or (1 < classes <= count / 2 and count >= (1 - _SPARSEST) * len(column))


def _is_named(column: Column) -> bool:
    """Return whether the heading or type of `column`, not only its numbers, suggests a key."""
    return (
        column.heading is None
        or column.is_index
        or column.content == "date"
        or heading_matches(column, KEY)
    )


def _distinct_rows(keys: Sequence[Column]) -> int:
    return cell_numbers(keys, len(keys[0]))[1] if keys else 1


def _repeats_by_chance(keys: list[Column]) -> float:
    """Return how many pairs of rows would share all their `keys` if those were unrelated."""
    rows = len(keys[0])
    ties = (np.bincount(key.codes) @ (np.bincount(key.codes) - 1.0) for key in keys)
    pairs = max(rows * (rows - 1), 1)
    return pairs / 2 * math.prod(float(tie) / pairs for tie in ties)


def _is_a_list(keys: list[Column], values: int) -> bool:
    """Return whether the headings are those of a list of entries, such as ``i,j,k,value``."""
    return values == 1 and all(
        _is_named(key) and key.content != "date" and not key.fractional for key in keys
    )


def _needed(keys: list[Column]) -> list[Column]:
    """Drop the redundant `keys`, the least plausible first."""

    def likelihood(key: Column) -> tuple[bool, ...]:
        counts_rows = heading_matches(key, ROW_NUMBER) and key.content != "date"
        return not counts_rows, key.is_index, key.content == "date", not key.empty, _is_named(key)

    for key in sorted(keys[::-1], key=likelihood):
        rest = [other for other in keys if other is not key]
        if rest and key.distinct > 1 and _distinct_rows(rest) == _distinct_rows(keys):
            keys = rest
    return keys


def _station(time: Column, columns: list[Column], values: list[Column]) -> list[Column]:
    """Return a column of stations, if one is headed so or makes the `values` smoother in time."""
    labels = (
        x for x in columns if x.content == "text" or (heading_matches(x, CODE) and x not in values)
    )
    tried = [x for x in labels if not x.empty and 1 < x.distinct <= len(x) / 2][:_MOST_TRIED]
    gappy = [column for column in values if column.gappy] or values
    numbers = (
        [rough_numbers for x in gappy[:_MOST_TRIED] if len(rough_numbers := x.rough())]
        if tried
        else []
    )
    if not numbers or time.empty:
        return []
    table, ranks = np.column_stack(numbers), time.order().ranks
    in_time = np.argsort(ranks, kind="stable")
    ratios = (roughness(table, np.lexsort([ranks, x.codes]), in_time) for x in tried)
    pairs = zip(tried, ratios, strict=True)
    return [x for x, ratio in pairs if ratio < _SMOOTHER or heading_matches(x, STATION)][:1]


def _is_in_order(time: Column) -> bool:
    """Return whether the dated rows are mostly sorted by date, as those of a series are."""
    times = time.local_times()
    steps = np.diff(times[~np.isnan(times)]) if times is not None else np.zeros(0)
    return len(steps) > len(time) / 2 and bool(
        max(np.mean(steps >= 0), np.mean(steps <= 0)) > _MOSTLY
    )


def _is_a_position(column: Column) -> bool:
    """Return whether the numbers of `column` are monotonic, or evenly spaced once sorted."""
    steps = np.diff(np.unique(column.rough()))
    return is_monotonic(column) or (len(steps) > 2 and np.mean(steps == np.median(steps)) > _MOSTLY)


def _identify_rows(keys: list[Column], values: int, hints: Hints) -> bool:
    """Return whether `keys` identify the rows by design, so a repeat or a blank is an error."""
    rows, varying = len(keys[0]), [key for key in keys if key.distinct > 1]
    repeats, timed = rows - _distinct_rows(keys), any(map(is_time, keys))
    if repeats and hints.duplicates == "error" and not (timed and are_unique(keys)):
        # For a file, the user is asked what to do with repeated cells. A frame's rows stay
        # separate.
        return not hints.frame and not any(is_numeric(x) and not _is_named(x) for x in keys)
    if len(varying) < 2:
        if any(is_numeric(x) and not (_is_named(x) or _is_a_position(x)) for x in varying or keys):
            return False
        return not any(x.empty and not (x.content == "date" and _is_in_order(x)) for x in keys)
    if rows >= math.prod(key.distinct for key in keys) or _is_a_list(keys, values):
        return True
    sparse = values == 1 and not any(is_numeric(x) and not _is_named(x) for x in keys)
    dense = covers_a_grid(keys) or (not any(key.empty for key in keys) and (timed or sparse))
    unlikely = _repeats_by_chance(keys) > _UNLIKELY * (1 + repeats * (hints.duplicates == "error"))
    return dense and (unlikely or (covers_a_grid(keys) and all(map(_is_named, keys))))


def _evident_keys(
    columns: list[Column], keys: list[Column], values: list[Column], hints: Hints
) -> list[Column]:
    if not keys:
        return []
    if len(keys[0]) < math.prod(x.distinct for x in keys) and not _is_a_list(keys, len(values)):
        keys = _needed(keys)
    if not _identify_rows(keys, len(values), hints):
        alone = ([x] for x in keys if len(keys) > 1 and is_time(x) and are_unique([x]))
        keys = next((time for time in alone if _identify_rows(time, len(values), hints)), [])
    times = [key for key in keys if key.distinct > 1]
    return (
        keys + _station(times[0], columns, values)
        if len(times) == 1 and is_time(times[0])
        else keys
    )


def with_evident_keys(columns: list[Column], guess: TableLayout, hints: Hints) -> TableLayout:
    """Return the `guess` with only its evident keys. The other numbers are values."""
    numeric = {column for column in columns if is_numeric(column)}
    named = {column for column in numeric if column.label in hints.named}
    measured = named | {x for x in numeric if x.gappy and not _is_named(x)}
    keys = _evident_keys(columns, [x for x in guess.keys if x not in measured], guess.values, hints)
    values = {*guess.values, *named}
    if not all(map(is_headed_by_a_time, guess.values)):
        values |= {x for x in numeric if x.gappy or (x in guess.keys and not _is_named(x))}
        if len(keys) < 2 and not any(map(is_time, keys)):
            # Among independent rows a year or a region is a covariate. A serial number is none.
            values |= {
                x
                for x in numeric
                if not (heading_matches(x, CODE) or heading_matches(x, ROW_NUMBER))
            }
    return TableLayout(
        [x for x in columns if x in keys], [x for x in columns if x in values and x not in keys]
    )
