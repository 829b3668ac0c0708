"""Compare two whole fits by a paired test, on the cells that both held out."""

from collections.abc import Sequence

import numpy as np

from .._base.cells import shared
from .._task.request import FoldResiduals
from .._types import Floats, Shape

# A challenger must lower the error to this share, and by so many standard errors.
_BETTER, _SURE = 0.95, 2.0


def paired(
    new: Sequence[FoldResiduals], old: Sequence[FoldResiduals], shape: Shape
) -> tuple[FoldResiduals, Floats]:
    """Return the cells that each fold of both has with the `new` residuals, and the `old` ones."""
    found: list[tuple[np.ndarray, ...]] = [
        (np.zeros((0, len(shape)), np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    ]
    for ours, theirs in zip(new, old, strict=False):
        a, b = shared(ours.idx, theirs.idx, shape)
        found.append((ours.idx[a], ours.gaps[a], ours.residuals[a], theirs.residuals[b]))
    idx, gaps, residuals, others = map(np.concatenate, zip(*found, strict=True))
    return FoldResiduals(idx, gaps, residuals), others


def wins(new: FoldResiduals, old: Floats, weights: Floats | float = 1.0) -> bool:
    """Say whether the `new` residuals are surely smaller than the `old`, each times its weight."""
    ours, theirs = np.abs([new.residuals, old]) * weights
    if not theirs.any():
        return False
    ours, theirs = ours / theirs.max(), theirs / theirs.max()
    gains = np.bincount(new.gaps, theirs - ours)
    sure = gains.sum() > _SURE * np.linalg.norm(gains)
    return bool(sure and np.linalg.norm(ours) < _BETTER * np.linalg.norm(theirs))
