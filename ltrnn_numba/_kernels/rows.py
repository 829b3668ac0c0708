"""The small solves that fill one row of a table at a time.

The kernels are serial, and callers run them side by side on different rows or models.
"""

import numpy as np

from .._types import Bools, Floats, Ints
from .jit import helper, serial


@helper
def _factor(matrix: Floats, size: int) -> None:
    """Put the Cholesky factor in place of the lower triangle of ``matrix[:size, :size]``."""
    for i in range(size):
        for j in range(i + 1):
            own = matrix[i, j]
            for k in range(np.uint64(j)):
                own -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = own / matrix[j, j] if j < i else np.sqrt(max(own, 1e-300))


@helper
def _solve(lower: Floats, size: int, x: Floats, first: int) -> None:
    """Solve in place, by the factor `lower`. `x` is 0 before `first`, and stays unsolved there."""
    for i in range(first, size):
        own = x[i]
        for k in range(np.uint64(first), np.uint64(i)):
            own -= lower[i, k] * x[k]
        x[i] = own / lower[i, i]
    for i in range(size - 1, first - 1, -1):
        x[i] = own = x[i] / lower[i, i]
        for k in range(np.uint64(first), np.uint64(i)):
            x[k] -= own * lower[i, k]


# fmt: off
@serial
def solve_blocks(
    matrix: Floats, marked: Bools, given: Floats, weights: Floats, volumes: Floats, sums: Floats,
    cells: Ints, room: Floats,
) -> None:
    """Solve each row of `given`, (n, p), in place by the block of `matrix` that it has `marked`.

    Its other cells become 0. `volumes` gets each block's log determinant, and the lower triangle of
    `sums` its inverse times the row's weight. `cells` is (p,), and `room` (p + 1, p).
    """
    count, width = given.shape
    x, start = room[width], 0
    while start < count:
        size, end, volume, weight = 0, start, 0.0, 0.0
        for k in range(width):
            cells[size] = k
            size += marked[start, k]
        for i in range(size):
            for j in range(i + 1):
                room[i, j] = matrix[cells[i], cells[j]]
        _factor(room, size)
        for i in range(size):
            volume += 2 * np.log(room[i, i])
        alike = True
        while alike:  # The rows of an outage share one factor.
            for i in range(size):
                x[i] = given[end, cells[i]]
            _solve(room, size, x, 0)
            for k in range(width):
                given[end, k] = 0.0
            for i in range(size):
                given[end, cells[i]] = x[i]
            volumes[end], weight, end = volume, weight + weights[end], end + 1
            alike = end < count
            for k in range(width if alike else 0):
                alike &= marked[end, k] == marked[start, k]
        for j in range(size if weight else 0):
            for i in range(j, size):
                x[i] = weight * (i == j)
            _solve(room, size, x, j)
            for i in range(j, size):
                sums[cells[i], cells[j]] += x[i]
        start = end


@serial
def nearest(distances: Floats, found: Ints, best: Floats) -> None:
    """Set `found`, (n, k), to where each row of `distances` is least, in order. `best` is (k,)."""
    last = best.size - 1
    for row in range(distances.shape[0]):
        own, size, worst = distances[row], 0, np.float32(np.inf)
        for start in range(0, own.size, 64):
            end, hits = min(start + 64, own.size), 0
            for k in range(np.uint64(start), np.uint64(end)):
                hits += own[k] < worst
            for k in range(start, end if hits else start):
                if own[k] < worst:
                    at, size = min(size, last), size + 1
                    while at and best[at - 1] > own[k]:
                        best[at], found[row, at] = best[at - 1], found[row, at - 1]
                        at -= 1
                    best[at], found[row, at] = own[k], k
                    worst = best[last] if size > last else worst


@serial
def krige_rows(
    rows: Floats, found: Ints, donors: Floats, seen: Bools, precision: Floats, shape: Floats,
    out: Floats, cells: Ints, room: Floats,
) -> None:
    """Krige, at the NaN cells of `rows`, (n, p), what a Gaussian leaves of the `donors` `found`.

    The Gaussian has the mean 0 and this `precision`. Only cells that are `seen` are kriged from.
    `shape` has the correlation's reach, in distances to the furthest donor, and its nugget.
    `cells` is (2, m) and `room` (5, m + 1, m), where m is the larger of p and the donors of a row.
    """
    width, count = rows.shape[1], found.shape[1]
    lower, left, apart, alike, x = room[0], room[1], room[2], room[3], room[4, 0]
    near, gaps, used = room[4, 1], cells[0], cells[1]
    for row in range(rows.shape[0]):
        size, furthest = 0, 1e-9
        for k in range(width):
            gaps[size] = k
            size += np.isnan(rows[row, k])
        for i in range(size):
            for j in range(i + 1):
                lower[i, j] = precision[gaps[i], gaps[j]]
        _factor(lower, size)
        for a in range(count):
            donor, square = donors[found[row, a]], 0.0
            for i in range(size):
                pull = 0.0
                for k in range(np.uint64(width)):
                    pull += precision[gaps[i], k] * donor[k]
                left[a, i] = pull
            _solve(lower, size, left[a], 0)
            for k in range(width):
                apart[a, k] = 0.0 if np.isnan(rows[row, k]) else donor[k] - rows[row, k]
                square += apart[a, k] ** 2
            near[a] = np.sqrt(square)
            furthest = max(furthest, near[a])
        rate = -1 / (shape[0] * furthest)
        for a in range(count):
            for b in range(a):
                square = 0.0
                for k in range(np.uint64(width)):
                    square += (apart[a, k] - apart[b, k]) ** 2
                alike[a, b] = np.exp(rate * np.sqrt(square))
            alike[a, a], near[a] = 1 + shape[1], np.exp(rate * near[a])
        for i in range(size):
            taken = 0
            for a in range(count):
                used[taken] = a
                taken += seen[found[row, a], gaps[i]]
            for a in range(taken):
                x[a] = left[used[a], i]
                for b in range(a + 1):
                    lower[a, b] = alike[used[a], used[b]]
            _factor(lower, taken)
            _solve(lower, taken, x, 0)
            for a in range(taken):
                out[row, gaps[i]] += near[used[a]] * x[a]
# fmt: on
