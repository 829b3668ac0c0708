"""A multivariate normal over a table's columns, which links the errors of the gaps in one row."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._types import Bools, Floats, Ints
from .residual_distribution import Distributions

_NUMBERS_AT_ONCE = 2**20


def gap_covariances(precision: Floats, gaps: Bools) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield batches of rows with equally many `gaps`, (n, p), and those gaps' distribution.

    A batch has the rows, (m, 1), their columns with a gap, (m, g), and the conditional covariance
    of those, (m, g, g).
    """
    counts = gaps.sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(
            alike, 1 + len(alike) * count * len(precision) // _NUMBERS_AT_ONCE
        ):
            columns = np.nonzero(gaps[rows])[1].reshape(len(rows), count)
            blocks = precision[columns[:, :, None], columns[:, None, :]]
            yield rows[:, None], columns, np.linalg.inv(blocks)


class Links(NamedTuple):
    """The innovation of each of the `sources` adds to a later gap in its row, with a weight."""

    sources: Ints
    targets: Ints
    weights: Floats


class Conditional(NamedTuple):
    """The gaps of a table given its other cells, in row-major order.

    `completed`, (n, p), has their means, and `deviations` their standard deviations. Over those, a
    gap's error is its own innovation times `own_weights`, plus what the `links` of the columns that
    are drawn before it add. These are the Cholesky factor of the row's correlations.
    """

    completed: Floats
    deviations: Floats
    own_weights: Floats
    links: list[Links]


class RowGaussian(NamedTuple):
    """The `mean`, (p,), and `covariance` of the slices of `axis`, in the terms' units.

    Where rows follow each other in time, they are those of the differences between rows, which are
    correlated as the errors of an interpolation are. The other fields are then empty.

    Attributes
    ----------
    counts, observed_means : ndarray, (p,) and (p, p)
        For each column, the number and the mean of the rows in which it was observed.
    usual_variances : ndarray, (p,)
        The mean conditional variance of each column's held-out cells.
    distributions : dict
        Those of its standardised residuals, for the columns that it predicts as well as the blend.
    """

    axis: int
    mean: Floats
    covariance: Floats
    counts: Floats
    observed_means: Floats
    usual_variances: Floats
    distributions: Distributions

    @classmethod
    def of_differences(cls, axis: int, mean: Floats, covariance: Floats) -> "RowGaussian":
        """Return that of rows which follow each other in time."""
        return cls(axis, mean, covariance, np.zeros(0), np.zeros(0), np.zeros(0), {})

    @property
    def independent(self) -> bool:
        """Whether the rows are independent of each other."""
        return bool(len(self.counts))

    def conditional(self, table: Floats, order: Sequence[int]) -> Conditional:
        """Condition on a `table` with NaN at its gaps, whose columns are drawn in this `order`."""
        gaps, precision = np.isnan(table), np.linalg.inv(self.covariance)
        centred, numbers = (
            np.where(gaps, 0.0, table - self.mean),
            gaps.cumsum().reshape(gaps.shape) - 1,
        )
        gradients, permutation = centred @ precision, np.asarray(order)
        deviations, own_weights = np.empty((2, np.count_nonzero(gaps)))
        nothing = np.zeros(0, np.int64)
        batches: list[tuple[np.ndarray, ...]] = [(nothing, nothing, np.zeros(0), nothing)]
        for rows, places, covariances in gap_covariances(
            precision[np.ix_(order, order)], gaps[:, order]
        ):
            cells = rows, permutation[places]
            centred[cells] = -np.einsum("mij,mj->mi", covariances, gradients[cells])
            deviations[numbers[cells]] = roots = np.sqrt(np.einsum("mii->mi", covariances))
            correlations = covariances / roots[:, :, None] / roots[:, None]
            lower = np.linalg.cholesky(correlations + 1e-7 * np.eye(places.shape[1]))
            own_weights[numbers[cells]] = np.einsum("mii->mi", lower)
            later, earlier = np.tril_indices(places.shape[1], -1)
            ends = numbers[cells][:, earlier], numbers[cells][:, later]
            batches.append((*ends, lower[:, later, earlier], cells[1][:, earlier]))
        *links, columns = (
            np.concatenate([x.ravel() for x in part]) for part in zip(*batches, strict=True)
        )
        by_column = [Links(*(x[at] for x in links)) for at in by_slice(columns, len(order))]
        return Conditional(centred + self.mean, deviations, own_weights, by_column)

    def regression_errors(self, completed: Floats, rng: np.random.Generator) -> Floats:
        """Draw the sampling error of each column's regression on the others, at these rows.

        The result, (n, p), is in conditional deviations. It is largest far from the rows in which
        the column was observed.
        """
        # The ridge keeps collinear columns, such as the indicators of classes, from adding to it.
        lower = np.linalg.cholesky(self.covariance + 1e-2 * np.diag(np.diag(self.covariance)))
        slopes = np.linalg.solve(lower.T, rng.standard_normal(lower.shape))
        intercepts = rng.standard_normal(len(lower)) - np.sum(
            self.observed_means * slopes.T, axis=1
        )
        return np.asarray(
            (completed @ slopes + intercepts) / np.sqrt(np.maximum(self.counts, len(lower)))
        )
