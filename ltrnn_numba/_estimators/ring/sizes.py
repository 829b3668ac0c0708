"""Undo the norm's shrinking of large atoms, and shrink further those that are mostly noise."""

from typing import NamedTuple

import numpy as np

from ..._factors.pairs import atom_sizes
from ..._terms.ring import Ring
from ..._types import Floats, Ints

# A factor is learned at so many sizes, from the largest atom's down to this share of it.
_KNOTS, _SMALLEST = 5, 0.02
# It takes so many held-out entries, and has to lower their error by this factor.
_FEWEST, _MARGIN = 300, 0.995
# Factors are drawn to 1 as if by this share of the error.
_DAMPING = 2e-3
# No atom vanishes, so that the ranks stay those that the report describes.
_LEAST = 0.01


class Resizing(NamedTuple):
    """The factor for an atom of each size: `factors` at the rising `logs` of sizes."""

    logs: Floats
    factors: Floats

    def __call__(self, ring: Ring) -> Ring:
        """Return `ring` with its atoms resized."""
        logs = (np.log(atom_sizes(own) + 1e-300) for own in ring.factors)
        return ring.rescaled([np.interp(own, *self) for own in logs])


def learn_resizing(ring: Ring, idx: Ints, truth: Floats, gaps: Ints) -> Resizing | None:
    """Return what serves a `ring` term best at entries that it has not seen, if any change does.

    Each half of the `gaps` that those lie under judges what the other half chose.
    """
    if len(truth) < _FEWEST or not any(ring.ranks):
        return None
    top = max(atom_sizes(own).max(initial=0.0) for own in ring.factors)
    logs = np.log(top * np.geomspace(_SMALLEST, 1, _KNOTS))
    parts = np.column_stack([Resizing(logs, hat)(ring).at(idx) for hat in np.eye(_KNOTS)])
    misses = truth - parts.sum(axis=1)

    def changes(own: np.ndarray) -> Floats:
        ridge = (_DAMPING * (misses[own] @ misses[own]) + 1e-300) * np.eye(_KNOTS)
        return np.maximum(
            np.linalg.solve(parts[own].T @ parts[own] + ridge, misses[own] @ parts[own]), _LEAST - 1
        )

    half = np.unique(gaps, return_inverse=True)[1] % 2 == 0
    after = misses - np.where(half, parts @ changes(~half), parts @ changes(half))
    if not np.linalg.norm(after) < _MARGIN * np.linalg.norm(misses):
        return None
    return Resizing(logs, 1 + changes(half | ~half))
