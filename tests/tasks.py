"""What `complete` hands to the race, for tests of its parts."""

import numpy as np

from ltrnn_numba._api.complete import options_for
from ltrnn_numba._ring.entries import entries_of
from ltrnn_numba._task.grid import Grid
from ltrnn_numba._task.problem import Problem
from ltrnn_numba._task.request import Context


def problem_of(holed, **options):
    return Problem(entries_of(holed, ~np.isnan(holed)), options_for(options), Context())


def grid_of(values):
    return Grid(values, tuple(np.arange(n, dtype=float) for n in values.shape))


def filled_by(estimator, holed, seed=0):
    grid = grid_of(holed)
    return estimator.fill(estimator.learn(grid, np.random.default_rng(seed), None), grid)


def estimators_of(model):
    """Return the estimators that have a weight, as the model's settings hold them."""
    return model.settings["terms"].get("estimators", [])
