"""Keep only the keys for which a table with gaps gives evidence.

In a list of entries every column but the value is a key. In a table whose gaps are empty cells, the
same columns may be covariates, which tell the rows apart only by chance.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._types import Floats, Ints
from .columns import Column, cell_numbers
from .headings import CODE, KEY, ROW_NUMBER, TIME, called
from .hints import Hints
from .layout import Layout, apart, is_headed_by_a_time, is_numeric

COVERED = 0.25
"""Keys make a grid if the rows cover this share of their combinations."""
# With less, a list of values has at most so many keys whose headings do not say that they are.
_MOST_UNNAMED_KEYS = 4
# Labels are stations if a row is this much more like the last with its label than like the last.
_SMOOTHER, _MOST_TRIED = 0.6, 8
# Text with more gaps than this share is a remark now and then.
_SPARSEST = 0.8
# More classes than this would swamp the numbers, so they count only if they have gaps themselves.
_MOST_CLASSES = 32


def is_time(column: Column) -> bool:
    """Say whether `column` holds dates, or numbers under the heading of a time."""
    return column.kind == "date" or (column.kind == "number" and called(column, TIME))


def covers_a_grid(keys: Sequence[Column]) -> bool:
    """Say whether the rows have a fair share of the combinations of `keys`."""
    return not keys or len(keys[0]) >= COVERED * math.prod(key.distinct for key in keys)


def roughness(numbers: Floats, order: Ints, other: Ints) -> float:
    """Compare the steps between the rows of `numbers`, (rows, V), in an `order` and in an `other`."""
    sizes = []
    for rows in (order, other):
        steps = np.abs(np.diff(np.where(np.isfinite(numbers), numbers, np.nan)[rows], axis=0))
        sizes.append(np.nansum(steps, axis=0) / np.maximum((steps == steps).sum(axis=0), 1))
    told = (sizes[0] > 0) & (sizes[1] > 0)
    return float(np.exp(np.mean(np.log(sizes[0][told] / sizes[1][told])))) if told.any() else 1.0


def holds_classes(column: Column, category: bool) -> bool:
    """Say whether a frame's text, or a `category`, evidently is classes, and not names or remarks."""
    classes = column.distinct - column.empty
    count = np.count_nonzero(column.codes) if column.empty else len(column)
    if not column.empty and not 1 < classes <= min(_MOST_CLASSES, count / 2):
        return False
    return category or (1 < classes <= count / 2 and count >= (1 - _SPARSEST) * len(column))


def _is_named(column: Column) -> bool:
    """Say whether anything but its numbers shows that `column` is a key."""
    return column.heading is None or column.is_index or column.kind == "date" or called(column, KEY)


def _told(keys: Sequence[Column]) -> int:
    return cell_numbers(keys, len(keys[0]))[1] if keys else 1


def _needed(keys: list[Column]) -> list[Column]:
    """Drop the keys that only spread the rows thinly: measurements, or a state beside a time."""
    timed = any(map(is_time, keys))
    for key in keys[::-1]:
        rest = [other for other in keys if other is not key]
        if (
            not rest
            or (covers_a_grid(keys) and not key.empty)
            or (_is_named(key) and not key.empty)
        ):
            continue
        measured = is_numeric(key) and not _is_named(key)
        if measured or ((timed or key.empty) and _told(rest) == _told(keys)):
            keys = rest
    return keys


def _station(time: Column, columns: list[Column], values: list[Column]) -> list[Column]:
    """Return a column of labels within which the `values` are far smoother in `time`, if any."""
    labels = (x for x in columns if x.kind == "text" or (called(x, CODE) and x not in values))
    tried = [x for x in labels if not x.empty and 1 < x.distinct <= len(x) / 2][:_MOST_TRIED]
    numbers = [found for x in values[:_MOST_TRIED] if len(found := x.rough())] if tried else []
    if not numbers or time.empty:
        return []
    table, ranks = np.column_stack(numbers), time.order().ranks
    in_time = np.argsort(ranks, kind="stable")
    ratios = (roughness(table, np.lexsort([ranks, x.codes]), in_time) for x in tried)
    return [x for x, ratio in zip(tried, ratios, strict=True) if ratio < _SMOOTHER][:1]


def _are_evident(keys: list[Column], values: int, hints: Hints) -> bool:
    """Say whether `keys` name the rows. If so, a repeated or empty one is a fault of the table."""
    timed, named = any(map(is_time, keys)), all(map(_is_named, keys))
    if any(key.empty for key in keys):
        return any(key.kind == "date" for key in keys) or (
            len(keys) > 1 and (timed or named or not hints.frame)
        )
    if _told(keys) < len(keys[0]) and hints.duplicates == "error":
        # A file asks what to do with repeated cells. In a frame each row is its own.
        measured = any(is_numeric(key) and not _is_named(key) for key in keys)
        if (hints.frame or measured) and not (timed and apart(keys)):
            return False
    return covers_a_grid(keys) or (
        (timed or values == 1) and (named or len(keys) <= _MOST_UNNAMED_KEYS)
    )


def with_evident_keys(columns: list[Column], guess: Layout, hints: Hints) -> Layout:
    """Return the `guess` with only its evident keys. The other numbers are values."""
    numeric = [x for x in columns if is_numeric(x)]
    keys = _needed([x for x in guess.keys if not (x in numeric and x.label in hints.named)])
    if len(keys) == 1 and is_time(keys[0]):
        keys += _station(keys[0], columns, guess.values)
    values = {*guess.values, *(x for x in numeric if x.label in hints.named)}
    if not all(map(is_headed_by_a_time, guess.values)):
        dropped = (x for x in guess.keys if not _is_named(x))
        values |= {x for x in (*dropped, *(x for x in numeric if x.gappy)) if x in numeric} - {
            *keys
        }
        if keys and not _are_evident(keys, len(values), hints):
            keys = []
        if len(keys) < 2 and not any(map(is_time, keys)):
            # Among independent rows a year or a region is a covariate. A serial number is none.
            serial = (
                x for x in numeric if not x.gappy and (called(x, CODE) or called(x, ROW_NUMBER))
            )
            values |= {*numeric} - {*keys, *serial}
    elif keys and not _are_evident(keys, len(values), hints):
        keys = []
    return Layout([x for x in columns if x in keys], [x for x in columns if x in values])
