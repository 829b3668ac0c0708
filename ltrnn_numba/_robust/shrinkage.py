"""Bring weights to the estimators that take every observed cell of a grid as exact.

Each imprecise value is moved towards what its neighbours predict, by its share of noise. That is
its expected value if it had been measured as well as the best.
"""

import numpy as np

from .._task.task import Task
from .._types import Floats
from .neighbourhood import Neighbourhoods
from .stencil import stencil_of

_ROUNDS = 3
TYPICAL = 0.25
"""A covariance is learned from the entries that have at least this relative weight."""
# The noise of a full weight is sought among these variances, in units of the values' variance.
_NOISES = np.geomspace(1e-12, 10, 66)[:, None]
_SAMPLE = 4000
# With more than this share of noise a cell becomes a gap, which an estimator fills better itself.
_MOSTLY_NOISE = 0.9


def shrunk_values(task: Task) -> Floats:
    """Return a value for each weighted entry of `task`, or NaN. Held-out entries are not used."""
    weights = task.entries.relative_weights
    assert weights is not None
    model, excess = Neighbourhoods(task, stencil_of(task)), 1 / weights - 1
    used, typical = np.delete(np.arange(len(weights)), task.held_out), weights >= TYPICAL
    sample, noise = used[:: 1 + len(used) // _SAMPLE], np.where(typical, 0.0, 1.0)
    for _ in range(_ROUNDS):
        residuals, deviations = model.residuals(noise, typical)
        variances = deviations[sample] ** 2 + _NOISES * excess[sample]
        # The likelihood of a t with 4 degrees of freedom, since real residuals have heavy tails.
        deviances = np.log(variances) + 5 * np.log1p(residuals[sample] ** 2 / variances / 2)
        noise = np.minimum(_NOISES[deviances.sum(axis=1).argmin()] * excess, 1e6)
    shares = noise / (noise + deviations**2)
    return np.where(shares > _MOSTLY_NOISE, np.nan, task.entries.target - shares * residuals)
