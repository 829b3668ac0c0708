"""Passes along one axis of a block, at a cost linear in its length."""

import numpy as np

from .._types import Floats
from .jit import kernel, prange
from .lanes import fma, line, load, store

_PANEL = 64


@kernel
def sweep(x: Floats, width: int, gain: Floats, carry: Floats, backward: bool) -> None:
    """Run ``x[i] = gain[i] * x[i] + carry[i] * x[i - 1]`` in place; `backward` reads i + 1.

    `x` is (batches, len(gain), width), flattened. The first `carry` to be used must be 0.
    """
    length, panels = gain.size, -(-width // _PANEL)
    for task in prange(x.size // (length * width) * panels):
        first = np.int64(task) % panels * _PANEL
        base = np.int64(task) // panels * length * width + first
        lanes = min(_PANEL, int(width - first))
        before = base + (length - 1) * width if backward else base
        zero = line(x)
        for step in range(length):
            i = length - 1 - step if backward else step
            here = base + i * width
            for lane in range(0, lanes, 8):
                scaled = fma(gain[i], load(zero, x, here + lane), zero)
                store(x, here + lane, fma(carry[i], load(zero, x, before + lane), scaled))
            before = here


@kernel
def scale_rows(x: Floats, width: int, scale: Floats, out: Floats) -> None:
    """Set `out` to `x`, (batches, len(scale), width) flattened, with each row scaled."""
    for row in prange(x.size // width):
        zero, factor = line(x), scale[np.int64(row) % scale.size]
        for at in range(np.int64(row) * width, (np.int64(row) + 1) * width, 8):
            store(out, at, fma(factor, load(zero, x, at), zero))
