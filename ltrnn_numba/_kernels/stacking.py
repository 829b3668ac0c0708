"""The sums and the small quadratic programmes that give the weights of an ensemble."""

import numpy as np

from .._types import Floats, Ints
from .cholesky import factor, solve
from .jit import serial


@serial
def add_grams(residuals: Floats, bins: Ints, grams: Floats) -> None:
    """Add the outer product of each row of `residuals`, (n, m), to its bin of `grams`."""
    width = np.uint64(residuals.shape[1])
    for cell in range(bins.size):
        row, gram = residuals[cell], grams[bins[cell]]
        for i in range(width):
            for j in range(width):
                gram[i, j] += row[i] * row[j]


@serial
def nonnegative_solutions(
    systems: Floats, targets: Floats, out: Floats, used: Ints, workspace: Floats
) -> None:
    """Minimise ``x @ system @ x / 2 - target @ x`` over x >= 0, for each of the `systems`.

    This is NNLS: pivot the active set until the KKT conditions hold. `out`, (b, m), holds zeros.
    `used` is (m,), and `workspace` (m + 1, m).
    """
    count = targets.shape[1]
    x = workspace[count]
    for b in range(len(systems)):
        system, target, solution, size = systems[b], targets[b], out[b], 0
        for _ in range(4 * count):
            for i in range(size):
                x[i] = target[used[i]]
                for j in range(i + 1):
                    workspace[i, j] = system[used[i], used[j]]
            factor(workspace, size)
            solve(workspace, size, x, 0)
            worst, least = -1, -1e-12
            for k in range(count):
                slack, solution[k] = -target[k], 0.0
                for i in range(size):
                    slack += system[k, used[i]] * x[i]
                for i in range(size):
                    if used[i] == k:
                        slack = solution[k] = x[i]
                if slack < least:
                    worst, least = k, slack
            if worst < 0:
                break
            kept = 0
            for i in range(size):
                used[kept] = used[i]
                kept += used[i] != worst
            if kept == size:
                used[kept], kept = worst, kept + 1
            size = kept
