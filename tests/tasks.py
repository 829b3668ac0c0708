"""What `complete` hands to the race, for tests of its parts."""

import numpy as np

from ltrnn_numba._api.complete import options_for
from ltrnn_numba._entries.entries import entries_of
from ltrnn_numba._task.problem import Problem
from ltrnn_numba._task.request import Context


def problem_of(holed, **options):
    return Problem(entries_of(holed, ~np.isnan(holed)), options_for(options), Context())
