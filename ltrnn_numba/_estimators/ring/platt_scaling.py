"""Platt scaling: map a least-squares fit of 0s and 1s, which ranks well, to probabilities."""

from typing import NamedTuple

import numpy as np

from ..._model.terms.protocol import Term
from ..._model.terms.tabulated import Tabulated
from ..._task.task import Task
from ..._types import Floats

# It needs this many held-out entries of each value, and must lower their error by this factor.
_FEWEST, _MARGIN = 30, 0.98


class PlattScaling(NamedTuple):
    """A logistic curve from the `low` target to the `high`, with this `middle` and `slope`."""

    low: float
    high: float
    middle: float
    slope: float

    def __call__(self, values: Floats) -> Floats:
        """Return `values` through the curve."""
        rise = (1 + np.tanh(self.slope * (values - self.middle))) / 2
        # Far out the curve rounds to its limits. The small linear term keeps the order there.
        return self.low + (self.high - self.low) * rise + 1e-11 * values

    def change(self, task: Task, terms: tuple[Term, ...]) -> Tabulated:
        """Return what it adds to the sum of these `terms`, on the grid of `task`."""
        values = sum((term.dense() for term in terms[1:]), terms[0].dense())
        return Tabulated(task.entries.shape, self(values) - values)


def fit_platt_scaling(task: Task, estimates: Floats) -> PlattScaling | None:
    """Fit the curve to these `estimates` of the held-out entries. None if it does not help."""
    from scipy.optimize import least_squares

    target = task.entries.target
    low, high, truth = float(target.min()), float(target.max()), target[task.held_out]
    if not ((target == low) | (target == high)).all():
        return None
    if min(np.count_nonzero(truth == label) for label in (low, high)) < _FEWEST or low == high:
        return None
    start = [(estimates[truth == low].mean() + estimates[truth == high].mean()) / 2, 1.0]
    best = least_squares(
        lambda parameters: PlattScaling(low, high, *parameters)(estimates) - truth, start
    )
    better = np.linalg.norm(best.fun) < _MARGIN * np.linalg.norm(estimates - truth)
    return PlattScaling(low, high, *best.x) if better and best.x[1] > 0 else None
