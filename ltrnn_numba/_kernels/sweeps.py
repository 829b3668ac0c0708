"""The Gibbs sampler's kernels: whole sweeps, and their steps for a cluster.

`entries` has five arrays. The first lists the rows of the table in the order in which they are
drawn, and the k-th of those has the entries from ``starts[k]`` to ``starts[k + 1]``. For each entry
in turn come where its other slices start in the table, in the order of the ring; its value; and the
root of its weight, unless that array is empty. `offsets` has each axis's first row.
"""

import math
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .cores import BATCH, BINARY
from .gibbs import draw_rows, sum_innovations
from .jit import helper, kernel, prange, serial
from .row_prior import draw_prior, prior_blocks
from .streams import chi_square, mixed

WARM_UP = 12
"""For this many sweeps the noise stays at the first sweep's estimate, so that the cores cannot fit
chance patterns; and the priors stay wide, so that weak components do not shrink away."""
# Single precision resolves no less.
_LEAST_NOISE = 1e-4
# Sums over rows are split by their count alone, so that the threads change no bit.
_ROWS_PER_PART, _MOST_PARTS = 512, 64


def prior_workspace(width: int, most_rows: int) -> tuple[Floats, ...]:
    """Return the workspace for the priors: their blocks, and four arrays for sums over rows."""
    parts, both = min(most_rows // _ROWS_PER_PART + 1, _MOST_PARTS), 2 * width
    return (
        np.zeros((3, (3 * width + 1) * width), np.float32),
        np.empty((parts, (BATCH + 1) * both), np.float32),
        np.empty((parts, both * both), np.float32),
        np.empty((both, both)),
        np.empty((2, width, width)),
    )


@helper
def _key(seed: int, sweep: int, axis: int) -> int:
    return mixed(mixed(seed + sweep) + axis)


@helper
def _parts(rows: Floats, width: int) -> int:
    return min(rows.size // width // _ROWS_PER_PART + 1, _MOST_PARTS)


@helper
def _sum_part(rows: Floats, prior: Floats, part: int, workspace: Any) -> None:
    pairs, parts = rows.size // prior.shape[1] - 1, _parts(rows, prior.shape[1])
    span = pairs * part // parts, pairs * (part + 1) // parts
    sum_innovations(rows, prior, span, workspace[2][part], workspace[1][part])


@helper
def _draw_prior(
    table: Floats, span: tuple[int, int], prior: Floats, sweep: int, key: int, workspace: Any
) -> None:
    """Draw the `prior` of the rows in `span`, from the parts' sums. The row before has its mean."""
    size, width = len(prior) - 3, prior.shape[1]
    rows, partial, sums = table[span[0] * width : span[1] * width], workspace[2], workspace[3]
    for part in range(_parts(rows, width)):
        for i in range(2 * width):
            at = np.uint64(2 * i * width)
            for j in range(np.uint64(i + 1)):
                sums[i, j] = partial[part, at + j] + (sums[i, j] if part else 0.0)
    draw_prior(prior, rows, sums, sweep < WARM_UP, mixed(key - 1), workspace[4])
    for j in range(size):
        table[(span[0] - 1) * width + j] = prior[size, j]


@helper
def _next_noise(
    noise: float, squares: Floats, count: int, link: int, sweep: int, key: int
) -> float:
    if link == BINARY or 0 < sweep < WARM_UP - 1:
        return noise
    total = 0.0
    for of_row in squares:
        total += of_row
    return max(math.sqrt(total / chi_square(max(count, 2), key - 2)), _LEAST_NOISE)


# fmt: off
@kernel
def run_sweeps(
    first: int, last: int, seed: int, noise: float, table: Floats, priors: Floats, total: Floats,
    offsets: Ints, form: tuple[int, ...], link: int, cuts: Ints, picked: Ints, starts: Ints,
    rows: Ints, values: Floats, roots: Floats, squares: Floats, workspace: Floats, blocks: Floats,
    pairs: Floats, partial: Floats, sums: Floats, matrices: Floats,
) -> float:
    """Run the sweeps from `first` to `last`, add each `table` to `total`, and return the `noise`.

    Axis k has the halves 2 k and 2 k + 1. A thread draws the rows between two of a half's `cuts`,
    and has a row of `workspace`. The last five arrays are the `prior_workspace`.
    """
    order, width = len(priors), form[2]
    for sweep in range(first, last):
        for axis in range(order):
            key, prior = _key(seed, sweep, axis), priors[axis]
            top, end = offsets[axis], offsets[axis + 1] - 1
            prior_blocks(prior, noise * noise, blocks, sums[0])
            for half in range(2 * axis, 2 * axis + 2):
                for thread in prange(len(workspace)):
                    draw_rows(
                        (cuts[half, thread], cuts[half, thread + 1]),
                        (picked, starts, rows, values, roots), table, (top, end - 1, order - 1),
                        (form, link, noise, blocks), key, squares, workspace[thread],
                    )
            drawn = table[top * width : end * width]
            for part in prange(_parts(drawn, width)):
                _sum_part(drawn, prior, np.int64(part), (blocks, pairs, partial, sums, matrices))
            _draw_prior(
                table, (top, end), prior, sweep, key, (blocks, pairs, partial, sums, matrices)
            )
        of_last_axis, key = squares[cuts[2 * order - 2, 0] :], _key(seed, sweep, order)
        noise = _next_noise(noise, of_last_axis, values.size // order, link, sweep, key)
        for at in range(table.size):
            total[at] += table[at]
    return noise


@kernel
def draw_half(
    turn: tuple[int, ...], noise: float, table: Floats, prior: Floats, offsets: Ints,
    form: tuple[int, ...], link: int, cuts: Ints, picked: Ints, starts: Ints, rows: Ints,
    values: Floats, roots: Floats, squares: Floats, workspace: Floats, blocks: Floats,
    spare: Floats,
) -> None:
    """Draw one half as `run_sweeps` does. `turn` has the seed, the sweep and the axis."""
    (seed, sweep, axis), others = turn, len(offsets) - 2
    key, top, end = _key(seed, sweep, axis), offsets[axis], offsets[axis + 1] - 1
    prior_blocks(prior, noise * noise, blocks, spare)
    for thread in prange(len(workspace)):
        draw_rows(
            (cuts[thread], cuts[thread + 1]), (picked, starts, rows, values, roots), table,
            (top, end - 1, others), (form, link, noise, blocks), key, squares, workspace[thread],
        )
# fmt: on


@serial
def draw_axis_prior(
    turn: tuple[int, ...], table: Floats, prior: Floats, offsets: Ints, workspace: Any
) -> None:
    """Draw the `prior` of one axis as `run_sweeps` does. `turn` is as in `draw_half`."""
    (seed, sweep, axis), width = turn, prior.shape[1]
    top, end = offsets[axis], offsets[axis + 1] - 1
    for part in range(_parts(table[top * width : end * width], width)):
        _sum_part(table[top * width : end * width], prior, part, workspace)
    _draw_prior(table, (top, end), prior, sweep, _key(seed, sweep, axis), workspace)


@serial
def draw_noise(
    turn: tuple[int, ...], noise: float, squares: Floats, count: int, link: int
) -> float:
    """Return the next `noise` as `run_sweeps` does. The axis in `turn` is one past the last."""
    return _next_noise(noise, squares, count, link, turn[1], _key(turn[0], turn[1], turn[2]))
