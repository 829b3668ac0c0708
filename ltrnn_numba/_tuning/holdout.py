"""Choose entries to hold out, in the pattern of the gaps.

Scattered cells say little about a missing block or fibre. So entries leave in tiles whose sides
are the lengths of the gaps.
"""

import math

import numpy as np

from .._types import Ints
from .._core.entries import Entries
from .neighbours import Neighbours

FEWEST_ENTRIES = 30
_FEWEST_TILES = 20


def held_out_count(count: int) -> int:
    """Return how many of `count` entries to hold out: a tenth, and less once that is plenty."""
    return min(count // 10, max(20_000, min(count // 25, 100_000)))


def gap_lengths(entries: Entries, neighbours: Neighbours) -> list[int]:
    """Estimate how far a gap runs along each axis: 1 if cells are missing independently."""
    observed = len(entries) / math.prod(entries.shape)
    lengths = []
    for axis, size in enumerate(entries.shape):
        origins, _, looked = neighbours.pairs(axis, 1)
        ends = looked - len(origins)
        # Chance alone would end this many runs of observed cells.
        by_chance = looked * (1 - observed)
        length = by_chance / max(ends, 0.5) if ends < by_chance - 3 * math.sqrt(by_chance) else 1
        lengths.append(size if length > max(size / 4, 1.5) else round(length))
    return lengths


def choose_held_out(entries: Entries, tile: list[int], rng: np.random.Generator) -> Ints:
    """Return the sorted positions of the entries to hold out; none if there are too few."""
    count, wanted = len(entries), held_out_count(len(entries))
    if count < FEWEST_ENTRIES:
        return np.empty(0, np.int64)
    tile = list(tile)
    while max(tile) > 1:
        grid = tuple(-(-size // side) for size, side in zip(entries.shape, tile, strict=True))
        tiles = np.ravel_multi_index(tuple((entries.idx // tile).T), grid)
        _, tiles, sizes = np.unique(tiles, return_inverse=True, return_counts=True)
        # Entries in one tile err alike, so more of them are needed.
        wanted = min(count // 10, 4 * held_out_count(count))
        if len(sizes) * wanted >= _FEWEST_TILES * count:
            order = rng.permutation(len(sizes))
            chosen = np.zeros(len(sizes), bool)
            chosen[order[: np.searchsorted(np.cumsum(sizes[order]), wanted) + 1]] = True
            return np.flatnonzero(chosen[tiles])
        longest = int(np.argmax(tile))
        tile[longest] = (tile[longest] + 1) // 2
    return np.sort(rng.choice(count, wanted, replace=False))
