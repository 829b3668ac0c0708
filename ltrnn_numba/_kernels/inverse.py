"""The inverse of a small matrix in single precision, with each row in SIMD registers."""

import numpy as np

from .._types import Floats
from .jit import helper
from .lanes import fma, load, store, two_lines

SIDE = 32


@helper
def invert(matrix: Floats, all_but_one: Floats) -> None:
    """Invert a positive definite `matrix`, (SIDE, SIDE), in place by Gauss-Jordan elimination.

    `all_but_one` has ones, and a 0 at `SIDE`.
    """
    zero = two_lines(matrix)
    for j in range(SIDE):
        inverse = np.float32(1) / matrix[j * SIDE + j]
        matrix[j * SIDE + j] = 1.0
        pivot = fma(-inverse, load(zero, matrix, j * SIDE), zero)
        others = load(zero, all_but_one, SIDE - j)
        for i in range(SIDE):
            row = fma(others, load(zero, matrix, i * SIDE), zero)
            store(matrix, i * SIDE, fma(matrix[np.uint64(i * SIDE + j)], pivot, row))
        store(matrix, j * SIDE, fma(-1.0, pivot, zero))
