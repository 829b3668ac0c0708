"""A part of the entries on which trials are cheap."""

import math
from typing import NamedTuple

import numpy as np

from .._entries.entries import Entries
from .._types import Ints
from .holdout import choose_held_out

# A tenth of the entries, but enough of them, and sides that span a few correlation lengths.
_SHARE, _FEWEST_ENTRIES, _SHORTEST_SIDE = 0.1, 12_000, 16
# A crop that is not this many times smaller saves less than confirming its result costs.
_WORTHWHILE = 2.5
# The middle and a few places at random, in case the middle is blank.
_PLACES = 4
# Fewer of the whole's held-out entries cannot confirm a lead.
_FEWEST_SCORED = 200
# Close candidates are told apart only by many held-out entries: one in this many.
_HELD_OUT = 5


class Sample(NamedTuple):
    """Entries to fit, less those `held_out`.

    `scored` picks those of the whole's held-out entries that lie in this sample's region.
    """

    entries: Entries
    held_out: Ints
    scored: Ints

    @classmethod
    def whole(cls, entries: Entries, held_out: Ints) -> "Sample":
        """Return the sample of all the entries."""
        return cls(entries, held_out, np.arange(len(held_out)))


def in_box(cells: Ints, corner: Ints, sides: list[int]) -> Ints:
    """Return the positions of the `cells`, (n, N), in the box with this `corner` and `sides`."""
    inside = None
    for axis, side in enumerate(sides):
        along = cells[:, axis] if inside is None else cells[inside, axis]
        within = np.flatnonzero((along >= corner[axis]) & (along < corner[axis] + side))
        inside = within if inside is None else inside[within]
    assert inside is not None
    return inside


def crop(whole: Sample, tile: list[int], rng: np.random.Generator, same: bool = False) -> Sample:
    """Return a busy box of `whole`, or `whole` if it is small.

    It holds out entries of its own, or the `same` as the whole.
    """
    entries, sides = whole.entries, list(whole.entries.shape)
    share = max(_SHARE, _FEWEST_ENTRIES / len(entries))
    while math.prod(sides) > share * math.prod(entries.shape):
        longest = int(np.argmax(sides))
        if sides[longest] <= _SHORTEST_SIDE:
            break
        sides[longest] = sides[longest] * 9 // 10
    if math.prod(sides) > math.prod(entries.shape) / _WORTHWHILE:
        return whole

    def box(corner: Ints) -> tuple[Ints, Ints]:
        return corner, in_box(entries.idx, corner, sides)

    def busyness(candidate: tuple[Ints, Ints]) -> float:
        values = entries.target[candidate[1]]
        count = np.isin(whole.held_out, candidate[1]).sum() if same else len(values)
        return count * values.var() if count else 0.0

    room = np.subtract(entries.shape, sides)
    corners = [room // 2, *(rng.integers(room + 1) for _ in range(_PLACES - 1))]
    corner, inside = max(map(box, corners), key=busyness)
    scored = np.flatnonzero(np.isin(whole.held_out, inside))
    if len(scored) < _FEWEST_SCORED:
        return whole
    target = entries.target[inside]
    part = Entries(tuple(sides), entries.idx[inside] - corner, target - target.mean())
    if same:
        return Sample(part, np.searchsorted(inside, whole.held_out[scored]), scored)
    return Sample(part, choose_held_out(part, tile, len(part) // _HELD_OUT, rng), scored)
