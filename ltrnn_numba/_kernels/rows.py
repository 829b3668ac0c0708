"""The small solves that fill one row of a table at a time.

The kernels are serial, and callers run them side by side on different rows or models.
"""

import numpy as np

from .._types import Bools, Floats, Ints
from .cholesky import factor, solve
from .inverse import SIDE, invert
from .jit import helper, serial
from .lanes import fma, load, ones, store, two_lines

NEIGHBOURS = SIDE
"""A row is kriged from up to this many others, one in each SIMD lane."""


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

    k is at most `NEIGHBOURS`. `best` is workspace, (2 NEIGHBOURS,).
    """
    last, lanes = neighbours.shape[1] - 1, np.uint64(2 * NEIGHBOURS)
    for row in range(distances.shape[0]):
        row_distances, size, worst = distances[row], 0, np.float32(np.inf)
        # The k-th least of the minima of interleaved subsets bounds the k least distances.
        for lane in range(lanes):
            best[lane] = np.inf
        for start in range(0, row_distances.size - best.size + 1, best.size):
            for lane in range(lanes):
                distance = row_distances[np.uint64(start) + lane]
                best[lane] = distance if distance < best[lane] else best[lane]
        for bound in best:
            under = 0
            for lane in range(lanes):
                under += best[lane] < bound
            worst = min(worst, bound) if under > last else worst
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


@helper
def _correlations(differences: Floats, count: int, correlogram: Floats, out: Floats) -> None:
    """Set the rows of `out` to each neighbour's correlations with the others, and then the row's.

    `differences` has a row of `NEIGHBOURS` for each known cell, and `count` lanes are in use.
    """
    zero, furthest = two_lines(out), 1e-18
    for a in range(NEIGHBOURS + 1):
        squares = zero
        for at in range(0, differences.size, NEIGHBOURS):
            centre = differences[np.uint64(at + a)] if a < NEIGHBOURS else 0.0
            apart = fma(-centre, ones(zero), load(zero, differences, at))
            squares = fma(apart, apart, squares)
        store(out, a * NEIGHBOURS, squares)
    for a in range(count):
        furthest = max(furthest, out[NEIGHBOURS * NEIGHBOURS + a])
    rate = np.float32(-1 / (correlogram[0] * np.sqrt(furthest)))
    for at in range(np.uint64(NEIGHBOURS * (NEIGHBOURS + 1))):
        # The exponent is above -2 / range, where this series is exact in single precision.
        exponent, series = rate * np.sqrt(out[at]), np.float32(1)
        for power in range(10, 0, -1):
            series = np.float32(1) + series * exponent * np.float32(1 / power)
        out[at] = series
    for a in range(NEIGHBOURS):
        out[a * (NEIGHBOURS + 1)] += correlogram[1]


@helper
def _solve_block(matrix: Floats, lanes: Ints, given: Floats, lower: Floats, x: Floats) -> None:
    """Set `x` to the solution for the parts of `matrix` and `given` in these `lanes`."""
    for a in range(lanes.size):
        x[a] = given[lanes[a]]
        for b in range(a + 1):
            lower[a, b] = matrix[lanes[a] * NEIGHBOURS + lanes[b]]
    factor(lower, lanes.size)
    solve(lower, lanes.size, x, 0)


@serial
def krige_rows(
    rows: Floats, neighbours: Ints, training: Floats, seen: Bools, precision: Floats,
    correlogram: Floats, out: Floats, cells: Ints, workspace: Floats, runs: Floats,
) -> None:
    """At the NaN cells of `rows`, (n, p), krige the residuals of their `neighbours` in `training`.

    The Gaussian has the mean 0 and this `precision`. Only cells that are `seen` are kriged from.
    `correlogram` has the range, in distances to the furthest neighbour, and its nugget. With m the
    larger of p and `NEIGHBOURS`, `cells` is (3, m) and `workspace` (3, m, m). `runs` has zeros in
    single precision, `NEIGHBOURS` times p + 2 `NEIGHBOURS` + 4.
    """
    width, count, size = rows.shape[1], neighbours.shape[1], NEIGHBOURS * NEIGHBOURS
    lower, residuals, x = workspace[0], workspace[1], workspace[2, 0]
    gaps, usables, unseen = cells[0], cells[1], cells[2]
    inverse, correlations, weights = runs[:size], runs[size:], runs[2 * size + NEIGHBOURS :]
    all_but_one, differences = weights[NEIGHBOURS:], weights[3 * NEIGHBOURS :]
    zero = two_lines(runs)
    for lane in range(2 * NEIGHBOURS):
        all_but_one[lane] = lane != NEIGHBOURS
    for row in range(rows.shape[0]):
        missing = known = 0
        for k in range(width):
            gaps[missing] = k
            missing += np.isnan(rows[row, k])
            for a in range(0 if np.isnan(rows[row, k]) else count):
                differences[known + a] = training[neighbours[row, a], k] - rows[row, k]
            known = (k + 1 - missing) * NEIGHBOURS
        for i in range(missing):
            for j in range(i + 1):
                lower[i, j] = precision[gaps[i], gaps[j]]
        factor(lower, missing)
        for a in range(count):
            neighbour = training[neighbours[row, a]]
            for i in range(missing):
                product = 0.0
                for k in range(np.uint64(width)):
                    product += precision[gaps[i], k] * neighbour[k]
                residuals[a, i] = product
            solve(lower, missing, residuals[a], 0)
        _correlations(differences[:known], count, correlogram, correlations)
        inverted, sums = False, zero
        for i in range(missing):
            used = left_out = 0
            for a in range(NEIGHBOURS):
                usable = a < count and seen[neighbours[row, a], gaps[i]]
                usables[used], unseen[left_out] = a, a
                used, left_out = used + usable, left_out + (not usable)
            if used <= left_out:
                _solve_block(correlations, usables[:used], correlations[size:], lower, x)
                for a in range(used):
                    out[row, gaps[i]] += x[a] * residuals[usables[a], i]
                continue
            # One inverse serves all gaps: the neighbours that lack this one get a weight of 0.
            if not inverted:
                for at in range(0, size, NEIGHBOURS):
                    store(inverse, at, load(zero, correlations, at))
                invert(inverse, all_but_one)
                for a in range(NEIGHBOURS):
                    sums = fma(correlations[size + a], load(zero, inverse, a * NEIGHBOURS), sums)
            inverted, kept = True, sums
            store(weights, 0, sums)
            _solve_block(inverse, unseen[:left_out], weights, lower, x)
            for a in range(left_out):
                kept = fma(-x[a], load(zero, inverse, unseen[a] * NEIGHBOURS), kept)
            store(weights, 0, kept)
            for a in range(used):
                out[row, gaps[i]] += weights[usables[a]] * residuals[usables[a], i]
# fmt: on
