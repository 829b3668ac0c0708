"""Local kriging: fill each row of a table from its nearest rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.rows import NEIGHBOURS, krige_rows, nearest
from .._kernels.threads import side_by_side
from .._model.parameters import Parameters
from .._task.grid import Grid
from .._task.task import Task
from .._types import Bools, Floats, Ints
from .estimator import Estimator, seconds
from .gaussian.em import Mixture
from .gaussian.mixture import GaussianMixture, gaussian_cost, gaussian_of, sample_of
from .tables import TableEstimator, row_axes

# A row's neighbours come from a sample of this many rows.
_MOST_ROWS = 20_000
# The correlation's range, in distances to the furthest neighbour, and its nugget.
_RANGE_AND_NUGGET = np.array([2.0, 0.2])
# The distances of this many rows stay in cache. Ten such batches are worth a thread.
_BATCH = 48


@dataclass(frozen=True)
class LocalKriging(TableEstimator):
    """``x = g(x) + sum_i w_i (d_i - g(d_i))``: a Gaussian's fill g, plus kriged residuals.

    The d_i are the nearest training rows, and g(d_i) is their fill with the same cells hidden as
    in x. The parameters include the training rows.
    """

    name, prediction_share, widest = "local kriging", 0.5, 64
    learning_exponent = 0.125

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return map(cls, row_axes(task))

    @property
    def is_rowwise(self) -> bool:
        """See `Estimator`."""
        return self.axis == 0

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        return GaussianMixture(self.axis, True).extends(other)

    def learn_table(
        self, table: Floats, rng: np.random.Generator, start: Parameters | None
    ) -> Parameters:
        """See `TableEstimator`. The rows that it keeps have their own gaps kriged first."""
        gaussian, rows = gaussian_of(table, rng, start), sample_of(table, _MOST_ROWS, rng)
        known = ~np.isnan(rows)
        completed = _kriged(gaussian, gaussian(rows), known, rows)
        return {"gaussian": [*gaussian], "rows": completed, "known": known}

    def fill_table(self, parameters: Parameters, table: Floats, new_rows: bool) -> Floats:
        """See `TableEstimator`."""
        gaussian = Mixture(*parameters["gaussian"])
        return _kriged(gaussian, parameters["rows"], parameters["known"], table)

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        (count, rows, width), missing = self.table_shape(grid), np.isnan(grid.values).mean()
        kept, gaps, gappy = min(rows, _MOST_ROWS), missing * width, min(missing * width, 1)
        solves = NEIGHBOURS**3 * (0.6 * gaps + 2 * gappy) + 8 * NEIGHBOURS * gaps * (gaps + width)
        products = gappy * kept * (2 + width / 2) + solves
        return count * (
            gaussian_cost(rows, width, missing) + seconds(0, 0, (rows + kept) * products)
        )


def _kriged(gaussian: Mixture, training_rows: Floats, known: Bools, table: Floats) -> Floats:
    """Fill `table`, (n, p), from the completed `training_rows`, (m, p), observed where `known`."""
    filled, gaps = gaussian(table), np.isnan(table)
    # The kernels check no bounds, and the training rows may come from a file.
    training_rows = np.ascontiguousarray(training_rows.reshape(-1, table.shape[1]) - gaussian.means)
    known = np.ascontiguousarray(known.reshape(training_rows.shape), bool)
    precision, count = np.linalg.inv(gaussian.covariances[0]), min(NEIGHBOURS, len(training_rows))
    # A gap in a training row adds its conditional variance to the squared distance.
    squares = training_rows**2 + ~known / np.diag(precision)
    distance_terms = np.vstack([squares.T, -2 * training_rows.T], dtype=np.float32)
    side = max(NEIGHBOURS, table.shape[1])

    def krige(rows: Ints) -> None:
        centred = np.ascontiguousarray(table[rows] - gaussian.means)
        neighbours, correction = np.zeros((len(rows), count), np.int64), np.zeros(centred.shape)
        # Clipping changes nothing for a row that is far from all training rows.
        queries = np.hstack([~gaps[rows], np.nan_to_num(centred).clip(-1e6, 1e6)], dtype=np.float32)
        for batch in (slice(k, k + _BATCH) for k in range(0, len(rows), _BATCH)):
            nearest(
                queries[batch] @ distance_terms,
                neighbours[batch],
                np.empty(2 * NEIGHBOURS, np.float32),
            )
        runs = np.zeros(NEIGHBOURS * (table.shape[1] + 2 * NEIGHBOURS + 4), np.float32)
        workspace = np.empty((3, side), np.int64), np.empty((3, side, side)), runs
        given = centred.clip(-1e6, 1e6), neighbours, training_rows, known, precision
        krige_rows(*given, _RANGE_AND_NUGGET, correction, *workspace)
        filled[rows] += correction

    gappy = np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))
    side_by_side(krige, np.split(gappy, range(10 * _BATCH, len(gappy), 10 * _BATCH)))
    return filled
