"""Predict each observed cell from the observed cells around it, by simple kriging."""

import math

import numpy as np

from .._types import Floats, Ints
from .jit import helper, kernel, prange
from .lanes import fma, load, store, two_lines

UNTRUSTED = 1.0
"""A neighbour with this much noise, in units of the values' variance, is passed over."""


def row_width(cells: int) -> int:
    """Return the padded length of a row of the system for this many `cells`."""
    return (cells // 16 + 1) * 16


@helper
def _factorise(upper: Floats, count: int, width: int) -> None:
    """Replace the upper triangle by its Cholesky factor, and whiten the column after it."""
    zero = two_lines(upper)
    for j in range(count):
        for at in range(j & ~15, count + 1, 16):
            sums = load(zero, upper, j * width + at)
            for i in range(j):
                sums = fma(
                    -upper[np.uint64(i * width + j)], load(zero, upper, i * width + at), sums
                )
            store(upper, j * width + at, sums)
        inverse = 1 / math.sqrt(max(upper[j * width + j], 1e-300))
        for at in range(j & ~15, count + 1, 16):
            store(upper, j * width + at, fma(inverse, load(zero, upper, j * width + at), zero))


# fmt: off
@kernel
def leave_one_out(
    values: Floats, noise: Floats, sites: Ints, offsets: Ints, channels: int, mean: Floats,
    covariance: Floats, out: Floats, chosen: Ints, workspace: Floats,
) -> None:
    """Condition each of the first `channels` cells at each site on the other cells there.

    The cells of a site lie at `offsets`, (m,), from it in `values`. They have
    this `mean` and `covariance`, and a further variance in `noise`, which is infinite at a gap.
    `out`, (sites,
    channels, 4), gets the residual, the variance without that noise, and the squared Mahalanobis
    distance and the number of the other cells. A thread has a row of `chosen`, whose length less
    `channels` limits the neighbours, and one of `workspace`, of `row_width` squared.
    """
    threads, width = len(workspace), int(math.sqrt(workspace.shape[1]))
    for thread in prange(threads):
        upper, cells = workspace[thread], chosen[thread]
        solved = upper[(width - 1) * width :]
        for k in range(sites.size * thread // threads, sites.size * (thread + 1) // threads):
            site, count, trusted = sites[k], 0, 0
            for j in range(channels, offsets.size):
                at = site + offsets[j]
                if count < cells.size - channels and noise[at] < UNTRUSTED:
                    cells[count] = j
                    count += 1
            neighbours = count
            for j in range(channels):
                if noise[site + offsets[j]] < np.inf:
                    cells[count] = j
                    count += 1
            for i in range(count):
                row, at = covariance[cells[i]], site + offsets[cells[i]]
                for j in range(i & ~15, i):
                    upper[np.uint64(i * width + j)] = 0.0
                for j in range(i, count):
                    upper[np.uint64(i * width + j)] = row[np.uint64(cells[j])]
                upper[i * width + count] = values[at] - mean[cells[i]]
                for j in range(count + 1, (count | 15) + 1):
                    upper[np.uint64(i * width + j)] = 0.0
                upper[i * width + i] += noise[at]
                trusted += noise[at] < UNTRUSTED
            _factorise(upper, count, width)
            distance = 0.0
            for i in range(count):
                distance += upper[i * width + count] ** 2
            for i in range(neighbours, count):
                # Row i of the inverse factor gives this cell's precision and its gradient.
                precision = gradient = 0.0
                for j in range(i, count):
                    sums = 1.0 if j == i else 0.0
                    for earlier in range(i, j):
                        sums -= solved[earlier] * upper[np.uint64(earlier * width + j)]
                    solved[j] = sums / upper[j * width + j]
                    precision += solved[j] ** 2
                    gradient += solved[j] * upper[j * width + count]
                result, extra = out[k, cells[i]], noise[site + offsets[cells[i]]]
                result[0], result[1] = gradient / precision, 1 / precision - extra
                result[2] = max(distance - gradient**2 / precision, 0.0)
                result[3] = trusted - (extra < UNTRUSTED)
# fmt: on
