"""Entries sorted by the slices of each axis, and the draws of those slices' rows."""

import itertools
from typing import NamedTuple, Protocol

import numpy as np

from .._base.cells import stable_order
from .._kernels.gibbs import draw_rows, room_to_draw
from .._kernels.lanes import aligned
from .._kernels.threads import thread_count
from .._terms.cores import LINKS, Form, firsts_of
from .._types import Floats, Ints


class Turn(NamedTuple):
    """The draw of the rows of an `axis`. The others are as `draw_rows` takes them."""

    axis: int
    priors: Floats
    noise: float
    key: int


class Sweeper(Protocol):
    """Entries, wherever they are kept. `keys` has the slices of each axis that get a row."""

    keys: tuple[Ints, ...]
    count: int

    def draw(self, form: Form, table: Floats, turn: Turn) -> float:
        """Draw an axis's rows of `table`. Return the sum of the squared residuals before."""


class Colour:
    """The `picked` rows of an `axis`, which are every other one, with their entries.

    `rows`, (n, N), has the rows in a table of the entries, which have these `values`.
    """

    def __init__(self, axis: int, picked: Ints, rows: Ints, values: Floats, firsts: Ints) -> None:
        order, self.picked = rows.shape[1], picked
        self._axis = int(firsts[axis]), int(firsts[axis + 1] - 2), order - 1
        along = rows[:, axis] - (picked[0] if len(picked) else 0)
        own = np.flatnonzero((along % 2 == 0) & (along >= 0) & (along < 2 * len(picked)))
        own = own[stable_order(along[own] // 2, len(picked))]
        self._starts = np.append(0, np.bincount(along[own] // 2, None, len(picked)).cumsum())
        self._rows = np.empty((len(own), order - 1), np.int64)
        for k in range(1, order):
            self._rows[:, k - 1] = rows[:, (axis + k) % order][own]
        self._values, self._squares = values[own], np.zeros(len(picked))
        self.count, self._width = len(own), 1

    def draw(self, form: Form, table: Floats, turn: Turn) -> float:
        """See `Sweeper`."""
        if not len(self.picked):
            return 0.0
        if form.width != self._width:
            self._prepare(form.width)
        draw_rows(
            self._cuts, self.picked, self._starts, self._rows.ravel(), self._values, table.ravel(),
            self._axis, form.numbers, turn.priors, LINKS.index(form.link), turn.noise, turn.key,
            self._squares, self._room,
        )  # fmt: skip
        return float(self._squares.sum())

    def _prepare(self, width: int) -> None:
        self._rows //= self._width
        self._rows *= width
        self._width, threads = width, thread_count()
        work = self._starts + width * np.arange(len(self._starts))  # A row costs that many entries.
        middles = (work[1:] + work[:-1]) / 2
        self._cuts = np.searchsorted(middles, np.linspace(0, work[-1], threads + 1))
        self._room = aligned(threads, room_to_draw(width) + 1024, dtype=np.float32)
        self._room[:] = 0


def rows_of(idx: Ints, keys: tuple[Ints, ...]) -> Ints:
    """Return the rows in a table of the cells `idx`, (n, N), whose slices are among the `keys`."""
    rows = np.empty(idx.shape, np.int64, order="F")
    for axis, (own, first) in enumerate(zip(keys, firsts_of(keys), strict=False)):
        along = idx[:, axis]
        if own[-1] < len(idx):
            places = np.zeros(own[-1] + 1, np.int64)
            places[own] = first + np.arange(len(own))
            rows[:, axis] = places[along]
        else:
            rows[:, axis] = first + np.searchsorted(own, along)
    return rows


class Slices:
    """A `Sweeper` of the cells `idx`, (n, N), with these `values`, in this process."""

    def __init__(self, idx: Ints, values: Floats, keys: tuple[Ints, ...]) -> None:
        self.keys, self.count = keys, len(values)
        rows, firsts = rows_of(idx, keys), firsts_of(keys)
        self._colours = [
            [Colour(axis, np.arange(first + k, end - 1, 2), rows, values, firsts) for k in (0, 1)]
            for axis, (first, end) in enumerate(itertools.pairwise(firsts))
        ]

    def draw(self, form: Form, table: Floats, turn: Turn) -> float:
        """See `Sweeper`."""
        return sum(own.draw(form, table, turn) for own in self._colours[turn.axis])
