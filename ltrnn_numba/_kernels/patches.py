"""Find groups of similar patches, and shrink each group along its principal directions.

An image is flat and in single precision. A patch is the cells at some `offsets` from its corner,
which come in rows. Each of those is moved as one run of `RUN` SIMD lanes.
"""

import numpy as np

from .._types import Floats, Ints
from .inverse import SIDE, invert
from .jit import helper, kernel, prange
from .lanes import add_totals, fma, half, line, load, store, two_lines

GROUP = SIDE
"""The patches in a group, which is also the number of columns that a search covers."""
RUN = 8
"""The cells in a row of a patch."""
_BLOCK = 2048


# fmt: off
@kernel
def match(
    image: Floats, offsets: Ints, corners: Ints, windows: Ints, rows: Ints, groups: Ints,
    workspace: Floats,
) -> None:
    """Set `groups`, (g, GROUP), to the corners of the patches nearest those at `corners`, (g,).

    The k-th search covers `GROUP` adjacent corners from each of ``windows[k] + rows``. A thread
    has a row of `workspace`, (threads, 3 GROUP).
    """
    threads = len(workspace)
    for thread in prange(threads):
        zero, distances, nearest = two_lines(image), workspace[thread], workspace[thread, GROUP:]
        for lane in range(GROUP):
            distances[lane] = -1.0
        minus_ones = load(zero, distances, 0)
        for k in range(corners.size * thread // threads, corners.size * (thread + 1) // threads):
            corner, group = corners[k], groups[k]
            for lane in range(GROUP):
                nearest[lane], group[lane] = np.inf, corner
            nearest[0] = -1.0  # A patch is in its own group, even among exact copies.
            for row in rows:
                first, sums = windows[k] + row, zero
                for offset in offsets:
                    value = image[np.uint64(corner + offset)]
                    difference = fma(value, minus_ones, load(zero, image, first + offset))
                    sums = fma(difference, difference, sums)
                store(distances, 0, sums)
                for lane in range(GROUP):
                    distance, place = distances[lane], GROUP - 1
                    if distance < nearest[place] and first + lane != corner:
                        while nearest[place - 1] > distance:
                            nearest[place], group[place] = nearest[place - 1], group[place - 1]
                            place -= 1
                        nearest[place], group[place] = distance, first + lane
# fmt: on


@helper
def _multiply(square: Floats, rows: Floats, out: Floats) -> None:
    """Set ``out = square @ rows``, for `GROUP` rows whose length is a multiple of 16."""
    zero, width = line(rows), rows.size // GROUP
    for at in range(0, width, 16):
        for i in range(0, GROUP, 4):
            a = b = c = d = zero
            for j in range(GROUP):
                row, place = load(zero, rows, j * width + at), np.uint64(i * GROUP + j)
                a = fma(square[place], row, a)
                b = fma(square[place + np.uint64(GROUP)], row, b)
                c = fma(square[place + np.uint64(2 * GROUP)], row, c)
                d = fma(square[place + np.uint64(3 * GROUP)], row, d)
            to = i * width + at
            for sums in (a, b, c, d):
                store(out, to, sums)
                to += width


@helper
def _gram(rows: Floats, gram: Floats) -> None:
    """Set `gram` to the inner products of `GROUP` `rows`, in tiles of 4 by 2."""
    zero, width = half(rows), rows.size // GROUP
    for at in range(0, gram.size, RUN):
        store(gram, at, zero)
    for i in range(0, GROUP, 4):
        for j in range(0, i + 4, 2):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zero
            for at in range(0, width, RUN):
                first, second = (
                    load(zero, rows, j * width + at),
                    load(zero, rows, (j + 1) * width + at),
                )
                a, b = load(zero, rows, i * width + at), load(zero, rows, (i + 1) * width + at)
                c, d = (
                    load(zero, rows, (i + 2) * width + at),
                    load(zero, rows, (i + 3) * width + at),
                )
                a0, a1 = fma(a, first, a0), fma(a, second, a1)
                b0, b1 = fma(b, first, b0), fma(b, second, b1)
                c0, c1 = fma(c, first, c0), fma(c, second, c1)
                d0, d1 = fma(d, first, d0), fma(d, second, d1)
            add_totals(gram, i * GROUP + j, a0, a1)
            add_totals(gram, (i + 1) * GROUP + j, b0, b1)
            add_totals(gram, (i + 2) * GROUP + j, c0, c1)
            add_totals(gram, (i + 3) * GROUP + j, d0, d1)
    for i in range(GROUP):
        for j in range(i):
            gram[np.uint64(j * GROUP + i)] = gram[np.uint64(i * GROUP + j)]


def shrink_workspace(rows: int) -> int:
    """Return the size of the workspace that a thread of `shrink` needs, for patches of `rows`."""
    return GROUP * (2 * RUN * rows + 2 * GROUP + 2)


# fmt: off
@kernel
def shrink(
    image: Floats, rows: Ints, groups: Ints, level: float, noise: Floats, workspace: Floats,
) -> None:
    """Add each group's estimate of the noise at its cells to `noise`.

    For centred patches P, (GROUP, cells), that is ``(I + (P P.T / level)^2)^-1 P``: the principal
    components whose squares are below `level`. A patch has an even number of `rows`, at these
    offsets. A thread has a row of `noise` and of `workspace`.
    """
    threads, width, square = len(workspace), RUN * rows.size, GROUP * GROUP
    size = width * GROUP
    for thread in prange(threads):
        space, sums, zero = workspace[thread], noise[thread], half(image)
        patches, removed = space[:size], space[size : 2 * size]
        gram = space[2 * size : 2 * size + square]
        system = space[2 * size + square : 2 * (size + square)]
        all_but_one = space[2 * (size + square) :]
        for lane in range(2 * GROUP):
            all_but_one[lane] = lane != GROUP
        for k in range(len(groups) * thread // threads, len(groups) * (thread + 1) // threads):
            group = groups[k]
            for row in range(rows.size):
                mean = zero
                for corner in group:
                    mean = fma(1 / GROUP, load(zero, image, corner + rows[row]), mean)
                for i in range(GROUP):
                    centred = fma(-1.0, mean, load(zero, image, group[i] + rows[row]))
                    store(patches, i * width + RUN * row, centred)
            _gram(patches, gram)
            trace = 0.0
            for lane in range(GROUP):
                trace += gram[lane * (GROUP + 1)]
            # Once squared, single precision resolves no smaller share of the trace.
            scale = np.float32(1 / max(level, 2e-3 * trace))
            for pair in range(square):
                gram[pair] *= scale
            _multiply(gram, gram, system)
            for lane in range(GROUP):
                system[lane * (GROUP + 1)] += np.float32(1)
            invert(system, all_but_one)
            _multiply(system, patches, removed)
            for i in range(GROUP):
                for row in range(rows.size):
                    at, part = group[i] + rows[row], load(zero, removed, i * width + RUN * row)
                    store(sums, at, fma(1.0, part, load(zero, sums, at)))
# fmt: on


@kernel
def take_noise(
    image: Floats, ahead: Floats, noise: Floats, shares: Floats, momentum: float
) -> None:
    """Set `image` to `ahead` less `shares` of the sum of the rows of `noise`, which are cleared.

    `ahead` then becomes the new image plus `momentum` times its change.
    """
    for block in prange(-(-image.size // _BLOCK)):
        first = np.int64(block) * _BLOCK
        last = min(int(first) + _BLOCK, image.size)
        start, end = np.uint64(first), np.uint64(last)
        for row in range(len(noise)):
            for at in range(start, end):
                ahead[at] -= shares[at] * noise[row, at]
                noise[row, at] = 0
        for at in range(start, end):
            change, image[at] = ahead[at] - image[at], ahead[at]
            ahead[at] += np.float32(momentum) * change
