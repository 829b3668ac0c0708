"""Draw the rows of cores on the workers. Each owns a range of the slices of every axis.

The client has the whole state of a chain, so a draw that loses a worker is simply made again.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.scale import Scale
from .._estimators.bayesian_cores.chain import Chain
from .._estimators.bayesian_cores.sweeper import AxisUpdate, SortedEntries, rows_of
from .._kernels.sweeps import draw_noise
from .._model.terms.cores import LINKS, CoreSpec, axis_offsets, blank_table
from .._ring.entries import Entries
from .._types import Floats, Ints, Shape
from ._partitions import Partition, Partitions
from ._pool import FaultTolerant, WorkerPool
from ._statistics import GlobalStatistics
from ._worker import Actor, Call, Preparation, merged

Change = tuple[slice, Floats]
"""Some rows of a table, and their new values."""


def _split(part: Partition, cuts: list[Ints]) -> list[list[Partition]]:
    """Return for each worker, and for each axis, the entries in the slices that it owns."""
    owners = [
        np.searchsorted(axis_cuts, along, "right")
        for axis_cuts, along in zip(cuts, part[0].T, strict=True)
    ]
    owned = ([np.flatnonzero(owner == k) for owner in owners] for k in range(len(cuts[0]) + 1))
    return [[(part[0].take(rows, 0), part[1][rows]) for rows in by_worker] for by_worker in owned]


class SliceOwner(Actor):
    """The entries of one worker's slices, as a Dask actor."""

    def merge(self, shape: Shape, duplicates: str) -> int:
        """Sort the pieces together, and return the number of entries."""
        self._lists, narrow = list[Entries](), np.min_scalar_type(max(shape))
        by_axis = [[*of_worker] for of_worker in zip(*self._pieces, strict=True)]
        del self._pieces
        for pieces in by_axis:
            entries = merged(pieces, shape, duplicates)
            self._lists.append(replace(entries, idx=entries.idx.astype(narrow)))
        return sum(map(len, self._lists))

    def prepare(
        self, keys: tuple[Ints, ...], scale: Scale | None, held: Preparation, holding: bool
    ) -> None:
        """Take the values in a `scale`; if `holding`, without those that are `held` out."""
        offsets, self._sorted = axis_offsets(keys), list[tuple[SortedEntries, int]]()
        for axis, entries in enumerate(self._lists):
            idx, values = entries.idx.astype(np.int64), entries.target
            rows, values = rows_of(idx, keys), scale.apply(values, idx) if scale else values
            span = range(rows[:, axis].min(), rows[:, axis].max() + 1) if len(idx) else range(0)
            used, weights = ~held.held_out(idx) if holding else slice(None), held.weights(entries)
            training = rows[used], values[used], None if weights is None else weights[used]
            self._sorted.append(
                (SortedEntries([axis], [span], *training, offsets), len(training[1]))
            )

    def start(self, form: CoreSpec, table: Floats) -> None:
        """Switch to the `table` of another chain."""
        self._form, self._table = form, blank_table(form, len(table))
        self._table[:] = table

    def draw(
        self, changes: tuple[Change, ...], update: AxisUpdate, parity: int
    ) -> tuple[Change, Floats, int]:
        """Apply the others' `changes`, and draw.

        Return its change, the squared residuals of those rows, and its entries for the axis.
        """
        for rows, values in changes:
            self._table[rows] = values
        entries, count = self._sorted[update.turn[-1]]
        update = update._replace(prior=update.prior.copy())  # Dask's arrays are read-only.
        squares, drawn = (
            entries.draw(parity, self._form, self._table, update),
            entries.halves[parity],
        )
        rows = slice(drawn[0], drawn[-1] + 1, 2) if len(drawn) else slice(0)
        return (rows, self._table[rows].copy()), squares, count


class RemoteSweeper(FaultTolerant):
    """The `Store` of the `partitions`, and their `Sweeper`. `held` says which are held out."""

    is_local = False

    def __init__(
        self,
        client: Any,
        partitions: Partitions,
        statistics: GlobalStatistics,
        held: Preparation,
        duplicates: str,
    ) -> None:
        super().__init__(lambda: WorkerPool(client, self, duplicates, SliceOwner))
        self._partitions, self._held = partitions, held
        self.counts_of_all = statistics
        self.shape = statistics.shape
        self.extremes = statistics.extremes
        self.keys, self.count = tuple(map(statistics.slices_seen, range(len(self.shape)))), 0
        self._view: tuple[Scale | None, bool] | None = None
        self._table: Floats | None = None
        self._waiting: list[list[Call]] = []
        self._changes: list[list[Change]] = []

    def ranges(self, weights: list[int]) -> list[list[Any]]:
        """Return the pieces for a worker of each weight, in the order of the partitions."""
        shares, cuts = np.cumsum(weights)[:-1] / sum(weights), []
        for axis, keys in enumerate(self.keys):
            counts = self.counts_of_all.counts_seen(axis)
            middles = (np.cumsum(counts) - counts / 2) / len(self.counts_of_all)
            cuts.append(np.append(keys, self.shape[axis])[np.searchsorted(middles, shares)])
        return self._partitions.distributed_by(_split, len(weights), cuts=cuts)

    def sweeper(self, scale: Scale | None, holding: bool) -> "RemoteSweeper":
        """See `Store`."""
        if self._view != (scale, holding):
            self._view = scale, holding
            self._restore()
        return self

    def run(self, chain: Chain, most: int, total: Floats) -> int:
        """See `Sweeper`. It runs one sweep."""
        for axis, prior in enumerate(chain.priors):
            update = AxisUpdate(chain.turn(axis), prior, chain.noise)
            squares = self._draw(chain.form, chain.table, update)
            chain.draw_prior(axis)
        turn, link = chain.turn(len(self.keys)), LINKS.index(chain.form.link)
        chain.noise = draw_noise(turn, chain.noise, squares, self.count, link)
        chain.sweeps_done += 1
        total += chain.table
        return 1

    def _draw(self, form: CoreSpec, table: Floats, update: AxisUpdate) -> Floats:
        """Draw an axis's rows of `table`. Return each one's squared residuals before."""

        def exchange(pool: WorkerPool, parity: int) -> list[Any]:
            if table is not self._table:
                self._table, self._changes = table, [[] for _ in self._waiting]
                for calls in self._waiting:
                    calls.append(Call("start", (form, table)))
            pairs = zip(self._waiting, self._changes, strict=True)
            return pool.exchange(
                [[*earlier, Call("draw", ((*new,), update, parity))] for earlier, new in pairs]
            )

        by_row = list[Floats]()
        for parity in (0, 1):
            changes, squares, counts = zip(*self._with_retries(exchange, parity), strict=True)
            for rows, values in changes:
                table[rows] = values
            self._waiting = [[] for _ in changes]
            self._changes = [[*changes[:k], *changes[k + 1 :]] for k in range(len(changes))]
            by_row, self.count = [*by_row, *squares], sum(counts)
        return np.concatenate(by_row)

    def _restore(self) -> None:
        assert self._view is not None
        scale, holding = self._view
        call = Call("prepare", (self.keys, scale, self._held, holding))
        self._waiting = [[call] for _ in range(len(self._pool or ()))]
        self._table = None
