"""One Gibbs update of the rows of an axis, from the entries sorted by that axis's slices."""

import itertools
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.cells import stable_order
from ..._kernels.gibbs import draw_rows, draw_workspace
from ..._kernels.lanes import aligned
from ..._kernels.threads import thread_count
from ..._model.terms.cores import LINKS, CoreSpec, axis_offsets
from ..._types import Floats, Ints


class AxisUpdate(NamedTuple):
    """The `axis` whose rows are drawn. The other fields are as `draw_rows` takes them."""

    axis: int
    priors: Floats
    noise: float
    key: int


class Sweeper(Protocol):
    """Draws rows given entries, here or on a cluster. The slices in `keys` have a row."""

    keys: tuple[Ints, ...]
    count: int

    def draw(self, form: CoreSpec, table: Floats, turn: AxisUpdate) -> float:
        """Draw an axis's rows of `table`. Return the sum of the squared residuals before."""


class AlternateRows:
    """Every other row of an `axis`, the `picked` ones, with their entries.

    Under the AR(1) prior they are independent given the other half, so they are drawn in parallel.
    `rows`, (n, N), has the table rows of the entries, which have these `values` and `weights`.
    """

    def __init__(
        self,
        axis: int,
        picked: Ints,
        rows: Ints,
        values: Floats,
        weights: Floats | None,
        firsts: Ints,
    ) -> None:
        order, self.picked = rows.shape[1], picked
        self._axis = int(firsts[axis]), int(firsts[axis + 1] - 2), order - 1
        along = rows[:, axis] - (picked[0] if len(picked) else 0)
        chosen = np.flatnonzero((along % 2 == 0) & (along >= 0) & (along < 2 * len(picked)))
        chosen = chosen[stable_order(along[chosen] // 2, len(picked))]
        self._starts = np.append(0, np.bincount(along[chosen] // 2, None, len(picked)).cumsum())
        self._rows = np.empty((len(chosen), order - 1), np.int64)
        for k in range(1, order):
            self._rows[:, k - 1] = rows[:, (axis + k) % order][chosen]
        self._values, self._squares = values[chosen], np.zeros(len(picked))
        self._roots = np.sqrt(() if weights is None else weights[chosen]).astype(np.float32)
        self.count, self._width = len(chosen), 1

    def draw(self, form: CoreSpec, table: Floats, turn: AxisUpdate) -> float:
        """See `Sweeper`."""
        if not len(self.picked):
            return 0.0
        if form.width != self._width:
            self._prepare(form.width)
        draw_rows(
            self._cuts, self.picked, self._starts, self._rows.ravel(), self._values, self._roots,
            table.ravel(), self._axis, form.numbers, turn.priors, LINKS.index(form.link),
            turn.noise, turn.key, self._squares, self._workspace,
        )  # fmt: skip
        return float(self._squares.sum())

    def _prepare(self, width: int) -> None:
        self._rows //= self._width
        self._rows *= width
        self._width, threads = width, thread_count()
        work = self._starts + width * np.arange(len(self._starts))  # A row costs that many entries.
        middles = (work[1:] + work[:-1]) / 2
        self._cuts = np.searchsorted(middles, np.linspace(0, work[-1], threads + 1))
        self._workspace = aligned(threads, draw_workspace(width) + 1024, dtype=np.float32)
        self._workspace[:] = 0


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
    """A `Sweeper` of the cells `idx`, (n, N), with these `values`, in this process."""

    def __init__(
        self, idx: Ints, values: Floats, keys: tuple[Ints, ...], weights: Floats | None = None
    ) -> None:
        self.keys, self.count = keys, len(values)
        rows, firsts = rows_of(idx, keys), axis_offsets(keys)
        self._halves = [
            [
                AlternateRows(axis, np.arange(first + k, end - 1, 2), rows, values, weights, firsts)
                for k in (0, 1)
            ]
            for axis, (first, end) in enumerate(itertools.pairwise(firsts))
        ]

    def draw(self, form: CoreSpec, table: Floats, turn: AxisUpdate) -> float:
        """See `Sweeper`."""
        return sum(half.draw(form, table, turn) for half in self._halves[turn.axis])
