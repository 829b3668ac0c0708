"""What the values show of their units: mixed columns, spikes, skewed amounts and limits."""

import math

import numpy as np

from .._base.cells import by_slice
from .._model.scale import Bounds, Slices, Transform
from .._types import Bools, Floats, Ints, Shape

# Slices are compared on a sample of the entries, if they typically have this many in it.
_SAMPLE, _PER_SLICE = 30_000, 12
# Spreads this far apart are different units in a table or on a short axis. Among many stations
# of one unit they are common, so it takes the second ratio there.
_MIXED, _SURELY_MIXED, _SHORT = 4.0, 200.0, 32
# Units jump from one slice to the next, where a trend does not: by this factor in spread, or by
# so many spreads in level. A long axis, which may cross a horizon, has the second figure.
_JUMP, _LONG_JUMP = 3.0, 20.0
# Noise is even if the logarithms of the slices' errors have a deviation of under this share of that
# of their spreads, and under the second figure, which a dozen errors in each slice allow by chance.
_EVEN, _EVEN_AT_MOST = 0.5, 0.35
# So many slices can show that they drift, if one cell in so many is observed.
_FEWEST_SLICES, _FLOOR = 8, 1e-4
# A spike is this many times further from the median than the next value, and is one of few.
_SPIKE, _SPIKE_SHARE, _FEWEST_FOR_SPIKES = 4.0, 0.02, 20
# So many far values within this many usual distances are something real, like a star or a storm.
_CLUSTER, _CLUSTER_REACH = 3, 2.0
# Values with this skewness may be better off transformed. Growth by a constant factor skews little.
_SKEWED = {Transform.ROOT: 1.0, Transform.LOG: 0.4}
# Logarithms run away fast, so they stop this many times the range above the largest value.
_FURTHEST = 3.0
# An extreme value that this many observations share is a bound, like the black of an image.
_SATURATED_SHARE, _SATURATED_COUNT = 0.01, 20
# So many values without a change of sign suggest that there cannot be one.
_FEWEST_FOR_SIGN = 10


def mixed_axis(cells: Ints, values: Floats, shape: Shape) -> int | None:
    """Return the axis whose slices are in different units, if there is one."""
    every = cells, values
    if len(values) > _SAMPLE:
        picked = np.random.default_rng(0).integers(len(values), size=_SAMPLE)
        cells, values = cells[picked], values[picked]
    table, evidence = sum(size > 1 for size in shape) == 2, {}
    for axis, size in enumerate(shape):
        if not 1 < size <= len(values) / min(_PER_SLICE, len(values) / size**0.5 / 2):
            continue
        rows = by_slice(cells[:, axis], size)
        slices, seen = (
            [values[own] for own in rows if len(own) > 2],
            np.flatnonzero([*map(len, rows)]),
        )
        # The slices between samples on a lattice could have no unit of their own.
        if len(slices) < 2 or (len(seen) > 3 and np.gcd.reduce(np.diff(seen)) > 1):
            continue
        deciles = np.array([[*_deciles(own), len(own)] for own in slices])
        low, middle, high, counts = deciles[deciles[:, 0] < deciles[:, 2]].T
        if len(spreads := high - low) < 2:
            continue
        jump, logs = _JUMP if size <= _SHORT else _LONG_JUMP, np.log(spreads)
        chance = 2 / np.sqrt(np.minimum(counts[1:], counts[:-1]))
        steps = np.abs(np.diff(logs)) - chance
        scattered = np.median(steps) > np.log(_JUMP) / 2
        needed = np.log(_MIXED if table or size <= _SHORT else _SURELY_MIXED)
        if np.ptp(logs) > needed and (steps.max() > np.log(jump) or scattered):
            evidence[axis] = np.ptp(logs)
        elif (np.abs(np.diff(middle)) > jump * np.maximum(spreads[1:], spreads[:-1])).any():
            evidence[axis] = 0.0
    evidence = {k: own for k, own in evidence.items() if not _is_continuous(*every, shape, k)}
    # The rows of a table in mixed units differ by chance. Its columns have more entries each.
    return min(evidence, key=lambda k: shape[k] if table else -evidence[k], default=None)


def share_a_unit(groups: list[Floats]) -> bool:
    """Say whether the values of several variables show that all are in one unit.

    Their spreads must be alike, and their levels too. Those with few values have only a level.
    """
    groups = [values[:: 1 + len(values) // _SAMPLE] for values in groups if len(values)]
    low, middle, high = np.array([*map(_deciles, groups)]).T
    spreads = (high - low)[[len(values) >= _FEWEST_SLICES for values in groups]]
    if 2 * len(spreads) <= len(groups) or spreads.max() >= _MIXED * spreads.min():
        return len(groups) < 2
    usual = np.median(spreads)
    return bool(np.ptp(middle) < _JUMP * usual and (high - low).max() < _MIXED * usual)


def is_noise_even(residuals: Floats, slices: Ints, scales: Slices) -> bool:
    """Say whether `residuals`, (h,), hardly grow with the spreads of their `slices`.

    In mixed units they are in proportion. Under the noise of one instrument they are all alike, and
    so are the levels of the slices.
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
    """Say whether the `columns` of a short table differ in size far more than its rows."""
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
    """Say whether each slice of `axis` is like the next, cell by cell, as their sizes drift."""
    if shape[axis] < _FEWEST_SLICES or math.prod(shape) > _FEWEST_SLICES * len(values):
        return False
    grid = np.full(shape, np.nan, np.float32)
    # Any floor below the least value keeps the largest few from deciding.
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


def spikes(values: Floats) -> Bools:
    """Say which of `values`, (n,), stand far apart from all the others."""
    if len(values) < _FEWEST_FOR_SPIKES:
        return np.zeros(len(values), bool)
    distances = np.abs(values - np.median(values[:: 1 + len(values) // _SAMPLE]))
    rest = len(values) - 2 - int(_SPIKE_SHARE * len(values))
    top = np.sort(np.partition(distances, rest)[rest:])
    jumps = np.flatnonzero((top[1:] > _SPIKE * top[:-1]) & (top[0] > 0))
    return distances > (top[jumps[0]] if len(jumps) else np.inf)


def isolated(cells: Ints, spacing: float) -> Bools:
    """Say which `cells`, (n, N), are in no cluster, where entries are usually `spacing` apart."""
    from scipy.spatial import KDTree

    distances = KDTree(cells).query(cells, [_CLUSTER], p=np.inf)[0]
    return distances[:, 0] > _CLUSTER_REACH * spacing


def are_counts(values: Floats) -> bool:
    """Say whether `values`, (n,), are all whole numbers, 0 or more."""
    return bool(values.min() >= 0 and (values == np.rint(values)).all())


def is_skewed(values: Floats, transform: Transform = Transform.ROOT) -> bool:
    """Say whether `values`, (n,), have the upper tail for a `transform`. Two values have none."""
    own = values[:: 1 + len(values) // _SAMPLE]
    if len(values) < _FEWEST_FOR_SPIKES or not ((own > own.min()) & (own < own.max())).any():
        return False
    deviations = (own := (own - own.min()) / np.ptp(own)) - own.mean()
    return bool(np.mean(deviations**3) > _SKEWED[transform] * deviations.std() ** 3)


def evident_bounds(values: Floats) -> Bounds | None:
    """Return the limits at which `values`, (n,), evidently end, or None."""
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


def slice_scales(groups: list[Floats], transform: Transform, bounded: bool) -> Slices:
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
            row[4] = min(row[4], values.max() + _FURTHEST * np.ptp(values))
            values = np.log(values - row[5])
        elif transform and is_skewed(values):
            row[2], row[5] = 2.0, values.min()
            values = np.sqrt(values - row[5])
        peak = np.abs(values).max() or 1.0
        # A constant slice gets a spread that keeps it so.
        row[:2] = peak * (values / peak).mean(), peak * max((values / peak).std(), 1e-14)
    rows[np.isnan(rows[:, 0]), :3] = np.nanmedian(rows[:, 0]), np.nanmedian(rows[:, 1]), 1.0
    return Slices(*np.ascontiguousarray(rows.T))


def _floor_of_logs(values: Floats) -> float:
    """Return the level above which the logarithm of the median lies halfway between the extremes'.

    Values that rest on their least are a step above it.
    """
    least = float(values.min())
    above = values[values > least] - least
    middle, top = float(np.median(above)), float(above.max())
    depth = middle * (middle / max(top - 2 * middle, middle))
    if len(above) < len(values) - 1:
        depth = max(depth, float(above.min()))
    return min(least - depth, float(np.nextafter(least, -np.inf)))
