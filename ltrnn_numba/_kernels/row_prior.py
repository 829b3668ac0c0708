"""Draw the hierarchical prior of the rows of one axis, which is a vector AR(1) process.

``x[i] - m = a * (x[i - 1] - m) + e[i]``, with an autocorrelation a for each number and
``e[i] ~ N(0, Q^-1)``. A `prior`, (size + 3, width), holds Q, then m, then a, and in its last row
the mean and the variance of the normal prior that the elements of a share.
"""

import math

import numpy as np

from .._types import Floats
from .cholesky import factor, solve
from .jit import helper
from .streams import chi_square, normal

LEAST_AUTOCORRELATION, _MOST_AUTOCORRELATION = -0.5, 0.999
# On fewer rows, such as the colours of a picture, a stays 0.
_FEWEST_ROWS = 5
# The prior deviations of m: for a core's numbers, and for the additive effect.
_CORE_SD, _EFFECT_SD = 1.0, 10.0
# The Wishart prior of Q is worth this many rows, with this sum of squares.
_PRIOR_ROWS, _PRIOR_SQUARES = 30, 0.3


@helper
def _draw_normal(precision: Floats, linear: Floats, size: int, stream: int, spare: Floats) -> None:
    """Replace `linear` by a draw from ``N(precision^-1 linear, precision^-1)``."""
    factor(precision, size)
    for i in range(size):
        spare[i] = normal(stream + i)
        for j in range(np.uint64(i + 1)):
            linear[i] += precision[i, j] * spare[j]
    solve(precision, size, linear, 0)


@helper
def _draw_precision(prior: Floats, squares: Floats, count: int, stream: int, root: Floats) -> None:
    """Draw Q from a Wishart by Bartlett's method, given the innovations' `squares`."""
    size = len(prior) - 3
    factor(squares, size)
    for i in range(size - 1, -1, -1):
        for j in range(size):
            root[i, j] = normal(stream + i * size + j) if j < i else 0.0
        root[i, i] = math.sqrt(chi_square(size + _PRIOR_ROWS + count - i, stream + i * size + i))
        for k in range(i + 1, size):
            weight = squares[k, i]
            for j in range(np.uint64(size)):
                root[i, j] -= weight * root[k, j]
        inverse = 1 / squares[i, i]
        for j in range(np.uint64(size)):
            root[i, j] *= inverse
    for i in range(size):
        for j in range(i + 1):
            product = 0.0
            for k in range(np.uint64(size)):
                product += root[i, k] * root[j, k]
            prior[i, j] = prior[j, i] = product


@helper
def _draw_autocorrelation(prior: Floats, sums: Floats, stream: int, workspace: Floats) -> None:
    """Draw a, whose elements share a normal prior, and then that prior's mean and variance."""
    size, width = len(prior) - 3, prior.shape[1]
    a, mean, variance = prior[size + 1], prior[size + 2, 0], prior[size + 2, 1]
    precision, linear, spare = workspace[0], workspace[1, 0], workspace[1, 1]
    for j in range(size):
        linear[j] = mean / variance
        for i in range(size):
            squares = sums[max(i, j), min(i, j)]
            precision[j, i] = prior[j, i] * squares
            linear[j] += prior[j, i] * (sums[width + i, j] + a[i] * squares)
        precision[j, j] += 1 / variance
    _draw_normal(precision, linear, size, stream + 2, spare)
    total, deviations, weight = 0.0, 0.01, size / variance + 4
    for j in range(size):
        a[j] = min(max(linear[j], LEAST_AUTOCORRELATION), _MOST_AUTOCORRELATION)
        total += a[j]
    prior[size + 2, 0] = mean = total / variance / weight + normal(stream) / math.sqrt(weight)
    for j in range(size):
        deviations += (a[j] - mean) ** 2
    prior[size + 2, 1] = deviations / chi_square(size + 1, stream + 1)


@helper
def _draw_mean(prior: Floats, rows: Floats, sums: Floats, stream: int, workspace: Floats) -> None:
    """Draw m, as a step from its current value."""
    size, width = len(prior) - 3, prior.shape[1]
    mean, a, pairs = prior[size], prior[size + 1], rows.size // width - 1
    precision, linear = workspace[0], workspace[1, 0]
    start, first, innovations = workspace[1, 1], workspace[1, 2], workspace[1, 3]
    for j in range(size):
        start[j], deviation = math.sqrt(1 - a[j] ** 2), rows[j] - mean[j]
        first[j] = start[j] * deviation
        # The column after the effect holds a 1, so it sums all rows but the last.
        innovations[j] = (1 - a[j]) * sums[size, j] + rows[pairs * width + j] - mean[j] - deviation
    for i in range(size):
        of_mean = (_CORE_SD if i < size - 1 else _EFFECT_SD) ** -2
        linear[i] = -of_mean * mean[i]
        for j in range(np.uint64(size)):
            linear[i] += prior[i, j] * ((1 - a[i]) * innovations[j] + start[i] * first[j])
            precision[i, j] = prior[i, j] * (pairs * (1 - a[i]) * (1 - a[j]) + start[i] * start[j])
        precision[i, i] += of_mean
    _draw_normal(precision, linear, size, stream, start)
    for j in range(size):
        mean[j] += linear[j]


@helper
def draw_prior(
    prior: Floats, rows: Floats, sums: Floats, fixed_precision: bool, stream: int, workspace: Floats
) -> None:
    """Draw Q, a and m in turn from their conditionals, given the `rows`, (n, width) flattened.

    `sums` has the lower triangle of the Gram matrix of the pairs ``(x[i] - m, e[i + 1])``.
    `workspace` is (2, width, width).
    """
    size, width = len(prior) - 3, prior.shape[1]
    count, squares, first = rows.size // width, workspace[0], workspace[1, 0]
    if not fixed_precision:
        for i in range(size):
            first[i] = (rows[i] - prior[size, i]) * math.sqrt(1 - prior[size + 1, i] ** 2)
            for j in range(i + 1):
                squares[i, j] = sums[width + i, width + j] + first[i] * first[j]
            squares[i, i] += _PRIOR_SQUARES
        _draw_precision(prior, squares, count, stream + 4 * width, workspace[1])
    if count >= _FEWEST_ROWS:
        _draw_autocorrelation(prior, sums, stream + width, workspace)
    _draw_mean(prior, rows, sums, stream, workspace)


@helper
def prior_blocks(prior: Floats, variance: float, blocks: Floats, start: Floats) -> None:
    """Set the `blocks` that `draw_rows` takes, for noise of this `variance`. Their padding is 0.

    `start` is workspace, (width,).
    """
    size, width = len(prior) - 3, prior.shape[1]
    mean, a, block = prior[size], prior[size + 1], width * width
    for j in range(size):
        start[j] = math.sqrt(1 - a[j] ** 2)
    for place in range(3):  # The first row, an inner one, and the last.
        out, has_before, has_after = blocks[place], 1.0 * (place > 0), 1.0 * (place < 2)
        for j in range(size):
            out[3 * block + j] = 0.0
        for i in range(size):
            at = np.uint64(i * width)
            for j in range(np.uint64(size)):
                scaled = variance * prior[i, j]
                inherited = has_before + (1 - has_before) * start[i] * start[j]
                here = scaled * (inherited + has_after * a[i] * a[j])
                before, after = has_before * scaled * a[i], has_after * scaled * a[j]
                out[at + j] = here
                out[np.uint64(block) + at + j] = before
                out[np.uint64(2 * block) + at + j] = after
                out[np.uint64(3 * block) + j] += mean[i] * (here - before - after)
