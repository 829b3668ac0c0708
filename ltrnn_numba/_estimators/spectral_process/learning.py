"""Learn the variances and the bases from noisy coefficients.

Through scattered entries, each coefficient is in effect measured with white noise. Both steps raise
the likelihood of those measurements, `seen`, whose variance is ``variances + noise``.
"""

import functools
import math
from typing import Any

import numpy as np

from ..._kernels.coefficients import fisher_sums
from ..._kernels.lanes import aligned
from ..._kernels.threads import thread_count
from ..._types import Floats
from .transform import SINGLE, along, expanded, padded

# A step changes a variance by at most this factor, and is damped by a prior worth this many
# coefficients.
_WIDEST, _DAMPING = 2.0, 8.0
# Pairs of basis vectors are rotated if their score is this many times that by chance. They take
# only this share of Newton's step, since the coefficients lag behind.
_EVIDENCE, _SHARE = 1.1, 0.5
# A basis would overfit a few fibres. With one fibre per vector, the score must be this much higher.
_PER_VECTOR = 6.0
# Rotations are estimated on the low frequencies of the other axes, which hold most of the signal.
_COARSE, _FEWEST_VECTORS = 0.5, 10
# With more coarse coefficients, there are too many axes to test for a low rank.
_MOST_PAIRED = 10**5


@functools.lru_cache(maxsize=64)
def _hats(count: int) -> Floats:
    """Return weights that interpolate between frequencies an octave apart, (knots, count)."""
    knots = np.unique(np.rint(np.geomspace(1, count, int(math.log2(count)) + 2)))
    return np.array([np.interp(np.arange(count) + 1, knots, x) for x in np.eye(len(knots))], SINGLE)


def _pooled(block: Floats, hats: list[Floats]) -> Floats:
    for axis, hat in enumerate(hats):
        block = along(block, hat, axis)
    return block


def marginal(block: Floats, axis: int) -> Floats:
    """Return the sums over all other axes, which are kept with length 1."""
    # Products with ones are several times faster than NumPy's sums.
    before, after = math.prod(block.shape[:axis]), math.prod(block.shape[axis + 1 :])
    sums = block.reshape(-1, after) @ np.ones(after, SINGLE) if after > 1 else block
    sums = np.ones(before, SINGLE) @ sums.reshape(before, -1)
    return sums.reshape(-1, *[1] * (block.ndim - axis - 1))


def rescale(variances: Floats, seen: Floats, noise: float, counts: list[int]) -> None:
    """Take Fisher scoring steps on the padded `variances`: by basis vector, then smoothly.

    There are `counts` basis vectors per axis.
    """
    shape, last = variances.shape, variances.ndim - 1
    by_row, by_col = np.ones(shape[:-1], SINGLE), np.ones(shape[-1], SINGLE)
    for axis in range(last + 2):
        rows = np.empty((2, by_row.size), SINGLE)
        cols = np.zeros((thread_count(), 2, shape[-1]), SINGLE)
        cells = aligned(2, variances.size * (axis > last), dtype=SINGLE)
        blocks = variances.ravel(), seen.ravel()
        fisher_sums(*blocks, SINGLE(noise), by_row.ravel(), by_col, rows, cols, cells)
        by_row[...] = by_col[...] = 1
        if axis < last:
            by_row[...] = _factors([marginal(row.reshape(shape[:-1]), axis) for row in rows], 2)
        elif axis == last:
            by_col[...] = _factors(cols.sum(axis=0), 2)
    hats = [*map(_hats, counts)]
    logs = np.log(_factors([_pooled(statistic.reshape(shape), hats) for statistic in cells], 1))
    variances[..., : counts[-1]] *= np.exp(expanded(padded(logs), [hat.T for hat in hats]))


def _factors(sums: Any, power: int) -> Floats:
    slope, information = sums
    return np.clip(1 + slope / (information + _DAMPING), _WIDEST**-power, _WIDEST**power)


def _coarse(block: Floats, axis: int, counts: list[int]) -> Floats:
    """Return the fibres along `axis` at the low frequencies of the other axes, as columns."""
    sides = [min(n, max(_FEWEST_VECTORS, int(n * _COARSE))) for n in counts]
    sides[axis] = counts[axis]
    return np.moveaxis(block[tuple(map(slice, sides))], axis, 0).reshape(counts[axis], -1)


def principal(seen: Floats, axis: int, counts: list[int]) -> Floats:
    """Return the principal directions along an `axis` whose basis has no order yet."""
    fibres = _coarse(seen, axis, counts)
    return np.linalg.eigh(fibres @ fibres.T)[1][:, ::-1]


def basis_rotation(
    variances: Floats, seen: Floats, noise: float, axis: int, counts: list[int]
) -> Floats | None:
    """Return a rotation of the basis of `axis`, or None if none is significant."""
    values, totals = _coarse(seen, axis, counts), _coarse(variances, axis, counts) + SINGLE(noise)
    inverses = 1 / totals
    slopes = (values * inverses) @ values.T
    slopes = slopes - slopes.T
    # The larger of the observed and the expected curvature, for each pair of basis vectors.
    curvatures = np.zeros(slopes.shape)
    for sums in (values * values @ inverses.T, totals @ inverses.T):
        sums = sums - np.diag(sums)
        np.maximum(curvatures, sums + sums.T, out=curvatures)
    hats = _hats(counts[axis])
    observed, chance = (hats @ (x / (curvatures + 1)) @ hats.T for x in (slopes**2, curvatures))
    needed = _EVIDENCE + _PER_VECTOR * len(values) / values.shape[1]
    trust = np.maximum(1 - needed / (hats.T @ (observed / (chance + 1)) @ hats + 1e-9), 0)
    if not trust.any():
        return None
    half = _SHARE / 2 * trust * slopes / (curvatures + 2 * np.abs(slopes) + 3)
    identity = np.eye(len(half))
    return np.linalg.solve(identity - half, identity + half)  # Cayley's form is orthogonal.


def low_rank_share(values: Floats, variances: Floats, counts: list[int]) -> float:
    """Return the most that a tenth of the ranks explain, in an unfolding of several axes a side.

    A Kronecker basis cannot use such structure. Chance explains about a third.
    """
    corner = tuple(slice(min(count, _FEWEST_VECTORS)) for count in counts)
    if (whitened := (values[corner] / np.sqrt(variances[corner])).squeeze()).size > _MOST_PAIRED:
        return 1.0
    order, most = whitened.ndim, 0.0
    for first in range(order if order > 3 else 0):
        turned = whitened.transpose(np.roll(np.arange(order), -first))
        matrix = turned.reshape(math.prod(turned.shape[: order // 2]), -1)
        squares = np.linalg.eigvalsh(matrix @ matrix.T)[::-1]
        most = max(most, squares[: -(-min(matrix.shape) // 10)].sum() / (squares.sum() or 1.0))
    return float(most)
