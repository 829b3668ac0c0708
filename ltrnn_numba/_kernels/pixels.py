"""Stencils over the gaps of an image, in single precision.

An image is flat, with four channels for each pixel, and a margin of two pixels all round.
"""

import numpy as np

from .._types import Floats, Ints
from .jit import helper, serial
from .lanes import fma, load, quarter, store, total


@serial
def convolve(x: Floats, taps: Floats, stride: int, out: Floats) -> None:
    """Set ``out[i]`` to the sum of ``taps[k] * x[i + k * stride]``."""
    for start in range(0, out.size, 2048):
        part = out[start : start + 2048]
        for at in range(part.size):
            part[at] = 0.0
        for k in range(taps.size):
            tap, shifted = taps[k], x[start + k * stride :]
            for at in range(part.size):
                part[at] += tap * shifted[at]


# fmt: off
@serial
def add_stencils(
    ys: Ints, xs: Ints, metrics: Floats, derivatives: Floats, numbers: Ints, stencils: Floats,
    weighted: Floats, places: Ints,
) -> None:
    """Add the normal equations of the curvature at the pixels (`ys`, `xs`) to `stencils`, (m, 25).

    Three `derivatives`, (3, 9), are weighed by each pixel's `metrics`, (3, 3, n). `numbers` holds
    the row of each pixel, (height, width), or -1 if it is known. The border repeats outwards.
    `weighted`, (3, 9), and `places`, (2, 9), are workspace.
    """
    height, width = numbers.shape
    for at in range(ys.size):
        for a in range(9):
            places[0, a] = min(max(ys[at] + a // 3 - 1, 0), height - 1)
            places[1, a] = min(max(xs[at] + a % 3 - 1, 0), width - 1)
            for i in range(3):
                weighted[i, a] = (
                    metrics[i, 0, at] * derivatives[0, a]
                    + metrics[i, 1, at] * derivatives[1, a]
                    + metrics[i, 2, at] * derivatives[2, a]
                )
        for a in range(9):
            row = numbers[places[0, a], places[1, a]]
            if row >= 0:
                for b in range(9):
                    tap = 12 + 5 * (places[0, b] - places[0, a]) + places[1, b] - places[1, a]
                    stencils[row, tap] += (
                        weighted[0, a] * weighted[0, b]
                        + weighted[1, a] * weighted[1, b]
                        + weighted[2, a] * weighted[2, b]
                    )
# fmt: on


@helper
def _apply(stencils: Floats, row: int, image: Floats, at: int, stride: int) -> Floats:
    sums = zero = quarter(image)
    for y in range(5):
        row_sum = zero
        for x in range(5):
            pixel = load(zero, image, at + (y - 2) * stride + 4 * (x - 2))
            row_sum = fma(stencils[np.uint64(25 * row + 5 * y + x)], pixel, row_sum)
        sums = fma(1.0, row_sum, sums)
    return sums


# fmt: off
@serial
def relax(
    gaps: Ints, stride: int, stencils: Floats, steps: int, image: Floats, step: Floats,
    residual: Floats, change: Floats,
) -> None:
    """Solve for the pixels of `image` that start at `gaps`, by conjugate gradients.

    Rows lie `stride` apart. `step` is an image of zeros, and `residual` and `change` are workspace
    for the gaps.
    """
    zero, slope, momentum = quarter(image), 0.0, 0.0
    for row in range(gaps.size):
        pixel = fma(-1.0, _apply(stencils, row, image, gaps[row], stride), zero)
        store(residual, 4 * row, pixel)
        slope += total(fma(pixel, pixel, zero)) / stencils[25 * row + 12]
    enough = 1e-12 * slope
    for _ in range(steps):
        curvature = 0.0
        for row in range(gaps.size):
            scaled = fma(1 / stencils[25 * row + 12], load(zero, residual, 4 * row), zero)
            store(step, gaps[row], fma(momentum, load(zero, step, gaps[row]), scaled))
        for row in range(gaps.size):
            pixel = _apply(stencils, row, step, gaps[row], stride)
            store(change, 4 * row, pixel)
            curvature += total(fma(pixel, load(zero, step, gaps[row]), zero))
        if not (curvature > 0 and slope > enough):
            break
        t, before, slope = slope / curvature, slope, 0.0
        for row in range(gaps.size):
            at = gaps[row]
            store(image, at, fma(t, load(zero, step, at), load(zero, image, at)))
            pixel = fma(-t, load(zero, change, 4 * row), load(zero, residual, 4 * row))
            store(residual, 4 * row, pixel)
            slope += total(fma(pixel, pixel, zero)) / stencils[25 * row + 12]
        momentum = slope / before
# fmt: on
