"""Autoregressions of high order: their reflection coefficients, and the gaps that they imply.

The kernels are serial, and callers run them side by side on different series.
"""

import numpy as np

from .._types import Floats, Ints
from .jit import helper, serial


@helper
def _dot(a: Floats, i: int, b: Floats, j: int, count: int) -> float:
    total = 0.0
    for k in range(np.uint64(count)):
        total += a[np.uint64(i) + k] * b[np.uint64(j) + k]
    return total


@helper
def _step_up(taps: Floats, order: int, reflection: float) -> None:
    """Raise the filter `taps` from ``order - 1`` to `order`: a step of the Levinson recursion."""
    for k in range(order // 2 + 1):
        low, high = taps[k], taps[order - k]
        taps[k], taps[order - k] = low - reflection * high, high - reflection * low


@serial
def burg(ahead: Floats, behind: Floats, out: Floats) -> None:
    """Set `out`, (w, p), by Burg's method. `ahead` and `behind` both hold the series, (w, n)."""
    for series in range(out.shape[0]):
        forward, backward = ahead[series], behind[series]
        for lag in range(1, out.shape[1] + 1):
            count = forward.size - lag
            cross, power = 0.0, 1e-300
            for k in range(np.uint64(count)):
                f, b = forward[np.uint64(lag) + k], backward[k]
                cross += f * b
                power += f * f + b * b
            out[series, lag - 1] = reflection = 2 * cross / power
            for k in range(np.uint64(count)):
                f, b = forward[np.uint64(lag) + k], backward[k]
                forward[np.uint64(lag) + k], backward[k] = f - reflection * b, b - reflection * f


@serial
def filters_of(reflections: Floats, taps: Floats) -> None:
    """Turn each row of `taps`, (w, p + 1), from 1 and zeros into the filter of its process."""
    for series in range(taps.shape[0]):
        for lag in range(1, taps.shape[1]):
            _step_up(taps[series], lag, reflections[series, lag - 1])


@serial
def levinson(covariances: Floats, taps: Floats, out: Floats) -> None:
    """Set the reflections `out`, (p,), from `covariances`, (p + 1,). `taps` is as long, and 0."""
    taps[0], power = 1.0, covariances[0]
    for lag in range(1, covariances.size):
        cross = 0.0
        for k in range(lag):
            cross += taps[k] * covariances[lag - k]
        out[lag - 1] = reflection = cross / power
        _step_up(taps, lag, reflection)
        power *= 1 - reflection * reflection


# fmt: off
@serial
def solve_gaps(
    series: Floats, reflections: Floats, gaps: Ints, firsts: Ints, starts: Ints, noise: Floats,
    lower: Floats, workspace: Floats,
) -> None:
    """Set the `gaps` of `series`, (n,), which hold 0, to their conditional mean.

    With `noise`, (m,), of the size of the innovations, they get a draw instead. The precision of
    the gaps has a profile (skyline) Cholesky factor: row i spans the gaps ``firsts[i]`` to i, and
    begins at ``lower[starts[i]]``. There are fewer `reflections` than n, and `workspace`, (3 p + 3
    + m,), holds zeros.
    """
    size, order, count = series.size, reflections.size, gaps.size
    taps, before = workspace[: order + 1], workspace[order + 1 : 2 * order + 2]
    band, rhs = workspace[2 * order + 2 : 3 * order + 3], workspace[3 * order + 3 :]
    taps[0] = 1.0
    for lag in range(1, order + 1):
        _step_up(taps, lag, reflections[lag - 1])
    # The band of the precision matrix, from a step back to the earlier ones, changes only near
    # the ends (Gohberg and Semencul). `before` holds it with the furthest step first.
    i = first = 0
    for t in range(size):
        if t <= order or size - t <= order:
            for d in range(min(t, order) + 1):
                band[d] += taps[t - d] * taps[t] if t <= order else 0.0
                if t > d and size - t + d <= order:
                    band[d] -= taps[size - t] * taps[size - t + d]
                before[order - d] = band[d]
        while first < i and gaps[first] < t - order:
            first += 1
        if i == count or gaps[i] != t:
            for j in range(first, i):
                rhs[j] -= band[t - gaps[j]] * series[t]
            continue
        reach = min(t, order)
        rhs[i] = -_dot(before, order - reach, series, t - reach, reach)
        for j in range(first, i + 1):
            both = max(first, firsts[j])
            row_i, row_j = starts[i] + both - first, starts[j] + both - firsts[j]
            value = band[t - gaps[j]] - _dot(lower, row_i, lower, row_j, j - both)
            if j < i:
                value /= lower[starts[j + 1] - 1]
            else:
                value = np.sqrt(max(value, 1e-14 * band[0]))
            lower[starts[i] + j - first] = value
        i += 1
    for i in range(count):
        rhs[i] -= _dot(lower, starts[i], rhs, firsts[i], i - firsts[i])
        rhs[i] /= lower[starts[i + 1] - 1]
    for i in range(count - 1, -1, -1):
        series[gaps[i]] = value = (rhs[i] + noise[i]) / lower[starts[i + 1] - 1]
        for j in range(firsts[i], i):
            rhs[j] -= value * lower[starts[i] + j - firsts[i]]
# fmt: on
