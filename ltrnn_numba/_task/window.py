"""Cut a box out of a task, on which a pilot is cheap."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints, Shape
from .lattice import Lattice
from .task import Task

# A box has a tenth of the entries but at least this many, and sides of a few correlation lengths.
_SHARE, _FEWEST_ENTRIES, _SHORTEST_SIDE = 0.1, 12_000, 16
LARGEST_SHARE = 0.4
"""A larger part saves less than confirming its result costs."""
FEWEST_SCORED = 200
"""Fewer held-out entries in a box cannot confirm a lead."""
# A table is tall with this many rows per column.
_TALL = 100
_PLACES = 16
FEWEST_CELLS = 16_000
"""A pilot gets at least this many cells."""


def _shrunk(shape: Shape, shortest: Shape, cells: float) -> Shape | None:
    """Return a box of about this many `cells` and at least `shortest`; None if it is large."""
    sides = list(shape)
    while math.prod(sides) > cells:
        axis = max(range(len(sides)), key=lambda axis: sides[axis] / shortest[axis])
        if sides[axis] <= shortest[axis]:
            break
        sides[axis] = max(sides[axis] * 9 // 10, shortest[axis])
    return tuple(sides) if math.prod(sides) <= LARGEST_SHARE * math.prod(shape) else None


def box_sides(shape: Shape, entries: int, axes: Shape) -> Shape | None:
    """Return a box that cuts only these `axes` and can show a low rank; None if it is large."""
    shortest = tuple(min(n, _SHORTEST_SIDE) if k in axes else n for k, n in enumerate(shape))
    return _shrunk(shape, shortest, max(_SHARE, _FEWEST_ENTRIES / entries) * math.prod(shape))


def shortest_low_rank_sides(task: Task) -> Shape:
    """Return the smallest box for a low-rank fit: only ordered or very long axes are cut."""
    tall = [axis for axis, size in enumerate(task.shape) if size**2 > _TALL * task.size]
    return box_sides(task.shape, len(task.entries), (*task.ordered, *tall)) or task.shape


def in_box(cells: Ints, corner: Ints, sides: Shape) -> Ints:
    """Return the positions of the `cells`, (n, N), in the box with this `corner` and `sides`."""
    inside = np.flatnonzero((cells[:, 0] >= corner[0]) & (cells[:, 0] < corner[0] + sides[0]))
    for axis in range(1, len(sides)):
        along = cells[inside, axis] - corner[axis]
        inside = inside[(along >= 0) & (along < sides[axis])]
    return inside


def heaviest_stretch(weights: Floats, length: int) -> slice:
    """Return the stretch of this `length` with the highest sum of `weights`."""
    sums = np.append(0, np.cumsum(weights))
    start = int(np.argmax(sums[length:] - sums[:-length]))
    return slice(start, start + length)


class Window(NamedTuple):
    """A box of a task, as a `task` and as `slices`, and which held-out entries are `scored`."""

    task: Task
    slices: tuple[slice, ...]
    scored: Ints


def window(task: Task, shortest: Shape, share: float, residuals: Floats) -> Window | None:
    """Return about a `share` of a `task` on a grid.

    The box lies where the held-out `residuals` are largest. None if it would save little.
    """
    share = max(share, FEWEST_CELLS / task.size, FEWEST_SCORED / len(residuals))
    if (
        not task.bytes_per_cell
        or (sides := _shrunk(task.shape, shortest, share * task.size)) is None
    ):
        return None
    cells, rng = task.lattice.cells(task.entries.idx), np.random.default_rng(task.request.seed)
    held = cells[task.held_out]

    def merit(corner: Ints) -> float:
        scored = in_box(held, corner, sides)
        share_held_out = len(scored) / np.count_nonzero(task.known[_slices(corner, sides)])
        return float(np.abs(residuals[scored]).sum()) if share_held_out < 0.5 else -share_held_out

    corners = rng.choice(held, _PLACES) - np.array(sides) // 2
    corner = max(corners.clip(0, np.subtract(task.shape, sides)), key=merit)
    small, inside = _part(task, cells, corner, sides)
    held_out = np.flatnonzero(np.isin(inside, task.held_out))
    if len(held_out) == len(inside):
        return None
    scored = np.searchsorted(task.held_out, inside[held_out])
    small = replace(small, held_out=held_out, held_gaps=task.held_gaps[scored])
    return Window(small, _slices(corner, sides), scored)


def central_part(task: Task, axes: Sequence[int], share: float) -> tuple[Task, Ints] | None:
    """Return about a `share` of a `task`, cut along these `axes`, and its entries' positions.

    None if it would save little.
    """
    shortest = tuple(min(n, _SHORTEST_SIDE) if k in axes else n for k, n in enumerate(task.shape))
    if (sides := _shrunk(task.shape, shortest, share * task.size)) is None:
        return None
    corner = np.subtract(task.shape, sides) // 2
    part, inside = _part(task, task.lattice.cells(task.entries.idx), corner, sides)
    return (part, inside) if 2 * len(inside) > share * len(task.entries) else None


def _slices(corner: Ints, sides: Shape) -> tuple[slice, ...]:
    return tuple(slice(first, first + side) for first, side in zip(corner, sides, strict=True))


def _part(task: Task, cells: Ints, corner: Ints, sides: Shape) -> tuple[Task, Ints]:
    """Return the box of a `task` whose entries are at `cells`, and the positions of those in it."""
    inside = in_box(cells, corner, sides)
    places = np.ravel_multi_index(tuple((cells[inside] - corner).T), sides)
    inside, places = inside[np.argsort(places)], np.sort(places)
    part = task.entries.derived(sides, cells[inside] - corner, task.entries.target[inside], inside)
    spans = zip(task.lattice.coordinates, _slices(corner, sides), strict=True)
    lattice = Lattice(part, [[at[span]] for at, span in spans], math.inf)
    shrunk = None if task.shrunk is None else task.shrunk[inside]
    small = replace(task, entries=part, lattice=lattice, places=places, shrunk=shrunk)
    return replace(small, values=task.values[inside]), inside
