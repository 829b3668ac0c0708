"""Draw the rows of one axis from their Gaussian conditionals. The table is that of `cores`.

A row is solved for as a step from its current value, so single precision limits only that step.
Eight rows are factorised at once, one in each SIMD lane.
"""

import math
from typing import Any

import numpy as np

from .._types import Floats
from .cores import BATCH, BINARY, REAL, build_design, design_workspace
from .jit import helper
from .lanes import fma, half, load, store, total
from .streams import log_rate, mixed, normal, normal_above

DAMPING = 1e-5
"""This share is added to a diagonal, which keeps it positive in single precision."""


def draw_workspace(width: int) -> int:
    """Return the size of the workspace that a thread of `draw_rows` needs."""
    return design_workspace(width) + width * width + 8 * (width + 4) * width


@helper
def _add_squares(design: Floats, count: int, width: int, gram: Floats) -> None:
    """Add the products of the design's columns to the lower triangle of `gram`, 8 by 8."""
    zero, one = half(design), np.float32(1)
    for top in range(0, width, 8):
        for left in range(0, top + 8, 8):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero
            for k in range(count):
                row, at = load(zero, design, k * width + left), np.uint64(k * width + top)
                s0 = fma(design[at], row, s0)
                s1 = fma(design[at + np.uint64(1)], row, s1)
                s2 = fma(design[at + np.uint64(2)], row, s2)
                s3 = fma(design[at + np.uint64(3)], row, s3)
                s4 = fma(design[at + np.uint64(4)], row, s4)
                s5 = fma(design[at + np.uint64(5)], row, s5)
                s6 = fma(design[at + np.uint64(6)], row, s6)
                s7 = fma(design[at + np.uint64(7)], row, s7)
            to = top * width + left
            for sums in (s0, s1, s2, s3, s4, s5, s6, s7):
                store(gram, to, fma(one, sums, load(zero, gram, to)))
                to += width


@helper
def _start_from_prior(table: Floats, start: int, prior: Floats, size: int, gram: Floats) -> None:
    """Set `gram` to the prior precision of the row at `start`, with the gradient in row `size`."""
    width, zero = int(math.sqrt(gram.size)), half(table)
    block = width * width
    for at in range(0, block, 8):
        store(gram, at, load(zero, prior, at))
    for at in range(0, width, 8):
        before, here, after = load(zero, prior, 3 * block + at), zero, zero
        for j in range(size):
            place = j * width + at
            here = fma(table[np.uint64(start + j)], load(zero, prior, place), here)
            before = fma(
                table[np.uint64(start - width + j)], load(zero, prior, block + place), before
            )
            after = fma(
                table[np.uint64(start + width + j)], load(zero, prior, 2 * block + place), after
            )
        store(gram, size * width + at, fma(np.float32(-1), here, fma(np.float32(1), before, after)))


@helper
def _factorise(lower: Floats, size: int, width: int) -> None:
    """Replace each lane by its Cholesky factor, with the diagonal inverted.

    Row `size` is the right-hand side, whose forward substitution is done at the same time.
    """
    zero, minus, step = half(lower), np.float32(-1), 8 * width
    for j in range(size):
        pivot, sums = j * step + 8 * j, zero
        for at in range(j * step, pivot, 8):
            sums = fma(load(zero, lower, at), load(zero, lower, at), sums)
        store(lower, pivot + 8, sums)
        for at in range(np.uint64(pivot), np.uint64(pivot + 8)):
            least = np.float32(DAMPING) * lower[at]
            left = max(lower[at] - lower[at + np.uint64(8)], np.float32(0))
            lower[at] = np.float32(1) / np.sqrt(left + least)
        inverse = load(zero, lower, pivot)
        for top in range((j + 1) * step, (size + 1) * step, 4 * step):  # Spare rows lie below.
            s0 = s1 = s2 = s3 = zero
            for at in range(0, 8 * j, 8):
                above = load(zero, lower, j * step + at)
                s0 = fma(above, load(zero, lower, top + at), s0)
                s1 = fma(above, load(zero, lower, top + step + at), s1)
                s2 = fma(above, load(zero, lower, top + 2 * step + at), s2)
                s3 = fma(above, load(zero, lower, top + 3 * step + at), s3)
            to = top + 8 * j
            for sums in (s0, s1, s2, s3):
                store(lower, to, fma(inverse, fma(minus, sums, load(zero, lower, to)), zero))
                to += step


@helper
def _solve_backward(lower: Floats, size: int, width: int) -> None:
    zero, minus, step = half(lower), np.float32(-1), 8 * width
    for i in range(size - 1, -1, -1):
        to = size * step + 8 * i
        solved = fma(load(zero, lower, to), load(zero, lower, i * step + 8 * i), zero)
        store(lower, to, solved)
        solved = fma(minus, solved, zero)
        for at in range(0, 8 * i, 8):
            to = size * step + at
            store(lower, to, fma(solved, load(zero, lower, i * step + at), load(zero, lower, to)))


@helper
def _add_residuals(
    table: Floats,
    start: int,
    values: Floats,
    batch: tuple[int, ...],
    form: tuple[int, ...],
    noise: float,
    design: Floats,
) -> None:
    """Put each entry's residual in its row of `design`. A latent value is drawn afresh."""
    (first, count, link, stream), (_, size, width), zero = batch, form, half(table)
    for k in range(count):
        sums = zero
        for at in range(0, width, 8):
            sums = fma(load(zero, table, start + at), load(zero, design, k * width + at), sums)
        fitted, value = np.float64(total(sums)), values[np.uint64(first + k)]
        if link == REAL:
            residual = value - fitted
        elif link == BINARY:
            sign = 2 * value - 1
            residual = sign * normal_above(-sign * fitted, stream + k)
        else:
            residual = log_rate(value, fitted, noise * noise, stream + k) - fitted
        design[np.uint64(k * width + size + 1)] = residual


@helper
def _scale_rows(design: Floats, factors: Floats, width: int) -> None:
    zero = half(design)
    for k in range(factors.size):
        for at in range(k * width, (k + 1) * width, 8):
            store(design, at, fma(factors[k], load(zero, design, at), zero))


@helper
def draw_rows(
    span: tuple[int, int], entries: Any, table: Floats, axis: tuple[int, ...],
    model: Any, key: int, squares: Floats, workspace: Floats,
) -> None:  # fmt: skip
    """Draw the rows ``picked[span[0] : span[1]]`` of `table`, which are independent of each other.

    `entries` is as in `sweeps`. The squared residuals of the k-th row before the draw go to
    ``squares[k]``. `axis` has its first and last row and the number of other axes. `model` has the
    form, the link, the deviation of the noise, and the blocks of the prior. Those are, for a first,
    an inner and a last row, times the variance of the noise: its precision, the matrices that
    couple it to the rows before and after, and a constant linear term. `workspace` starts as zeros.
    """
    (picked, starts, rows, values, roots), (form, link, noise, blocks) = entries, model
    width, size, others = form[2], form[1] + 1, axis[2]
    design, ends = workspace, 2 * (BATCH + 1) * width
    gram, lower = design[ends : ends + width * width], design[ends + width * width :]
    for group in range(span[0], span[1], 8):
        lanes = min(8, span[1] - group)
        for lane in range(8):
            if lane < lanes:  # The others repeat the last.
                row, start = picked[group + lane], starts[group + lane]
                prior = blocks[0 if row == axis[0] else 2 if row == axis[1] else 1]
                _start_from_prior(table, row * width, prior, size, gram)
                stream = mixed(key + row) + width - start
                for first in range(start, starts[group + lane + 1], BATCH):
                    count = min(BATCH, starts[group + lane + 1] - first)
                    listed = (first * others, others, others, count, np.int64(0))
                    build_design(table, rows, listed, form, design)
                    batch = (first, count, link, stream + first)
                    _add_residuals(table, row * width, values, batch, form, noise, design)
                    _scale_rows(design, roots[first : first + count], width)
                    _add_squares(design, count, width, gram)
                squares[group + lane] = gram[size * width + size]
            for i in range(size + 1):
                for at in range(np.uint64(i * width), np.uint64(i * width + i + 1)):
                    lower[np.uint64(8) * at + np.uint64(lane)] = gram[at]
        _factorise(lower, size, width)
        steps = 8 * size * width
        for lane in range(lanes):
            stream = mixed(key + picked[group + lane])
            for j in range(size):
                lower[np.uint64(steps + 8 * j + lane)] += noise * normal(stream + j)
        _solve_backward(lower, size, width)
        for lane in range(lanes):
            offset = picked[group + lane] * width
            for j in range(size):
                table[np.uint64(offset + j)] += lower[np.uint64(steps + 8 * j + lane)]


@helper
def sum_innovations(
    rows: Floats, prior: Floats, span: tuple[int, int], out: Floats, workspace: Floats
) -> None:
    """Set `out` to the lower triangle of the Gram matrix of ``(x[i], x[i + 1] - a x[i])``.

    x is the `rows` less the `prior`'s mean, a is its autocorrelation, and i runs over `span`.
    """
    size, width, zero, minus = len(prior) - 3, prior.shape[1], half(rows), np.float32(-1)
    both, design = 2 * width, workspace[2 * width :]
    for j in range(width):
        workspace[j], workspace[width + j] = prior[size, j], prior[size + 1, j]
    for at in range(0, out.size, 8):
        store(out, at, zero)
    for first in range(span[0], span[1], BATCH):
        count = min(BATCH, span[1] - first)
        for k in range(count):
            for at in range(0, width, 8):
                centre, start = load(zero, workspace, at), (first + k) * width + at
                last = fma(minus, centre, load(zero, rows, start))
                here = fma(minus, centre, load(zero, rows, start + width))
                kept = fma(load(zero, workspace, width + at), last, zero)
                store(design, k * both + at, last)
                store(design, k * both + width + at, fma(minus, kept, here))
        _add_squares(design, count, both, out)
