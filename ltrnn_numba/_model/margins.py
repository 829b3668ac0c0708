"""The distribution of each cell alone: around its fill, by the residuals of cells like it."""

import numpy as np

from .._types import Floats, Ints
from .residual_distribution import ResidualDistribution

# A deviation is drawn with at least these degrees of freedom, so that the draws have a variance.
_LEAST_FREEDOM = 10.0

Assigned = list[tuple[Ints, ResidualDistribution]]
"""Positions of cells, and the distribution of their residuals."""


class Margins:
    """The distribution of each cell alone, from the rows and distributions that are `assigned`.

    The `centres` and the `scales` of the errors are in the terms' units.
    """

    def __init__(self, assigned: Assigned, centres: Floats, scales: Floats) -> None:
        self._groups = [(rows, x, x.bins(centres[rows])) for rows, x in assigned]
        self._centres, self._scales = centres, scales

    def moments(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw each cell's mean and deviation, which finitely many residuals leave uncertain."""
        means, deviations = self._centres.copy(), self._scales.copy()
        for rows, distribution, bins in self._groups:
            shifts, counts = distribution.means, np.maximum(distribution.counts, _LEAST_FREEDOM)
            if len(counts) > 1:  # The error of the common mean is the field's, or the regression's.
                errors = (
                    distribution.deviations * rng.standard_normal(len(counts)) / np.sqrt(counts)
                )
                shifts = shifts + errors - np.average(errors, weights=counts)
            means[rows] += self._scales[rows] * shifts[bins]
            deviations[rows] *= (distribution.deviations * np.sqrt(counts / rng.chisquare(counts)))[
                bins
            ]
        return means, deviations

    def standardised(self, uniforms: Floats) -> Floats:
        """Return the quantiles at `uniforms` of errors with the mean 0 and the variance 1."""
        out = np.zeros(len(uniforms))
        for rows, distribution, bins in self._groups:
            count = distribution.quantiles.shape[1]
            ranks = (uniforms[rows] * count).astype(np.int64).clip(max=count - 1)
            out[rows] = distribution.quantiles[bins, ranks]
        return out

    @property
    def have_masses(self) -> bool:
        """Whether any has a point mass."""
        return any(distribution.masses.any() for _, distribution, _ in self._groups)

    def on_support(self, values: Floats, uniforms: Floats) -> Floats:
        """Round whole `values`, and put those with extreme `uniforms` on the point masses."""
        for rows, distribution, bins in self._groups:
            if distribution.whole:
                values[rows] = np.rint(values[rows])
            if distribution.masses.any():
                (low, high), masses = distribution.ends, distribution.masses[:, bins]
                values[rows] = values[rows].clip(low, high)
                values[rows[uniforms[rows] < masses[0]]] = low
                values[rows[uniforms[rows] > 1 - masses[1]]] = high
        return values
