"""Random draws that depend on a counter alone, so that no thread count or shard changes them."""

import math
from statistics import NormalDist

import numpy as np

from .jit import helper

# A normal draw is one of these quantiles, which takes a single load.
_BITS = 12
_QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 2**_BITS) for k in range(2**_BITS)])
NORMALS = (_QUANTILES / _QUANTILES.std()).astype(np.float32)
# Between these edges, a truncated draw is one of the quantiles above it. Further up, few are left.
_LOWEST_EDGE, _TAIL, _EDGES_PER_UNIT = -4.0, 2.0, 256
_EDGES = _LOWEST_EDGE + np.arange((_TAIL - _LOWEST_EDGE) * _EDGES_PER_UNIT + 1) / _EDGES_PER_UNIT
_BELOW = np.searchsorted(NORMALS, _EDGES).astype(np.int16)
_NEWTON_STEPS = 30


@helper
def mixed(counter: int) -> int:
    """Return 63 bits that look independent of those of any other `counter`, as in SplitMix64."""
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@helper
def normal(counter: int) -> float:
    """Return a standard normal draw."""
    return NORMALS[np.uint64(mixed(counter) >> (63 - _BITS))]


@helper
def chi_square(freedom: float, counter: int) -> float:
    """Return a chi-square draw with at least 2 degrees of `freedom`, by Marsaglia and Tsang."""
    counter, shape = mixed(counter), freedom / 2 - 1 / 3
    while True:
        draw = normal(counter)
        cube = (1 + draw / math.sqrt(9 * shape)) ** 3
        log_uniform = math.log((mixed(counter + 1) + 1.0) / 2.0**63)
        if cube > 0 and log_uniform < draw * draw / 2 + shape * (1 - cube + math.log(cube)):
            return 2 * shape * cube
        counter += 2


@helper
def normal_above(edge: float, counter: int) -> float:
    """Return a standard normal draw, given that it is above `edge`."""
    counter = mixed(counter)
    if edge < _TAIL:
        place = (max(edge, _LOWEST_EDGE) - _LOWEST_EDGE) * _EDGES_PER_UNIT + 0.5
        below = np.int64(_BELOW[np.uint64(np.int64(place))])
        return NORMALS[np.uint64(below + ((counter >> 31) * (2**_BITS - below) >> 32))]
    rate = (edge + math.sqrt(edge * edge + 4)) / 2  # Robert's exponential envelope.
    while True:
        draw = edge - math.log((mixed(counter) + 1.0) / 2.0**63) / rate
        if not mixed(counter + 1) / 2.0**63 > math.exp(-((draw - rate) ** 2) / 2):
            return draw
        counter += 2


@helper
def log_rate(count: float, mean: float, variance: float, counter: int) -> float:
    """Return a draw of the logarithm of a Poisson rate, whose prior is normal, given its `count`.

    It is the Laplace approximation, corrected for skewness by a Cornish-Fisher term.
    """
    # Newton's method falls straight to the mode from any point above it.
    mode = max(mean, min(math.log(count + 0.5), mean + variance * count))
    mode, rate = min(mode, math.log(count + 1 + abs(mean) / variance)), 0.0
    for _ in range(_NEWTON_STEPS):
        rate = math.exp(mode)
        step = (rate - count + (mode - mean) / variance) / (rate + 1 / variance)
        mode -= step
        if abs(step) < 0.01:
            break
    spread, draw = 1 / (rate + 1 / variance), normal(counter)
    return mode + math.sqrt(spread) * draw - rate * spread**2 * (draw * draw + 2) / 6
