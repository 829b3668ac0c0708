"""Autoregressions of high order: their reflection coefficients, and the gaps that they imply.

The kernels are serial, and callers run them side by side on different series.
"""

from typing import Any

import numpy as np

from .._types import Floats, Ints
from .jit import helper, serial
from .lanes import fma, lanes_16, load, store

_PANEL = 16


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


@helper
def _advance(taps: Floats, size: int, t: int, behind: Floats, ahead: Floats) -> None:
    """Move the row of the precision matrix from step ``t - 1`` of `size` to step `t`.

    `behind` ends on the diagonal, and `ahead` starts on it. They change only near the ends, by the
    formula of Gohberg and Semencul.
    """
    order, left = taps.size - 1, size - t
    if t <= order:
        for d in range(np.uint64(t + 1)):
            behind[np.uint64(order - t) + d] += taps[t] * taps[d]
        for d in range(np.uint64(order - t + 1)):
            ahead[d] += taps[t] * taps[np.uint64(t) + d]
    if t and left <= order:
        for d in range(np.uint64(min(order - left, t - 1) + 1)):
            behind[np.uint64(order) - d] -= taps[left] * taps[np.uint64(left) + d]
        for d in range(np.uint64(left)):
            ahead[d] -= taps[left] * taps[np.uint64(left) - d]


@helper
def _factor_column(lower: Floats, j: int, firsts: Ints, starts: Ints) -> None:
    """Turn column `j` of the precision into that of its Cholesky factor, with 1 / the diagonal."""
    zero, top, length = lanes_16(lower), starts[j], starts[j + 1] - starts[j] - _PANEL
    least = 1e-14 * lower[top]
    for i in range(0, length, _PANEL):
        even = odd = zero
        for k in range(firsts[j + i], j, 2):
            at = starts[k] + j - k
            even = fma(lower[np.uint64(at)], load(zero, lower, at + i), even)
            if k + 1 < j:
                at = starts[k + 1] + j - k - 1
                odd = fma(lower[np.uint64(at)], load(zero, lower, at + i), odd)
        column = fma(-1.0, even, fma(-1.0, odd, load(zero, lower, top + i)))
        store(lower, top + i, column)
    inverse = 1 / np.sqrt(max(lower[top], least))
    for i in range(0, length, _PANEL):
        store(lower, top + i, fma(inverse, load(zero, lower, top + i), zero))
    lower[top] = inverse


@helper
def _solve_gaps(
    series: Floats, taps: Floats, profile: Any, noise: Floats, lower: Floats, workspace: Floats
) -> None:
    """Set the gaps of `series`, (n,), which hold 0, to their conditional mean plus `noise`.

    The precision of the gaps has a profile (skyline) Cholesky factor. Row i begins at the gap
    ``firsts[i]``. Column j is at ``lower[starts[j]:]`` from the diagonal down, and is followed by
    a panel of zeros. `workspace`, (2 p + 2 + gaps,), holds zeros.
    """
    (gaps, firsts, starts), size, order = profile, series.size, taps.size - 1
    behind, ahead = workspace[: order + 1], workspace[order + 1 : 2 * order + 2]
    rhs, step = workspace[2 * order + 2 :], 0
    for j in range(gaps.size):
        t, top, length = gaps[j], starts[j], starts[j + 1] - starts[j] - _PANEL
        while step <= t:
            _advance(taps, size, step, behind, ahead)
            step = step + 1 if step < order else max(step + 1, size - order)
        reach = min(t, order)
        rhs[j] -= _dot(behind, order - reach, series, t - reach, reach)
        rhs[j] -= _dot(ahead, 1, series, t + 1, min(order, size - 1 - t))
        for i in range(length):
            lower[np.uint64(top + i)] = ahead[np.uint64(gaps[j + i] - t)]
        store(lower, top + length, lanes_16(lower))
        _factor_column(lower, j, firsts, starts)
        rhs[j] = solved = rhs[j] * lower[top]
        for i in range(np.uint64(1), np.uint64(length)):
            rhs[np.uint64(j) + i] -= solved * lower[np.uint64(top) + i]
    for j in range(gaps.size - 1, -1, -1):
        below = _dot(lower, starts[j] + 1, rhs, j + 1, starts[j + 1] - starts[j] - _PANEL - 1)
        series[gaps[j]] = rhs[j] = (rhs[j] + noise[j] - below) * lower[starts[j]]


# fmt: off
@serial
def fill_gaps(
    series: Floats, reflections: Floats, noise: Floats, indices: Ints, lower: Floats,
    workspace: Floats,
) -> int:
    """Set each NaN in the rows of `series`, (w, n), to its mean, given `reflections`, (w, p < n).

    With `noise`, (w, n), of the size of the innovations, they get a draw instead. `indices` is
    (3, n + 1), and `workspace` has 3 p + 3 + 2 n numbers. Return 0; or, if `lower` is too short,
    the length that it needs.
    """
    gaps, firsts, starts = indices[0], indices[1], indices[2]
    size, order = series.shape[1], reflections.shape[1]
    taps, drawn = workspace[: order + 1], workspace[order + 1 : order + 1 + size]
    for row in range(len(series)):
        count = first = end = starts[0] = 0
        for t in range(size):
            gaps[count] = t
            count += np.isnan(series[row, t])
        for j in range(count):
            while gaps[first] < gaps[j] - order:
                first += 1
            while end < count and gaps[end] <= gaps[j] + order:
                end += 1
            firsts[j], starts[j + 1] = first, starts[j] + end - j + _PANEL
        if starts[count] > lower.size:
            return starts[count]
        for k in range(3 * order + 3 + size + count if count else 0):
            workspace[k] = 1.0 * (k == 0)
        for j in range(count):
            series[row, gaps[j]], drawn[j] = 0.0, noise[row, gaps[j]] if noise.size else 0.0
        for lag in range(1, order + 1 if count else 0):
            _step_up(taps, lag, reflections[row, lag - 1])
        profile, spare = (gaps[:count], firsts, starts), workspace[order + 1 + size :]
        _solve_gaps(series[row], taps, profile, drawn, lower, spare)
    return 0
# fmt: on
