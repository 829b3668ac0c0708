"""Each channel by a ridge on the others at the same time, plus its own residual through the gap.

Where channels are tied almost exactly, as the markers on a body are, this is there in a few
sweeps. EM then needs hundreds of rounds.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._task.grid import Grid
from .._task.panel import Panel
from .._task.task import Task
from .._types import Floats
from .autoregression import by_own_past, learning_work
from .coherence import Coherence
from .local import TableFill, time_of_table
from .member import Member

_FEWEST_STEPS, _LAGS, _SWEEPS, _MOST_ROWS = 12, 16, 5, 4000
_PENALTIES = np.logspace(-7, 2, 28)[:, None]
# Plain generalised cross-validation chooses too small a penalty. Its usual cure is this factor.
_WARINESS = 1.4
# Seconds per sweep, for each channel and for each product in its regression.
_WORK_PER_CHANNEL, _WORK_PER_PRODUCT = 8e-4, 1.2e-8


@dataclass(frozen=True)
class Others(TableFill):
    """A regression on the other slices, with a residual that is carried along `axis`."""

    widest, basis = 48, Coherence

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [*map(cls, time_of_table(task, _FEWEST_STEPS))]

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        return Panel(grid, self.axis, _LAGS).by_groups(_fill, self.widest)

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        count, width = self.groups(grid.values.shape)
        cells = count * width * grid.values.shape[self.axis]
        own = learning_work(grid, self.axis, _LAGS, rough=True) * cells / grid.values.size
        return _SWEEPS * (width * (_WORK_PER_CHANNEL * count + _WORK_PER_PRODUCT * cells) + own)


def _ridge(design: Floats, target: Floats) -> Floats:
    """Return the coefficients at the penalty that generalised cross-validation chooses."""
    values, vectors = np.linalg.eigh(design.T @ design)
    values, pulls = values.clip(0), target @ design @ vectors
    penalties = _PENALTIES * values.mean() + 1e-30
    left = target @ target - (pulls**2 * (values + 2 * penalties) / (values + penalties) ** 2).sum(
        1
    )
    spare = 1 - _WARINESS * (values / (values + penalties)).sum(axis=1) / len(target)
    scores = np.where(spare > 0, np.maximum(left, 1e-12) / np.maximum(spare, 1e-9) ** 2, np.inf)
    return vectors @ (pulls / (values + penalties[::-1][scores[::-1].argmin()]))


def _fill(table: Floats) -> Floats:
    known, filled = ~np.isnan(table), np.ascontiguousarray(by_own_past(table, _LAGS, rough=True))
    carried = np.full(table.shape[1], 0.5)
    for sweep in range(_SWEEPS):
        for k in np.argsort(-known.sum(axis=0)):
            pairs = np.flatnonzero(known[1:, k] & known[:-1, k])
            if known[:, k].all() or len(pairs) < 2:
                continue
            pairs, own = pairs[:: 1 + len(pairs) // _MOST_ROWS], table[:, k]
            filled[:, k] = 1.0  # Its own place takes the intercept.
            # A residual that lasts would mislead least squares, so its steps are fitted.
            for _ in range(1 if sweep else 2):
                steps = (x[pairs + 1] - carried[k] * x[pairs] for x in (filled, own))
                residual = own - (fitted := filled @ _ridge(*steps))
                now, before = residual[pairs + 1], residual[pairs]
                carried[k] = np.clip(now @ before / (before @ before + 1e-300), 0, 1)
            filled[:, k] = fitted + by_own_past(residual[:, None], _LAGS, rough=True)[:, 0]
    return filled
