"""Compare two whole fits by a paired test, on the cells that both held out."""

from collections.abc import Sequence

import numpy as np

from .._base.cells import shared
from .._task.request import FoldResiduals
from .._types import Floats, Shape

# The new fit must lower the error to this share, and by this many standard errors.
_BETTER, _STANDARD_ERRORS = 0.95, 2.0


def paired(
    new: Sequence[FoldResiduals], old: Sequence[FoldResiduals], shape: Shape
) -> tuple[FoldResiduals, Floats]:
    """Return the `new` residuals at the cells that both fits held out, and the `old` ones."""
    pairs: list[tuple[np.ndarray, ...]] = [
        (np.zeros((0, len(shape)), np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    ]
    for new_fold, old_fold in zip(new, old, strict=False):
        a, b = shared(new_fold.idx, old_fold.idx, shape)
        pairs.append(
            (new_fold.idx[a], new_fold.gaps[a], new_fold.residuals[a], old_fold.residuals[b])
        )
    idx, gaps, residuals, others = map(np.concatenate, zip(*pairs, strict=True))
    return FoldResiduals(idx, gaps, residuals), others


def wins(new: FoldResiduals, old: Floats, weights: Floats | float = 1.0) -> bool:
    """Return whether the weighted `new` residuals are significantly smaller than the `old`."""
    new_errors, old_errors = np.abs([new.residuals, old]) * weights
    if not old_errors.any():
        return False
    new_errors, old_errors = new_errors / old_errors.max(), old_errors / old_errors.max()
    gains = np.bincount(new.gaps, old_errors - new_errors)
    significant = gains.sum() > _STANDARD_ERRORS * np.linalg.norm(gains)
    return bool(significant and np.linalg.norm(new_errors) < _BETTER * np.linalg.norm(old_errors))
