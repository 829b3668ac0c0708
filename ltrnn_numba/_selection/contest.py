"""Say whether a challenger is surely better, on the cells that it and the holder both held out."""

from collections.abc import Sequence

import numpy as np

from .._base.cells import shared
from .._task.request import Tried
from .._types import Floats, Ints, Shape

# A challenger must lower the error to this share, and by so many standard errors.
_BETTER, _SURE = 0.95, 2.0
# To be far ahead, it has this share of the error in a usual gap.
_FAR = 0.6


def paired(new: Sequence[Tried], old: Sequence[Tried], shape: Shape) -> tuple[Tried, Floats]:
    """Return the cells that each fold of both has with the `new` misses, and the `old` ones."""
    found: list[tuple[np.ndarray, ...]] = [
        (np.zeros((0, len(shape)), np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    ]
    for ours, theirs in zip(new, old, strict=False):
        a, b = shared(ours.idx, theirs.idx, shape)
        found.append((ours.idx[a], ours.gaps[a], ours.misses[a], theirs.misses[b]))
    idx, gaps, misses, others = map(np.concatenate, zip(*found, strict=True))
    return Tried(idx, gaps, misses), others


def wins(new: Tried, old: Floats, weights: Floats | float = 1.0) -> bool:
    """Say whether the misses of `new` are surely smaller than the `old`, each times its weight."""
    ours, theirs = np.abs([new.misses, old]) * weights
    if not theirs.any():
        return False
    ours, theirs = ours / theirs.max(), theirs / theirs.max()
    gains = np.bincount(new.gaps, theirs - ours)
    sure = gains.sum() > _SURE * np.linalg.norm(gains)
    return bool(sure and np.linalg.norm(ours) < _BETTER * np.linalg.norm(theirs))


def _log_ratios(new: Floats, old: Floats, gaps: Ints) -> Floats:
    ours, theirs = (np.bincount(gaps, own**2)[np.unique(gaps)] for own in (new, old))
    least = 1e-6 * theirs.mean() + 1e-300
    return np.log((ours + least) / (theirs + least)) / 2


def usual_ratio(new: Floats, old: Floats, gaps: Ints) -> float:
    """Return the geometric mean, over the `gaps`, of the `new` error over the `old`."""
    return float(np.exp(_log_ratios(new, old, gaps).mean()))


def far_ahead(new: Floats, old: Floats, gaps: Ints) -> bool:
    """Say whether `new` misses are surely smaller in a usual gap, by far, and smaller in all."""
    logs = _log_ratios(new, old, gaps)
    sure = logs.sum() < -_SURE * np.linalg.norm(logs - logs.mean())
    return bool(sure and logs.mean() < np.log(_FAR) and new @ new < old @ old)


def may_be_far_ahead(new: Floats, old: Floats, gaps: Ints) -> bool:
    """Say whether more gaps than these might show that `new` misses are `far_ahead`."""
    logs = _log_ratios(new, old, gaps)
    doubt = _SURE * logs.std() / np.sqrt(len(logs)) + 2 / len(logs)  # A few may agree by chance.
    return bool(logs.mean() - doubt < np.log(_FAR) / 2)
