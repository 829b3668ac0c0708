"""Which entries are held out: those under copies of the real gaps, moved to other places."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._task import tiles
from .._task.grid import lattice_steps
from .._task.problem import Problem
from .._task.survey import empty_fibres, links, pattern, usual_run
from .._types import Bools, Floats, Ints, Shape

# With fewer entries a fold has no cell to spare.
_FEWEST_ENTRIES = 8
# A fold takes this share of the entries: more would leave the fit a harder task than the real one.
# It stops sooner at so many entries. Single cells tell more: one in so many do, within these limits.
_SHARE, _PLENTY, _ONE_IN, _SINGLES = 0.12, 40_000, 20, (2000, 5000)
# A gap that would fill more than this many folds is cut, as is one so many times longer than thick.
_LARGEST, _LONGEST = 2.5, 16
# Few gaps are copied many times over, but not without end.
_MOST_COPIES = 400
# A fold holds out at most this share of an axis at each of its ends.
_THICKEST_BORDER = 0.15
COMMON = 0.2
"""A sort of gap is common if it has this share of the gaps' cells."""


class Fold(NamedTuple):
    """The sorted positions of the held-out `entries`, and a number for the gap over each."""

    entries: Ints
    gaps: Ints


def hold_out(problem: Problem) -> Iterator[Fold]:
    """Yield folds for as long as they can show something new."""
    if len(problem.entries) < _FEWEST_ENTRIES:
        return
    rng, first = np.random.default_rng(problem.task.request.seed), np.zeros(0, np.int64)
    for held, gaps in _on_grid(problem, rng) if problem.gridded else _in_tiles(problem, rng):
        if not len(first):
            first = np.zeros(len(problem.entries), np.int64)
        # An entry that is held out again tells little that is new, so it keeps its first gap.
        first[held] = np.where(first[held] > 0, first[held], gaps + first.max() + 1)
        if len(held):
            yield Fold(held, first[held])


def _in_tiles(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
    """Nearly every cell of a list is a gap, so any tile lies under a copy."""
    entries = problem.entries
    held, tile, _ = tiles.hold_out(entries, rng)
    while len(held):
        yield held, tiles.tile_numbers(entries.idx[held], tile)
        held = tiles.choose_held_out(entries, tile, tiles.held_out_count(len(entries), tile), rng)


def _on_grid(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
    known, gaps = pattern(problem.known, problem.gaps)
    task, copies = problem.task, problem.known.size // known.size
    # Along any other axis a run is an accident of the order of its slices.
    tied = {*task.ordered, *task.fibres, problem.channels}
    runs = tuple(axis for axis in task.runs if axis in tied and known.shape[axis] > 1)
    loads = _loads(known, gaps, problem.channels)
    count = np.count_nonzero(known)
    loads *= max(_SHARE * count / (_PLENTY / copies if runs else np.clip(count / _ONE_IN, *_SINGLES)), 1)
    steps = lattice_steps(known)
    if sparse := tuple(axis for axis in task.ordered if steps[axis] > 1):
        masks = _coarser(known, sparse)
    elif runs:
        sources = (
            _Copies(known, own, loads, runs, task.ordered, problem.channels).masks(rng)
            for own in _classes(known, gaps)
        )
        masks = itertools.chain.from_iterable(zip(*sources))
    else:
        masks = iter(())
    for mask in itertools.chain(masks, () if sparse else _scattered(known, loads, rng)):
        numbers = np.broadcast_to(mask, task.shape).ravel()[problem.places]
        if len(held := np.flatnonzero(numbers)) < len(numbers):
            yield held, numbers[held]


def _classes(known: Bools, gaps: Bools) -> list[Bools]:
    """Set apart the gaps in empty fibres, like land among clouds, if both sorts are common.

    They get folds of their own. Their far larger errors would else decide a member's settings.
    """
    whole = np.zeros(gaps.shape, bool)
    for axis in (k for k, size in enumerate(gaps.shape) if size > 1):
        whole |= empty_fibres(known, axis)
    share = np.count_nonzero(gaps & whole) / max(np.count_nonzero(gaps), 1)
    return [gaps & ~whole, gaps & whole] if COMMON < share < 1 - COMMON else [gaps]


def _loads(known: Bools, gaps: Bools, channels: int | None) -> Floats:
    """Return the share of a fold that a cell fills. Channels count as far as they have gaps."""
    others = tuple(axis for axis in range(known.ndim) if axis != channels)
    seen = np.count_nonzero(known, others, keepdims=True)
    wanted = np.count_nonzero(gaps, others, keepdims=True) * (seen > 0)
    wanted = wanted if wanted.any() else seen
    return wanted / wanted.sum() / np.maximum(seen, 1) / _SHARE


def _scattered(known: Bools, loads: Floats, rng: np.random.Generator) -> Iterator[Ints]:
    """Hold out single cells, each in its turn."""
    cells = np.flatnonzero(known)
    own = loads.ravel() if loads.size == 1 else np.broadcast_to(loads, known.shape)[known]
    shares = np.minimum(own / (np.mean(own**2) * len(cells)), 2 * _SHARE)
    turns = (rng.permutation(len(cells)) + 0.5) / len(cells)
    for fold in range(math.ceil(1 / np.average(shares, weights=own))):
        held = cells[
            np.flatnonzero((turns - fold * shares) % 1 < shares if fold else turns < shares)
        ]
        mask = np.zeros(known.shape, np.int32)
        mask.ravel()[held] = 1 + np.arange(len(held))
        yield mask


def _coarser(known: Bools, axes: Shape) -> Iterator[Ints]:
    """Hold out all but a lattice twice as coarse: samples on one leave no place for a copy."""
    for phases in itertools.product((1, 2), repeat=len(axes)):
        held = np.zeros(known.shape, bool)
        for axis, phase in zip(axes, phases, strict=True):
            seen = np.flatnonzero(np.moveaxis(known, axis, 0).reshape(known.shape[axis], -1).any(1))
            np.moveaxis(held, axis, 0)[seen[phase:-1:2]] = True
        yield np.cumsum(held & known).reshape(known.shape) * held


class _Copies:
    """The `gaps` in pieces, which hang together along `runs` and stay in their own channels."""

    def __init__(
        self,
        known: Bools,
        gaps: Bools,
        loads: Floats,
        runs: Shape,
        ordered: Shape,
        fixed: int | None,
    ) -> None:
        from scipy.ndimage import label

        self._known, self._loads = known, np.broadcast_to(loads, known.shape).ravel()
        self._moves = [1 if axis == fixed else size for axis, size in enumerate(known.shape)]
        gaps, self._borders = gaps.copy(), []
        for axis, size in enumerate(known.shape):
            own = np.moveaxis(gaps, axis, 0)
            seen = known.any(axis=tuple(k for k in range(known.ndim) if k != axis))
            if axis not in ordered:
                own[~seen] = False  # Nothing can be learned about such a slice.
                continue
            # A copy of a border would have neighbours on both sides. Peel the next layer instead.
            first, last = np.flatnonzero(seen)[[0, -1]]
            most = math.ceil(_THICKEST_BORDER * (last - first))
            for outside, inside in (
                (np.s_[:first], np.s_[first : first + min(first, most)]),
                (np.s_[last + 1 :], np.s_[last + 1 - min(size - last - 1, most) : last + 1]),
            ):
                if count := np.count_nonzero(own[outside]):
                    self._borders.append((axis, inside, count))
                    own[outside] = False
        places = np.flatnonzero(gaps)
        self._cells = np.unravel_index(places, gaps.shape)
        self._pieces = label(gaps, links(gaps.ndim, runs))[0].ravel()[places].astype(np.int64)
        loads = self._loads[places] * np.count_nonzero(known) / known.size
        self._copies = min(4 + int(4 / (loads.sum() + 1e-9)), _MOST_COPIES) * bool(len(places))
        # A line across a picture shows as much in short lengths, which reach more of it.
        across = [usual_run(gaps, axis) for axis in runs if axis in ordered]
        self._cut(loads, runs, _LONGEST * min(across) if len(across) > 1 else math.inf)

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

    def _draw(self, rng: np.random.Generator) -> Ints:
        known, mask = self._known, np.zeros(self._known.shape, np.int32)
        # Over many folds each border has about its share of the gaps.
        counts = np.array([count for *_, count in self._borders] + [len(self._pieces) + 1e-9])
        for axis, inside, _ in self._borders[rng.choice(len(counts), p=counts / counts.sum()) :][
            :1
        ]:
            np.moveaxis(mask, axis, 0)[inside] = np.moveaxis(known, axis, 0)[inside]
        flat, free, used = mask.ravel(), (known & (mask == 0)).ravel(), 1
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
            numbers = np.zeros(len(loads), np.int32)
            numbers[taken] = used + 1 + np.arange(len(taken))
            flat[places], free[places] = numbers[pieces], numbers[pieces] == 0
            room, used = room - loads[taken].sum(), used + len(taken)
        return mask
