"""Learn from a first fit which slices of an axis are alike, in any order."""

import numpy as np

from ..._covariance.smoothing import Smoothing, changed
from ..._factors.pairs import atom_sizes
from ..._factors.side import Side
from ..._terms.ring import Ring
from ..._types import Floats

# Keeps every direction possible, whatever the first fit missed.
_FLOOR = 1e-3


def _gram(side: Side, mode: int, factor: Floats) -> Floats:
    """Sum the outer products of the fibres of `factor` along `mode`."""
    size, stride = side.layout.modes[mode].size, side.layout.strides(side.modes)[mode]
    numbers = side.numbers()
    along = numbers // stride % size
    fibres, fibre = np.unique(numbers - along * stride, return_inverse=True)
    unfolded = np.zeros((size, len(fibres), factor.shape[1]))
    unfolded[along, fibre] = factor
    flat = unfolded.reshape(size, -1)
    return flat @ flat.T


def learn_covariances(fitted: Ring, axes: list[int]) -> Smoothing:
    """Return the smoothing of `fitted`, corrected along `axes` by what its coefficients share.

    If the smoothing were right, the coefficients would be uncorrelated. The root of their Gram
    matrix is used, because the nuclear norm of the next fit learns the other half.
    """
    layout, before = (
        fitted.layout,
        fitted.prior.smoothing or Smoothing([0] * len(fitted.layout.shape)),
    )
    covariances = dict(before.covariances)
    for m, mode in enumerate(layout.modes):
        if mode.axis not in axes or mode.size == 1:
            continue
        gram = sum(
            _gram(side, m, factor * np.sqrt(atom_sizes(factors)))
            for sides, factors in zip(fitted.sides, fitted.factors, strict=True)
            for side, factor in zip(sides, factors, strict=True)
            if m in side.modes
        )
        shares, directions = np.linalg.eigh(gram)
        if shares[-1] > 0:
            gains = (np.maximum(shares, 0.0) / shares.mean() + _FLOOR) ** 0.25
            root = fitted.prior.root(mode) @ (directions * gains)
            covariance = root @ root.T
            covariances[mode.axis] = covariance + 1e-12 * np.trace(covariance) * np.eye(mode.size)
    return changed(before, covariances=covariances)
