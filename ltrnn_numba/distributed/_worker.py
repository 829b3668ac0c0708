"""The entries that one worker holds, and the calls that it answers."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import single_threaded_blas
from .._kernels.descent import add_scaled
from .._kernels.threads import at_most_threads
from .._ring.entries import LEAST_WEIGHT, Entries, distinct_entries
from .._ring.factors import Pair, block
from .._ring.shard import Shard
from .._ring.side import Side
from .._task.neighbours import Neighbours
from .._task.tiles import run_ends, tile_ranks
from .._task.units import are_counts, extremes
from .._types import Bools, Floats, Ints, Shape
from ._partitions import Partition


class Call(NamedTuple):
    """The `name` of a method of `WorkerShard`, and its arguments."""

    name: str
    args: tuple[Any, ...] = ()


@dataclass
class Message:
    """Some calls, or an answer. Dask sends an object's arrays without a copy, but not a list's."""

    content: Any


class ShardSummary(NamedTuple):
    """Sums over some entries. The `mean` and the `variance` are of the values over their peak.

    Both are weighted. `weight` is the mean of the weights.
    """

    size: int
    weight: float
    mean: float
    variance: float
    ends: list[tuple[float, int]]
    slices: list[tuple[Ints, Ints]]  # Per axis, the indices in use and their entries.
    run_ends: Ints
    counts: bool  # Whether all values are counts.


class Preparation(NamedTuple):
    """How values are scaled, and which cells are held out. Neither depends on the worker."""

    peak: float
    mean: float
    spread: float
    tile: Shape
    share: float
    salt: Ints
    weight_unit: float

    def weights(self, entries: Entries) -> Floats | None:
        """Return the weights of `entries` over the mean of all weights, or None if those are 1."""
        ratio = max(entries.weight_unit / self.weight_unit, LEAST_WEIGHT)
        if entries.weights is None:
            return None if math.isclose(ratio, 1) else np.full(len(entries), ratio)
        return entries.weights * ratio

    def target(self, values: Floats) -> Floats:
        """Return `values` in the solver's units."""
        return (values / self.peak - self.mean) / self.spread

    def held_out(self, idx: Ints) -> Bools:
        """Return which cells lie in the tiles whose hash is among the lowest `share`."""
        tiles = idx if max(self.tile) == 1 else idx // self.tile
        mixed = (tiles @ self.salt[1:] + self.salt[0]).view(np.uint64)
        for odd in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
            mixed ^= mixed >> np.uint64(32)
            mixed *= np.uint64(odd)
        return mixed < np.uint64(self.share * 2.0**64)


def merged(pieces: list[Partition], shape: Shape, duplicates: str) -> Entries:
    """Return the entries of all `pieces`, whose target is the values."""
    idx, vals = map(np.concatenate, zip(*pieces, strict=True))
    vals, weights = (vals, None) if vals.ndim == 1 else np.ascontiguousarray(vals.T)
    return distinct_entries(shape, idx, vals, weights, duplicates)


def _aligned_copy(value: Any) -> Any:
    """Copy an argument's arrays for the kernels: those from the network may be read-only."""
    if isinstance(value, Pair):
        return Pair(*map(_aligned_copy, value))
    if isinstance(value, list):
        return [*map(_aligned_copy, value)]
    if isinstance(value, np.ndarray):
        return block(value) if value.ndim == 2 and value.dtype == float else value.copy()
    return value


class Actor:
    """The base of the Dask actors, each of which holds some `pieces` of the entries."""

    def __init__(self, pieces: list[Any], threads: int) -> None:
        self._pieces, self._threads = pieces, threads

    def answer(self, calls: Message) -> Message:
        """Make the `calls` in turn, and return the result of the last."""
        result = None
        with at_most_threads(self._threads), single_threaded_blas():
            for name, args in calls.content:
                result = getattr(self, name)(*map(_aligned_copy, args))
        return Message(result)


class WorkerShard(Actor, Shard):
    """A range of the cells. It is a `Shard` once it is prepared.

    Its factors have only the rows that its entries touch.
    """

    _steps: dict[int, Pair]

    def merge(self, shape: Shape, duplicates: str) -> int:
        """Sort the pieces together, and return the number of entries."""
        self._entries = merged(self._pieces, shape, duplicates)
        del self._pieces
        return len(self._entries)

    def summary(self) -> ShardSummary:
        """Return what the scale, the hold-out and the warnings need to know."""
        entries, order = self._entries, len(self._entries.shape)
        ends = extremes(entries.target)
        scaled = entries.target / peak_of(ends)
        slices = [
            (np.flatnonzero(counts := entries.slice_counts(axis)), counts[counts > 0])
            if size <= len(entries)
            else np.unique(entries.idx[:, axis], return_counts=True)
            for axis, size in enumerate(entries.shape)
        ]
        sampled = run_ends(order, Neighbours(entries, np.random.default_rng(0)))
        counted = are_counts(entries.target)
        mean = np.average(scaled, weights=entries.weights)
        variance = np.average((scaled - mean) ** 2, weights=entries.weights)
        moments = entries.weight_unit, float(mean), float(variance)
        return ShardSummary(len(entries), *moments, ends, slices, sampled, counted)

    def tiles(self, tile: Shape) -> int:
        """Return the number of such tiles that hold an entry."""
        return int(tile_ranks(self._entries, tile).max()) + 1

    def prepare(self, preparation: Preparation) -> None:
        """Scale the values, reserve entries to hold out, and initialise the `Shard`."""
        idx, values = self._entries.idx, self._entries.target
        weights = preparation.weights(self._entries)
        del self._entries
        reserved = np.flatnonzero(preparation.held_out(idx) if preparation.share else [])
        Shard.__init__(self, idx, preparation.target(values), reserved, weights=weights)

    def unfold_local(self, sides: tuple[Side, Side], weight: float) -> list[Ints]:
        """Unfold with this shard's keys alone, and return their positions in both `sides`."""
        tall, short = (replace(side, keys=self._side_keys[side.modes][0]) for side in sides)
        pairs = zip(sides, (tall, short), strict=True)
        places = [np.searchsorted(side.keys, local_side.keys) for side, local_side in pairs]
        self.unfold((tall, short), weight)
        return places

    def add_line(self, k: int, steps: Pair) -> None:
        """See `Shard`."""
        super().add_line(k, steps)
        self._steps[k] = steps

    def follow_line(self, t: float) -> None:
        """Move the origins too, so that they need not be sent again."""
        super().follow_line(t)
        while self._steps:
            k, steps = self._steps.popitem()
            for origin, step in zip(self._origins[k], steps, strict=True):
                add_scaled(origin.ravel(), t, step.ravel())

    def drop_scratch(self) -> None:
        """See `Shard`."""
        super().drop_scratch()
        self._steps = {}


def peak_of(ends: list[tuple[float, int]]) -> float:
    """Return the size of the largest of the values with these extremes, or 1 if all are 0."""
    return max(math.fabs(value) for value, _ in ends) or 1.0
