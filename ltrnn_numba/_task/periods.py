"""The periods along an axis, such as the day and the week.

A smooth cycle shows as a dip in the variogram, and a sharp one in the correlation of the changes.
"""

import numpy as np

from .._types import Floats, Ints, Shape
from .grid import Grid, mean_of_known, places, usual_step
from .survey import ALIKE, sampled_fibres
from .variogram import FEWEST_PAIRS, lagged_sums, variogram_of_series

_LONGEST, _MULTIPLES = 1500, 6
# A dip is a period if it is this deep, as a share of the variogram's height there.
_DIP = 0.03
# In standard errors: a period is the best of very many lags, and a multiple of it the best of few.
_SIGNIFICANT, _SIGNIFICANT_MULTIPLE = 4.0, 3.0
# Periods within this share of each other are one.
_SAME = 0.1


def periods(grid: Grid, axis: int) -> Shape:
    """Return up to three periods along `axis`, in steps."""
    if (series := _even_series(grid, axis)) is None:
        return ()
    longest = min(grid.values.shape[axis] // 3, _LONGEST)
    period_list = _deepest_dip(variogram_of_series(series, 3 * longest), grid.values.shape[axis])
    return _with_sharp_periods(period_list, np.diff(series), longest)


def repeats_itself(grid: Grid, axis: int) -> bool:
    """Return whether slices a period apart are far more alike than others."""
    size = grid.values.shape[axis]
    if size < 4 * FEWEST_PAIRS or (series := _even_series(grid, axis)) is None:
        return False
    variogram = variogram_of_series(series, 3 * min(size // 3, _LONGEST))
    return any(
        variogram[lag] < ALIKE / 2 * variogram.mean() for lag in _deepest_dip(variogram, size)
    )


def _even_series(grid: Grid, axis: int) -> Floats | None:
    """Return some fibres along `axis` at even steps, less their means. None if none can repeat."""
    times, fibres = grid.coordinates[axis], sampled_fibres(grid.values, axis)
    steps = places(times, usual_step(times), len(times) / 4)
    if len(times) < 9 or steps[-1] > 8 * len(times):
        return None
    series = np.full((len(fibres), steps[-1] + 1), np.nan)
    series[:, steps] = fibres - mean_of_known(fibres, 1)
    return series


def _deepest_dip(variogram: Floats, size: int) -> list[int]:
    """Return any period that the `variogram` of an axis of `size` shows."""
    lags = np.arange(2, len(variogram) // 3 + 1)

    def dips(lags: Ints, k: int | Ints) -> Floats:
        """Return the variogram's dip at a period's multiples, below the lags halfway between."""
        beside = variogram[k * lags - lags // 2] + variogram[k * lags + lags // 2]
        return 1 - 2 * variogram[k * lags] / beside

    first, second = dips(lags, 1), dips(lags, 2)
    depths = np.minimum((first + second) / 2, 2 * np.minimum(first, second))
    depths[depths < np.maximum(_DIP, np.sqrt(lags / size))] = 0  # Few cycles dip by chance.
    # The shortest also dip where values only alternate about a trend or a longer cycle.
    depths[(lags < 4) & (variogram[lags] >= variogram[1])] = 0
    if not depths.any():
        return []
    # The shortest that comes near the deepest is taken, since the others are its multiples.
    start = lags[np.argmax(depths >= depths.max() / 2)]
    # Far multiples tell a period from its neighbours.
    near = lags[(depths > 0) & (lags >= start) & (lags < 1.5 * start)]
    multiples = np.arange(1, len(variogram) // near[-1])[:, None]
    return [int(near[np.argmax(dips(near, multiples).sum(axis=0))])]


def _with_sharp_periods(known_periods: list[int], changes: Floats, longest: int) -> Shape:
    """Add any period at which the `changes` are correlated, and any multiple that is more so."""
    changes = changes - mean_of_known(changes, 1)
    changes /= np.sqrt(mean_of_known(changes**2, 1)) + 1e-300
    values, known = np.nan_to_num(changes).clip(-3, 3), 1.0 * (changes == changes)
    sums, pairs = (lagged_sums(x, x, _MULTIPLES * longest + 1) for x in (values, known))
    sums, pairs = sums * pairs[0] / (sums[0] + 1e-300), pairs.clip(0)

    def correlation(lags: Ints) -> tuple[Floats, Floats]:
        """Return the mean correlation at these lags, and its variance."""
        count = pairs[lags].sum(axis=-1) + 1
        return sums[lags].sum(axis=-1) / count, 1 / count

    lags = np.arange(3, longest + 1)
    mean, variance = correlation(multiples := lags[:, None] * np.arange(1, _MULTIPLES + 1))
    # The changes of any smooth series are correlated at short lags, also between the multiples.
    scores = (mean - correlation(multiples - lags[:, None] // 2)[0].clip(0)) / np.sqrt(variance)
    best = int(lags[np.argmax(scores >= (1 - _SAME) * scores.max())])
    is_known = any(period % best == 0 or abs(best / period - 1) < _SAME for period in known_periods)
    known_periods = known_periods + [best] * bool(scores.max() > _SIGNIFICANT and not is_known)

    def excess(count: int) -> float:
        """Return the z-score by which cycles `count` apart are more alike than other pairs."""
        cycles = np.arange(1, _MULTIPLES * count + 1)
        ours, our_variance = correlation(max(known_periods) * cycles[cycles % count == 0])
        rest, rest_variance = correlation(max(known_periods) * cycles[cycles % count != 0])
        return float((ours - rest) / np.sqrt(our_variance + rest_variance))

    counts = range(2, min(longest // max(known_periods), 31) + 1) if known_periods else ()
    if counts and excess(count := max(counts, key=excess)) > _SIGNIFICANT_MULTIPLE:
        known_periods.append(count * max(known_periods))
    return tuple(sorted(known_periods))
