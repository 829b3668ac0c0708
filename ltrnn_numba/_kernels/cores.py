"""The values of a ring of cores, or of its diagonal case, over levels.

Each slice has a row in a flat float32 table: its core, its level, a 1, and zeros up to a multiple
of 8. A `form` is the side of a core (0 for a diagonal one), its count of numbers, and that width.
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
    table: Floats, rows: Ints, span: tuple[int, ...], form: tuple[int, ...], room: Floats
) -> None:
    """Write what one row of each entry is multiplied by, at the start of `room`.

    That is the product of its other cores, a 1 for its level, and the sum of the other levels.
    `span` has the place in `rows` of the first entry's others, their step from entry to entry,
    their number, the count of entries, and what to add to each to find it in `table`.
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
                    room[np.uint64(to + k * width + a * side + b)] = table[
                        np.uint64(core + b * side + a)
                    ]
        for other in range(1, others):
            source, to = to, spare - to
            for k in range(count):
                core = rows[np.uint64(first + k * step + other)] + shift
                for a in range(side):  # Each store runs over, into what the next one writes.
                    sums = zero
                    for b in range(side):
                        below = load(zero, room, source + k * width + b * side)
                        sums = fma(table[np.uint64(core + b * side + a)], below, sums)
                    store(room, to + k * width + a * side, sums)
                store(room, to + k * width + size, zero)
    else:
        for k in range(count):
            core = rows[np.uint64(first + k * step)] + shift
            for at in range(0, width, 8):
                store(room, k * width + at, load(zero, table, core + at))
        for other in range(1, others):
            for k in range(count):
                core = rows[np.uint64(first + k * step + other)] + shift
                for at in range(0, width, 8):
                    so_far = load(zero, room, k * width + at)
                    store(room, k * width + at, fma(so_far, load(zero, table, core + at), zero))
    for k in range(count):
        level = np.float32(0)
        for other in range(others):
            level += table[np.uint64(rows[np.uint64(first + k * step + other)] + shift + size)]
        room[np.uint64(k * width + size)], room[np.uint64(k * width + size + 1)] = 1, level


def room_for(width: int) -> int:
    """Return the numbers that `build_design` needs."""
    return 2 * (BATCH + 1) * width


# fmt: off
@kernel
def mean_of_draws(
    table: Floats, rows: Ints, draws: int, form: tuple[int, ...], link: int, out: Floats,
    room: Floats,
) -> None:
    """Set `out` to the mean value over so many `draws`, whose rows follow each other in `table`.

    `rows` lists, for each cell in turn, where its slices start there. A thread has a row of `room`.
    """
    order, width, threads = rows.size // out.size, form[2], room.shape[0]
    for thread in prange(threads):
        zero, design, stop = half(table), room[thread], out.size * (thread + 1) // threads
        for first in range(out.size * thread // threads, stop, BATCH):
            count = min(BATCH, stop - first)
            for draw in range(draws):
                span = (first * order + 1, order, order - 1, count, draw * width)
                build_design(table, rows, span, form, design)
                for k in range(count):
                    sums, own = zero, rows[(first + k) * order] + draw * width
                    for at in range(0, width, 8):
                        ours = load(zero, table, own + at)
                        sums = fma(ours, load(zero, design, k * width + at), sums)
                    value: float = np.float64(total(sums))
                    if link == BINARY:
                        value = math.erfc(-value / math.sqrt(2)) / 2
                    elif link == COUNT:
                        value = math.exp(min(value, _LARGEST_LOG))
                    out[first + k] = value / draws + (out[first + k] if draw else 0.0)
# fmt: on
