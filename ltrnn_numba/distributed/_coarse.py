"""A downsampled copy of the whole array, whose fill covers gaps that are wider than a window."""

import itertools
import math
from typing import Any, NamedTuple

import dask
import numpy as np

from .._task.survey import ordered_axes
from .._task.units import mixed_axis
from .._types import Floats, Ints, Shape
from ._blocks import Blocks
from ._cluster import gather, returning_errors

_MOST_CELLS = 250_000


class CoarseGrid(NamedTuple):
    """The mean of each coarse cell, NaN if it has no observation, and its gaps to fill.

    `edges` has, for each axis, the index at which each coarse slice starts, and the axis's length.
    """

    means: Floats
    gaps: Floats
    edges: list[Ints]

    def ordered(self) -> Shape:
        """Return the axes along which near cells are more similar than far ones."""
        means, known = self.means.real, ~np.isnan(self.means)
        mixed = mixed_axis(np.argwhere(known), means[known], means.shape)
        ordered_axes_found = {*ordered_axes(means / (np.nanmax(np.abs(means)) or 1.0))} - {mixed}
        return tuple(
            k
            for k, edges in enumerate(self.edges)
            if k in ordered_axes_found or len(edges) <= edges[-1]
        )

    def at(self, window: tuple[slice, ...]) -> Floats:
        """Return `means`, which must have no NaN, interpolated at the cells of `window`."""
        places = [
            np.interp(np.arange(span.start, span.stop), (x[:-1] + x[1:] - 1) / 2, range(len(x) - 1))
            for span, x in zip(window, self.edges, strict=True)
        ]
        values = self.means[tuple(slice(int(x[0]), math.ceil(x[-1]) + 1) for x in places)]
        for axis, along in enumerate(places):
            along -= int(along[0])
            low, high = (values.take(side(along).astype(int), axis) for side in (np.floor, np.ceil))
            values = low + (along % 1).reshape(-1, *[1] * (values.ndim - axis - 1)) * (high - low)
        return values


def _starts(blocks: Blocks) -> list[list[Ints]]:
    """Return where the coarse slices start in each block. The longest axis is pooled most."""
    parts, counts = [*map(max, blocks.sides)], [*map(len, blocks.sides)]
    while max(parts) > 1 and math.prod(parts) * math.prod(counts) > _MOST_CELLS:
        longest = max(range(len(parts)), key=lambda k: (parts[k] > 1) * parts[k] * counts[k])
        parts[longest] = parts[longest] * 4 // 5
    return [
        [np.unique(np.arange(count) * side // count) for side in sides]
        for count, sides in zip(parts, blocks.sides, strict=True)
    ]


def _pooled(values: Floats, where: Any, starts: list[Ints], corner: list[int]) -> Floats:
    """Return the means of a block's coarse cells and their gaps, along one more axis."""
    if (infinite := np.isinf(values)).any():
        cell = (np.argwhere(infinite)[0] + corner).tolist()
        raise ValueError(f"array is infinite at {cell}; set it to NaN to have it filled")
    gaps = np.isnan(values)
    # Dividing first keeps the sum of the largest values finite.
    sums = [np.where(gaps, 0, values / np.float64(values.size)), ~gaps, gaps & where]
    for axis, axis_starts in enumerate(starts):
        sums = [np.add.reduceat(x, axis_starts, axis, np.result_type(x, float)) for x in sums]
    with np.errstate(invalid="ignore"):
        return np.stack([sums[0] / sums[1] * values.size, sums[2]])


def survey(client: Any, holed: Any, where: Any, blocks: Blocks, progress: str | None) -> CoarseGrid:
    """Read `holed`, which has NaN at its gaps, and the mask `where` or None, once."""
    starts, corners = _starts(blocks), [np.cumsum([0, *sides]) for sides in blocks.sides]
    chunks = holed.rechunk(blocks.sides).to_delayed()
    masks = (
        np.full(chunks.shape, True) if where is None else where.rechunk(blocks.sides).to_delayed()
    )
    task = dask.delayed(returning_errors(_pooled), name="survey")
    tasks = [
        task(
            chunks[place],
            masks[place],
            [axis_starts[k] for axis_starts, k in zip(starts, place, strict=True)],
            [int(axis_corners[k]) for axis_corners, k in zip(corners, place, strict=True)],
        )
        for place in np.ndindex(chunks.shape)
    ]
    edges = [
        np.concatenate([*map(np.add, axis_starts, firsts), firsts[-1:]])
        for axis_starts, firsts in zip(starts, corners, strict=True)
    ]
    spans = [
        [*itertools.pairwise(np.cumsum([0, *map(len, axis_starts)]))] for axis_starts in starts
    ]
    both = np.empty(
        (2, *(len(axis_edges) - 1 for axis_edges in edges)), np.result_type(holed.dtype, float)
    )
    pooled = gather(client, client.compute(tasks), progress)
    for span, block in zip(itertools.product(*spans), pooled, strict=True):
        both[(slice(None), *itertools.starmap(slice, span))] = block
    return CoarseGrid(both[0], both[1].real, edges)
