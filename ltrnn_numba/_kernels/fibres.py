"""Sums over the entries of each fibre of a grid, against blocks in single precision.

The entries of fibre f are ``starts[f]`` to ``starts[f + 1]``, and lie at `col` along it. A block
has a row per fibre, and `basis` one per cell of a fibre. Their `width` is a multiple of 16.
"""

import numpy as np

from .._types import Floats, Ints
from .jit import kernel, prange
from .lanes import fma, line, load, store, total


# fmt: off
@kernel
def residuals_and_adjoint(
    cuts: Ints, starts: Ints, col: Ints, target: Floats, weight: Floats, width: int,
    basis: Floats, block: Floats, residuals: Floats,
) -> None:
    """Set `residuals` to `target` less ``block @ basis.T`` on the entries.

    Then overwrite `block` with ``(weight * residuals) @ basis``. A thread has the fibres between
    two `cuts`.
    """
    for thread in prange(cuts.size - 1):
        zero = line(block)
        for fibre in range(cuts[thread], cuts[thread + 1]):
            entries = range(np.uint64(starts[fibre]), np.uint64(starts[fibre + 1]))
            here = fibre * width
            for entry in entries:
                sums, there = zero, col[entry] * width
                for at in range(0, width, 16):
                    sums = fma(load(zero, block, here + at), load(zero, basis, there + at), sums)
                residuals[entry] = target[entry] - total(sums)
            for at in range(0, width - 16, 32):
                sums = more = zero
                for entry in entries:
                    weighted, there = weight[entry] * residuals[entry], col[entry] * width + at
                    sums = fma(weighted, load(zero, basis, there), sums)
                    more = fma(weighted, load(zero, basis, there + 16), more)
                store(block, here + at, sums)
                store(block, here + at + 16, more)
            if width & 16:
                sums = zero
                for entry in entries:
                    row = load(zero, basis, (col[entry] + 1) * width - 16)
                    sums = fma(weight[entry] * residuals[entry], row, sums)
                store(block, here + width - 16, sums)
# fmt: on
