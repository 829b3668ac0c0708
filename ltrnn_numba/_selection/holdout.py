"""Draw the folds: entries under copies of the real gaps, or single cells if gaps are scattered."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.cells import shared
from .._task import tiles
from .._task.grid import lattice_steps, slices_seen
from .._task.problem import Problem
from .._task.request import FoldResiduals
from .._task.survey import empty_fibres, pattern
from .._types import Bools, Floats, Ints, Shape
from .gap_copies import GapCopies

# With fewer entries, none is held out.
FEWEST_ENTRIES = 8
# A fold takes this share of the entries: more would make the fit's task harder than the real one.
# It is capped at this many entries. Single cells are more informative, and need only one entry in
# this many, within these limits.
_SHARE, _ENOUGH, _ONE_IN, _SINGLES = 0.12, 40_000, 20, (1000, 5000)
COMMON = 0.2
"""A type of gap is common if it has this share of the missing cells."""


class Fold(NamedTuple):
    """The sorted positions of the held-out `entries`, and the gap number of each."""

    entries: Ints
    gaps: Ints


def hold_out(problem: Problem, first: Sequence[FoldResiduals] = ()) -> Iterator[Fold]:
    """Yield the folds of `first`, and then new ones until the entries are used up."""
    if len(problem.entries) < FEWEST_ENTRIES:
        return
    rng, used = np.random.default_rng(problem.task.request.seed), 0
    drawn = _on_grid(problem, rng) if problem.gridded else _in_tiles(problem, rng)
    for held, gaps in itertools.chain((_again(problem, fold) for fold in first), drawn):
        if len(held):
            yield Fold(held, used + gaps)
            used += int(gaps.max()) + 1


def _again(problem: Problem, fold: FoldResiduals) -> tuple[Ints, Ints]:
    held, in_fold = shared(problem.entries.idx, fold.idx, problem.entries.shape)
    return held, np.unique(fold.gaps[in_fold], return_inverse=True)[1]


def _in_tiles(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
    """Hold out random tiles of a list. Nearly all its cells are gaps, so any tile will do."""
    entries = problem.entries
    held = tiles.hold_out(entries, rng)
    while len(held.entries):
        yield held.entries, held.gaps(entries)
        held = held.redrawn(entries, rng)


def _on_grid(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
    known, gaps = pattern(problem.known, problem.gaps)
    task, copies = problem.task, int(problem.known.size // known.size)
    # Along any other axis a run is an accident of the order of its slices.
    tied = {*task.ordered, *task.fibres, problem.channels}
    runs = tuple(axis for axis in task.runs if axis in tied and known.shape[axis] > 1)
    fold_shares = _fold_shares(known, gaps, problem.channels)
    count = int(np.count_nonzero(known))
    fold_shares *= max(
        _SHARE
        * count
        / (_ENOUGH / copies if runs else min(max(count / _ONE_IN, _SINGLES[0]), _SINGLES[1])),
        1,
    )
    steps = lattice_steps(known)
    if sparse := tuple(axis for axis in task.ordered if steps[axis] > 1):
        masks = _coarser(known, sparse)
    elif runs:
        sources = (
            GapCopies(task, known, of_type, fold_shares, runs, problem.channels).masks(rng)
            for of_type in _gap_types(known, gaps)
        )
        masks = itertools.chain.from_iterable(zip(*sources, strict=False))
    else:
        masks = iter(())
    for mask in itertools.chain(masks, () if sparse else _scattered(known, fold_shares, rng)):
        numbers = np.broadcast_to(mask, task.shape).ravel()[problem.places]
        if len(held := np.flatnonzero(numbers)) < len(numbers):
            yield held, numbers[held]


def _gap_types(known: Bools, gaps: Bools) -> list[Bools]:
    """Separate the gaps in empty fibres, like land among clouds, if both types are common.

    Each type gets its own folds. Otherwise the far larger errors in empty fibres would decide an
    estimator's settings.
    """
    whole = np.zeros(gaps.shape, bool)
    for axis in (k for k, size in enumerate(gaps.shape) if size > 1):
        whole |= empty_fibres(known, axis)
    share = whole[gaps].mean() if gaps.any() else 0.0
    return [gaps & ~whole, gaps & whole] if COMMON < share < 1 - COMMON else [gaps]


def _fold_shares(known: Bools, gaps: Bools, channels: int | None) -> Floats:
    """Return the share of a fold that each cell takes up. Channels count by their gaps."""
    others = tuple(axis for axis in range(known.ndim) if axis != channels)
    seen = np.count_nonzero(known, others, keepdims=True)
    wanted = np.count_nonzero(gaps, others, keepdims=True) * (seen > 0)
    wanted = wanted if wanted.any() else seen
    return wanted / wanted.sum() / np.maximum(seen, 1) / _SHARE


def _scattered(known: Bools, fold_shares: Floats, rng: np.random.Generator) -> Iterator[Ints]:
    """Hold out single cells, without replacement from fold to fold."""
    cells = np.flatnonzero(known)
    if fold_shares.size == 1:
        picks = _evenly(cells, max(round(1 / fold_shares.item()), 1), rng)
    else:
        picks = _by_share(cells, np.broadcast_to(fold_shares, known.shape)[known], rng)
    for held in picks:
        mask = np.zeros(known.shape, np.int64)
        mask.ravel()[held] = 1 + np.arange(len(held))
        yield mask


def _evenly(cells: Ints, count: int, rng: np.random.Generator) -> Iterator[Ints]:
    while len(cells):
        picked = rng.choice(len(cells), min(count, len(cells)), replace=False)
        yield np.sort(cells[picked])
        cells = np.delete(cells, picked)


def _by_share(cells: Ints, fold_shares: Floats, rng: np.random.Generator) -> Iterator[Ints]:
    shares = np.minimum(fold_shares / (fold_shares @ fold_shares), 2 * _SHARE)
    phases = (rng.permutation(len(cells)) + 0.5) / len(cells)
    for fold in range(math.ceil(1 / np.average(shares, weights=fold_shares))):
        yield cells[(phases - fold * shares) % 1 < shares]


def _coarser(known: Bools, axes: Shape) -> Iterator[Ints]:
    """Hold out all but a lattice twice as coarse, since a lattice has no room for a copy."""
    for phases in itertools.product((1, 2), repeat=len(axes)):
        held = np.zeros(known.shape, bool)
        for axis, phase in zip(axes, phases, strict=True):
            seen = np.flatnonzero(slices_seen(known, axis))
            np.moveaxis(held, axis, 0)[seen[phase:-1:2]] = True
        yield np.where(held, np.cumsum(held & known).reshape(known.shape), 0)
