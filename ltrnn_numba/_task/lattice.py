"""Arrange the caller's slices by their coordinates, with one axis for each level of an index."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.roughness import roughness
from .._ring.entries import Entries
from .._types import Floats, Ints, Keys, Shape

# Steps that differ by less than this share of the usual one, as months do, count as even.
_EVEN = 0.25
# Coordinates may be mere names, so they reorder an axis only if that shrinks the differences
# between neighbours by this factor.
_SMOOTHER = 0.9
# Smoothing by index is misleading along an axis that has a step of this many median steps.
_JUMP = 8


class Lattice:
    """The array whose axes are the levels of the caller's axes, each in rising order.

    Attributes
    ----------
    shape : tuple of int
    coordinates : tuple of ndarray
        Where the slices of each of its axes lie.
    owners : list of int
        The caller's axis that each of its axes comes from.
    ranks : list of ndarray
        For each of its axes, the place on it of each slice of the owner.
    misleading : tuple of int
        The caller's axes whose neighbouring slices are not always near each other.
    plain : bool
        Whether it is the caller's array, evenly spaced.
    """

    def __init__(self, entries: Entries, keys: Keys | None, most_cells: float) -> None:
        self.owners: list[int] = []
        self.ranks: list[Ints] = []
        self.misleading: Shape = ()
        self.coordinates: tuple[Floats, ...] = ()
        self.plain, self._shape = True, entries.shape
        self.shape: Shape = entries.shape
        spare_factor = most_cells / math.prod(entries.shape)
        for axis, size in enumerate(entries.shape):
            levels = keys[axis] if keys and spare_factor >= 1 else ()
            splits = (
                _ordered(entries, axis, levels[0])
                if len(levels) == 1
                else _split(levels, spare_factor)
            )
            self.plain &= not splits
            if splits and (len(splits) > 1 or _misleads(*splits[0])):
                self.misleading += (axis,)
            # Without a grid only a short axis is looked up, for its units. Others may be vast.
            even = np.arange(size if spare_factor >= 1 else min(size, len(entries)))
            for ranks, coordinates in splits or [(even, even.astype(np.float64))]:
                self.owners.append(axis)
                self.ranks.append(ranks)
                self.coordinates += (coordinates,)
            spare_factor *= size / math.prod(len(at) for _, at in splits) if splits else 1
        if not self.plain:
            self.shape = tuple(map(len, self.coordinates))

    def stored(self) -> dict[str, Any]:
        """Return where the slices lie."""
        even = [np.array_equal(x, np.arange(len(x))) for x in (*self.ranks, *self.coordinates)]
        ranks, coordinates = (
            [len(x) if plain else x for x, plain in zip(arrays, flags, strict=False)]
            for arrays, flags in ((self.ranks, even), (self.coordinates, even[len(self.ranks) :]))
        )
        return {
            "owners": self.owners,
            "shape": [*self.shape],
            "ranks": ranks,
            "places": coordinates,
        }

    @classmethod
    def like(
        cls, stored: dict[str, Any], entries: Entries, keys: Keys | None, new_axes: Shape
    ) -> tuple["Lattice", Shape] | None:
        """Return the `stored` lattice with other slices along the caller's `new_axes`.

        Also return which of its own axes are new. None if those have other levels than before.
        """
        keys = keys and [levels if axis in new_axes else [] for axis, levels in enumerate(keys)]
        fresh, new = cls(entries, keys, math.inf), []
        ranks, coordinates = (
            [np.arange(x) if isinstance(x, int) else x for x in stored[name]]
            for name in ("ranks", "places")
        )
        owners = stored["owners"]
        for axis in new_axes:
            if fresh.owners.count(axis) != owners.count(axis):
                return None
            for level in range(owners.count(axis)):
                new_axis, old_axis = fresh.owners.index(axis) + level, owners.index(axis) + level
                same = owners.count(axis) > 1 and np.array_equal(
                    fresh.coordinates[new_axis], coordinates[old_axis]
                )
                ranks[old_axis] = fresh.ranks[new_axis]
                coordinates[old_axis] = fresh.coordinates[new_axis]
                new += [old_axis] * (not same)
        fresh.plain &= all(isinstance(x, int) for x in (*stored["ranks"], *stored["places"]))
        fresh.owners, fresh.ranks, fresh.shape = owners, ranks, tuple(map(len, coordinates))
        fresh.coordinates = tuple(1.0 * places for places in coordinates)
        return fresh, tuple(new)

    def cells(self, idx: Ints) -> Ints:
        """Return where the caller's cells `idx`, (n, N), lie."""
        if self.plain:
            return idx
        return np.column_stack([r[idx[:, k]] for r, k in zip(self.ranks, self.owners, strict=True)])

    def everywhere(self) -> tuple[Ints, ...]:
        """Return the index that gathers the caller's array from one of the lattice's shape."""
        grids = np.ix_(*map(np.arange, self._shape))
        return tuple(ranks[grids[k]] for ranks, k in zip(self.ranks, self.owners, strict=True))


def _split(levels: Sequence[Floats], spare_factor: float) -> list[tuple[Ints, Floats]]:
    """Return each level's ranks and coordinates, or nothing if they cannot index the slices.

    They must tell all slices apart, and multiply the cells by at most `spare_factor`.
    """
    codes_and_keys = [np.unique(level, return_inverse=True)[::-1] for level in levels]
    sizes = [len(coordinates) for _, coordinates in codes_and_keys]
    if not codes_and_keys or math.prod(sizes) > spare_factor * len(levels[0]):
        return []
    slices = np.ravel_multi_index([ranks for ranks, _ in codes_and_keys], sizes)
    return codes_and_keys if len(np.unique(slices)) == len(slices) else []


def _ordered(entries: Entries, axis: int, keys: Floats) -> list[tuple[Ints, Floats]]:
    """Return the ranks and coordinates of the slices, or nothing if they are as good as even."""
    steps, ranks = np.diff(keys), np.arange(len(keys))
    if not steps.any():
        return []
    if (steps >= 0).all() or (steps <= 0).all():
        usual = np.median(np.abs(steps))
        even = (np.abs(np.abs(steps) - usual) < _EVEN * usual).all()
        return [] if even else [(ranks, np.abs(keys - keys[0]))]
    order = np.argsort(keys, kind="stable")
    values = np.full(entries.shape, np.nan)
    values[tuple(entries.idx.T)] = entries.target
    values = np.moveaxis(values, axis, 0).reshape(len(keys), -1)
    if not roughness(values, order, ranks, otherwise=0.0) < _SMOOTHER:
        return []
    return [(np.argsort(order), keys[order] - keys[order[0]])]


def _misleads(ranks: Ints, coordinates: Floats) -> bool:
    steps = np.diff(coordinates)
    return bool((np.diff(ranks) != 1).any() or steps.max() > _JUMP * np.median(steps))
