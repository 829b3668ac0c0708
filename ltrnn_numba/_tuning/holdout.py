"""Choose entries to hold out, in the pattern of the gaps.

Scattered cells say little about a missing block or fibre. So entries leave in tiles whose sides
are the lengths of the gaps.
"""

import math

import numpy as np

from .._core.entries import Entries
from .._types import Ints
from .neighbours import Neighbours

_FEWEST_ENTRIES = 30
_FEWEST_TILES = 20


def held_out_count(count: int, tile: list[int]) -> int:
    """Return how many of `count` entries to hold out: a tenth, and less once that is plenty."""
    plenty = max(20_000, min(count // 25, 100_000))
    # Entries in one tile err alike, so more of them are needed.
    return min(count // 10, plenty * min(math.prod(tile), 3)) if count >= _FEWEST_ENTRIES else 0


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


def choose_held_out(
    entries: Entries, tile: list[int], wanted: int, rng: np.random.Generator
) -> Ints:
    """Return the sorted positions of about `wanted` entries that make up whole tiles."""
    count, tile = len(entries), list(tile)
    while wanted and max(tile) > 1:
        grid = tuple(-(-size // side) for size, side in zip(entries.shape, tile, strict=True))
        tiles = np.ravel_multi_index(tuple((entries.idx // tile).T), grid)
        _, tiles, sizes = np.unique(tiles, return_inverse=True, return_counts=True)
        if len(sizes) * wanted >= _FEWEST_TILES * count:
            order = rng.permutation(len(sizes))
            chosen = np.zeros(len(sizes), bool)
            chosen[order[: np.searchsorted(np.cumsum(sizes[order]), wanted) + 1]] = True
            return np.flatnonzero(chosen[tiles])
        longest = int(np.argmax(tile))
        tile[longest] = (tile[longest] + 1) // 2
    return np.sort(rng.choice(count, wanted, replace=False))
