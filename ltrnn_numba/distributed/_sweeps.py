"""Draw the rows of cores on the workers. Each owns a range of the slices of every axis.

The client has the whole state of a chain, so a draw that loses a worker is simply made again.
"""

from typing import Any

import numpy as np

from .._model.scale import Scale
from .._sampling.slices import Colour, Turn, rows_of
from .._terms.cores import Form, blank_table, firsts_of
from .._types import Floats, Ints, Shape
from ._census import Census
from ._crew import Crew, Lasting
from ._partitions import Part, Partitions
from ._share import Actor, Call, Preparation, merged

Change = tuple[slice, Floats]
"""Some rows of a table, and their new values."""


def _split(part: Part, cuts: list[Ints]) -> list[list[Part]]:
    """Return for each worker, and for each axis, the entries in the slices that it owns."""
    owners = [
        np.searchsorted(own, along, "right") for own, along in zip(cuts, part[0].T, strict=True)
    ]
    owned = ([np.flatnonzero(own == k) for own in owners] for k in range(len(cuts[0]) + 1))
    return [[(part[0].take(rows, 0), part[1][rows]) for rows in own] for own in owned]


class Owner(Actor):
    """The entries of one worker's slices, as a Dask actor."""

    def merge(self, shape: Shape, duplicates: str) -> int:
        """Sort the pieces together, and return the number of entries."""
        self._lists, narrow = list[Part](), np.min_scalar_type(max(shape))
        by_axis = [[*own] for own in zip(*self._pieces, strict=True)]
        del self._pieces
        for pieces in by_axis:
            entries = merged(pieces, shape, duplicates) if any(len(x[1]) for x in pieces) else None
            idx, values = (entries.idx, entries.target) if entries else pieces[0]
            self._lists.append((idx.astype(narrow), values))
        return sum(len(values) for _, values in self._lists)

    def prepare(
        self, keys: tuple[Ints, ...], scale: Scale | None, held: Preparation | None
    ) -> None:
        """Take the values in a `scale`, without any that are `held` out."""
        firsts, self._colours = firsts_of(keys), list[list[Colour]]()
        for axis, (narrow, values) in enumerate(self._lists):
            idx = narrow.astype(np.int64)
            rows, values = rows_of(idx, keys), scale.apply(values, idx) if scale else values
            own = (
                np.arange(rows[:, axis].min(), rows[:, axis].max() + 1) if len(idx) else firsts[:0]
            )
            if held is not None:
                used = ~held.held_out(idx)
                rows, values = rows[used], values[used]
            picks = (own[(own - firsts[axis]) % 2 == colour] for colour in (0, 1))
            self._colours.append([Colour(axis, picked, rows, values, firsts) for picked in picks])

    def start(self, form: Form, table: Floats) -> None:
        """Take up another chain."""
        self._form, self._table = form, blank_table(form, len(table))
        self._table[:] = table

    def draw(
        self, changes: tuple[Change, ...], turn: Turn, colour: int
    ) -> tuple[Change, float, int]:
        """Take in the others' `changes`. Return its own, its squared residuals and their count."""
        for rows, values in changes:
            self._table[rows] = values
        own = self._colours[turn.axis][colour]
        squares = own.draw(self._form, self._table, turn._replace(priors=turn.priors.copy()))
        rows = slice(own.picked[0], own.picked[-1] + 1, 2) if len(own.picked) else slice(0)
        return (rows, self._table[rows].copy()), squares, own.count


class RemoteSlices(Lasting):
    """The `Store` of the `partitions`, and their `Sweeper`. `held` says which are held out."""

    def __init__(
        self,
        client: Any,
        partitions: Partitions,
        census: Census,
        held: Preparation,
        duplicates: str,
    ) -> None:
        super().__init__(lambda: Crew(client, self, duplicates, Owner))
        self._partitions, self._held = partitions, held
        self.outline, self.shape, self.extremes = census, census.shape, census.extremes
        self.keys, self.count = tuple(map(census.slices_seen, range(len(self.shape)))), 0
        self._view: tuple[Scale | None, bool] | None = None
        self._table: Floats | None = None
        self._waiting: list[list[Call]] = []
        self._changes: list[list[Change]] = []

    def ranges(self, weights: list[int]) -> list[list[Any]]:
        """Return the pieces for a worker of each weight, in the order of the partitions."""
        shares, cuts = np.cumsum(weights)[:-1] / sum(weights), []
        for axis, keys in enumerate(self.keys):
            counts = self.outline.counts_seen(axis)
            middles = (np.cumsum(counts) - counts / 2) / len(self.outline)
            cuts.append(np.append(keys, self.shape[axis])[np.searchsorted(middles, shares)])
        return self._partitions.dealt(_split, len(weights), cuts=cuts)

    def sweeper(self, scale: Scale | None, holding: bool) -> "RemoteSlices":
        """See `Store`."""
        if self._view != (scale, holding):
            self._view = scale, holding
            self._brief()
        return self

    def draw(self, form: Form, table: Floats, turn: Turn) -> float:
        """See `Sweeper`."""

        def exchange(crew: Crew, colour: int) -> list[Any]:
            if table is not self._table:
                self._table, self._changes = table, [[] for _ in self._waiting]
                for calls in self._waiting:
                    calls.append(Call("start", (form, table)))
            pairs = zip(self._waiting, self._changes, strict=True)
            return crew.exchange(
                [[*own, Call("draw", ((*new,), turn, colour))] for own, new in pairs]
            )

        total, self.count = 0.0, 0
        for colour in (0, 1):
            changes, squares, counts = zip(*self._surely(exchange, colour), strict=True)
            for rows, values in changes:
                table[rows] = values
            self._waiting = [[] for _ in changes]
            self._changes = [[*changes[:k], *changes[k + 1 :]] for k in range(len(changes))]
            total, self.count = total + sum(squares), self.count + sum(counts)
        return total

    def _brief(self) -> None:
        assert self._view is not None
        scale, holding = self._view
        call = Call("prepare", (self.keys, scale, self._held if holding else None))
        self._waiting = [[call] for _ in range(len(self._crew or ()))]
        self._table = None
