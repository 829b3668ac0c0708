"""A box of the entries on which trials of the ring term's settings are cheap."""

from typing import NamedTuple

import numpy as np

from ..._ring.entries import Entries
from ..._task.tiles import choose_held_out
from ..._task.window import FEWEST_SCORED, box_sides, in_box
from ..._types import Ints

# The middle and a few places at random, in case the middle is blank.
_PLACES = 4
# Close candidates are told apart only by many held-out entries: one in this many.
_HELD_OUT = 5


class Subsample(NamedTuple):
    """Entries to fit, less those `held_out`.

    `scored` picks those of the whole's held-out entries that lie in this sample's region.
    """

    entries: Entries
    held_out: Ints
    scored: Ints

    @classmethod
    def whole(cls, entries: Entries, held_out: Ints) -> "Subsample":
        """Return the sample of all the entries."""
        return cls(entries, held_out, np.arange(len(held_out)))


def crop(whole: Subsample, tile: list[int], rng: np.random.Generator) -> Subsample:
    """Return a well-observed box of `whole` with its own hold-out, or `whole` if it is small."""
    entries = whole.entries
    if (sides := box_sides(entries.shape, len(entries), tuple(range(len(tile))))) is None:
        return whole

    def busyness(box: tuple[Ints, Ints]) -> float:
        return len(box[1]) * entries.target[box[1]].var() if len(box[1]) else 0.0

    room = np.subtract(entries.shape, sides)
    corners = [room // 2, *(rng.integers(room + 1) for _ in range(_PLACES - 1))]
    corner, inside = max(
        ((corner, in_box(entries.idx, corner, sides)) for corner in corners), key=busyness
    )
    target, scored = entries.target[inside], np.flatnonzero(np.isin(whole.held_out, inside))
    if len(scored) < FEWEST_SCORED:
        return whole
    part = entries.derived(sides, entries.idx[inside] - corner, target - target.mean(), inside)
    return Subsample(part, choose_held_out(part, tile, len(part) // _HELD_OUT, rng), scored)
