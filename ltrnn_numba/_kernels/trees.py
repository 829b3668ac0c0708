"""Grow and evaluate an extremely randomised regression tree.

A tree is an array of nodes, (m, 3), in preorder. A split holds its feature, its threshold and the
number of its right child; its left child follows it. A leaf holds -1 and its value.
"""

import numpy as np

from .._types import Floats, Ints
from .jit import serial
from .lanes import fma, lanes_8, load, ones, store, where_below


# fmt: off
@serial
def grow_tree(
    features: Floats, target: Floats, rows: Ints, draws: Floats, fewest: int, nodes: Floats,
    stack: Ints, workspace: Floats,
) -> int:
    """Grow a tree on these `rows` of `features`, (n, d), and return the number of its `nodes`.

    At node k, feature j is tried if ``draws[k, j] < 1``, with a threshold at that share of its
    range. The split that lowers the squared error most is taken, if both sides have the `fewest`
    rows. `rows` is reordered. `draws`, `nodes` and `stack`, (m, 3), have ``2 * len(rows) // fewest
    + 1`` rows, and `workspace` is (3, d). d is a multiple of 8.
    """
    width, zero = features.shape[1], lanes_8(features)
    thresholds, sums, counts = workspace[0], workspace[1], workspace[2]
    stack[0, 0], stack[0, 1], stack[0, 2] = 0, len(rows), -1
    depth, count = 1, 0
    while depth:
        depth -= 1
        first, end, parent = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        if parent >= 0:
            nodes[parent, 2] = count
        size, total, best, best_score = end - first, 0.0, -1, 0.0
        for i in range(first, end):
            total += target[rows[i]]
        mean = total / size
        if size >= 2 * fewest:
            for j in range(0, width, 8):
                low = high = load(zero, features, rows[first] * width + j)
                for i in range(first + 1, end):
                    row = load(zero, features, rows[i] * width + j)
                    low, high = where_below(row, low, row, low), where_below(high, row, row, high)
                threshold = fma(load(zero, draws[count], j), fma(-1.0, low, high), low)
                left_sums = left_counts = zero
                for i in range(first, end):
                    row = load(zero, features, rows[i] * width + j)
                    left = where_below(threshold, row, zero, ones(zero))
                    left_sums = fma(target[np.uint64(rows[i])] - mean, left, left_sums)
                    left_counts = fma(1.0, left, left_counts)
                store(thresholds, j, threshold)
                store(sums, j, left_sums)
                store(counts, j, left_counts)
            for k in range(features.shape[1]):
                if fewest <= counts[k] <= size - fewest:
                    score = sums[k] * sums[k] / (counts[k] * (size - counts[k]))
                    if score > best_score:
                        best, best_score = k, score
        nodes[count, 0], nodes[count, 1], nodes[count, 2] = best, mean, 0
        if best >= 0:
            nodes[count, 1], middle = thresholds[best], first
            for i in range(first, end):
                goes_left = features[rows[i], best] <= thresholds[best]
                rows[i], rows[middle] = rows[middle], rows[i]
                middle += goes_left
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = middle, end, count
            stack[depth + 1, 0], stack[depth + 1, 1], stack[depth + 1, 2] = first, middle, -1
            depth += 2
        count += 1
    return count
# fmt: on


@serial
def evaluate_tree(nodes: Floats, features: Floats, rows: Ints, sums: Floats, paths: Ints) -> None:
    """Add the value for each of these `rows` of `features`, (n, d), to `sums`, (n,).

    All rows go down one level at a time, so that their loads overlap and no branch depends on them.
    `paths` is workspace, (2, len(rows)). The `nodes` may come from a file, so a split that points
    outside them counts as a leaf.
    """
    active, places, count = paths[0], paths[1], rows.size
    for i in range(count):
        active[i], places[i] = rows[i], 0
    while count:
        kept = 0
        for i in range(count):
            row, k = np.uint64(active[i]), np.uint64(places[i])
            feature, value, right = np.int64(nodes[k, 0]), nodes[k, 1], np.int64(nodes[k, 2])
            left = places[i] + 1
            splits = (feature >= 0) & (feature < features.shape[1]) & (left < right)
            splits &= right < len(nodes)
            goes_right = features[row, np.uint64(feature * splits)] > value
            sums[row] += value * (1 - splits)
            active[kept], places[kept] = active[i], left + goes_right * (right - left)
            kept += splits
        count = kept
