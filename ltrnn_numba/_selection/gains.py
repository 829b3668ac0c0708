"""The two sides of the race's rule: what a trial is expected to gain, and what it has to gain.

Both are in the logarithm of the blend's error.
"""

import math

from .._task.task import Task

# The penalty is this times log(1 + cost / usual cost).
_PENALTY = 0.3
# The usual cost, in nominal seconds, is a fixed part and one per entry. A list with no grid has
# only costly methods.
_USUAL_COST, _USUAL_COST_OF_LIST = (1.5, 2e-5), (6.0, 1.6e-4)
# Where one method stands in for the whole race, its variants get the time that this saves.
_FIXED_COST_OF_ONE_METHOD = 6.0
# Even a candidate that is far behind may lead on the next gap. That is worth this, over the number
# of gaps.
_NEXT_GAP_GAIN = 0.01


def penalty(cost: float, task: Task, one_method: bool = False) -> float:
    """Return the gain that work of this `cost` on `task` has to bring."""
    fixed, each = _USUAL_COST_OF_LIST if task.listed and not task.bytes_per_cell else _USUAL_COST
    fixed = _FIXED_COST_OF_ONE_METHOD if one_method else fixed
    return _PENALTY * math.log1p(cost / (fixed + each * len(task.counts_of_all)))


def expected_improvement(deficit: float, deviation: float, gaps: float) -> float:
    """Return a candidate's expected gain on a leader that it trails by `deficit`.

    That is ``E max(-d, 0)``, if its true deficit d is normal with this standard `deviation`.
    """
    if not deviation:
        return 0.0
    z = deficit / deviation
    density, tail = math.exp(-z * z / 2) / math.sqrt(2 * math.pi), math.erfc(z / math.sqrt(2)) / 2
    return deviation * (density - z * tail) + _NEXT_GAP_GAIN / gaps
