"""What a race may spend, and what its work has to gain.

Work is in seconds of one core as the members estimate it, so no decision depends on the machine.
"""

from .._task.task import Task

LEADING = 0.3
"""An entrant leads with this weight."""
REACH = 1.25
"""An entrant is within reach at this multiple of the least error."""
# The first fold, and then all the others, get so much work in any case, and more for more entries.
_WORK, _WORK_PER_ENTRY = 3.0, 2e-6
# A list with no grid is left to sampling, which takes many passes.
_WORK_PER_LISTED = 4e-5
# A small array should not keep its user waiting, so its folds get less.
_FOR_FOLDS, _FOR_FOLDS_PER_CELL = 1.2, 4e-5
# Work of a whole budget has to lower the error by this share.
_PRICE = 0.03
# What a fold costs besides its fits.
_OVERHEAD, _OVERHEAD_PER_CELL = 0.005, 2e-7


class Budget:
    """The `work` for the first fold of `task`, that `for_folds` after it, and each's `overhead`."""

    def __init__(self, task: Task) -> None:
        each = _WORK_PER_LISTED if task.listed and not task.room else _WORK_PER_ENTRY
        self.work = _WORK + each * len(task.outline)
        self.for_folds = min(self.work, _FOR_FOLDS + _FOR_FOLDS_PER_CELL * task.size)
        self.overhead = _OVERHEAD + _OVERHEAD_PER_CELL * (task.size if task.room else 0)

    def price(self, work: float) -> float:
        """Return the share by which this `work` has to lower the error."""
        return _PRICE * work / self.work
