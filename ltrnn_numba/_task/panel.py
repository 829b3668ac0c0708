"""A grid laid out as a table of standard columns."""

from collections.abc import Callable

import numpy as np

from .._kernels.threads import side_by_side
from .._types import Floats, Ints
from .grid import Grid, mean_of_known, places, usual_step
from .groups import alike_groups, joined

# So many cells show which scale suits the columns.
_CELLS = 50_000
# On fewer rows, threads spend their time waiting for the interpreter.
_TALL = 500
# Beside one whole jump, empty rows make a table at most this many times as long.
_ROOM = 4
# Logarithms are tried above floors that lie these multiples of a column's range below it.
_DEPTHS = (3, 1, 0.3, 0.1, 0.03)
# A floor is one more number to fit, and has to raise the log likelihood by this much.
_PENALTY = 2


def even_places(grid: Grid, axis: int, longest: float) -> Ints:
    """Return the rows of the slices of `axis`. A jump leaves empty rows, up to `longest` steps."""
    at, step = grid.coordinates[axis], usual_step(grid.coordinates[axis])
    # Where readings come in bursts, every pause is a jump, and the jumps have to be shorter.
    while (rows := places(at, step, longest))[-1] >= _ROOM * len(at) + longest:
        longest /= 2
    return rows


def columns_of(array: np.ndarray, axis: int) -> np.ndarray:
    """Return `array` with `axis` down the rows, and all else across."""
    moved = np.moveaxis(array, axis, 0)
    return moved.reshape(len(moved), -1)


def floors_of_logs(table: Floats) -> Floats:
    """Return, per column, the floor above which its logarithms are likeliest normal; or NaN.

    Either the values or their steps may be, as those of a growing series are.
    """
    low, high = np.fmin.reduce(table, axis=0), np.fmax.reduce(table, axis=0)
    span = np.where(high > low, high - low, np.nan)
    unit = (table[: max(_CELLS // table.shape[1], 200)] - low) / span

    def misfit(x: Floats) -> Floats:
        spreads = (own - mean_of_known(own, 0) for own in (x, np.diff(x, axis=0)))
        return np.log(np.minimum(*(mean_of_known(own**2, 0, np.inf)[0] for own in spreads)) + 1e-30)

    scores = [misfit(unit) / 2 - _PENALTY / np.maximum((unit == unit).sum(axis=0), 1)]
    scores += [misfit(x) / 2 + mean_of_known(x, 0)[0] for x in (np.log(unit + d) for d in _DEPTHS)]
    return low - span * np.array([np.nan, *_DEPTHS])[np.argmin(scores, axis=0)]


def scales(grid: Grid, axis: int) -> list[bool]:
    """Return the values of a `Panel`'s `logs` that differ, judged on some of its columns."""
    table = columns_of(grid.values, axis)
    floors = floors_of_logs(table[:, :: 1 + table.shape[1] // 64])
    return [False] if np.isnan(floors).all() else [False, True]


class Panel:
    """The columns of `grid` along `axis`, at their `even_places`. With `logs`, where those suit.

    Attributes
    ----------
    values : ndarray, (n, p)
        Each column has the mean 0 and, unless it is constant, the deviation 1. Gaps are NaN.
    """

    def __init__(self, grid: Grid, axis: int, longest: float = 1, logs: bool = False) -> None:
        self._axis, self._shape = axis, np.moveaxis(grid.values, axis, 0).shape
        self._rows, table = even_places(grid, axis, longest), columns_of(grid.values, axis).copy()
        usual = mean_of_known(table)
        floors = floors_of_logs(table) if logs else np.full(table.shape[1], np.nan)
        self._logged = logged = ~np.isnan(floors)
        self._floors = floors[logged]
        table[:, logged] = np.log(np.maximum(table[:, logged] - self._floors, 1e-300))
        self._tops = np.fmax.reduce(table[:, logged], axis=0) + 1  # Logarithms run away fast.
        self._centre = mean_of_known(table, 0, usual)
        spread = np.sqrt(mean_of_known((table - self._centre) ** 2, 0))
        self._spread = np.where(spread > 1e-12, spread, 0.0)  # The rest is rounding.
        self.values = np.full((self._rows[-1] + 1, table.shape[1]), np.nan)
        self.values[self._rows] = (table - self._centre) / np.where(self._spread, spread, np.inf)

    def back(self, filled: Floats) -> Floats:
        """Return the grid whose table is `filled`."""
        table, logged = filled[self._rows] * self._spread + self._centre, self._logged
        table[:, logged] = np.exp(np.minimum(table[:, logged], self._tops)) + self._floors
        return np.moveaxis(table.reshape(self._shape), 0, self._axis)

    def by_groups(self, fill: Callable[[Floats], Floats], widest: int) -> Floats:
        """Return the grid after `fill` has had each of the `alike_groups` as a table."""
        groups, tall = alike_groups(self.values, widest), len(self.values) > _TALL
        fills = side_by_side(lambda own: fill(self.values.take(own.columns, 1)), groups, tall)
        return self.back(joined(groups, fills))
