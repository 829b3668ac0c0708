"""Constraints that every observed row of a table satisfies, and that its fills must satisfy too.

A rule either implies a value, as a subject's other rows imply its sex; or it is a linear constraint
``low <= row @ coefficients <= high``, as a sum of parts or an order between two columns is.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.timeline import Timeline
from .._types import Bools, Floats, Ints
from .dates import DAY

# Columns are compared in pairs only in a table of up to this many, and first on this many rows.
_MOST_COLUMNS, _SAMPLE_ROWS = 128, 1000
# A rule counts if independent columns would satisfy it with a probability below
# ``exp(-_LOG_ODDS)``.
_LOG_ODDS = 12.0
# A column is a linear combination of others if they give it to within this share of its deviation,
# which allows for rounding. With more such columns than this, the table has a low rank, which the
# fit finds.
_RESIDUAL, _MOST_IDENTITIES = 0.01, 16
# A column is a step function if this share of its readings equal the one before. Readings are
# regular if this share of their intervals are within the second share of the median interval.
_MOSTLY, _JITTER = 0.75, 0.1
_MOST_SWEEPS, _TOLERANCE = 500, 1e-11


def _sample(count: int) -> slice:
    return slice(None, None, 1 + count // _SAMPLE_ROWS)


def _tie_probability(values: Floats) -> float:
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return float(shares @ shares)


def _by_group(values: Floats, groups: Ints) -> Floats | None:
    """Return the value of each row's group, if `values` are constant in groups beyond chance."""
    usable, size = ~np.isnan(values) & (groups >= 0), int(groups.max(initial=0)) + 2
    for rows in (_sample(len(values)), slice(None)):
        codes, known = groups[rows][usable[rows]], values[rows][usable[rows]]
        levels = np.full(size, np.nan)  # The last is for rows of no group.
        levels[codes] = known
        if not len(known) or (levels[codes] != known).any():
            return None
    sizes = np.bincount(codes)
    count, repeated = np.count_nonzero(sizes), np.count_nonzero(sizes > 1)
    log_odds = -(len(known) - count) * np.log(_tie_probability(known))
    return levels[groups] if log_odds > _LOG_ODDS and 2 * repeated >= count else None


def _parts_of_dates(seconds: Floats) -> Iterator[Floats]:
    """Yield the year, quarter, month, week, day of the year, month and week, hour and minute."""
    days = np.floor(np.nan_to_num(seconds) / DAY).astype(np.int64)

    def since(dates: Ints, unit: str) -> Ints:
        return dates - dates.astype("M8[D]").astype(f"M8[{unit}]").astype("M8[D]").astype(np.int64)

    months, weekdays = days.astype("M8[D]").astype("M8[M]").astype(np.int64), (days + 3) % 7
    weeks = since(days - weekdays + 3, "Y") // 7  # ISO 8601: a week belongs to its Thursday's year.
    parts = months // 12, months % 12 // 3, months % 12, weeks, since(days, "Y"), since(days, "M")
    for part in (*parts, weekdays, seconds % DAY // 3600, seconds % 3600 // 60):
        yield np.where(np.isnan(seconds), np.nan, part)


def _by_date(values: Floats, part: Floats) -> Floats | None:
    """Return a `part` of the date plus a constant, if `values` equal that beyond chance."""
    known = ~np.isnan(values + part)
    offsets = (values - part)[known]
    if not len(offsets) or np.ptp(offsets):
        return None
    evident = -len(offsets) * np.log(_tie_probability(values[known])) > _LOG_ODDS
    return part + offsets[0] if evident else None


def _by_steps(values: Floats, timeline: Timeline) -> Floats | None:
    """Return a step function's level within the gaps that have it on both sides.

    A gap counts if it is shorter than any time in which the column left a level and came back.
    """
    series, times = values[timeline.cells], timeline.times
    known = np.flatnonzero(~np.isnan(series))
    numbers = np.cumsum(timeline.starts)[known]
    linked, unchanged = np.diff(numbers) == 0, np.diff(series[known]) == 0
    if linked.sum() < 2 * _LOG_ODDS or not _MOSTLY < unchanged[linked].mean() < 1:
        return None
    by_level = np.lexsort([series[known], numbers])
    returns = (np.diff(series[known][by_level]) == 0) & (np.diff(numbers[by_level]) == 0)
    returns &= np.diff(by_level) > 1
    firsts = np.flatnonzero(np.append(True, ~(linked & unchanged)))
    longest_step = np.max(times[known[np.append(firsts[1:], 0) - 1]] - times[known[firsts]])
    limit = np.diff(times[known][by_level])[returns].min(initial=longest_step)
    before, after = timeline.neighbours(~np.isnan(series))
    steady = (np.minimum(before, after) >= 0) & (series[before] == series[after])
    implied = np.full(len(values), np.nan)
    implied[timeline.cells] = np.where(
        steady & (times[after] - times[before] < limit), series[before], np.nan
    )
    return implied


def between_steps(table: Floats, timeline: Timeline) -> Floats:
    """Return linear interpolation in time for the rows of events, and NaN for all other cells.

    Such a row is empty, and lies between two regular readings that are only one step apart. No
    held-out reading is like it, and a method that counts rows would take it for a step.
    """
    implied, series, times = np.full(table.shape, np.nan), table[timeline.cells], timeline.times
    read = np.asarray(~np.isnan(series).all(axis=1))
    steps = np.diff(times[read])[np.diff(np.cumsum(timeline.starts)[read]) == 0]
    if (
        len(steps) < _LOG_ODDS
        or np.mean(np.abs(steps - (step := np.median(steps))) < _JITTER * step) < _MOSTLY
    ):
        return implied
    before, after = timeline.neighbours(read)
    spans = np.where(np.minimum(before, after) < 0, np.inf, times[after] - times[before])
    events = np.flatnonzero(~read & (spans > 0) & (spans < (1 + _JITTER) * step))
    if len(np.unique(before[events])) < (1 - _MOSTLY) * len(steps):  # With more, it is upsampled.
        shares = ((times - times[before])[events] / spans[events])[:, None]
        first, last = series[before[events]], series[after[events]]
        implied[timeline.cells[events]] = first + shares * (last - first)
    return implied


def codes_of(values: Floats) -> Ints:
    """Return a number from 0 for each distinct one of `values`, and -1 for NaN."""
    return np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])


def implied_values(
    table: Floats, groups: Sequence[Ints], times: Floats | None, timeline: Timeline
) -> Floats:
    """Return `table`, (rows, V), with the values that its rules imply in its gaps.

    Its rows belong to `groups`, were taken at `times`, and follow each other on a `timeline`.
    """
    implied, parts = table.copy(), [] if times is None else [*_parts_of_dates(times)]
    paired = [*table.T] if table.shape[1] <= _MOST_COLUMNS else []
    groups = [*groups, *map(codes_of, (*parts, *paired))]
    groups = [codes for codes in groups if 0 < codes.max() < len(codes) / 2]
    for values, column in zip(table.T, implied.T, strict=True):
        known = values[~np.isnan(values)]
        # Each of these rules gives whole numbers, or makes values recur.
        if len(known) == len(values) or (len(np.unique(known)) == len(known) and (known % 1).any()):
            continue
        for candidate in (
            *(_by_date(values, part) for part in parts),
            *(_by_group(values, codes) for codes in groups),
            _by_steps(values, timeline),
        ):
            if candidate is not None:
                np.copyto(column, candidate, where=np.isnan(column))
    return implied


def _identities(standard: Floats) -> Iterator[Floats]:
    """Yield the coefficients of each linear combination of columns that is nearly constant."""
    from scipy.linalg import qr

    # The columns with the fewest gaps, as many as leave enough whole rows.
    columns = np.argsort(np.isnan(standard).sum(axis=0), kind="stable")
    whole = np.logical_and.accumulate(~np.isnan(standard[:, columns]), axis=1)
    count = np.count_nonzero(whole.sum(axis=0) >= 2 * np.arange(len(columns)) + _LOG_ODDS / 2)
    if count < 2:
        return
    rows = standard[whole[:, count - 1]][:, columns[:count]]
    varying = np.ptp(rows, axis=0) > 0
    rows, columns = (rows - rows.mean(axis=0))[:, varying], columns[:count][varying]
    if len(columns) < 2:
        return
    triangle, pivots = qr(rows, mode="r", pivoting=True)
    residuals = np.abs(np.diag(triangle)) / np.sqrt(len(rows))
    rank = np.count_nonzero(residuals > _RESIDUAL)
    for dependent in pivots[rank:] if 0 < len(columns) - rank <= _MOST_IDENTITIES and rank else ():
        terms = pivots[:rank]
        weights = np.linalg.lstsq(rows[:, terms], rows[:, dependent], rcond=None)[0]
        residual = np.std(rows[:, terms] @ weights - rows[:, dependent])
        terms = terms[np.abs(weights) > 5 * residual + 1e-9]  # The others only fit the rounding.
        coefficients = np.zeros(standard.shape[1])
        if len(terms):
            fitted = np.linalg.lstsq(rows[:, terms], rows[:, dependent], rcond=None)[0]
            coefficients[columns[terms]], coefficients[columns[dependent]] = fitted, -1.0
            yield coefficients


def _is_below(first: Floats, second: Floats) -> bool:
    """Return whether `first` never exceeds `second`, though it often would in shuffled rows."""
    rows = _sample(len(first))
    if (first[rows] > second[rows]).any() or (first > second).any():
        return False
    both = ~np.isnan(first + second)
    exceeded = np.searchsorted(np.sort(second[both]), first[both]).sum()
    return bool(exceeded > _LOG_ODDS * both.sum())


class Constraints(NamedTuple):
    """Each row satisfies ``low <= (row - centre) / spread @ coefficients.T <= high``.

    `coefficients` is (rules, V), and its `low` and `high` are (rules,).
    """

    coefficients: Floats
    low: Floats
    high: Floats
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, table: Floats, numeric: Bools) -> "Constraints":
        """Return the constraints that the `numeric` columns of `table`, (rows, V), satisfy."""
        (centre, spread), rules = np.array([*map(centre_and_spread, table.T)]).T, []
        used = np.flatnonzero(numeric & (spread > 0))
        used, spread = used[: len(used) * (len(used) <= _MOST_COLUMNS)], spread + (spread == 0)
        standard = (table - centre) / spread
        for identity in _identities(standard[:, used]) if len(used) > 1 else ():
            coefficients = np.zeros(len(centre))
            coefficients[used] = identity
            sums = standard[:, used[identity != 0]] @ identity[identity != 0]
            if np.nanstd(sums) < 2 * _RESIDUAL:
                rules.append((coefficients, np.nanmin(sums), np.nanmax(sums)))
        for lower, upper in itertools.permutations(used.tolist(), 2):
            if _is_below(table[:, lower], table[:, upper]):
                coefficients, unit = np.zeros(len(centre)), spread[[lower, upper]].max()
                coefficients[[lower, upper]] = spread[lower] / unit, -spread[upper] / unit
                rules.append((coefficients, -np.inf, (centre[upper] - centre[lower]) / unit))
        matrix, low, high = (np.array([rule[k] for rule in rules]) for k in range(3))
        return cls(matrix.reshape(len(rules), len(centre)), low, high, centre, spread)

    def enforce(self, filled: Floats, free: Bools, bounds: Floats, whole: Sequence[int]) -> Floats:
        """Return `filled`, (rows, V), with its `free` cells moved to satisfy the constraints.

        They stay within `bounds`, (2, V), and the columns in `whole` stay whole numbers.
        """
        filled, free = filled.copy(), free & self.coefficients.any(axis=0)
        self._project(filled, free, bounds)
        for column in (k for k in whole if free[:, k].any()):
            filled[free[:, column], column] = np.rint(filled[free[:, column], column])
            free[:, column] = False
            self._project(filled, free, bounds)
        return filled

    def _project(self, filled: Floats, free: Bools, bounds: Floats) -> None:
        """Move the free cells by alternating projections onto the constraints."""
        rows = np.flatnonzero(free.any(axis=1))
        for _ in range(_MOST_SWEEPS):
            standard = np.nan_to_num((filled[rows] - self.centre) / self.spread)
            moves = np.zeros(standard.shape)
            for coefficients, low, high in zip(*self[:3], strict=True):
                directions = free[rows] * coefficients
                sums = ((standard + moves) * coefficients).sum(axis=1)
                usable = ~np.isnan(filled[rows][:, coefficients != 0]).any(axis=1)
                lengths = (directions**2).sum(axis=1)
                steps = (
                    usable * (sums.clip(low, high) - sums) / np.where(lengths > 0, lengths, np.inf)
                )
                moves += steps[:, None] * directions
            moved = (filled[rows] + moves * self.spread).clip(*bounds)
            change = np.where(moves != 0, moved - filled[rows], 0.0)
            filled[rows] += change
            rows = rows[(np.abs(change) > _TOLERANCE * self.spread).any(axis=1)]
            if not len(rows):
                return


def centre_and_spread(values: Floats) -> tuple[float, float]:
    """Return the mean and the deviation of the known `values`, (n,); or 0 for each."""
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        return values[:1].sum(), 0.0
    peak = np.abs(values).max()  # Squares of the values themselves might overflow.
    return peak * np.mean(values / peak), peak * np.std(values / peak)
