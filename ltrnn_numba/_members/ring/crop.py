"""A part of the entries on which trials are cheap."""

from typing import NamedTuple

import numpy as np

from ..._entries.entries import Entries
from ..._task.tiles import choose_held_out
from ..._task.window import busy_box
from ..._types import Ints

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


def crop(whole: Sample, tile: list[int], rng: np.random.Generator) -> Sample:
    """Return a busy box of `whole`, which holds out entries of its own; or `whole`, if it is small."""
    entries, axes = whole.entries, tuple(range(len(tile)))
    if (box := busy_box(entries, axes, whole.held_out, rng, same=False)) is None:
        return whole
    corner, sides, inside = box
    target, scored = entries.target[inside], np.flatnonzero(np.isin(whole.held_out, inside))
    part = Entries(sides, entries.idx[inside] - corner, target - target.mean())
    return Sample(part, choose_held_out(part, tile, len(part) // _HELD_OUT, rng), scored)
