"""The Gaussian posteriors of many small vectors at once."""

import numpy as np

from .._types import Floats
from .jit import serial

# This many matrices stay in cache, and are processed together.
_BATCH = 64


@serial
def posteriors(matrices: Floats, vectors: Floats, workspace: Floats) -> None:
    """Turn precisions P and products b into second moments and means ``m = P^-1 b``, in place.

    Column k of `matrices`, (r (r + 1) / 2, n), is the lower triangle of one P, row after row, and
    that of `vectors`, (r, n), is its b. `workspace` is (r + 1, 64). The sweep operator inverts each
    P.
    """
    rank, count = vectors.shape
    for first in range(0, count, _BATCH):
        last = min(first + _BATCH, count)
        size, pivots = np.uint64(last - first), workspace[rank]
        for k in range(rank):
            diagonal = matrices[k * (k + 3) // 2, first:last]
            for n in range(size):
                pivots[n] = 1 / diagonal[n]
            for i in range(rank):
                column = matrices[max(i, k) * (max(i, k) + 1) // 2 + min(i, k), first:last]
                for n in range(size):
                    workspace[i, n] = column[n]
            for i in range(rank):
                for j in range(i + 1):
                    cell = matrices[i * (i + 1) // 2 + j, first:last]
                    left = workspace[i]
                    right = workspace[j]
                    if i == k and j == k:
                        for n in range(size):
                            cell[n] = -pivots[n]
                    elif i == k or j == k:
                        for n in range(size):
                            cell[n] *= pivots[n]
                    else:
                        for n in range(size):
                            cell[n] -= left[n] * right[n] * pivots[n]
        # The sweeps leave minus the inverse.
        for i in range(rank):
            mean = workspace[i]
            for n in range(size):
                mean[n] = 0.0
            for j in range(rank):
                cell = matrices[max(i, j) * (max(i, j) + 1) // 2 + min(i, j), first:last]
                product = vectors[j, first:last]
                for n in range(size):
                    mean[n] -= cell[n] * product[n]
        for i in range(rank):
            for n in range(size):
                vectors[i, first:last][n] = workspace[i, n]
            for j in range(i + 1):
                cell = matrices[i * (i + 1) // 2 + j, first:last]
                left = workspace[i]
                right = workspace[j]
                for n in range(size):
                    cell[n] = left[n] * right[n] - cell[n]
