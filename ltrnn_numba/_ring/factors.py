"""The factors of one component: the matrix ``tall @ short.T``, padded with zero columns.

An atom is a rank-one term: one column of each factor. Its size is its nuclear norm. The paper's U,
Sigma and V are held as ``U sqrt(Sigma)`` and ``V sqrt(Sigma)``, which is called balanced.
"""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.dense import cross, multiply
from .._kernels.descent import column_dots
from .._kernels.lanes import aligned, padded
from .._types import Floats, Ints

# Keeps Cholesky defined when columns are dependent, by the bytes of a number. It does not perturb
# the product.
_JITTER = {8: 1e-12, 4: 1e-6}


class Pair(NamedTuple):
    """One array for each side of an unfolding: the side with more stored rows, then the other."""

    tall: Floats
    short: Floats


def block(*parts: Floats, dtype: Any = None) -> Floats:
    """Return the columns of `parts` side by side, aligned and padded with zeros.

    The precision is that of the first, unless a `dtype` is given.
    """
    width = padded(sum(part.shape[1] for part in parts))
    out = aligned(len(parts[0]), width, dtype=dtype or parts[0].dtype)
    at = 0
    for part in parts:
        out[:, at : at + part.shape[1]] = part
        at += part.shape[1]
    out[:, at:] = 0.0
    return out


def zeros(*shape: int, dtype: Any = np.float64) -> Floats:
    """Return an aligned array of zeros."""
    out = aligned(*shape, dtype=dtype)
    out[...] = 0.0
    return out


def in_precision(factors: Pair, dtype: Any) -> Pair:
    """Return the `factors` in this `dtype`, without a copy if they are in it."""
    return Pair(*(x if x.dtype == dtype else block(x, dtype=dtype) for x in factors))


def combine(factor: Floats, mix: Floats) -> Floats:
    """Return ``factor @ mix`` as a padded block. `mix` needs no rows for the padding."""
    full = zeros(factor.shape[1], padded(mix.shape[1]))
    full[: len(mix), : mix.shape[1]] = mix
    return multiply(factor, full)


def atom_sizes(factors: Pair) -> Floats:
    """Return each column pair's nuclear norm. Their sum bounds the component's from above."""
    tall, short = factors
    return np.sqrt(column_dots(tall, tall) * column_dots(short, short))


def _cholesky(factor: Floats, live: Ints) -> Floats:
    gram = cross(factor, factor)[np.ix_(live, live)]
    lengths = np.sqrt(np.diag(gram))
    unit = gram / np.outer(lengths, lengths) + _JITTER[factor.itemsize] * len(gram) * np.eye(
        len(gram)
    )
    return lengths[:, None] * np.linalg.cholesky(unit)


def balancing(factors: Pair) -> Pair:
    """Return the matrices that turn the `factors` into U sqrt(Sigma) and V sqrt(Sigma).

    This is QR of both factors and an SVD of the small core, with QR taken through Gram matrices.
    """
    live = np.flatnonzero(atom_sizes(factors))
    mixes = Pair(*np.zeros((2, factors.tall.shape[1], min(len(live), len(factors.short)))))
    if len(live):
        tall, short = (_cholesky(factor, live) for factor in factors)
        left, sigma, right = np.linalg.svd(tall.T @ short)
        keep = slice(mixes.tall.shape[1])
        root = np.sqrt(np.maximum(sigma[keep], 1e-15 * sigma[0]))
        mixes.tall[live] = short @ right[keep].T / root
        mixes.short[live] = tall @ left[:, keep] / root
    return mixes


def balanced(factors: Pair) -> Pair:
    """Return the same component as U sqrt(Sigma) and V sqrt(Sigma), largest atom first."""
    return Pair(*map(combine, factors, balancing(factors)))


def select(factors: Pair, columns: Ints) -> Pair:
    """Return the chosen `columns` of both factors."""
    if np.array_equal(columns, np.arange(len(columns))):
        return Pair(*(block(factor[:, : len(columns)]) for factor in factors))
    return Pair(*(block(np.take(factor, columns, axis=1)) for factor in factors))


def project_to_l1_ball(sizes: Floats, curvatures: Floats, radius: float) -> Floats:
    """Project `sizes` onto the l1 ball of this `radius`, in the metric ``diag(curvatures)``.

    This is soft thresholding: ``max(size - threshold / curvature, 0)``.
    """
    if sizes.sum() <= radius:
        return sizes
    # Atom i vanishes at the threshold sizes[i] * curvatures[i].
    order = np.argsort(-sizes * curvatures)
    thresholds = (np.cumsum(sizes[order]) - radius) / np.cumsum(1 / curvatures[order])
    smaller = np.maximum(sizes - thresholds.max() / curvatures, 0.0)
    if not smaller.any():  # The radius is below the rounding of the sizes.
        smaller[order[0]] = radius
    return smaller * min(1.0, radius / smaller.sum())
