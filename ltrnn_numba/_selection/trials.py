"""Run the fills of a grid, on its folds and on the whole, side by side."""

import functools
import math
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from .._fills.grid import Fill
from .._fills.simple import Line, Means, Nearest
from .._kernels.jit import thread_count
from .._types import Floats, Ints
from .folds import Folds, depths, likeness
from .problem import Problem

T = TypeVar("T")
# Cells under one gap err alike, so it takes about so many gaps to tell close fills apart.
_ENOUGH_GAPS = 400
# On a smaller grid, threads spend their time waiting for the interpreter.
_FEWEST_CELLS = 20_000


class Fold(NamedTuple):
    """The sorted positions of the held-out `entries`, the gap over each, and its depth there."""

    entries: Ints
    gaps: Ints
    depths: Floats | None = None


def draw_folds(problem: Problem, count: int, seed: int | None) -> list[Fold]:
    """Return up to `count` folds. The first does not depend on how many follow."""
    runs = tuple(axis for axis, run in enumerate(problem.runs) if run > 1)
    source = Folds(problem.known, problem.gaps, runs, problem.ordered)
    rng, cells, folds = np.random.default_rng(seed), tuple(problem.cells.T), []
    gap = np.zeros(len(problem.cells), np.int64)
    for _ in range(count):
        numbers = source.draw(rng)
        held = np.flatnonzero(own := numbers[cells])
        deep = depths(problem.known & (numbers == 0), problem.ordered)[tuple(problem.cells[held].T)]
        # An entry that is held out again tells little that is new, so it keeps its first gap.
        gap[held] = np.where(gap[held] > 0, gap[held], own[held] + gap.max())
        folds.append(Fold(held, gap[held], deep))
        sizes = np.bincount(np.concatenate([fold.gaps for fold in folds])).astype(np.float64)
        # Small gaps beside large ones hardly count.
        if sizes.sum() ** 2 >= _ENOUGH_GAPS * (sizes @ sizes):
            break
    return folds


def is_simple(fill: Fill) -> bool:
    """Say whether `fill` is one of those that work on the values as they are."""
    return isinstance(fill, Means | Line | Nearest)


def side_by_side(tasks: Iterable[Callable[[], T]], problem: Problem) -> list[T]:
    """Return the results of `tasks`, which share as many threads as the kernels have."""
    if math.prod(problem.lattice.shape) < _FEWEST_CELLS:
        return [task() for task in tasks]
    pool = ThreadPoolExecutor(thread_count())
    try:
        return list(pool.map(lambda task: task(), tasks))
    finally:
        pool.shutdown(cancel_futures=True)


def _weighted(weights: Mapping[Fill, float], fills: dict[Fill, Floats]) -> Floats:
    return np.asarray(sum(weight * fills[fill] for fill, weight in weights.items()), np.float64)


class Trials:
    """The fills of `problem` in one scale. No learned fill starts a trial after the `deadline`.

    Attributes
    ----------
    scale, entries : Scale, Entries
        The scale, with square roots if `root`, and the entries in its units.
    truth : ndarray
        The target of the first fold.
    estimates : dict of Fill to ndarray
        What each fill that was tried makes of the held-out entries, fold after fold.
    held_out, gaps, depths : ndarray
        The position of each of those, a number for the gap over it, and its depth there. There
        are no depths unless the folds are copies of the gaps.
    """

    def __init__(self, problem: Problem, root: bool, folds: list[Fold], deadline: float) -> None:
        self.problem, self.root, self.folds, self._deadline = problem, root, folds, deadline
        self.scale, self.entries = problem.scaled(root)
        self._plain = problem.scaled(False) if root else (self.scale, self.entries)
        self.held_out = np.concatenate([fold.entries for fold in folds])
        self.gaps = np.concatenate([fold.gaps for fold in folds])
        self._emphasis = np.ones(len(self.gaps))
        self.depths: Floats | None = None
        if folds[0].depths is not None:
            self.depths = np.concatenate([fold.depths for fold in folds if fold.depths is not None])
            self._emphasis = np.sqrt(likeness(self.depths, problem.depths[problem.gaps]))
        self.truth = self.entries.target[folds[0].entries]
        self.estimates: dict[Fill, Floats] = {}
        self._first_fills: dict[Fill, Floats] = {}

    def run(self, fills: list[Fill]) -> None:
        """Note each fill's `estimates` on all the folds."""

        def trial(fill: Fill, k: int) -> Floats | None:
            if not is_simple(fill) and time.perf_counter() > self._deadline:
                return None
            held_out = self.folds[k].entries
            dense = self._fill(fill, held_out)
            if self.problem.image_axes and not k:
                self._first_fills[fill] = dense
            return dense[tuple(self.entries.idx[held_out].T)]

        fresh, count = [fill for fill in fills if fill not in self.estimates], len(self.folds)
        results = side_by_side(
            (functools.partial(trial, fill, k) for fill in fresh for k in range(count)),
            self.problem,
        )
        for at, fill in enumerate(fresh):
            own = [x for x in results[at * count : (at + 1) * count] if x is not None]
            if len(own) == count and all(np.isfinite(x).all() for x in own):
                self.estimates[fill] = np.concatenate(own)

    def drop_first_fold(self) -> None:
        """Forget the first fold, once choices that were made on it would be flattered by it."""
        rest = np.s_[len(self.truth) :]
        self.folds, self.held_out, self.gaps = self.folds[1:], self.held_out[rest], self.gaps[rest]
        self.depths = None if self.depths is None else self.depths[rest]
        self.estimates = {fill: own[rest] for fill, own in self.estimates.items()}
        self.truth = self.entries.target[self.folds[0].entries]
        self._emphasis = self._emphasis[rest]
        self._first_fills = {}

    def misses(self, estimates: Floats, weighed: bool = True, likened: bool = True) -> Floats:
        """Return the errors of `estimates` of the first so many held-out entries.

        They are in the problem's yardsticks if `weighed`, and else in the scale's one unit.
        If `likened`, each counts as far as its depth is common in the real gaps.
        """
        problem, held_out = self.problem, self.held_out[: len(estimates)]
        values = self.scale.restore(estimates.copy(), self.entries.idx[held_out])
        sizes = problem.yardsticks[held_out] if weighed else self.scale.unit
        misses = (values - problem.entries.target[held_out]) / sizes
        return misses * self._emphasis[: len(held_out)] if likened else misses

    def error(self, estimates: Floats, weighed: bool = True, likened: bool = True) -> float:
        """Return the root mean square of `misses`."""
        return math.sqrt(np.mean(self.misses(estimates, weighed, likened) ** 2))

    def table(self, weights: Mapping[Fill, float]) -> Floats | None:
        """Return the weighted sum of these fills of all the entries, or None if there are none."""
        fills = side_by_side(
            (functools.partial(self._fill, f, None) for f in weights), self.problem
        )
        return _weighted(weights, dict(zip(weights, fills, strict=True))) if weights else None

    def first_table(self, weights: Mapping[Fill, float]) -> Floats:
        """Return that sum as it was without the first fold. Only an image's is kept."""
        return _weighted(weights, self._first_fills)

    def _fill(self, fill: Fill, without: Ints | None) -> Floats:
        """Return a value for each of the caller's cells, in the scale's units."""
        scale, entries = self._plain if is_simple(fill) else (self.scale, self.entries)
        dense, lattice = fill(self.problem.grid(entries.target, without)), self.problem.lattice
        dense = dense if lattice.plain else dense[lattice.everywhere()]
        if scale is self.scale:
            return dense
        return self.scale.apply(scale.restore(np.array(dense, np.float64), None), None)
