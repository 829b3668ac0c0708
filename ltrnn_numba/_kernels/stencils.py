"""Conjugate gradients on the gaps of a table, whose precision matrix has a few distinct rows."""

import numpy as np

from .._types import Floats, Ints
from .jit import serial
from .lanes import fma, lanes_16, load, total

RUN = 16


# fmt: off
@serial
def solve_stencils(
    cells: Ints, starts: Ints, kinds: Ints, stencils: Floats, offsets: Ints, steps: int,
    tol: float, grid: Floats, vectors: Floats,
) -> None:
    """Solve ``Q x = b`` on the gaps, which are these `cells` of a `grid` of zeros.

    The row of Q for gap g is ``stencils[kinds[g]]``. Its k-th run of `RUN` numbers applies from
    ``starts[g] + offsets[k]``. `vectors`, (5, gaps), has b, the inverse of the diagonal of Q, and
    three rows of zeros, of which the first becomes x. It takes up to this many `steps`, until the
    preconditioned residual has fallen by `tol`.
    """
    residual, inverse, solution = vectors[0], vectors[1], vectors[2]
    direction, image, zero = vectors[3], vectors[4], lanes_16(grid)
    previous = enough = 0.0
    for step in range(steps):
        norm = curvature = 0.0
        for g in range(cells.size):
            norm += residual[g] * residual[g] * inverse[g]
        enough = enough if step else tol * tol * norm
        if not norm > enough:
            break
        momentum, previous = np.float32(norm / previous if step else 0.0), norm
        for g in range(cells.size):
            direction[g] = residual[g] * inverse[g] + momentum * direction[g]
        for g in range(cells.size):
            grid[np.uint64(cells[g])] = direction[g]
        for g in range(cells.size):
            sums, at = zero, RUN * kinds[g] * offsets.size
            for k in range(offsets.size):
                near = load(zero, grid, starts[g] + offsets[k])
                sums = fma(load(zero, stencils, at + RUN * k), near, sums)
            image[g] = total(sums)
        for g in range(cells.size):
            curvature += direction[g] * image[g]
        if not curvature > 0:
            break
        length = np.float32(norm / curvature)
        for g in range(cells.size):
            solution[g] += length * direction[g]
            residual[g] -= length * image[g]
# fmt: on
