"""Correlate the errors of the gaps in each row of a table, by its `RowGaussian`."""

from collections.abc import Sequence

import numpy as np

from .._base.cells import by_slice
from .._types import Floats, Ints
from .margins import Assigned
from .row_gaussian import RowGaussian

# The last indicator of a class follows from the others, and has next to no innovation to pass on.
_LEAST_OWN_WEIGHT = 0.05
# A blend has more parameters than a linear regression, and this many times its sampling error.
_OF_BLEND = 2.0


class LinkedRows:
    """The gaps of a `table`, drawn one column after another. Discrete ones must come `first`.

    A gap's standardised error is its own innovation, plus what it inherits from earlier columns.
    """

    def __init__(self, gaussian: RowGaussian, table: Floats, first: Sequence[int]) -> None:
        self._others = [k for k in range(table.shape[1]) if k not in first]
        self.gaussian, self._gaps = gaussian, np.isnan(table)
        self.given = gaussian.conditional(table, [*first, *self._others])

    def adjust(self, assigned: Assigned, centres: Floats, scales: Floats) -> Assigned:
        """Change `centres` and `scales` for independent rows, and return their distributions."""
        given, by_gaussian, columns = (
            self.given,
            self.gaussian.distributions,
            np.nonzero(self._gaps)[1],
        )
        # A row that lacks more than the held-out ones did has a larger error.
        excess = np.sqrt((given.deviations**2 - self.gaussian.usual_variances[columns]).clip(0))
        for rows, distribution in assigned:
            deviations = distribution.deviations[distribution.bins(centres[rows])]
            scales[rows] = np.hypot(scales[rows], excess[rows] / deviations.clip(0.5))
        taken, by_column = np.isin(columns, [*by_gaussian]), by_slice(columns, self._gaps.shape[1])
        centres[taken], scales[taken] = given.completed[self._gaps][taken], given.deviations[taken]
        others = [(rows[~taken[rows]], distribution) for rows, distribution in assigned]
        return others + [(by_column[k], x) for k, x in by_gaussian.items()]

    def regression_errors(self, rng: np.random.Generator) -> Floats:
        """Draw the error that each gap's mean has from the parameters, in its deviations."""
        errors = self.gaussian.regression_errors(self.given.completed, rng)
        linear = np.isin(np.arange(errors.shape[1]), [*self.gaussian.distributions])
        return np.asarray((errors * np.where(linear, 1.0, _OF_BLEND))[self._gaps])

    def condition(self, column: int, gaps: Ints, errors: Floats, inherited: Floats) -> None:
        """Add to `inherited` what follows from the standardised `errors` of a `column`'s `gaps`."""
        innovations, own_weights = np.zeros(len(inherited)), self.given.own_weights[gaps]
        innovations[gaps] = (errors - inherited[gaps]) / own_weights.clip(_LEAST_OWN_WEIGHT)
        sources, targets, weights = self.given.links[column]
        inherited[targets] += weights * innovations[sources]

    def mixed(self, innovations: Floats, inherited: Floats) -> Floats:
        """Return the errors that the `innovations` of the other columns add to the `inherited`."""
        errors = inherited + self.given.own_weights * innovations
        for sources, targets, weights in (self.given.links[k] for k in self._others):
            errors[targets] += weights * innovations[sources]
        return errors
