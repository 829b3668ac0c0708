"""Find groups of similar patches, and shrink each group along its principal directions.

An image is flat and in single precision. A patch is the cells at some `offsets` from its corner. A
group is held with one patch in each SIMD lane, so every product is a broadcast times a row.
"""

from typing import Any

import numpy as np

from .._types import Floats, Ints
from .jit import helper, kernel, prange
from .lanes import fma, load, store, two_lines

GROUP = 32
"""The patches in a group, which is also the number of columns that a search covers."""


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
def _multiply(left: Floats, steps: Any, right: Floats, inner: int, out: Floats) -> None:
    """Set ``out = A @ right``, where ``A[i, j]`` is ``left[i * steps[0] + j * steps[1]]``."""
    zero, (down, across) = two_lines(right), steps
    for i in range(0, out.size // GROUP, 2):
        upper = lower = zero
        for j in range(inner):
            row, at = load(zero, right, j * GROUP), i * down + j * across
            upper = fma(left[np.uint64(at)], row, upper)
            lower = fma(left[np.uint64(at + down)], row, lower)
        store(out, i * GROUP, upper)
        store(out, (i + 1) * GROUP, lower)


@helper
def _invert(matrix: Floats) -> None:
    """Invert a positive definite `matrix`, (GROUP, GROUP), in place by Gauss-Jordan elimination."""
    zero = two_lines(matrix)
    for j in range(GROUP):
        inverse = np.float32(1) / matrix[j * GROUP + j]
        matrix[j * GROUP + j] = 1.0
        pivot = fma(inverse, load(zero, matrix, j * GROUP), zero)
        for i in range(GROUP):
            factor, matrix[i * GROUP + j] = matrix[i * GROUP + j], 0.0
            store(matrix, i * GROUP, fma(-factor, pivot, load(zero, matrix, i * GROUP)))
        store(matrix, j * GROUP, pivot)


def shrink_workspace(cells: int) -> int:
    """Return the size of the workspace that a thread of `shrink` needs, for patches of `cells`."""
    return GROUP * (2 * cells + 2 * GROUP)


# fmt: off
@kernel
def shrink(
    image: Floats, offsets: Ints, groups: Ints, variance: float, noise: Floats, counts: Floats,
    workspace: Floats,
) -> None:
    """Add each group's estimate of the noise at its cells to `noise`, and count its patches.

    For centred patches P, (cells, GROUP), that is ``P (I + (P.T P / v)^2)^-1``: the principal
    components whose squares are below v. v is `variance` times the number of cells, which must be
    even. `counts` is raised at each patch's corner. A thread has a row of `noise`, of `counts` and
    of `workspace`.
    """
    threads, cells, square = len(workspace), offsets.size, GROUP * GROUP
    size = cells * GROUP
    for thread in prange(threads):
        space, sums = workspace[thread], noise[thread]
        patches, removed = space[:size], space[size : 2 * size]
        gram = space[2 * size : 2 * size + square]
        system = space[2 * size + square : 2 * (size + square)]
        for k in range(len(groups) * thread // threads, len(groups) * (thread + 1) // threads):
            group = groups[k]
            for cell in range(cells):
                row, mean = patches[cell * GROUP :], np.float32(0)
                for lane in range(GROUP):
                    row[lane] = image[np.uint64(group[lane] + offsets[cell])]
                    mean += row[lane]
                for lane in range(GROUP):
                    row[lane] -= mean / np.float32(GROUP)
            _multiply(patches, (1, GROUP), patches, cells, gram)
            trace = 0.0
            for lane in range(GROUP):
                trace += gram[lane * (GROUP + 1)]
            # Once squared, single precision resolves no smaller share of the trace.
            scale = np.float32(1 / max(variance * cells, 2e-3 * trace))
            for pair in range(square):
                gram[pair] *= scale
            _multiply(gram, (1, GROUP), gram, GROUP, system)
            for lane in range(GROUP):
                system[lane * (GROUP + 1)] += np.float32(1)
            _invert(system)
            _multiply(patches, (GROUP, 1), system, GROUP, removed)
            for lane in range(GROUP):
                counts[thread, group[lane]] += np.float32(1)
                for cell in range(cells):
                    at = np.uint64(group[lane] + offsets[cell])
                    sums[at] += removed[np.uint64(cell * GROUP + lane)]
# fmt: on
