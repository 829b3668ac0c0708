"""Initial correlation lengths for the ring term's smoothing, from the variogram along each axis."""

import math

import numpy as np

from ..._ring.entries import Entries
from ..._ring.smoothing import Smoothing
from ..._task.neighbours import Neighbours
from ..._types import Floats, Shape

# An axis this short holds channels, whose order means little.
_CHANNELS = 5
# The mean of fewer squares is off by over a quarter.
_FEWEST_PAIRS = 30
# An axis has an order if near slices differ less than far ones, by this factor and beyond chance.
_ORDERED, _STANDARD_ERRORS = 0.9, 3
# Channels count as correlated if their semivariance is below this share of the variance.
_TIED, _MOST_CORRELATION = 0.7, 0.98
# At least this share of the difference between neighbours is taken for signal.
_LEAST_SIGNAL = 0.1
# In cells: the default length where there are too few pairs, and the longest.
_UNKNOWN_LENGTH, _LONGEST = 3.0, 100.0
# A shorter length than the first has no effect. Axes longer than the second share the correlation
# between them.
_SHORTEST, _SHARED = 0.8, 2


def _profile(
    entries: Entries, neighbours: Neighbours, axis: int
) -> tuple[float, float, float] | None:
    """Return the semivariance at lags 1, 2 and far; NaN if unknown, None if it does not rise."""
    size = entries.shape[axis]
    # Past a missing slice or stripe the nearest observed neighbour is further than 1.
    for lag in (1, 2, 4):
        near = neighbours.semivariances(entries.target, axis, [lag])
        if len(near) >= _FEWEST_PAIRS or 8 * lag > size:
            break
    next_ = neighbours.semivariances(entries.target, axis, [2 * lag])
    far = neighbours.semivariances(entries.target, axis, [size // 3, size * 2 // 5, size // 2])
    if min(len(near), len(far)) < _FEWEST_PAIRS:
        return math.nan, math.nan, math.nan
    noise = math.sqrt(near.var() / len(near) + far.var() / len(far))
    if not near.mean() < min(far.mean() - _STANDARD_ERRORS * noise, _ORDERED * far.mean()):
        return None
    second = next_.mean() if len(next_) >= _FEWEST_PAIRS else 2 * near.mean()
    return near.mean() / lag, second / lag, far.mean()


def _channel_covariance(entries: Entries, neighbours: Neighbours, axis: int) -> Floats | None:
    size = entries.shape[axis]
    pairs = neighbours.semivariances(entries.target, axis, list(range(1, size)))
    if len(pairs) < _FEWEST_PAIRS or pairs.mean() >= _TIED * entries.target.var():
        return None
    # Fine detail is more alike across channels than the values are.
    alike = min(math.sqrt(1 - pairs.mean() / entries.target.var()), _MOST_CORRELATION)
    return alike + (1 - alike) * np.eye(size)


def guess_smoothing(
    entries: Entries, neighbours: Neighbours, misleading: Shape
) -> tuple[Smoothing, list[int]]:
    """Return smoothing along the axes that may have an order, and the axes that show one.

    The `misleading` axes have none.
    """
    lengths, covariances, profiles = [0.0] * len(entries.shape), {}, {}
    for axis, size in enumerate(entries.shape):
        if (
            size >= _CHANNELS
            and axis not in misleading
            and (profile := _profile(entries, neighbours, axis))
        ):
            profiles[axis] = profile
        elif 1 < size < _CHANNELS:
            covariances[axis] = _channel_covariance(entries, neighbours, axis)
    known = {axis: profile for axis, profile in profiles.items() if not math.isnan(profile[0])}
    # The nugget is noise, and says nothing of the length.
    nugget = max(0.0, min((min(a, 2 * a - b) for a, b, _ in known.values()), default=0.0))
    ranges = {}
    for axis, (near, _, far) in known.items():
        correlation = 1 - max(near - nugget, _LEAST_SIGNAL * near, 1e-6 * far) / (far - nugget)
        ranges[axis] = min(-1 / math.log(max(correlation, 0.01)), entries.shape[axis], _LONGEST)
    # With several correlated axes, each explains only a part of the correlation.
    share = 1 / max(1, sum(length > _SHARED for length in ranges.values()))
    for axis in profiles:
        length = ranges.get(axis, _UNKNOWN_LENGTH)
        lengths[axis] = float(f"{min(length, length**share):.2g}") if length > _SHORTEST else 0.0
    guess = Smoothing(lengths, covariances={k: c for k, c in covariances.items() if c is not None})
    return guess, [axis for axis in known if lengths[axis]]
