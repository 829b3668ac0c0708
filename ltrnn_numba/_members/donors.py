"""Each row from the rows most like it: what a Gaussian leaves of theirs is kriged to its gaps."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.rows import krige_rows, nearest
from .._kernels.threads import side_by_side
from .._mixtures.em import Mixture
from .._task.grid import Grid
from .._task.panel import Panel
from .._task.task import Task
from .._types import Floats, Ints
from .member import Member
from .rows import GaussianRows, RowFill, gaussian_of, gaussian_work, sample_of

# A row has so many donors, out of a sample that bounds the search.
_DONORS, _MOST_ROWS = 32, 20_000
# The correlation's reach, in distances to the furthest donor, and its nugget.
_SHAPE = np.array([2.0, 0.2])
# The distances of so many rows stay in cache, and so many rows are worth a thread.
_BATCH, _SHARE = 48, 480
# Seconds for each pair of rows and each column of that pair, and for each gap.
_WORK_PER_PAIR, _WORK_PER_PRODUCT, _WORK_PER_GAP = 4e-10, 5e-11, 8e-6


class NearRows:
    """The rows of a standard `table`, as donors to others. They vary around its `gaussian`."""

    def __init__(self, table: Floats, gaussian: Mixture) -> None:
        self._gaussian, table = gaussian, sample_of(table, _MOST_ROWS)
        self._seen = np.ascontiguousarray(~np.isnan(table))
        self._donors = np.ascontiguousarray(gaussian(table) - gaussian.means)
        self._donors = np.ascontiguousarray(
            self(table) - gaussian.means
        )  # Better, the second time.

    def __call__(self, table: Floats) -> Floats:
        """Return `table`, (n, p), filled."""
        filled, rows = self._gaussian(table), table - self._gaussian.means
        donors, precision = self._donors, np.linalg.inv(self._gaussian.covariances[0])
        # A donor's own gap counts as far off as it is uncertain.
        squares = donors**2 + ~self._seen / np.diag(precision)
        terms, count = (
            np.vstack([squares.T, -2 * donors.T], dtype=np.float32),
            min(_DONORS, len(donors)),
        )
        side = max(count, table.shape[1])

        def some(at: Ints) -> None:
            own, found = np.ascontiguousarray(rows[at]), np.zeros((len(at), count), np.int64)
            # Far beyond all donors, it no longer matters how far.
            given = np.hstack([own == own, np.nan_to_num(own).clip(-1e6, 1e6)], dtype=np.float32)
            for batch in (slice(k, k + _BATCH) for k in range(0, len(at), _BATCH)):
                nearest(given[batch] @ terms, found[batch], np.empty(count, np.float32))
            room = np.empty((2, side), np.int64), np.empty((5, side + 1, side))
            krige_rows(
                own, found, donors, self._seen, precision, _SHAPE, out := np.zeros(own.shape), *room
            )
            filled[at] += out

        gaps = np.isnan(table)
        gappy = np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))
        side_by_side(some, np.split(gappy, range(_SHARE, len(gappy), _SHARE)))
        return filled


@dataclass(frozen=True)
class Donors(RowFill):
    """Kriging from the nearest rows."""

    widest, basis = 64, GaussianRows

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [*map(cls, cls.axes(task))]

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        panel = Panel(grid, self.axis)
        return panel.by_groups(lambda own: NearRows(own, gaussian_of(own))(own), self.widest)

    def group_work(self, rows: int, width: float, missing: float) -> float:
        """See `RowFill`."""
        donors, gaps = min(rows, _MOST_ROWS), missing * width
        search = min(gaps, 1) * donors * (_WORK_PER_PAIR + _WORK_PER_PRODUCT * width)
        each = search + _WORK_PER_GAP * (gaps + min(gaps, 1))
        return gaussian_work(rows, width, missing) + (rows + donors) * each
