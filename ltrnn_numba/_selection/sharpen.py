"""Decide on held-out pixels whether an image gets the edges term."""

import numpy as np

from .._entries.entries import Entries
from .._terms.edges import Edges, lacks_whole_pixels
from .._terms.ring import Ring
from .._types import Bools, Ints

# The held-out error has to fall by this factor, on enough pixels to tell.
_MARGIN, _FEWEST_HELD_OUT = 0.98, 100


class Sharpening:
    """Tries the edges term on `entries`, which are pixels along `axes`."""

    def __init__(self, entries: Entries, held_out: Ints, axes: tuple[int, ...]) -> None:
        self._values = np.full(entries.shape, np.nan)
        self._values[tuple(entries.idx.T)] = entries.target
        self._held_out, self._axes, self._pays = entries.idx[held_out], axes, False

    def inspect(self, ring: Ring) -> None:
        """Try it on a fit that has not seen the held-out entries."""
        seen, cells = ~np.isnan(self._values), tuple(self._held_out.T)
        if len(self._held_out) >= _FEWEST_HELD_OUT and lacks_whole_pixels(seen, self._axes):
            seen[cells] = False
            misses = self._values[cells] - ring.at(self._held_out)
            after = misses - self._edges(ring, seen).at(self._held_out)
            self._pays = bool(np.linalg.norm(after) < _MARGIN * np.linalg.norm(misses))

    def terms(self, ring: Ring) -> tuple[Edges, ...]:
        """Return the term that goes with the final fit, if `inspect` found that it pays."""
        return (self._edges(ring, ~np.isnan(self._values)),) if self._pays else ()

    def _edges(self, ring: Ring, seen: Bools) -> Edges:
        return Edges.fitted(np.where(seen, self._values, ring.dense()), seen, self._axes)
