"""The distribution of one column's scaled residuals, given the predicted value."""

from typing import NamedTuple

import numpy as np

from .._data.scale import Scale
from .._types import Floats, Ints

# A bin of predicted values holds at least this many independent residuals.
_PER_BIN, _MOST_BINS = 40, 32
_MOST_QUANTILES = 256
# Bins are told apart if the residuals, or their sizes, differ between them by this F ratio.
_F_RATIO = 2.5
# The least or the greatest value is a point mass if this share of the values equal it, and at
# least this many.
_MASS, _FEWEST_TIES = 0.05, 5
_ROUNDING = 1e-9


def _f_ratio(values: Floats, bins: Ints) -> float:
    """Return the variance of `values` between their `bins` over that within them."""
    counts = np.bincount(bins)
    means = np.bincount(bins, values) / counts
    between = counts @ (means - values.mean()) ** 2 / max(len(counts) - 1, 1)
    return float(between / (np.mean((values - means[bins]) ** 2) + 1e-300))


def _support(values: Floats) -> tuple[Floats, Floats, bool]:
    """Return where `values` are at a point mass, (2, n), its two values, and if all are whole."""
    tolerance = _ROUNDING * np.ptp(values)
    whole = np.ptp(values) > 0.5 and np.abs(values - np.rint(values)).max() <= min(tolerance, 1e-3)
    values = np.rint(values) if whole else np.where(np.abs(values) <= tolerance, 0.0, values)
    ends = np.array([values.min(), values.max()])
    ties = np.abs(values - ends[:, None]) <= tolerance
    masses = (ties.sum(axis=1) >= max(_MASS * len(values), _FEWEST_TIES)) & (tolerance > 0)
    return 1.0 * (ties & masses[:, None]), np.where(masses, ends, [-np.inf, np.inf]), bool(whole)


class ResidualDistribution(NamedTuple):
    """A truth is ``prediction + scale * (mean + deviation * quantile)``, or at a point mass.

    Attributes
    ----------
    edges : ndarray, (b - 1,)
        The predictions at which the next bin starts.
    means, deviations, counts : ndarray, (b,)
        Of each bin's residuals. The counts are of independent ones.
    quantiles : ndarray, (b, q)
        Equally likely residuals, with the mean 0 and the variance 1.
    ends, masses : ndarray, (2,) and (2, b)
        The least and the greatest value in the caller's units, if many equal it, as a dry day's
        rain does; and else infinite. Each has a probability in each bin.
    whole : bool
        Whether all the values were whole numbers.
    """

    edges: Floats
    means: Floats
    deviations: Floats
    counts: Floats
    quantiles: Floats
    ends: Floats
    masses: Floats
    whole: bool

    @classmethod
    def of(
        cls,
        predictions: Floats,
        residuals: Floats,
        values: Floats | None,
        count: int,
        centred: bool,
    ) -> "ResidualDistribution":
        """Return that of `residuals` of which `count` are independent, with any true `values`."""
        ties, ends, whole = _support(np.zeros(len(residuals)) if values is None else values)
        design_effect = len(residuals) / count
        wanted = np.clip((len(residuals) if ties.any() else count) // _PER_BIN, 1, _MOST_BINS)
        edges = np.unique(np.quantile(predictions, np.arange(1, wanted) / wanted, method="lower"))
        edges = edges[edges < predictions.max()]
        bins = np.searchsorted(edges, predictions)
        residuals = residuals - residuals.mean() * centred
        of_means, of_sizes = (
            _f_ratio(x, bins) / design_effect for x in (residuals, np.abs(residuals))
        )
        if not ties.any() and max(of_means, of_sizes) < _F_RATIO:
            edges, bins = edges[:0], np.zeros_like(bins)
        sizes = np.bincount(bins)
        groups = np.split(residuals[np.lexsort([residuals, bins])], np.cumsum(sizes)[:-1])
        levels = (np.arange(size := min(sizes.max(), _MOST_QUANTILES)) + 0.5) / size
        quantiles = np.array([x[(levels * len(x)).astype(np.int64)] for x in groups])
        quantiles -= quantiles.mean(axis=1, keepdims=True)
        quantiles /= quantiles.std(axis=1, keepdims=True) + 1e-300
        means, deviations = np.transpose([(x.mean(), x.std()) for x in groups])
        means += (residuals.mean() - means) / max(of_means, 1.0)  # James and Stein's shrinkage.
        masses = np.array([np.bincount(bins, x) / sizes for x in ties])
        return cls(edges, means, deviations, sizes / design_effect, quantiles, ends, masses, whole)

    @property
    def is_valid(self) -> bool:
        """Whether its arrays fit each other."""
        bins = len(self.edges) + 1
        alike = all(x.shape == (bins,) for x in (*self[1:4], *self.masses, self.quantiles[:, 0]))
        return alike and self.ends.shape == (2,) == self.masses.shape[:1]

    def bins(self, predictions: Floats) -> Ints:
        """Return the bin of each of the `predictions`."""
        return np.searchsorted(self.edges, predictions)


Distributions = dict[int, ResidualDistribution]
"""By column. Those with too few residuals, or all if they share a unit, come under `POOLED`."""
POOLED = -1


def is_linear(scale: Scale, column: int) -> bool:
    """Return whether `scale` takes neither a root nor a logarithm of a `column`."""
    powers = np.ones(1) if scale.slices is None else scale.slices.power
    return bool(np.all(powers == 1) if column == POOLED else powers[column % len(powers)] == 1)
