"""The small solves that fill one row of a table at a time.

The kernels are serial, and callers run them side by side on different rows or models.
"""

import numpy as np

from .._types import Bools, Floats, Ints
from .cholesky import factor, solve
from .jit import serial


# fmt: off
@serial
def condition_rows(
    matrices: Floats, known: Bools, deviations: Floats, gradients: Floats, weights: Floats,
    squares: Floats, sums: Floats, cells: Ints, workspace: Floats,
) -> None:
    """Put the conditional means in the gaps of `deviations`, (n, p), which hold 0.

    `matrices` has the covariance and the precision, and `gradients` is the deviations times the
    precision. A row is solved for by the block of its gaps in the precision or, if it has fewer
    `known` cells, by their block in the covariance. `squares` gets its squared Mahalanobis distance
    plus that block's log determinant. The lower triangle of `sums`, (2, p, p), gets the block's
    inverse times the row's weight. `cells` is (p,), and `workspace` (p + 1, p).
    """
    count, width = known.shape
    x, start = workspace[width], 0
    while start < count:
        size, end, log_determinant, product, weight, seen = 0, start, 0.0, 1.0, 0.0, 0
        for k in range(width):
            seen += known[start, k]
        by_gaps = 2 * seen >= width
        matrix, given = matrices[np.int64(by_gaps)], gradients if by_gaps else deviations
        for k in range(width):
            cells[size] = k
            size += known[start, k] != by_gaps
        for i in range(size):
            for j in range(i + 1):
                workspace[i, j] = matrix[cells[i], cells[j]]
        factor(workspace, size)
        for i in range(size):
            product *= workspace[i, i]
            if i % 8 == 7 or i == size - 1:
                log_determinant, product = log_determinant + 2 * np.log(product), 1.0
        same_gaps = True
        while same_gaps:  # The rows of an outage share one factor.
            row, explained, square = deviations[end], 0.0, 0.0
            for i in range(size):
                x[i] = given[end, cells[i]]
            solve(workspace, size, x, 0)
            for i in range(size):
                explained += x[i] * given[end, cells[i]]
            if by_gaps:
                for k in range(np.uint64(width)):
                    square += row[k] * gradients[end, k]
                for i in range(size):
                    row[cells[i]] = -x[i]
            else:
                for k in range(np.uint64(width)):
                    row[k] = 0.0
                for i in range(size):
                    for k in range(np.uint64(width)):
                        row[k] += x[i] * matrix[cells[i], k]
            squares[end] = log_determinant + (square - explained if by_gaps else explained)
            weight, end = weight + weights[end], end + 1
            same_gaps = end < count
            for k in range(width if same_gaps else 0):
                same_gaps &= known[end, k] == known[start, k]
        for j in range(size if weight else 0):
            for i in range(j, size):
                x[i] = weight * (i == j)
            solve(workspace, size, x, j)
            for i in range(j, size):
                sums[np.int64(by_gaps), cells[i], cells[j]] += x[i]
        start = end


@serial
def nearest(distances: Floats, neighbours: Ints, best: Floats) -> None:
    """Set `neighbours`, (n, k), to the columns of each row's k least `distances`, in order.

    `best` is workspace, (k,).
    """
    last = best.size - 1
    for row in range(distances.shape[0]):
        row_distances, size, worst = distances[row], 0, np.float32(np.inf)
        for start in range(0, row_distances.size, 64):
            end, hits = min(start + 64, row_distances.size), 0
            for k in range(np.uint64(start), np.uint64(end)):
                hits += row_distances[k] < worst
            for k in range(start, end if hits else start):
                if row_distances[k] < worst:
                    at, size = min(size, last), size + 1
                    while at and best[at - 1] > row_distances[k]:
                        best[at], neighbours[row, at] = best[at - 1], neighbours[row, at - 1]
                        at -= 1
                    best[at], neighbours[row, at] = row_distances[k], k
                    worst = best[last] if size > last else worst


@serial
def krige_rows(
    rows: Floats, neighbours: Ints, training: Floats, seen: Bools, precision: Floats,
    correlogram: Floats, out: Floats, cells: Ints, workspace: Floats,
) -> None:
    """At the NaN cells of `rows`, (n, p), krige the residuals of their `neighbours` in `training`.

    The Gaussian has the mean 0 and this `precision`. Only cells that are `seen` are kriged from.
    `correlogram` has the range, in distances to the furthest neighbour, and its nugget.
    `cells` is (2, m) and `workspace` (5, m + 1, m), where m is the larger of p and the neighbours
    of a row.
    """
    width, count = rows.shape[1], neighbours.shape[1]
    lower, residuals, differences = workspace[0], workspace[1], workspace[2]
    correlations, x = workspace[3], workspace[4, 0]
    near, gaps, used = workspace[4, 1], cells[0], cells[1]
    for row in range(rows.shape[0]):
        size, furthest = 0, 1e-9
        for k in range(width):
            gaps[size] = k
            size += np.isnan(rows[row, k])
        for i in range(size):
            for j in range(i + 1):
                lower[i, j] = precision[gaps[i], gaps[j]]
        factor(lower, size)
        for a in range(count):
            neighbour, square = training[neighbours[row, a]], 0.0
            for i in range(size):
                product = 0.0
                for k in range(np.uint64(width)):
                    product += precision[gaps[i], k] * neighbour[k]
                residuals[a, i] = product
            solve(lower, size, residuals[a], 0)
            for k in range(width):
                differences[a, k] = 0.0 if np.isnan(rows[row, k]) else neighbour[k] - rows[row, k]
                square += differences[a, k] ** 2
            near[a] = np.sqrt(square)
            furthest = max(furthest, near[a])
        rate = -1 / (correlogram[0] * furthest)
        for a in range(count):
            for b in range(a):
                square = 0.0
                for k in range(np.uint64(width)):
                    square += (differences[a, k] - differences[b, k]) ** 2
                correlations[a, b] = np.exp(rate * np.sqrt(square))
            correlations[a, a], near[a] = 1 + correlogram[1], np.exp(rate * near[a])
        for i in range(size):
            taken = 0
            for a in range(count):
                used[taken] = a
                taken += seen[neighbours[row, a], gaps[i]]
            for a in range(taken):
                x[a] = residuals[used[a], i]
                for b in range(a + 1):
                    lower[a, b] = correlations[used[a], used[b]]
            factor(lower, taken)
            solve(lower, taken, x, 0)
            for a in range(taken):
                out[row, gaps[i]] += near[used[a]] * x[a]
# fmt: on
