"""Turn a fit of 0 and 1 into chances. It ranks the cells far better than it scales them."""

from typing import NamedTuple

import numpy as np

from ..._task.task import Task
from ..._terms.protocol import Term
from ..._terms.table import Table
from ..._types import Floats

# It takes so many held-out entries of each value, and has to lower their error by this factor.
_FEWEST, _MARGIN = 30, 0.98


class Squashing(NamedTuple):
    """A logistic curve from the `low` target to the `high`, with this `middle` and `slope`."""

    low: float
    high: float
    middle: float
    slope: float

    def __call__(self, values: Floats) -> Floats:
        """Return `values` through the curve."""
        rise = (1 + np.tanh(self.slope * (values - self.middle))) / 2
        # The curve rounds to its limits far out, and the slope that is added keeps the order there.
        return self.low + (self.high - self.low) * rise + 1e-11 * values

    def change(self, task: Task, terms: tuple[Term, ...]) -> Table:
        """Return what it adds to the sum of these `terms`, on the grid of `task`."""
        values = sum((own.dense() for own in terms[1:]), terms[0].dense())
        return Table(task.entries.shape, self(values) - values)


def learn_squashing(task: Task, estimates: Floats) -> Squashing | None:
    """Return the curve that serves these `estimates` of the held-out entries best, if any does."""
    from scipy.optimize import least_squares

    target = task.entries.target
    low, high, truth = float(target.min()), float(target.max()), target[task.held_out]
    if not ((target == low) | (target == high)).all():
        return None
    if min(np.count_nonzero(truth == own) for own in (low, high)) < _FEWEST or low == high:
        return None
    start = [(estimates[truth == low].mean() + estimates[truth == high].mean()) / 2, 1.0]
    best = least_squares(lambda own: Squashing(low, high, *own)(estimates) - truth, start)
    better = np.linalg.norm(best.fun) < _MARGIN * np.linalg.norm(estimates - truth)
    return Squashing(low, high, *best.x) if better and best.x[1] > 0 else None
