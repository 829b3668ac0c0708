"""The periods along an axis: the one that a variogram shows, and those that only its steps do."""

import numpy as np

from .._types import Floats, Shape
from .grid import Grid, mean_of_known
from .panel import Panel
from .survey import LONGEST_PERIOD, period

_CELLS, _MULTIPLES = 400_000, 6
# In standard errors: a period is the best of very many lags, and a multiple of it the best of few.
_SURE, _SURE_MULTIPLE = 4.0, 3.0
# Periods within this share of each other are one.
_SAME = 0.1


def _products(columns: Floats) -> Floats:
    """Return the sum of the products at each lag."""
    from scipy.fft import irfft, next_fast_len, rfft

    size = next_fast_len(2 * len(columns), True)
    return irfft((np.abs(rfft(columns, size, axis=0)) ** 2).sum(axis=1), size)[: len(columns)]


def periods(grid: Grid, axis: int) -> Shape:
    """Return up to three periods along `axis`, in steps, such as a day and a week."""
    table = Panel(grid, axis, LONGEST_PERIOD).values[:_CELLS]
    steps = np.diff(table[:, :: 1 + table.size // _CELLS], axis=0)
    found = [first] if (first := period(grid, axis)) else []
    if not len(lags := np.arange(3, min(len(steps) // 3, LONGEST_PERIOD) + 1)):
        return tuple(found)
    steps = (steps - mean_of_known(steps, 0)) / (np.sqrt(mean_of_known(steps**2, 0)) + 1e-300)
    sums, pairs = _products(np.nan_to_num(steps).clip(-3, 3)), _products(1.0 * (steps == steps))
    sums *= pairs[0] / (sums[0] + 1e-300)
    sums, pairs = np.pad([sums, pairs.clip(0)], [(0, 0), (0, _MULTIPLES * lags[-1])])

    def likeness(at: np.ndarray) -> tuple[Floats, Floats]:
        """Return the mean correlation at these lags, and its variance."""
        count = pairs[at].sum(axis=-1) + 1
        return sums[at].sum(axis=-1) / count, 1 / count

    mean, variance = likeness(lags[:, None] * np.arange(1, _MULTIPLES + 1))
    scores = mean / np.sqrt(variance)
    best = int(lags[np.argmax(scores >= (1 - _SAME) * scores.max())])
    if scores.max() > _SURE and not (
        first and (first % best == 0 or abs(best / first - 1) < _SAME)
    ):
        found.append(best)

    def excess(count: int) -> float:
        """Say how surely every so many cycles are more alike than the others."""
        cycles = np.arange(1, _MULTIPLES * count + 1)
        (ours, a), (rest, b) = (
            likeness(max(found) * cycles[(cycles % count == 0) == on]) for on in (1, 0)
        )
        return float((ours - rest) / np.sqrt(a + b))

    counts = range(2, min(lags[-1] // max(found), 31) + 1) if found else ()
    if counts and excess(count := max(counts, key=excess)) > _SURE_MULTIPLE:
        found.append(count * max(found))
    return tuple(sorted(found))
