"""A part of the entries on which trials are cheap."""

import math
from dataclasses import replace

import numpy as np

from .._entries.entries import Entries
from .._types import Floats, Ints, Shape
from .lattice import Lattice
from .task import Task

# A tenth of the entries, but enough of them, and sides that span a few correlation lengths.
_SHARE, _FEWEST_ENTRIES, _SHORTEST_SIDE = 0.1, 12_000, 16
# A box that is not this many times smaller saves less than confirming its result costs.
_WORTHWHILE = 2.5
FEWEST_SCORED = 200
"""Fewer held-out entries in a box cannot confirm a lead."""
# A table is tall with this many rows per column.
_TALL = 100
_PLACES = 16


def box_sides(entries: Entries, axes: Shape) -> Shape | None:
    """Return the sides of a box that cuts these `axes`, or None if it would save little."""
    sides, size = list(entries.shape), math.prod(entries.shape)
    while axes and math.prod(sides) > max(_SHARE, _FEWEST_ENTRIES / len(entries)) * size:
        longest = max(axes, key=sides.__getitem__)
        if sides[longest] <= _SHORTEST_SIDE:
            break
        sides[longest] = sides[longest] * 9 // 10
    return tuple(sides) if math.prod(sides) <= size / _WORTHWHILE else None


def in_box(cells: Ints, corner: Ints, sides: Shape) -> Ints:
    """Return the positions of the `cells`, (n, N), in the box with this `corner` and `sides`."""
    inside = np.flatnonzero((cells[:, 0] >= corner[0]) & (cells[:, 0] < corner[0] + sides[0]))
    for axis in range(1, len(sides)):
        along = cells[inside, axis] - corner[axis]
        inside = inside[(along >= 0) & (along < sides[axis])]
    return inside


def window(task: Task, misses: Floats) -> tuple[Task, Ints] | None:
    """Return a smaller task, and the positions of its entries among those of `task`.

    It lies where these `misses` of the held-out entries leave the most to gain. Only ordered axes
    are cut, or the rows of a tall table: what makes others of low rank needs all their slices.
    """
    cells = Entries(task.shape, task.lattice.cells(task.entries.idx), task.entries.target)
    tall = [k for k, size in enumerate(task.shape) if task.room and size**2 > _TALL * task.size]
    if (sides := box_sides(cells, tuple({*task.ordered, *tall}))) is None:
        return None
    held, rng = cells.idx[task.held_out], np.random.default_rng(task.request.seed)
    corners = np.clip(
        rng.choice(held, _PLACES) - np.array(sides) // 2, 0, np.subtract(task.shape, sides)
    )
    corner = max(corners, key=lambda own: np.abs(misses[in_box(held, own, sides)]).sum())
    inside = in_box(cells.idx, corner, sides)
    places = np.ravel_multi_index(tuple((cells.idx[inside] - corner).T), sides)
    inside, places = inside[np.argsort(places)], np.sort(places)
    if len(held_out := np.flatnonzero(np.isin(inside, task.held_out))) < FEWEST_SCORED:
        return None
    part = Entries(sides, cells.idx[inside] - corner, cells.target[inside])
    spans = zip(task.lattice.coordinates, corner, sides, strict=True)
    lattice = Lattice(part, [[at[start : start + side]] for at, start, side in spans], math.inf)
    gaps = task.held_gaps[np.searchsorted(task.held_out, inside[held_out])]
    small = replace(task, entries=part, lattice=lattice, places=places)
    return replace(small, held_out=held_out, held_gaps=gaps), inside
