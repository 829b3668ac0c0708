"""Evaluate a tensor ring of cores, or its diagonal case (CP), plus additive effects.

Each slice has a row in a flat float32 table: its core, its effect, a 1, and zeros up to a multiple
of 8. A `form` has the side of a core (0 for a diagonal one), its count of numbers, and that width.
"""

import math

import numpy as np

from .._types import Floats, Ints
from .jit import helper, kernel, prange
from .lanes import fma, half, load, store, total

REAL, BINARY, COUNT = range(3)
BATCH = 64
"""Entries whose rows of the design are built at once, and stay in cache."""
_LARGEST_LOG = 80.0


@helper
def build_design(
    table: Floats, rows: Ints, span: tuple[int, ...], form: tuple[int, ...], workspace: Floats
) -> None:
    """Write each entry's row of the design for one axis, at the start of `workspace`.

    That is the product of its other cores, a 1 for its own effect, and the sum of the other
    effects. `span` has: where the first entry's other slices are listed in `rows`, the step from
    entry to entry, the number of other axes, the number of entries, and an offset into `table`.
    """
    (first, step, others, count, shift), (side, size, width) = span, form
    zero, spare = half(table), (BATCH + 1) * width
    if side:
        # The transposed product grows from the left, in two buffers by turns.
        to = 0 if others % 2 else spare
        for k in range(count):
            core = rows[np.uint64(first + k * step)] + shift
            for a in range(side):
                for b in range(side):
                    workspace[np.uint64(to + k * width + a * side + b)] = table[
                        np.uint64(core + b * side + a)
                    ]
        for other in range(1, others):
            source, to = to, spare - to
            for k in range(count):
                core = rows[np.uint64(first + k * step + other)] + shift
                # A store may overrun into the next row, which is written afterwards.
                for a in range(side):
                    sums = zero
                    for b in range(side):
                        below = load(zero, workspace, source + k * width + b * side)
                        sums = fma(table[np.uint64(core + b * side + a)], below, sums)
                    store(workspace, to + k * width + a * side, sums)
                store(workspace, to + k * width + size, zero)
    else:
        for k in range(count):
            core = rows[np.uint64(first + k * step)] + shift
            for at in range(0, width, 8):
                store(workspace, k * width + at, load(zero, table, core + at))
        for other in range(1, others):
            for k in range(count):
                core = rows[np.uint64(first + k * step + other)] + shift
                for at in range(0, width, 8):
                    so_far = load(zero, workspace, k * width + at)
                    store(
                        workspace, k * width + at, fma(so_far, load(zero, table, core + at), zero)
                    )
    for k in range(count):
        effect = np.float32(0)
        for other in range(others):
            effect += table[np.uint64(rows[np.uint64(first + k * step + other)] + shift + size)]
        workspace[np.uint64(k * width + size)] = 1
        workspace[np.uint64(k * width + size + 1)] = effect


def design_workspace(width: int) -> int:
    """Return the size of the workspace that `build_design` needs."""
    return 2 * (BATCH + 1) * width


# fmt: off
@kernel
def mean_of_draws(
    table: Floats, rows: Ints, draws: int, form: tuple[int, ...], link: int, out: Floats,
    workspace: Floats,
) -> None:
    """Set `out` to the mean over this many `draws`, whose rows are adjacent in `table`.

    `rows` lists, for each cell in turn, where its slices start there. A thread has a row of
    `workspace`.
    """
    order, width, threads = rows.size // out.size, form[2], workspace.shape[0]
    for thread in prange(threads):
        zero, design, stop = half(table), workspace[thread], out.size * (thread + 1) // threads
        for first in range(out.size * thread // threads, stop, BATCH):
            count = min(BATCH, stop - first)
            for draw in range(draws):
                span = (first * order + 1, order, order - 1, count, draw * width)
                build_design(table, rows, span, form, design)
                for k in range(count):
                    sums, row = zero, rows[(first + k) * order] + draw * width
                    for at in range(0, width, 8):
                        numbers = load(zero, table, row + at)
                        sums = fma(numbers, load(zero, design, k * width + at), sums)
                    value: float = np.float64(total(sums))
                    if link == BINARY:
                        value = math.erfc(-value / math.sqrt(2)) / 2
                    elif link == COUNT:
                        value = math.exp(min(value, _LARGEST_LOG))
                    out[first + k] = value / draws + (out[first + k] if draw else 0.0)
# fmt: on
