"""Statistics of all the entries, which the client combines from those of the workers."""

import math

import numpy as np

from .._data.scale import Bounds, Scale
from .._task.request import Request
from .._task.tiles import fitting_tile, held_out_count, lengths_from
from .._task.units import bounds_at
from .._types import Ints, Shape
from ._shards import RemoteShards
from ._worker import Preparation, ShardSummary, WorkerShard, peak_of


class GlobalStatistics:
    """The `EntryCounts` and moments of all the entries, from the workers' `summaries`.

    `extremes` is as in `Store`.
    """

    def __init__(self, shape: Shape, summaries: list[ShardSummary]) -> None:
        self.shape, self._tile_counts = shape, dict[Shape, int]()
        sizes = np.array([summary.size for summary in summaries])
        self._count, self._run_ends = int(sizes.sum()), np.sum([x.run_ends for x in summaries], 0)
        self._ends = []
        for side, pick in enumerate((min, max)):
            value = pick(summary.ends[side][0] for summary in summaries)
            times = sum(
                summary.ends[side][1] for summary in summaries if summary.ends[side][0] == value
            )
            self._ends.append((value, times))
        fraction = [0.5] * (not all(summary.counts for summary in summaries))
        self.extremes = np.array([self._ends[0][0], self._ends[1][0], *fraction])
        peak = peak_of(self._ends)
        # A shard of zeros has the peak 1, which must not overflow beside tiny values.
        ratios = np.array([min(peak_of(summary.ends), peak) / peak for summary in summaries])
        means = ratios * [summary.mean for summary in summaries]
        weights = sizes / self._count * [summary.weight for summary in summaries]
        self._weight_unit = float(weights.sum()) if any(x.weight != 1 for x in summaries) else 1.0
        self._mean = float(np.average(means, weights=weights))
        variances = (
            ratios**2 * [summary.variance for summary in summaries] + (means - self._mean) ** 2
        )
        self._variance = float(np.average(variances, weights=weights))
        self._slices = []
        for per_worker in zip(*(summary.slices for summary in summaries), strict=True):
            indices, counts = map(np.concatenate, zip(*per_worker, strict=True))
            seen, places = np.unique(indices, return_inverse=True)
            self._slices.append((seen, np.bincount(places, counts).astype(np.int64)))

    def __len__(self) -> int:
        return self._count

    def slices_seen(self, axis: int) -> Ints:
        """See `EntryCounts`."""
        return self._slices[axis][0]

    def counts_seen(self, axis: int) -> Ints:
        """Return the number of entries in each of the `slices_seen`."""
        return self._slices[axis][1]

    def slice_counts(self, axis: int) -> Ints:
        """See `EntryCounts`."""
        counts = np.zeros(self.shape[axis], np.int64)
        counts[self._slices[axis][0]] = self._slices[axis][1]
        return counts

    def runs(self) -> list[int]:
        """Return how far the gaps run along each axis."""
        return lengths_from(self, self._run_ends)

    def preparation(self, shards: RemoteShards, request: Request) -> Preparation:
        """Scale as `standardised` does, and hold out as `tiles.hold_out` does if beta is open."""
        mean = self._mean if request.center else 0.0
        spread = math.sqrt(self._variance + (self._mean - mean) ** 2) or 1.0
        wanted = held_out_count(len(self), self.runs()) if request.beta is None else 0

        def count(tile: Shape) -> int:
            if tile not in self._tile_counts:  # After a first fit the workers can no longer tell.
                self._tile_counts[tile] = shards.sum(WorkerShard.tiles, tile)
            return self._tile_counts[tile]

        tile = fitting_tile(self.runs(), self, wanted, count)
        salt = np.random.default_rng(request.seed).integers(2**63, size=1 + len(self.shape)) | 1
        share = wanted / len(self)
        return Preparation(peak_of(self._ends), mean, spread, tile, share, salt, self._weight_unit)

    def scale(self, preparation: Preparation, bounds: Bounds | str | None) -> Scale:
        """Return the scale that undoes `preparation`."""
        peak, mean, spread, *_ = preparation
        limits = bounds_at(len(self), self._ends) if isinstance(bounds, str) else bounds
        return Scale(mean * peak, max(spread * peak, math.ulp(0.0)), limits)
