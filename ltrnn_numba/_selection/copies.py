"""Copy the gaps of a grid to other places, gap by gap."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._task.grid import slices_seen
from .._task.survey import links, usual_run
from .._task.task import Task
from .._types import Bools, Floats, Ints, Shape

# A gap that would fill more than this many folds is cut, as is one so much longer than wide.
_LARGEST, _LONGEST = 2.5, 16
# Few gaps are copied many times over, but not without end.
_MOST_COPIES = 400
# Gaps keep to some places if they are this correlated far along an axis of so many runs' length.
_PERSISTENT, _RUNS_PER_AXIS = 0.15, 8
# A fold holds out at most this share of an axis at one of its ends.
_THICKEST_BORDER = 0.2


class _Border(NamedTuple):
    """So many `cells` of gaps run to an end of `axis`, with these `lengths` in its fibres."""

    axis: int
    step: int  # 1 from the start, and -1 from the end.
    lengths: Ints
    cells: float


class Copies:
    """The `gaps` among the `known` cells of `task`, in pieces that hang together along `runs`.

    `loads` gives the share of a fold that a cell fills. No piece moves along the `fixed` axis.
    """

    def __init__(
        self, task: Task, known: Bools, gaps: Bools, loads: Floats, runs: Shape, fixed: int | None
    ) -> None:
        from scipy.ndimage import label

        self._known, self._loads = known, np.broadcast_to(loads, known.shape).ravel()
        gaps, self._borders = gaps.copy(), list[_Border]()
        for axis in range(known.ndim):
            seen = slices_seen(known, axis)
            if axis not in task.ordered:
                np.moveaxis(gaps, axis, 0)[~seen] = (
                    False  # Nothing can be learned about such a slice.
                )
            elif axis in runs:
                self._note_borders(gaps, axis, seen)
        self._moves = _moves(gaps, fixed)
        places = np.flatnonzero(gaps)
        self._cells = np.unravel_index(places, gaps.shape)
        self._pieces = label(gaps, links(gaps.ndim, runs))[0].ravel()[places].astype(np.int64)
        loads = self._loads[places] * np.count_nonzero(known) / known.size
        self._copies = min(4 + int(4 / (loads.sum() + 1e-9)), _MOST_COPIES) * bool(len(places))
        # A line across a picture shows as much in short lengths, which reach more of it.
        across = [usual_run(gaps, axis) for axis in runs if axis in task.ordered]
        self._cut(loads, runs, _LONGEST * min(across) if len(across) > 1 else math.inf)

    def _note_borders(self, gaps: Bools, axis: int, seen: Bools) -> None:
        """Note the gaps with nothing beyond them, which a copy elsewhere would not be like."""
        for step in (1, -1):
            known, own = (np.moveaxis(x, axis, -1)[..., ::step] for x in (self._known, gaps))
            lengths = known.argmax(axis=-1)[..., None] * own[..., :1]
            empty = own[..., : seen[::step].argmax()]
            # Whole slices are left to the borders. Other such gaps are also copied like the rest.
            self._borders.append(_Border(axis, step, lengths, (lengths.sum() + empty.sum()) / 2))
            empty[...] = False

    def _cut(self, loads: Floats, runs: Shape, longest_side: float) -> None:
        """Cut the pieces into blocks, which are halved until none is too long or too large."""
        sides = list(self._known.shape)
        while sides[longest := max(runs, key=sides.__getitem__)] > 1:
            most = _LARGEST if sides[longest] <= longest_side else 1 / _LONGEST**2
            if not (large := (np.bincount(self._pieces, loads) > most)[self._pieces]).any():
                break
            sides[longest] = (sides[longest] + 1) // 2
            halves = 2 * self._pieces + large * (self._cells[longest] // sides[longest] % 2)
            self._pieces = np.cumsum(np.bincount(halves) > 0)[halves]

    def masks(self, rng: np.random.Generator) -> Iterator[Ints]:
        """Yield a number per cell: 0 if it stays, and else that of the gap that it is under."""
        while 0 < np.count_nonzero(mask := self._draw(rng)) <= np.count_nonzero(self._known) / 2:
            yield mask

    def _border(self, rng: np.random.Generator) -> Bools:
        """Peel the layer inside a border, as often as that border has a share of the gaps."""
        cells = np.array([*(own.cells for own in self._borders), len(self._pieces) + 1e-9])
        peeled = np.zeros(self._known.shape, bool)
        if (pick := rng.choice(len(cells), p=cells / cells.sum())) < len(self._borders):
            axis, step, lengths, _ = self._borders[pick]
            step *= rng.choice([1, -1])  # The other end is a second sample of the same.
            known, own = (np.moveaxis(x, axis, -1)[..., ::step] for x in (self._known, peeled))
            most = math.ceil(_THICKEST_BORDER * known.shape[-1])
            own[...] = known & (np.cumsum(known, axis=-1) <= np.minimum(lengths, most))
        return peeled if 2 * peeled.sum() <= self._known.sum() else peeled & False

    def _draw(self, rng: np.random.Generator) -> Ints:
        known, flat = self._known, self._border(rng).astype(np.int64).ravel()
        free, used = known.ravel() & (flat == 0), 1
        room = 1 - self._loads[np.flatnonzero(flat)].sum()
        for _ in range(self._copies):
            if room <= 0:
                break
            moved = map(np.add, self._cells, rng.integers(self._moves))
            places = np.ravel_multi_index(tuple(moved), known.shape, mode="wrap")
            places, pieces = places[hit := free[places]], self._pieces[hit]
            loads = np.bincount(pieces, self._loads[places])
            order = rng.permutation(np.flatnonzero(loads))
            taken = order[: np.searchsorted(np.cumsum(loads[order]), room) + 1]
            numbers = np.zeros(len(loads), np.int64)
            numbers[taken] = used + 1 + np.arange(len(taken))
            flat[places], free[places] = numbers[pieces], numbers[pieces] == 0
            room, used = room - loads[taken].sum(), used + len(taken)
        return flat.reshape(known.shape)


def _moves(gaps: Bools, fixed: int | None) -> list[int]:
    """Return how far a copy may move along each axis.

    Where gaps keep to some places, as clouds do to some seas from month to month, so do the copies.
    """
    count = np.count_nonzero(gaps)

    def persistence(axis: int) -> float:
        size, share = gaps.shape[axis], count / gaps.size
        if axis == fixed or not count or size < _RUNS_PER_AXIS * usual_run(gaps, axis):
            return 0.0
        again = min(np.count_nonzero(gaps & np.roll(gaps, size * k // 7, axis)) for k in (2, 3))
        return float((again / count - share) / (1 - share))

    persistences = [*map(persistence, range(gaps.ndim))]
    along = range(gaps.ndim) if max(persistences) < _PERSISTENT else [np.argmax(persistences)]
    return [size if axis in along and axis != fixed else 1 for axis, size in enumerate(gaps.shape)]
