"""Passes over a block of coefficients in single precision, fused to touch memory once.

Blocks are flat. Sums are taken per thread, in a row of `sums`, and then in a fixed order.
"""

import numpy as np

from .._types import Floats
from .descent import share
from .jit import helper, kernel, prange


@helper
def _sum(sums: Floats) -> float:
    total = 0.0
    for own in sums:
        total += own
    return total


# fmt: off
@kernel
def conjugate_step(
    values: Floats, pull: Floats, step: Floats, image: Floats, prices: Floats, density: float,
    slope: float, sums: Floats,
) -> tuple[float, float]:
    """Move `values` along `step`, update their `pull`, and turn `step` into the next direction.

    `image` is the change of the entries' pull along it, and the preconditioner is
    ``1 / (prices + density)``. Returns the distance moved, and the next `slope`.
    """
    threads = sums.size
    for thread in prange(threads):
        own = np.float32(0)
        for at in share(step.size, thread, threads):
            own += step[at] * (prices[at] * step[at] - image[at])
        sums[thread] = own
    t = np.float32(slope / _sum(sums))
    for thread in prange(threads):
        own = np.float32(0)
        for at in share(step.size, thread, threads):
            values[at] += t * step[at]
            pull[at] += t * (image[at] - prices[at] * step[at])
            own += pull[at] * pull[at] / (prices[at] + density)
        sums[thread] = own
    momentum = np.float32(_sum(sums) / slope)
    for thread in prange(threads):
        for at in share(step.size, thread, threads):
            step[at] = pull[at] / (prices[at] + density) + momentum * step[at]
    return float(t), _sum(sums)


@kernel
def fisher_sums(
    variances: Floats, seen: Floats, noise: float, by_row: Floats, by_col: Floats,
    rows: Floats, cols: Floats, cells: Floats,
) -> None:
    """Scale `variances` by a factor for each row and column, and sum the likelihood's derivatives.

    Those are the slope and the information of each log variance. Their sums go to `rows`,
    (2, rows), and `cols`, (threads, 2, columns). Unless `cells` is empty it gets each, (2, size).
    """
    width, one = np.uint64(by_col.size), np.float32(1)
    for thread in prange(len(cols)):
        slopes, informations = cols[thread, 0], cols[thread, 1]
        for row in share(by_row.size, thread, len(cols)):
            slope_sum = information_sum = np.float32(0)
            factor = by_row[row]
            for col in range(width):
                at = row * width + col
                variances[at] = variance = variances[at] * factor * by_col[col]
                inverse = one / (variance + noise)
                signal = variance * inverse
                slope = signal * (seen[at] * seen[at] * inverse - one)
                slope_sum += slope
                information_sum += signal * signal
                slopes[col] += slope
                informations[col] += signal * signal
                if cells.size:
                    cells[0, at], cells[1, at] = slope, signal * signal
            rows[0, row], rows[1, row] = slope_sum, information_sum
# fmt: on
