"""Run the sweeps of a chain, from the entries sorted by each axis's slices."""

import itertools
import threading
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.cells import stable_order
from ..._kernels import sweeps
from ..._kernels.gibbs import draw_workspace
from ..._kernels.lanes import aligned
from ..._kernels.threads import thread_count
from ..._model.terms.cores import LINKS, CoreSpec, axis_offsets
from ..._types import Floats, Ints
from .chain import Chain

# A kernel cannot be interrupted, so one call gets the sweeps of about this many products.
_PRODUCTS_AT_ONCE = 10**8


class Sweeper(Protocol):
    """Runs chains on entries, here or on a cluster. The slices in `keys` have a row."""

    keys: tuple[Ints, ...]
    is_local: bool

    def run(self, chain: Chain, most: int, total: Floats) -> int:
        """Run 1 to `most` sweeps, and return how many. Each adds its table to `total`."""


class AxisUpdate(NamedTuple):
    """What the draw of an axis's rows depends on: `Chain.turn`, its `prior`, and the `noise`."""

    turn: tuple[int, int, int]
    prior: Floats
    noise: float


class SortedEntries:
    """Entries in the order in which the rows of some `axes` are drawn, as `sweeps` takes them.

    `rows`, (n, N), has their rows in a table, in which each axis starts at its `offsets`. `spans`
    has the rows to draw for each of the `axes`: first the even ones, then the odd. Under the AR(1)
    prior, those of one half are independent given the other half, so they are drawn in parallel.
    """

    def __init__(
        self, axes: Sequence[int], spans: Sequence[range], rows: Ints, values: Floats,
        weights: Floats | None, offsets: Ints,
    ) -> None:  # fmt: skip
        (count, order), self._offsets, self._width = rows.shape, offsets, 1
        self._others = np.empty((len(axes), count, order - 1), np.int64)
        self._values = np.empty((len(axes), count))
        self._roots = np.empty((len(axes), 0 if weights is None else count), np.float32)
        self.halves, counts = list[Ints](), []
        for k, (axis, span) in enumerate(zip(axes, spans, strict=True)):
            drawn = np.arange(span.start, span.stop)
            self.halves += [drawn[(drawn - offsets[axis]) % 2 == parity] for parity in (0, 1)]
            places = np.argsort(np.concatenate(self.halves[-2:]))[rows[:, axis] - span.start]
            counts.append(np.bincount(places, None, len(drawn)))
            source = stable_order(places, max(len(drawn), 1))
            for step in range(1, order):
                self._others[k, :, step - 1] = rows[:, (axis + step) % order][source]
            self._values[k] = values[source]
            if weights is not None:
                self._roots[k] = np.sqrt(weights[source])
        self._picked = np.concatenate(self.halves)
        self._starts = np.append(0, np.concatenate(counts).cumsum())
        self._ends = np.cumsum([0, *map(len, self.halves)])

    def prepare(self, width: int) -> None:
        """Make the entries point into a table of this `width`."""
        if width != self._width:
            self._others //= self._width
            self._others *= width
            self._width = width

    def arguments(self) -> tuple[np.ndarray, ...]:
        """Return a kernel's `cuts`, the five arrays of the entries, `squares` and `workspace`."""
        width, threads = self._width, thread_count()
        work = self._starts + width * np.arange(len(self._starts))  # A row costs that many entries.
        shares = np.linspace(work[self._ends[:-1]], work[self._ends[1:]], threads + 1).T
        cuts = np.searchsorted((work[1:] + work[:-1]) / 2, shares)
        workspace = aligned(threads, draw_workspace(width) + 1024, dtype=np.float32)
        workspace[:] = 0
        flat = (x.ravel() for x in (self._others, self._values, self._roots))
        return cuts, self._picked, self._starts, *flat, np.zeros(len(self._picked)), workspace

    def draw(self, half: int, form: CoreSpec, table: Floats, update: AxisUpdate) -> Floats:
        """Draw the rows of one `half` of `table`. Return each one's squared residuals before."""
        self.prepare(form.width)
        cuts, *entries, squares, workspace = self.arguments()
        blocks = sweeps.prior_workspace(form.width, 0)[0]
        sweeps.draw_half(
            update.turn, update.noise, table.ravel(), update.prior, self._offsets, form.numbers,
            LINKS.index(form.link), cuts[half], *entries, squares, workspace, blocks,
            np.empty(form.width),
        )  # fmt: skip
        return squares[self._ends[half] : self._ends[half + 1]]


def rows_of(idx: Ints, keys: tuple[Ints, ...]) -> Ints:
    """Return the rows in a table of the cells `idx`, (n, N), whose slices are among the `keys`."""
    rows = np.empty(idx.shape, np.int64, order="F")
    for axis, (axis_keys, first) in enumerate(zip(keys, axis_offsets(keys), strict=False)):
        along = idx[:, axis]
        if axis_keys[-1] < len(idx):
            places = np.zeros(axis_keys[-1] + 1, np.int64)
            places[axis_keys] = first + np.arange(len(axis_keys))
            rows[:, axis] = places[along]
        else:
            rows[:, axis] = first + np.searchsorted(axis_keys, along)
    return rows


class LocalSweeper:
    """A `Sweeper` of chains of one `form`, on the cells `idx`, (n, N), with these `values`."""

    is_local = True

    def __init__(
        self, form: CoreSpec, idx: Ints, values: Floats, keys: tuple[Ints, ...],
        weights: Floats | None = None,
    ) -> None:  # fmt: skip
        self.keys, offsets = keys, axis_offsets(keys)
        spans = [range(first, end - 1) for first, end in itertools.pairwise(offsets)]
        self._entries = SortedEntries(
            range(len(keys)), spans, rows_of(idx, keys), values, weights, offsets
        )
        self._entries.prepare(form.width)
        products = (idx.size + form.width * int(offsets[-1])) * form.width**2
        self._at_once = max(_PRODUCTS_AT_ONCE // products, 1)
        self._arguments: dict[object, tuple[np.ndarray, ...]] = {}

    def run(self, chain: Chain, most: int, total: Floats) -> int:
        """See `Sweeper`."""
        form, first, count = chain.form, chain.sweeps_done, min(most, self._at_once)
        if (key := (threading.get_ident(), thread_count())) not in self._arguments:
            self._arguments[key] = self._entries.arguments()
        chain.noise = sweeps.run_sweeps(
            first, first + count, chain.seed, chain.noise, chain.table.ravel(), chain.priors,
            total.ravel(), chain.offsets, form.numbers, LINKS.index(form.link),
            *self._arguments[key], *chain.workspace,
        )  # fmt: skip
        chain.sweeps_done += count
        return count
