"""What is tried on a grid: the fills that suit its axes, within a budget of work."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._fills.factors import Factors
from .._fills.field import Field
from .._fills.grid import Fill, Grid
from .._fills.series import Series
from .._fills.simple import Line, Means, Nearest
from .._types import Shape
from .survey import CHANNELS, period

# The work of one fold, in seconds of one core: so much in any case, and more for more entries.
_BUDGET, _BUDGET_PER_ENTRY = 2.5, 2e-6
# Further folds are drawn while all of them stay within this much, up to so many.
_FOLDS_BUDGET, _MOST_FOLDS = 5.5, 8
# A regression has a coefficient per pair of channels, and needs some rows for each channel.
_MOST_CHANNELS, _ROWS_PER_CHANNEL = 128, 3
# Lags are worth their coefficients with this many rows for each.
_ROWS_PER_COEFFICIENT = 8
# An array this many times longer than wide is a table, even if its columns have an order.
_TABLE_RATIO = 8
# Beyond these, a field has too many combinations of lengths.
_MOST_ORDERED, _MOST_AXES = 3, 5
# A shorter side has no room for patterns to be shared.
_SHORTEST_SIDE = 5


def simple_fills(shape: Shape) -> list[Fill]:
    """Return slice means and linear interpolation along each axis, and the nearest neighbour."""
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    return [*map(Means, axes), *map(Line, axes), Nearest()]


def learned_fills(
    grid: Grid, ordered: Shape, fibres: Shape, count: int, seconds: float
) -> list[Fill]:
    """Return the fills to try on `count` entries, whose gaps are whole along `fibres`.

    Their work stays within `seconds`.
    """
    kinds: list[Iterator[Fill | None]] = [
        _series(grid, ordered, fibres),
        _factors(grid, ordered, fibres),
    ]
    fields = _fields(grid, ordered)
    # Ordered axes alone make a map or a volume, where a field is the best guess.
    sizes = sorted(size for size in grid.values.shape if size > CHANNELS)
    table = len(sizes) == 2 and sizes[0] <= min(_MOST_CHANNELS, sizes[1] / _TABLE_RATIO)
    if len(ordered) >= max(2, len(sizes)) and not table:
        kinds.insert(0, fields)
    else:
        turns: list[Fill | None] = [None] * bool(fibres)  # It learns little across missing fibres.
        kinds.append(itertools.chain(turns, fields))
    room, fills = min(_BUDGET + _BUDGET_PER_ENTRY * count, seconds), []
    # The best guess of each kind comes before the second best of any.
    for fill in itertools.chain(*itertools.zip_longest(*kinds)):
        if fill is not None and fill not in fills and (work := fill.work(grid)) <= room:
            fills.append(fill)
            room -= work
    return fills


def most_folds(grid: Grid, fills: list[Fill], seconds: float) -> int:
    """Return how many folds the budget, and `seconds`, allow for `fills`."""
    work = sum(fill.work(grid) for fill in fills)
    return int(np.clip(min(_FOLDS_BUDGET, seconds) / (work or 1.0), 1, _MOST_FOLDS))


def _fields(grid: Grid, ordered: Shape) -> Iterator[Fill]:
    shape = grid.values.shape
    axes = tuple(sorted(sorted(ordered, key=shape.__getitem__)[-_MOST_ORDERED:]))
    if axes and sum(size > 1 for size in shape) <= _MOST_AXES:
        yield Field(axes, trend=len(axes) > 1)
        if len(axes) > 1:
            yield Field(axes, trend=False)


def _series(grid: Grid, ordered: Shape, fibres: Shape) -> Iterator[Fill]:
    shape, cells = grid.values.shape, grid.values.size
    time = max(ordered or range(len(shape)), key=shape.__getitem__)
    cycle = period(grid, time) if ordered else 0
    lag_sets = [(1, 2, 3, cycle)] * bool(cycle) + [(1, 2), (1,)] if ordered else []
    others = [k for k, n in enumerate(shape) if k != time and n > 1 and k not in fibres]
    # All other axes together, and then each by itself, the shortest first.
    groups = [tuple(others)] + [(k,) for k in sorted(others, key=shape.__getitem__)]
    for channels in filter(None, groups):
        width = math.prod(shape[k] for k in channels)
        if width <= min(_MOST_CHANNELS, cells / width / _ROWS_PER_CHANNEL):
            most = cells / width**2 / _ROWS_PER_COEFFICIENT
            # Repeats that each lack whole channels teach little about links over several lags.
            most = min(most, 1) if time in fibres else most
            yield Series(channels, time, next((own for own in lag_sets if len(own) <= most), ()))
            yield Series(channels, time, ())
    if cycle and shape[time] / cycle <= min(_MOST_CHANNELS, math.sqrt(cells / _ROWS_PER_CHANNEL)):
        yield Series((), time, (), cycle)
    if ordered and shape[time] > CHANNELS * _ROWS_PER_COEFFICIENT:
        yield Series((), time, tuple(sorted({1, 2, 3, *range(max(cycle - 1, 1), cycle + 2)})))


def _factors(grid: Grid, ordered: Shape, fibres: Shape) -> Iterator[Fill]:
    shape, cells = grid.values.shape, grid.values.size
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    time = max(axes, key=lambda k: (k in ordered, shape[k]), default=0)
    splits = [tuple(k for k in axes if k != time), *((k,) for k in axes if len(axes) > 2)]
    for rows in sorted(splits, key=lambda rows: _lopsidedness(shape, rows)):
        height = math.prod(shape[k] for k in rows)
        # A side made of such axes alone would lose whole rows or columns.
        blind = {*rows} <= {*fibres} or {*axes} - {*rows} <= {*fibres}
        if min(height, cells // height) >= _SHORTEST_SIDE and not blind:
            yield Factors(rows)


def _lopsidedness(shape: Shape, rows: Shape) -> float:
    return abs(math.log(math.prod(shape[k] for k in rows) ** 2 / math.prod(shape)))
