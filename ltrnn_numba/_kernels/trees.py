"""Grow and evaluate an extremely randomised regression tree.

A tree is an array of nodes, (m, 3), in preorder. A split holds its feature, its threshold and the
number of its right child; its left child follows it. A leaf holds -1 and its value.
"""

import numpy as np

from .._types import Floats, Ints
from .jit import serial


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
    + 1`` rows, and `workspace` is (4, d).
    """
    width = np.uint64(features.shape[1])
    thresholds, highs, sums, counts = workspace[0], workspace[1], workspace[2], workspace[3]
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
            for j in range(width):
                thresholds[j], highs[j], sums[j], counts[j] = np.inf, -np.inf, 0, 0
            for i in range(first, end):
                row = features[rows[i]]
                for j in range(width):
                    thresholds[j], highs[j] = min(thresholds[j], row[j]), max(highs[j], row[j])
            for j in range(width):
                thresholds[j] += draws[count, j] * (highs[j] - thresholds[j])
            for i in range(first, end):
                row, deviation = features[rows[i]], np.float32(target[rows[i]] - mean)
                for j in range(width):
                    left = np.float32(row[j] <= thresholds[j])
                    sums[j] += left * deviation
                    counts[j] += left
            for k in range(features.shape[1]):
                if fewest <= counts[k] <= size - fewest:
                    score = sums[k] * sums[k] / (counts[k] * (size - counts[k]))
                    if score > best_score:
                        best, best_score = k, score
        nodes[count, 0], nodes[count, 1], nodes[count, 2] = best, mean, 0
        if best >= 0:
            nodes[count, 1], middle = thresholds[best], first
            for i in range(first, end):
                if features[rows[i], best] <= thresholds[best]:
                    rows[i], rows[middle] = rows[middle], rows[i]
                    middle += 1
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = middle, end, count
            stack[depth + 1, 0], stack[depth + 1, 1], stack[depth + 1, 2] = first, middle, -1
            depth += 2
        count += 1
    return count
# fmt: on


@serial
def evaluate_tree(nodes: Floats, features: Floats, out: Floats) -> None:
    """Put the value for each row of `features`, (n, d), in `out`, (n,).

    The `nodes` may come from a file, so a split that points outside them counts as a leaf.
    """
    for i in range(len(features)):
        k = 0
        while 0 <= nodes[k, 0] < features.shape[1] and k + 1 < nodes[k, 2] < len(nodes):
            k = k + 1 if features[i, int(nodes[k, 0])] <= nodes[k, 1] else int(nodes[k, 2])
        out[i] = nodes[k, 1]
