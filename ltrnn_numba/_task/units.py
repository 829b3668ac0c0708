"""Infer from the values whether units are mixed, and find spikes, skewness and natural bounds."""

import math

import numpy as np

from .._base.cells import by_slice
from .._data.scale import Bounds, SliceScales, Transform
from .._types import Bools, Floats, Ints, Shape

# Slices are compared on a sample of the entries, if they typically have this many in it.
_SAMPLE, _PER_SLICE = 30_000, 12
# Of the slices of a long axis, this share must have a spread.
_SCALED_SHARE = 0.9
# A ratio of spreads that indicates different units, in a table or on a short axis. Many stations
# with one unit often differ as much, so a long axis needs the second ratio.
_MIXED, _SURELY_MIXED, _SHORT = 4.0, 200.0, 32
# A change of unit is abrupt, unlike a trend: this factor in spread, or this many spreads in level,
# between neighbouring slices. A long axis may cross a sharp edge, and needs the second figure.
_JUMP, _LONG_JUMP = 3.0, 20.0
# Noise is homoscedastic if the deviation of the slices' log errors is below this share of that of
# their log spreads, and below the second figure, which a dozen residuals per slice reach by chance.
_EVEN, _EVEN_AT_MOST = 0.5, 0.35
# A gradual drift is tested only with this many slices, and one cell in as many observed.
_FEWEST_SLICES, _FLOOR = 8, 1e-4
# A spike is this many times further from the median than the next value, and is one of few.
_SPIKE, _SPIKE_SHARE, _FEWEST_FOR_SPIKES = 4.0, 0.02, 20
# This many extreme values within this many usual spacings are a real feature, such as a star or a
# storm.
_CLUSTER, _CLUSTER_REACH = 3, 2.0
# A transform is tried above this skewness. Exponential growth has little, so logarithms need less.
_SKEWED = {Transform.ROOT: 1.0, Transform.LOG: 0.4}
# A fit on logarithms can explode, so it is capped this many ranges above the largest value.
_MOST_EXTRAPOLATION = 3.0
# An extreme value that this many observations share is a bound, like the black of an image.
_SATURATED_SHARE, _SATURATED_COUNT = 0.01, 20
# This many non-negative values suggest a lower bound of 0.
_FEWEST_FOR_SIGN = 10


def mixed_axis(cells: Ints, values: Floats, shape: Shape) -> int | None:
    """Return the axis whose slices are in different units, if there is one."""
    every = cells, values
    if len(values) > _SAMPLE:
        picked = np.random.default_rng(0).integers(len(values), size=_SAMPLE)
        cells, values = cells[picked], values[picked]
    table, strengths = sum(size > 1 for size in shape) == 2, {}
    for axis, size in enumerate(shape):
        if not 1 < size <= len(values) / min(_PER_SLICE, len(values) / size**0.5 / 2):
            continue
        rows = by_slice(cells[:, axis], size)
        slices = [values[in_slice] for in_slice in rows if len(in_slice) > 2]
        seen = np.flatnonzero([*map(len, rows)])
        # Rows with an entry or two have no scale of their own, and would be filled with those.
        if size**2 > math.prod(shape) and len(slices) < _SCALED_SHARE * len(seen):
            continue
        # Samples on a lattice are of one quantity.
        if len(slices) < 2 or (len(seen) > 3 and np.gcd.reduce(np.diff(seen)) > 1):
            continue
        deciles = np.array([[*_deciles(sample), len(sample)] for sample in slices])
        low, middle, high, counts = deciles[deciles[:, 0] < deciles[:, 2]].T
        if len(spreads := high - low) < 2:
            continue
        jump, logs = _JUMP if size <= _SHORT else _LONG_JUMP, np.log(spreads)
        chance = 2 / np.sqrt(np.minimum(counts[1:], counts[:-1]))
        steps = np.abs(np.diff(logs)) - chance
        scattered = np.median(steps) > np.log(_JUMP) / 2
        needed = np.log(_MIXED if table or size <= _SHORT else _SURELY_MIXED)
        if np.ptp(logs) > needed and (steps.max() > np.log(jump) or scattered):
            strengths[axis] = np.ptp(logs)
        elif (np.abs(np.diff(middle)) > jump * np.maximum(spreads[1:], spreads[:-1])).any():
            strengths[axis] = 0.0
    strengths = {
        k: strength for k, strength in strengths.items() if not _is_continuous(*every, shape, k)
    }
    # The rows of a table in mixed units differ by chance. Its columns have more entries each.
    return min(strengths, key=lambda k: shape[k] if table else -strengths[k], default=None)


def share_a_unit(groups: list[Floats]) -> bool:
    """Return whether the values of several variables are evidently in one unit.

    Their spreads must be similar, and their medians too. A variable with few values is judged by
    its median alone.
    """
    groups = [values[:: 1 + len(values) // _SAMPLE] for values in groups if len(values)]
    low, middle, high = np.array([*map(_deciles, groups)]).T
    spreads = (high - low)[[len(values) >= _FEWEST_SLICES for values in groups]]
    if 2 * len(spreads) <= len(groups) or spreads.max() >= _MIXED * spreads.min():
        return len(groups) < 2
    usual = np.median(spreads)
    return bool(np.ptp(middle) < _JUMP * usual and (high - low).max() < _MIXED * usual)


def is_noise_even(residuals: Floats, slices: Ints, scales: SliceScales) -> bool:
    """Return whether `residuals`, (h,), are of one size in `slices` of different spreads.

    In mixed units they are proportional to the spreads. From one instrument they are not, and the
    slices' centres are similar too.
    """
    groups = [rows for rows in by_slice(slices, len(scales.spread)) if len(rows) > 2]
    spreads = scales.spread[slices]
    sizes = np.array([(spreads[rows[0]], np.abs(residuals[rows]).mean()) for rows in groups])
    if np.ptp(scales.centre) > _JUMP * scales.spread.max():
        return False
    if len(groups) < 3 or not (sizes > 0).all():
        return False
    spread, error = (np.log(sizes) - np.log(sizes).mean(axis=0)).T
    return bool(error.std() < min(_EVEN * spread.std(), _EVEN_AT_MOST))


def differ_in_magnitude(columns: Ints, values: Floats) -> bool:
    """Return whether log magnitudes vary far more between a short table's `columns` than within."""
    if np.bincount(columns).max() >= 2 * _PER_SLICE or not values.any():
        return False
    logs, columns = np.log10(np.abs(values[values != 0])), columns[values != 0]
    counts = np.bincount(columns)
    means = (np.bincount(columns, logs) / np.maximum(counts, 1))[columns]
    within = np.sum((logs - means) ** 2) / max(len(logs) - np.count_nonzero(counts), 1)
    return bool(
        np.ptp(means) > 1
        and means.var() > _JUMP**2 / 2 * within
        and len(logs) > np.count_nonzero(counts)
    )


def _is_continuous(cells: Ints, values: Floats, shape: Shape, axis: int) -> bool:
    """Return whether neighbouring slices of `axis` are similar cell by cell, as in a drift."""
    if shape[axis] < _FEWEST_SLICES or math.prod(shape) > _FEWEST_SLICES * len(values):
        return False
    grid = np.full(shape, np.nan, np.float32)
    # Logarithms keep the largest few values from deciding.
    grid[tuple(cells.T)] = np.log((values - values.min()) / np.ptp(values) + _FLOOR)
    slices, checked = np.moveaxis(grid, axis, 0).reshape(shape[axis], -1), 0
    for k in range(len(slices) - 1):
        pair = slices[k : k + 2, ~np.isnan(slices[k] + slices[k + 1])]
        if pair.shape[1] > 2:
            sizes = np.abs(pair - np.median(pair)).sum()
            if np.abs(pair[0] - pair[1]).sum() > sizes * (_JUMP - 1) / (_JUMP + 1):
                return False
            checked += 1
    return 2 * checked > len(slices)


def _deciles(values: Floats) -> Floats:
    """Return the first decile, the median and the last; the extremes if those are all equal."""
    ordered, last = np.sort(values), len(values) - 1
    inner = -(-last // 10) if last > 3 else 0
    inner = inner if ordered[inner] < ordered[last - inner] else 0
    return ordered[[inner, last // 2, last - inner]]


def far_values(values: Floats) -> tuple[Bools, Bools]:
    """Return which `values`, (n,), are far beyond the bulk, and which of those are spikes.

    A spike is also far beyond all the other values, where the end of a long tail is not.
    """
    if len(values) < _FEWEST_FOR_SPIKES:
        return np.zeros(len(values), bool), np.zeros(len(values), bool)
    distances = np.abs(values - np.median(values[:: 1 + len(values) // _SAMPLE]))
    rest = len(values) - 2 - int(_SPIKE_SHARE * len(values))
    top = np.sort(np.partition(distances, rest)[rest:])
    bulk = top[0] or np.inf
    jumps = np.flatnonzero(top[1:] > _SPIKE * np.maximum(top[:-1], bulk))
    return distances > _SPIKE * bulk, distances > (top[jumps[0]] if len(jumps) else np.inf)


def isolated(cells: Ints, spacing: float) -> Bools:
    """Return which `cells`, (n, N), are in no cluster, if entries are `spacing` apart."""
    from scipy.spatial import KDTree

    distances = KDTree(cells).query(cells, [_CLUSTER], p=np.inf)[0]
    return distances[:, 0] > _CLUSTER_REACH * spacing


def are_counts(values: Floats) -> bool:
    """Return whether `values`, (n,), are all non-negative integers."""
    return bool(values.min() >= 0 and (values == np.rint(values)).all())


def is_skewed(values: Floats, transform: Transform = Transform.ROOT) -> bool:
    """Return whether `values`, (n,), are skewed enough for `transform`. Binary ones are not."""
    sample = values[:: 1 + len(values) // _SAMPLE]
    if (
        len(values) < _FEWEST_FOR_SPIKES
        or not ((sample > sample.min()) & (sample < sample.max())).any()
    ):
        return False
    deviations = (sample := (sample - sample.min()) / np.ptp(sample)) - sample.mean()
    return bool(np.mean(deviations**3) > _SKEWED[transform] * deviations.std() ** 3)


def evident_bounds(values: Floats) -> Bounds | None:
    """Return the bounds that `values`, (n,), suggest: an extreme that many share, or 0."""
    return bounds_at(len(values), extremes(values)) if len(values) else None


def extremes(values: Floats) -> list[tuple[float, int]]:
    """Return the least and the greatest of `values`, (n,), each with how often it occurs."""
    return [(float(x), int(np.count_nonzero(values == x))) for x in (values.min(), values.max())]


def bounds_at(count: int, ends: list[tuple[float, int]]) -> Bounds | None:
    """Return the `evident_bounds` of `count` values, whose `extremes` are `ends`."""
    if count < _FEWEST_FOR_SIGN:
        return None
    enough = max(_SATURATED_COUNT, _SATURATED_SHARE * count)
    low, high = (value if times >= enough else None for value, times in ends)
    low = 0.0 if low is None and ends[0][0] >= 0 else low
    return None if low is None and high is None else (low, high)


def bounds_for(option: Bounds | str | None, values: Floats) -> Bounds | None:
    """Return the limits that the option `bounds` stands for."""
    return evident_bounds(values) if isinstance(option, str) else option


def slice_scales(groups: list[Floats], transform: Transform, bounded: bool) -> SliceScales:
    """Return the scale of each of the `groups` of values. An empty one gets the median scale.

    Only skewed values get the `transform`. A root is that of the distance from the least value, so
    that an added constant changes nothing.
    """
    rows = np.tile([np.nan, np.nan, 1.0, -np.inf, np.inf, 0.0], (len(groups), 1))
    for row, values in zip(rows, groups, strict=True):
        if not len(values):
            continue
        for k, limit in enumerate((bounded and evident_bounds(values)) or ()):
            row[3 + k] = row[3 + k] if limit is None else limit
        if bounded and values.min() == values.max():
            row[3:5] = values[0]
        if transform == Transform.LOG and is_skewed(values, transform):
            row[2], row[5] = 0.0, _floor_of_logs(values)
            row[4] = min(row[4], values.max() + _MOST_EXTRAPOLATION * np.ptp(values))
            values = np.log(values - row[5])
        elif transform and is_skewed(values):
            row[2], row[5] = 2.0, values.min()
            values = np.sqrt(values - row[5])
        peak = np.abs(values).max() or 1.0
        # A constant slice gets a spread that keeps it so.
        row[:2] = peak * (values / peak).mean(), peak * max((values / peak).std(), 1e-14)
    rows[np.isnan(rows[:, 0]), :3] = np.nanmedian(rows[:, 0]), np.nanmedian(rows[:, 1]), 1.0
    return SliceScales(*np.ascontiguousarray(rows.T))


def _floor_of_logs(values: Floats) -> float:
    """Return the shift c for ``log(x - c)`` that puts the median midway between the extremes.

    If several values equal the minimum, c is at least the smallest step below it.
    """
    least = float(values.min())
    above = values[values > least] - least
    middle, top = float(np.median(above)), float(above.max())
    depth = middle * (middle / max(top - 2 * middle, middle))
    if len(above) < len(values) - 1:
        depth = max(depth, float(above.min()))
    return min(least - depth, float(np.nextafter(least, -np.inf)))
