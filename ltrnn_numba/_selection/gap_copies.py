"""Make held-out gaps by copying the real gaps of a grid to other places."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._task.grid import slices_seen
from .._task.survey import links, usual_run
from .._task.task import Task
from .._types import Bools, Floats, Ints, Shape

# A gap is cut if it would fill this many folds, or is this many times as long as wide.
_LARGEST, _LONGEST = 2.5, 16
# The most times that the gaps are copied for one fold.
_MOST_COPIES = 400
# The pattern of gaps persists along an axis if it has this correlation at long lags, and the axis
# is this many runs long.
_PERSISTENT, _RUNS_PER_AXIS = 0.15, 8
# A fold holds out at most this share of an axis at one of its ends.
_THICKEST_BORDER = 0.2


class _Border(NamedTuple):
    """Gaps that reach an end of `axis`: their number of `cells`, and their `lengths` by fibre."""

    axis: int
    step: int  # 1 from the start, and -1 from the end.
    lengths: Ints
    cells: float


class GapCopies:
    """The `gaps` among the `known` cells of `task`, in pieces connected along the axes `runs`.

    `fold_shares` has the share of a fold that each cell takes up. No piece moves along the `fixed`
    axis.
    """

    def __init__(
        self,
        task: Task,
        known: Bools,
        gaps: Bools,
        fold_shares: Floats,
        runs: Shape,
        fixed: int | None,
    ) -> None:
        from scipy.ndimage import label

        self._known, self._fold_shares = known, np.broadcast_to(fold_shares, known.shape).ravel()
        gaps, self._borders = gaps.copy(), list[_Border]()
        for axis in range(known.ndim):
            seen = slices_seen(known, axis)
            if axis not in task.ordered:
                np.moveaxis(gaps, axis, 0)[~seen] = (
                    False  # Nothing can be learned about such a slice.
                )
            elif axis in runs:
                self._note_borders(gaps, axis, seen)
        self._shift_ranges = _shift_ranges(gaps, fixed)
        places = np.flatnonzero(gaps)
        self._cells = np.unravel_index(places, gaps.shape)
        self._pieces = label(gaps, links(gaps.ndim, runs))[0].ravel()[places].astype(np.int64)
        fold_shares = self._fold_shares[places] * np.count_nonzero(known) / known.size
        self._copies = min(4 + int(4 / (fold_shares.sum() + 1e-9)), _MOST_COPIES) * bool(
            len(places)
        )
        # A line across a picture is cut into short lengths, which sample more of the picture.
        across = [usual_run(gaps, axis) for axis in runs if axis in task.ordered]
        self._cut(fold_shares, runs, _LONGEST * min(across) if len(across) > 1 else math.inf)

    def _note_borders(self, gaps: Bools, axis: int, seen: Bools) -> None:
        """Record the gaps at the ends of `axis`. They need extrapolation, unlike a copy inside."""
        for step in (1, -1):
            known, moved_gaps = (np.moveaxis(x, axis, -1)[..., ::step] for x in (self._known, gaps))
            lengths = known.argmax(axis=-1)[..., None] * moved_gaps[..., :1]
            empty = moved_gaps[..., : seen[::step].argmax()]
            # Whole slices are left to the borders. Other such gaps are also copied like the rest.
            self._borders.append(_Border(axis, step, lengths, (lengths.sum() + empty.sum()) / 2))
            empty[...] = False

    def _cut(self, fold_shares: Floats, runs: Shape, longest_side: float) -> None:
        """Cut the pieces into blocks, which are halved until none is too long or too large."""
        sides = list(self._known.shape)
        while sides[longest := max(runs, key=sides.__getitem__)] > 1:
            most = _LARGEST if sides[longest] <= longest_side else 1 / _LONGEST**2
            if not (large := (np.bincount(self._pieces, fold_shares) > most)[self._pieces]).any():
                break
            sides[longest] = (sides[longest] + 1) // 2
            halves = 2 * self._pieces + large * (self._cells[longest] // sides[longest] % 2)
            self._pieces = np.cumsum(np.bincount(halves) > 0)[halves]

    def masks(self, rng: np.random.Generator) -> Iterator[Ints]:
        """Yield a gap number for each cell, which is 0 if the cell is not held out."""
        while 0 < np.count_nonzero(mask := self._draw(rng)) <= np.count_nonzero(self._known) / 2:
            yield mask

    def _border(self, rng: np.random.Generator) -> Bools:
        """Hold out the layer just inside a border, with the probability of that border's gaps."""
        cells = np.array([*(border.cells for border in self._borders), len(self._pieces) + 1e-9])
        layer = np.zeros(self._known.shape, bool)
        if (pick := rng.choice(len(cells), p=cells / cells.sum())) < len(self._borders):
            axis, step, lengths, _ = self._borders[pick]
            step *= rng.choice([1, -1])  # The other end is a second sample of the same.
            known, moved_layer = (
                np.moveaxis(x, axis, -1)[..., ::step] for x in (self._known, layer)
            )
            most = math.ceil(_THICKEST_BORDER * known.shape[-1])
            moved_layer[...] = known & (np.cumsum(known, axis=-1) <= np.minimum(lengths, most))
        return layer if 2 * layer.sum() <= self._known.sum() else layer & False

    def _draw(self, rng: np.random.Generator) -> Ints:
        known, flat = self._known, self._border(rng).astype(np.int64).ravel()
        free, used = known.ravel() & (flat == 0), 1
        share_left = 1 - self._fold_shares[np.flatnonzero(flat)].sum()
        for _ in range(self._copies):
            if share_left <= 0:
                break
            moved = map(np.add, self._cells, rng.integers(self._shift_ranges))
            places = np.ravel_multi_index(tuple(moved), known.shape, mode="wrap")
            places, pieces = places[hit := free[places]], self._pieces[hit]
            fold_shares = np.bincount(pieces, self._fold_shares[places])
            order = rng.permutation(np.flatnonzero(fold_shares))
            taken = order[: np.searchsorted(np.cumsum(fold_shares[order]), share_left) + 1]
            numbers = np.zeros(len(fold_shares), np.int64)
            numbers[taken] = used + 1 + np.arange(len(taken))
            flat[places], free[places] = numbers[pieces], numbers[pieces] == 0
            share_left, used = share_left - fold_shares[taken].sum(), used + len(taken)
        return flat.reshape(known.shape)


def _shift_ranges(gaps: Bools, fixed: int | None) -> list[int]:
    """Return how far a copy may move along each axis.

    If the pattern persists along an axis, as clouds do over some seas, copies move only along that.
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
