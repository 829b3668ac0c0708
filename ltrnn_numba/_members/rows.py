"""Each row of a table from the rest of that row: by one Gaussian, or by a mixture of them."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._mixtures.em import Mixture, Rows, fill, improve, split
from .._task.grid import Grid
from .._task.panel import Panel, scales
from .._task.task import Task
from .._types import Bools, Floats, Ints
from .local import TableFill
from .member import Member

_FEWEST_ROWS, _MOST_ROWS, _STEPS = 8, 5000, 20
# EM ends once the fills move by this share of their deviation, and that has settled too.
_SETTLED = 0.02
# Each column's variance given the others is seen again, as if in so many rows for each column.
_SHRINKAGE = 1.5
# A mixture doubles its kinds up to so many, while each has so many rows per column.
_MOST_KINDS, _ROWS_PER_COLUMN, _MIXTURE_STEPS = 8, 2, 4
# Each kind is drawn to half the covariance of all, as if by this many rows for each column.
_POOLING = 0.3
# Seconds for each pass: in any case, for each cell, and for each product within a row's gaps.
_WORK, _WORK_PER_CELL, _WORK_PER_PRODUCT = 3e-4, 2.5e-8, 6e-10


@dataclass(frozen=True)
class RowFill(TableFill):
    """A fill whose rows are alike, whatever their order."""

    @staticmethod
    def axes(task: Task) -> list[int]:
        """Return the two longest axes that can be rows. A column of mixed units is none."""
        able = [k for k, n in enumerate(task.shape) if _FEWEST_ROWS <= n < task.size and task.room]
        return sorted({*able} - {task.mixed}, key=lambda k: (-task.shape[k], k))[:2]

    @abstractmethod
    def group_work(self, rows: int, width: float, missing: float) -> float:
        """Estimate the seconds for one group, of which this share is `missing`."""

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        rows, (count, width) = grid.values.shape[self.axis], self.groups(grid.values.shape)
        return count * self.group_work(rows, width, float(np.isnan(grid.values).mean()))


def pass_work(rows: float, width: float, missing: float) -> float:
    """Estimate the seconds in which a Gaussian fills so many `rows`."""
    products = (min(missing, 1 - missing) * width + 2) ** 3 + width**2 / 4
    return _WORK * (1 + (width / 50) ** 3) + rows * (
        _WORK_PER_CELL * width + _WORK_PER_PRODUCT * products
    )


def gaussian_work(rows: int, width: float, missing: float) -> float:
    """Estimate the seconds of `gaussian_of`."""
    return _STEPS * pass_work(min(rows, _MOST_ROWS), width, missing)


def drawn_rows(known: Bools, count: int, rng: np.random.Generator) -> Ints:
    """Draw up to `count` rows with a value. A rare column makes one likelier, lest it be lost."""
    rarity = (known / np.maximum(known.sum(axis=0), 1)).max(axis=1)
    count = min(count, int(np.count_nonzero(rarity)))
    return rng.choice(len(known), count, False, rarity / rarity.sum()) if count else np.arange(1)


def sample_of(table: Floats, count: int) -> Floats:
    """Return the `drawn_rows` of `table`, in their order."""
    return table[np.sort(drawn_rows(~np.isnan(table), count, np.random.default_rng(0)))]


def gaussian_of(table: Floats) -> Mixture:
    """Return the Gaussian of the rows of a standard `table`, by EM.

    Each column is shrunk by what the others leave of it, so a link that is exact stays so.
    """
    rows, width = Rows.of(sample_of(table, _MOST_ROWS)), table.shape[1]
    gaussian = Mixture(np.ones(1), np.zeros((1, width)), np.eye(width)[None])
    before, earlier = rows.values, np.zeros(width)
    for _ in range(_STEPS):
        left = 1 / np.diag(np.linalg.inv(gaussian.covariances[0]))
        gaussian, filled = improve(gaussian, rows, np.diag(left + 1e-8), _SHRINKAGE * width)
        if np.sum((filled - before) ** 2 / left) < _SETTLED**2 * np.sum(~rows.known) + 1e-9:
            if np.allclose(left, earlier, rtol=0.1):
                break
        before, earlier = filled, left
    return gaussian


@dataclass(frozen=True)
class GaussianRows(RowFill):
    """One Gaussian, or a `mixture` of several, of the values or their `logs`."""

    widest = 128

    mixture: bool
    logs: bool

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        for axis in cls.axes(task):
            yield from (cls(axis, False, logs) for logs in scales(task.grid, axis))
            if _doublings(task.shape[axis], min(task.size // task.shape[axis], cls.widest)):
                yield cls(axis, True, False)

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        return Panel(grid, self.axis, logs=self.logs).by_groups(self._fill, self.widest)

    def _fill(self, table: Floats) -> Floats:
        mixture, rows, fills = gaussian_of(table), Rows.of(table), []
        some, pooled = Rows.of(sample_of(table, _MOST_ROWS)), mixture.covariances[0] / 2
        for _ in range(self.mixture * _doublings(*table.shape)):
            mixture = split(mixture)
            for _ in range(_MIXTURE_STEPS):
                mixture = improve(mixture, some, pooled, _POOLING * (len(pooled) + 2))[0]
            fills.append(fill(mixture, rows))
        return np.mean(fills, axis=0) if fills else fill(mixture, rows)

    def group_work(self, rows: int, width: float, missing: float) -> float:
        """See `RowFill`."""
        kinds = 2 ** (1 + self.mixture * _doublings(rows, width)) - 2
        learning = gaussian_work(rows, width, missing) * (1 + 1.5 * kinds * _MIXTURE_STEPS / _STEPS)
        return learning + (kinds + 1) * pass_work(rows, width, missing)


def _doublings(rows: int, width: float) -> int:
    return int(np.log2(np.clip(rows / (_ROWS_PER_COLUMN * width), 1, _MOST_KINDS)))
