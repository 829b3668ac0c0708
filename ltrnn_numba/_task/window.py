"""A busy part of the entries, on which trials are cheap."""

import math
from dataclasses import replace

import numpy as np

from .._entries.entries import Entries
from .._types import Ints, Shape
from .lattice import Lattice
from .task import Task

# A tenth of the entries, but enough of them, and sides that span a few correlation lengths.
_SHARE, _FEWEST_ENTRIES, _SHORTEST_SIDE = 0.1, 12_000, 16
# A box that is not this many times smaller saves less than confirming its result costs.
_WORTHWHILE = 2.5
# The middle and a few places at random, in case the middle is blank.
_PLACES = 4
# Fewer held-out entries cannot confirm a lead.
_FEWEST_SCORED = 200
# A table is tall with this many rows per column.
_TALL = 100


def busy_box(
    entries: Entries, axes: Shape, held_out: Ints, rng: np.random.Generator, same: bool
) -> tuple[Ints, Shape, Ints] | None:
    """Return the corner and sides of a box that cuts `axes`, and the positions of its entries.

    There is none if it would save little. With `same`, it is the held-out entries that it should
    have many of.
    """
    sides, size = list(entries.shape), math.prod(entries.shape)
    while axes and math.prod(sides) > max(_SHARE, _FEWEST_ENTRIES / len(entries)) * size:
        longest = max(axes, key=sides.__getitem__)
        if sides[longest] <= _SHORTEST_SIDE:
            break
        sides[longest] = sides[longest] * 9 // 10
    if math.prod(sides) > size / _WORTHWHILE:
        return None

    def within(corner: Ints) -> Ints:
        inside = np.arange(len(entries))
        for axis in axes:
            along = entries.idx[inside, axis] - corner[axis]
            inside = inside[(along >= 0) & (along < sides[axis])]
        return inside

    def busyness(box: tuple[Ints, Ints]) -> float:
        count = np.isin(held_out, box[1]).sum() if same else len(box[1])
        return count * entries.target[box[1]].var() if count else 0.0

    room = np.subtract(entries.shape, sides)
    corners = [room // 2, *(rng.integers(room + 1) for _ in range(_PLACES - 1))]
    corner, inside = max(((own, within(own)) for own in corners), key=busyness)
    enough = np.isin(held_out, inside).sum() >= _FEWEST_SCORED
    return (corner, tuple(sides), inside) if enough else None


def window(task: Task) -> tuple[Task, Ints] | None:
    """Return a smaller task, and the positions of its entries among those of `task`.

    Only ordered axes are cut, or the rows of a tall table. What makes other axes of low rank needs
    all their slices.
    """
    cells = Entries(task.shape, task.lattice.cells(task.entries.idx), task.entries.target)
    rng = np.random.default_rng(task.request.seed)
    tall = [k for k, size in enumerate(task.shape) if task.room and size**2 > _TALL * task.size]
    if (box := busy_box(cells, tuple({*task.ordered, *tall}), task.held_out, rng, same=True)) is None:
        return None
    corner, sides, inside = box
    places = np.ravel_multi_index(tuple((cells.idx[inside] - corner).T), sides)
    inside, places = inside[np.argsort(places)], np.sort(places)
    part = Entries(sides, cells.idx[inside] - corner, cells.target[inside])
    spans = zip(task.lattice.coordinates, corner, sides, strict=True)
    lattice = Lattice(part, [[at[start : start + side]] for at, start, side in spans], math.inf)
    held_out = np.flatnonzero(np.isin(inside, task.held_out))
    scored = np.searchsorted(task.held_out, inside[held_out])
    gaps = task.held_gaps[scored]
    return replace(
        task, entries=part, lattice=lattice, places=places, held_out=held_out, held_gaps=gaps
    ), inside
