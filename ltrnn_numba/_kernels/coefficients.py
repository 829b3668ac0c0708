"""Passes over a block of coefficients in single precision, fused to touch memory once.

Blocks are flat. Sums are taken per thread, in a row of `sums`, and then in a fixed order.
"""

import numpy as np

from .._types import Floats
from .descent import thread_range
from .jit import helper, kernel, prange


@helper
def _sum(sums: Floats) -> float:
    total = 0.0
    for partial in sums:
        total += partial
    return total


# fmt: off
@kernel
def conjugate_step(
    values: Floats, residual: Floats, step: Floats, image: Floats, precisions: Floats,
    density: float, slope: float, sums: Floats,
) -> tuple[float, float]:
    """Take one step of conjugate gradients: update `values`, `residual` and the next `step`.

    The system is ``(A + diag(precisions)) values = b``, and `image` is ``-A step``. The
    preconditioner is ``1 / (precisions + density)``. `slope` is the preconditioned squared
    residual. Returns the step's length, and the next `slope`.
    """
    threads = sums.size
    for thread in prange(threads):
        partial = np.float32(0)
        for at in thread_range(step.size, thread, threads):
            partial += step[at] * (precisions[at] * step[at] - image[at])
        sums[thread] = partial
    t = np.float32(slope / _sum(sums))
    for thread in prange(threads):
        partial = np.float32(0)
        for at in thread_range(step.size, thread, threads):
            values[at] += t * step[at]
            residual[at] += t * (image[at] - precisions[at] * step[at])
            partial += residual[at] * residual[at] / (precisions[at] + density)
        sums[thread] = partial
    momentum = np.float32(_sum(sums) / slope)
    for thread in prange(threads):
        for at in thread_range(step.size, thread, threads):
            step[at] = residual[at] / (precisions[at] + density) + momentum * step[at]
    return float(t), _sum(sums)


@kernel
def fisher_sums(
    variances: Floats, observed: Floats, noise: float, by_row: Floats, by_col: Floats,
    rows: Floats, cols: Floats, cells: Floats,
) -> None:
    """Scale `variances` by a factor for each row and column, and sum the likelihood's derivatives.

    Those are the score and the Fisher information of each log variance. Their sums go to `rows`,
    (2, rows), and `cols`, (threads, 2, columns). Unless `cells` is empty it gets each, (2, size).
    """
    width, one = np.uint64(by_col.size), np.float32(1)
    for thread in prange(len(cols)):
        slopes, informations = cols[thread, 0], cols[thread, 1]
        for row in thread_range(by_row.size, thread, len(cols)):
            slope_sum = information_sum = np.float32(0)
            factor = by_row[row]
            for col in range(width):
                at = row * width + col
                variances[at] = variance = variances[at] * factor * by_col[col]
                inverse = one / (variance + noise)
                signal = variance * inverse
                slope = signal * (observed[at] * observed[at] * inverse - one)
                slope_sum += slope
                information_sum += signal * signal
                slopes[col] += slope
                informations[col] += signal * signal
                if cells.size:
                    cells[0, at], cells[1, at] = slope, signal * signal
            rows[0, row], rows[1, row] = slope_sum, information_sum
# fmt: on
