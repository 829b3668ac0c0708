"""Each row of a table from the rest of that row: by one Gaussian, or by a mixture of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._model.parameters import Parameters
from ..._task.grid import Grid
from ..._task.task import Task
from ..._types import Floats
from ..estimator import Estimator, seconds
from ..factor_analysis import FactorAnalysis
from ..tables import TableEstimator, row_axes
from .em import Mixture, Rows, expected_values, gaussian_step, mixture_step, split

_MOST_ROWS, _STEPS = 5000, 20
# EM ends once the fills move by this share of their conditional deviation.
_TOL = 0.02
# The prior adds each column's conditional variance, with the weight of this many rows per column.
_SHRINKAGE = 1.5
# A mixture doubles its components up to this many, while each has this many rows per column.
_MOST_COMPONENTS, _ROWS_PER_COLUMN, _MIXTURE_STEPS = 8, 2, 4
# Each component is shrunk to half the covariance of all, as if by this many rows for each column.
_POOLING = 0.3


@dataclass(frozen=True)
class GaussianMixture(TableEstimator):
    """Rows are ``sum_k p_k N(m_k, S_k)``, learned by EM through the gaps.

    It is one Gaussian; or, as a `mixture`, the mean of the fills by 2, 4 and 8 components.
    """

    prediction_share, widest = 0.1, 128

    mixture: bool

    @property
    def name(self) -> str:
        """See `Estimator`."""
        return "Gaussian mixture by EM" if self.mixture else "multivariate Gaussian by EM"

    @property
    def is_rowwise(self) -> bool:
        """See `Estimator`."""
        return self.axis == 0

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        for axis in row_axes(task):
            yield cls(axis, False)
            if _doublings(task.shape[axis], min(task.size // task.shape[axis], cls.widest)):
                yield cls(axis, True)

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        gaussian = other == GaussianMixture(self.axis, False)
        return (self.mixture and gaussian) or isinstance(other, FactorAnalysis)

    def learn_table(
        self, table: Floats, rng: np.random.Generator, start: Parameters | None
    ) -> Parameters:
        """See `TableEstimator`."""
        gaussian, mixtures = gaussian_of(table, rng, start), []
        mixture, pooled = gaussian, gaussian.covariances[0] / 2
        for _ in range(self.mixture * _doublings(*table.shape)):
            mixture, rows = split(mixture), Rows.of(sample_of(table, _MOST_ROWS, rng))
            for _ in range(_MIXTURE_STEPS):
                mixture = mixture_step(mixture, rows, pooled, _POOLING * (len(pooled) + 2))
            mixtures.append([*mixture])
        return {"gaussian": [*gaussian], "mixtures": mixtures}

    def fill_table(self, parameters: Parameters, table: Floats, new_rows: bool) -> Floats:
        """See `TableEstimator`."""
        gappy, filled = np.isnan(table).any(axis=1), table.copy()
        rows, mixtures = Rows.of(table[gappy]), parameters["mixtures"] or [parameters["gaussian"]]
        filled[gappy] = np.mean([expected_values(Mixture(*x), rows) for x in mixtures], axis=0)
        return filled

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        (count, rows, width), missing = self.table_shape(grid), np.isnan(grid.values).mean()
        components = 2 ** (1 + self.mixture * _doublings(rows, width)) - 2
        steps = 1 + 1.5 * components * _MIXTURE_STEPS / _STEPS
        filling = (components + 1) * pass_cost(rows, width, missing)
        return count * (steps * gaussian_cost(rows, width, missing) + filling)


def _doublings(rows: int, width: float) -> int:
    return int(np.log2(np.clip(rows / (_ROWS_PER_COLUMN * width), 1, _MOST_COMPONENTS)))


def pass_cost(rows: float, width: float, missing: float) -> float:
    """Estimate the `seconds` in which a Gaussian fills this many `rows`."""
    products = (min(missing, 1 - missing) * width + 2) ** 3 + width**2 / 4
    return seconds(22, 8 * rows * width, 5 * rows * products + 12 * width**3)


def gaussian_cost(rows: int, width: float, missing: float) -> float:
    """Estimate the `seconds` of `gaussian_of`."""
    return _STEPS * pass_cost(min(rows, _MOST_ROWS), width, missing)


def sample_of(table: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw up to `count` non-empty rows, favouring those that hold a rarely observed column."""
    known = ~np.isnan(table)
    rarity = (known / np.maximum(known.sum(axis=0), 1)).max(axis=1)
    if np.count_nonzero(rarity) <= count:
        return table[rarity > 0] if rarity.any() else table[:1]
    return table[np.sort(rng.choice(len(table), count, False, rarity / rarity.sum()))]


def gaussian_of(table: Floats, rng: np.random.Generator, start: Parameters | None) -> Mixture:
    """Return the Gaussian of the rows of a standardised `table`, by EM from any in `start`.

    Each column is shrunk by its variance given the others, so an exact linear relation is kept.
    """
    rows, width = Rows.of(sample_of(table, _MOST_ROWS, rng)), table.shape[1]
    standard = np.ones(1), np.zeros((1, width)), np.eye(width)[None]
    gaussian = Mixture(*(start["gaussian"] if start else standard))
    last_fill, last_variances = rows.values, np.zeros(width)
    for _ in range(_STEPS):
        variances = 1 / np.diag(np.linalg.inv(gaussian.covariances[0]))
        gaussian, filled = gaussian_step(
            gaussian, rows, np.diag(variances + 1e-8), _SHRINKAGE * width
        )
        if (np.abs(variances - last_variances) <= 0.1 * last_variances + 1e-8).all():
            moved = np.sum((filled - last_fill) ** 2 @ (1 / variances))
            if moved < _TOL**2 * np.sum(~rows.known) + 1e-9:
                break
        last_fill, last_variances = filled, variances
    return gaussian
