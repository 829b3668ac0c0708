"""Rescale the atoms by their size: undo the shrinkage of large ones, and shrink noisy ones."""

from typing import NamedTuple

import numpy as np

from ..._ring.factors import atom_sizes
from ..._ring.term import Ring
from ..._types import Floats, Ints

# The factor is piecewise linear in log size, with this many knots from the largest atom down to
# this share of it.
_KNOTS, _SMALLEST = 5, 0.02
# It needs this many held-out entries, and must lower their error by this factor.
_FEWEST, _MARGIN = 300, 0.995
# A ridge penalty of this share of the squared error shrinks the factors to 1.
_DAMPING = 2e-3
# No atom vanishes, so that the ranks stay those that the report describes.
_LEAST = 0.01


class AtomRescaling(NamedTuple):
    """The factor for an atom of each size: `factors` at the increasing `logs` of sizes."""

    logs: Floats
    factors: Floats

    def __call__(self, ring: Ring) -> Ring:
        """Return `ring` with its atoms resized."""
        logs = (np.log(atom_sizes(pair) + 1e-300) for pair in ring.factors)
        return ring.rescaled([np.interp(log_sizes, *self) for log_sizes in logs])


def fit_atom_rescaling(ring: Ring, idx: Ints, truth: Floats, gaps: Ints) -> AtomRescaling | None:
    """Fit the factors on entries that the `ring` term has not seen. None if they do not help.

    That is decided by two-fold cross-validation over the `gaps`.
    """
    if len(truth) < _FEWEST or not any(ring.ranks):
        return None
    top = max(atom_sizes(pair).max(initial=0.0) for pair in ring.factors)
    logs = np.log(top * np.geomspace(_SMALLEST, 1, _KNOTS))
    parts = np.column_stack([AtomRescaling(logs, hat)(ring).at(idx) for hat in np.eye(_KNOTS)])
    residuals = truth - parts.sum(axis=1)

    def changes(coefficients: np.ndarray) -> Floats:
        ridge = (_DAMPING * (residuals[coefficients] @ residuals[coefficients]) + 1e-300) * np.eye(
            _KNOTS
        )
        return np.maximum(
            np.linalg.solve(
                parts[coefficients].T @ parts[coefficients] + ridge,
                residuals[coefficients] @ parts[coefficients],
            ),
            _LEAST - 1,
        )

    half = np.unique(gaps, return_inverse=True)[1] % 2 == 0
    after = residuals - np.where(half, parts @ changes(~half), parts @ changes(half))
    if not np.linalg.norm(after) < _MARGIN * np.linalg.norm(residuals):
        return None
    return AtomRescaling(logs, 1 + changes(half | ~half))
