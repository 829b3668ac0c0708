"""Hold out entries of a list in tiles, whose sides are the lengths of its gaps.

The error on scattered cells would say little about that in a missing block or fibre.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._base.cells import ranks
from .._ring.entries import Entries, EntryCounts
from .._types import Floats, Ints, Shape
from .fibres import gap_shares, has_fibres
from .neighbours import Neighbours

# With fewer entries, none is held out.
_FEWEST_ENTRIES = 30
# One entry in this many is held out, until there are enough to tell errors 1% apart.
_ONE_IN, _ENOUGH = 10, 20_000
# A large fit holds out more: one entry in this many, up to this many.
_ONE_IN_LARGE, _MOST = 25, 100_000
# Errors within a tile are correlated, so up to this many times more entries are held out.
_MOST_DESIGN_EFFECT = 3
# Tiles shrink until this many are held out.
_FEWEST_TILES = 20
# A fibre is held out whole if at least this many can be.
_FEWEST_FIBRES = 2
# The sampling weight of a fibre with no empty one near it. One among empty fibres has 1.
_FAR_FROM_GAPS = 0.02
# Runs must be longer than by chance by this many standard errors.
_STANDARD_ERRORS = 3
# A gap that runs over this share of an axis is taken for a whole fibre.
_FIBRE = 0.25


class HoldOut(NamedTuple):
    """The sorted positions of the held-out `entries`, and the pattern that they imitate.

    `tile` has the gaps' length along each axis, and `fibres` their share in empty fibres along it.
    """

    entries: Ints
    tile: list[int]
    neighbours: Neighbours
    fibres: Floats

    def gaps(self, entries: Entries) -> Ints:
        """Return the tile number of each held-out entry among `entries`."""
        return tile_numbers(entries.idx[self.entries], self.tile)

    def redrawn(self, entries: Entries, rng: np.random.Generator) -> "HoldOut":
        """Draw other entries: whole fibres for the gaps' share in those, and tiles for the rest."""
        wanted, axis = held_out_count(len(entries), self.tile), int(self.fibres.argmax())
        in_fibres = round(wanted * self.fibres[axis]) * (self.tile[axis] < entries.shape[axis])
        held = choose_held_out(entries, self.tile, wanted - in_fibres, rng)
        if in_fibres:
            fibre = [entries.shape[k] if k == axis else x for k, x in enumerate(self.tile)]
            held = np.union1d(held, choose_held_out(entries, fibre, in_fibres, rng))
        return self._replace(entries=held)


def hold_out(entries: Entries, rng: np.random.Generator) -> HoldOut:
    """Choose which of `entries` to hold out."""
    neighbours = Neighbours(entries, rng)
    tile, fibres = gap_lengths(entries, neighbours), gap_shares(entries, neighbours)
    return HoldOut(np.empty(0, np.int64), tile, neighbours, fibres).redrawn(entries, rng)


def tile_numbers(idx: Ints, tile: Sequence[int]) -> Ints:
    """Return a number for the tile of each of the cells `idx`, (n, N)."""
    if max(tile) == 1:
        return np.arange(len(idx))
    tiles = idx // tile
    order = np.lexsort(tiles.T[::-1])
    numbers = np.zeros(len(idx), np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(tiles[order], axis=0).any(axis=1))
    return numbers


def held_out_count(count: int, tile: list[int]) -> int:
    """Return how many of `count` entries to hold out: a tenth, or fewer if those suffice."""
    enough = max(_ENOUGH, min(count // _ONE_IN_LARGE, _MOST)) * min(
        math.prod(tile), _MOST_DESIGN_EFFECT
    )
    return min(count // _ONE_IN, enough) if count >= _FEWEST_ENTRIES else 0


def gap_lengths(entries: Entries, neighbours: Neighbours) -> list[int]:
    """Estimate how far a gap runs along each axis: 1 if cells are missing independently."""
    return lengths_from(entries, run_ends(len(entries.shape), neighbours))


def run_ends(order: int, neighbours: Neighbours) -> Ints:
    """Return per axis how many sampled entries have a gap next to them, and out of how many."""
    pairs = (neighbours.pairs(axis, 1) for axis in range(order))
    return np.array([[looked - len(origins), looked] for origins, _, looked in pairs])


def lengths_from(entries: EntryCounts, sampled: Ints) -> list[int]:
    """Return `gap_lengths`, given the `run_ends` that were `sampled`."""
    observed = len(entries) / math.prod(entries.shape)
    lengths = []
    for size, (ends, looked) in zip(entries.shape, sampled.tolist(), strict=True):
        # Chance alone would end this many runs of observed cells.
        by_chance = looked * (1 - observed)
        longer = ends < by_chance - _STANDARD_ERRORS * math.sqrt(by_chance)
        length = by_chance / max(ends, 0.5) if longer else 1
        lengths.append(size if length > max(_FIBRE * size, 1.5) else round(length))
    return lengths


def choose_held_out(
    entries: Entries, tile: list[int], wanted: int, rng: np.random.Generator
) -> Ints:
    """Return the sorted positions of about `wanted` entries that make up whole tiles."""
    numbers = functools.lru_cache(1)(functools.partial(tile_ranks, entries))
    fitting = fitting_tile(tile, entries, wanted, lambda sides: int(numbers(sides).max()) + 1)
    if max(fitting) == 1:
        return np.sort(rng.choice(len(entries), wanted, replace=False))
    sizes = np.bincount(tiles := numbers(fitting))
    order, chosen = rng.permutation(len(sizes)), np.zeros(len(sizes), bool)
    if _whole_axes(fitting, entries.shape):
        # Empty fibres often lie together, where the values are unlike those elsewhere.
        chances = np.bincount(tiles, _emptiness_around(entries, fitting)) / sizes
        order = np.argsort(rng.exponential(size=len(sizes)) / chances)
    chosen[order[: np.searchsorted(np.cumsum(sizes[order]), wanted) + 1]] = True
    return np.flatnonzero(chosen[tiles])


def _whole_axes(tile: Sequence[int], shape: Shape) -> list[int]:
    """Return the axes along which `tile` spans whole fibres."""
    return [k for k, side in enumerate(tile) if 1 < side == shape[k] and has_fibres(shape)]


def _emptiness_around(entries: Entries, tile: Shape) -> Floats:
    """Return the share of gaps in a tile twice as large around each entry, less its median."""
    sides = np.minimum(np.multiply(tile, 2), entries.shape)
    numbers = tile_ranks(entries, tuple(sides.tolist()))
    cells = np.minimum(sides, entries.shape - entries.idx // sides * sides).prod(
        axis=1, dtype=float
    )
    empty = 1 - np.bincount(numbers)[numbers] / cells
    return np.maximum(empty - np.median(empty), _FAR_FROM_GAPS)


def tile_ranks(entries: Entries, tile: Shape) -> Ints:
    """Return the place of each entry's tile among the tiles that hold an entry."""
    grid = tuple(-(-size // side) for size, side in zip(entries.shape, tile, strict=True))
    along = (along // side for along, side in zip(entries.idx.T, tile, strict=True))
    return ranks(np.ravel_multi_index(tuple(along), grid), math.prod(grid))[1]


def fitting_tile(
    tile: list[int], entries: EntryCounts, wanted: int, tiles: Callable[[Shape], int]
) -> Shape:
    """Shrink `tile` until the `wanted` number of `entries` spans enough tiles.

    `tiles` counts the non-empty tiles of a shape. A side that spans a whole fibre shrinks last,
    since the rest of a fibre would make its held-out cells too easy to predict.
    """
    tile, shape = list(tile) if wanted else [1] * len(tile), entries.shape
    kept = min(_whole_axes(tile, shape), key=shape.__getitem__, default=None)
    while max(tile) > 1:
        others = [k for k, side in enumerate(tile) if side > 1 and k != kept]
        enough = _FEWEST_TILES if others else _FEWEST_FIBRES
        if tiles(tuple(tile)) * wanted >= enough * len(entries):
            break
        longest = max(others, key=tile.__getitem__, default=int(np.argmax(tile)))
        tile[longest] = (tile[longest] + 1) // 2
    return tuple(tile)
