"""How a large array is cut into blocks that overlap, and how their fills are joined."""

import functools
import math
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from .._types import Floats, Shape

# A fit learns only from its own block, so small chunks are joined until it has this many cells.
_FEWEST_CELLS, _MOST_CELLS = 2**19, 2**23
# It also needs a few correlation lengths along each axis. One this short may hold unlike channels.
_SHORTEST_SIDE, _WHOLE_AXIS = 32, 256
# A fit needs up to this many bytes per cell, and may use this share of its thread's memory.
_BYTES_PER_CELL, _MEMORY_SHARE = 400, 0.3
# A block overlaps the next by this share of its side, and by at least this many cells.
_OVERLAP, _LEAST_OVERLAP = 1 / 12, 4


class Blocks(NamedTuple):
    """The `sides` of the blocks along each axis, and how far each `reaches` into the next.

    A block's window is the block with that overlap.
    """

    sides: tuple[Shape, ...]
    reaches: Shape

    def window(self, place: Shape) -> tuple[slice, ...]:
        """Return the cells in the window of the block at `place`."""
        return tuple(
            slice(max(sum(sides[:k]) - reach, 0), min(sum(sides[: k + 1]) + reach, sum(sides)))
            for sides, reach, k in zip(self.sides, self.reaches, place, strict=True)
        )

    def windows(self, array: Any) -> Any:
        """Return `array` with a chunk for each window."""
        array = array.rechunk(self.sides)
        # One axis at a time takes far fewer tasks than all at once.
        for axis in np.flatnonzero(self.reaches).tolist():
            array = da.overlap.overlap(
                array, {axis: self.reaches[axis]}, "none", allow_rechunk=False
            )
        return array

    def blended(self, windows: Any) -> Any:
        """Return the array whose windows these are. Where two overlap, one fades into the other."""
        for axis in np.flatnonzero(self.reaches).tolist():
            reach, chunks = self.reaches[axis], list(windows.chunks)
            wider = da.overlap.overlap(windows, {axis: 2 * reach}, "none", allow_rechunk=False)
            chunks[axis] = self.sides[axis]
            fade = functools.partial(_faded, axis, reach, len(chunks[axis]))
            windows = wider.map_blocks(fade, chunks=tuple(chunks), meta=np.empty(0, windows.dtype))
        return windows


def _faded(axis: int, reach: int, count: int, wide: Floats, block_id: Shape = ()) -> Floats:
    """Return a block, from its window between the margins of its neighbours' windows."""
    before, after = block_id[axis] > 0, block_id[axis] < count - 1
    wide = np.moveaxis(wide, axis, -1)
    block = wide[..., 3 * reach * before : wide.shape[-1] - 3 * reach * after].copy("K")
    neighbour_weights = np.cos(np.pi / 4 * (1 + (np.arange(reach) + 0.5) / reach)) ** 2
    for step in [1] * before + [-1] * after:
        border, margin = block[..., ::step][..., :reach], wide[..., ::step][..., reach : 2 * reach]
        border += neighbour_weights * (margin - border)
    return np.moveaxis(block, -1, axis)


def _reach(side: int, size: int) -> int:
    return min(max(round(side * _OVERLAP), _LEAST_OVERLAP), side // 4) if side < size else 0


def _cut(side: int, size: int) -> Shape:
    """Cut an axis at the multiples of `side`, but leave no short piece at its end."""
    count, rest = divmod(size, side)
    if 0 < rest < side / 2:
        return (side,) * (count - 1) + ((side + rest + 1) // 2, (side + rest) // 2)
    return (side,) * count + (rest,) * (rest > 0)


def plan(shape: Shape, chunk: Shape, memory: float) -> Blocks:
    """Return blocks like `chunk`, as far as they suit a fill that has `memory` bytes."""
    sides = [
        size if size <= _WHOLE_AXIS else min(side * -(-_SHORTEST_SIDE // side), size)
        for side, size in zip(chunk, shape, strict=True)
    ]
    while math.prod(sides) < min(_FEWEST_CELLS, math.prod(shape)):
        axis = min((k for k, size in enumerate(shape) if sides[k] < size), key=sides.__getitem__)
        sides[axis] = min(2 * sides[axis], shape[axis])
    most = 2 * max(math.prod(chunk), _FEWEST_CELLS)
    most = int(min(most, _MOST_CELLS, _MEMORY_SHARE * memory / _BYTES_PER_CELL))
    while max(sides) > 1 and most < math.prod(
        side + _reach(side, size) * (1 + (2 * side < size))
        for side, size in zip(sides, shape, strict=True)
    ):
        longest = int(np.argmax(sides))
        sides[longest] = (sides[longest] + 1) // 2
    return Blocks(tuple(map(_cut, sides, shape)), tuple(map(_reach, sides, shape)))
