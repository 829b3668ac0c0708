"""The Cholesky factor of a small matrix, and solves by it, for use inside kernels."""

import numpy as np

from .._types import Floats
from .jit import helper


@helper
def factor(matrix: Floats, size: int) -> None:
    """Put the Cholesky factor in place of the lower triangle of ``matrix[:size, :size]``."""
    for i in range(size):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(np.uint64(j)):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = value / matrix[j, j] if j < i else np.sqrt(max(value, 1e-300))


@helper
def solve(lower: Floats, size: int, x: Floats, first: int) -> None:
    """Solve in place, by the factor `lower`. `x` is 0 before `first`, and stays unsolved there."""
    for i in range(first, size):
        value = x[i]
        for k in range(np.uint64(first), np.uint64(i)):
            value -= lower[i, k] * x[k]
        x[i] = value / lower[i, i]
    for i in range(size - 1, first - 1, -1):
        x[i] = value = x[i] / lower[i, i]
        for k in range(np.uint64(first), np.uint64(i)):
            x[k] -= value * lower[i, k]
