"""Estimate from a first fit the covariance between the slices of an axis, in any order."""

import numpy as np

from ..._ring.factors import atom_sizes
from ..._ring.side import Side
from ..._ring.smoothing import Smoothing, changed
from ..._ring.term import Ring
from ..._types import Floats

# Keeps the covariance positive definite, whatever the first fit missed.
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
    """Return the smoothing of `fitted`, corrected along `axes` by its coefficients' covariance.

    If the smoothing were right, the coefficients would be uncorrelated. The root of their Gram
    matrix is used, because the nuclear norm of the next fit learns the other half.
    """
    layout = fitted.layout
    before = fitted.prior.smoothing or Smoothing([0] * len(fitted.layout.shape))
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
        eigenvalues, directions = np.linalg.eigh(gram)
        if eigenvalues[-1] > 0:
            gains = (np.maximum(eigenvalues, 0.0) / eigenvalues.mean() + _FLOOR) ** 0.25
            root = fitted.prior.root(mode) @ (directions * gains)
            covariance = root @ root.T
            covariances[mode.axis] = covariance + 1e-12 * np.trace(covariance) * np.eye(mode.size)
    return changed(before, covariances=covariances)
