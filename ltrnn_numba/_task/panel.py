"""A grid laid out as a table of standardised columns, at even steps of time."""

import numpy as np

from .._types import Floats, Ints
from .grid import Grid, mean_of_known, places, usual_step

# Empty rows make a table at most this many times as long, plus one full jump.
_MOST_GROWTH = 4


def even_places(grid: Grid, axis: int, longest: float) -> Ints:
    """Return the rows of the slices of `axis`. A jump leaves empty rows, up to `longest` steps."""
    at, step = grid.coordinates[axis], usual_step(grid.coordinates[axis])
    # Where readings come in bursts, every pause is a jump, so the jumps are shortened.
    while (rows := places(at, step, longest))[-1] >= _MOST_GROWTH * len(at) + longest:
        longest /= 2
    return rows


def columns_of(array: np.ndarray, axis: int) -> np.ndarray:
    """Return `array` with `axis` down the rows, and all else across."""
    moved = np.moveaxis(array, axis, 0)
    return moved.reshape(len(moved), -1)


class Panel:
    """The columns of `grid` along `axis`, at their `even_places`.

    Attributes
    ----------
    moments : ndarray, (2, p)
        Each column's mean and deviation: as they are given, or else as the grid has them.
    values : ndarray, (n, p)
        The standardised columns. Gaps are NaN.
    """

    def __init__(
        self, grid: Grid, axis: int, longest: float = 1, moments: Floats | None = None
    ) -> None:
        self._axis, self._shape = axis, np.moveaxis(grid.values, axis, 0).shape
        self._rows, table = even_places(grid, axis, longest), columns_of(grid.values, axis)
        if moments is None:
            means = mean_of_known(table, 0, mean_of_known(table))
            deviations = np.sqrt(mean_of_known((table - means) ** 2, 0))
            moments = np.vstack([means, deviations * (deviations > 1e-12)])  # Less is rounding.
        self.moments = moments
        self.values = np.full((self._rows[-1] + 1, table.shape[1]), np.nan)
        self.values[self._rows] = (table - moments[0]) / np.where(moments[1], moments[1], np.inf)

    def back(self, filled: Floats) -> Floats:
        """Return the grid whose table is `filled`."""
        table = filled[self._rows] * self.moments[1] + self.moments[0]
        return np.moveaxis(table.reshape(self._shape), 0, self._axis)
