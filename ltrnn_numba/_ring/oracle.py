"""The linear subproblem of Proposition 1: top singular pairs of the residual in one unfolding."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.dense import cross, multiply
from .._kernels.descent import column_dots
from .._types import Floats
from .factors import Pair, block, combine
from .residual import ResidualMatrix

# Subspace iteration ends after this many sweeps, or once the top value grows by less than this.
_QUICK, _THOROUGH = (6, 1.1), (24, 1.001)
# In fewer steps, a small Ritz residual can hide a larger eigenvalue that has yet to appear.
_LANCZOS_MIN_STEPS = 16
_LANCZOS_STEPS = 600
# A Ritz value is within its residual of some eigenvalue. The top one of a cluster can be further.
_LANCZOS_MARGIN = 3.0
# A matrix this small is solved faster than Lanczos brackets it.
_DIRECT_COLUMNS, _DIRECT_CELLS = 128, 10**6
# Power iteration ends once a sweep changes sigma by less than this share of ``sigma - level``.
_POWER_SWEEPS, _POWER_SETTLED = 100, 0.1
# The least share of a Gram matrix's top eigenvalue that is not rounding, by the bytes of a number.
_RESOLVED = {8: 1e-13, 4: 1e-5}


class Atoms(NamedTuple):
    """Singular values in decreasing order. Their vectors are ``blocks @ mixes``, side by side."""

    sigma: Floats
    blocks: Pair
    mixes: Pair

    def first(self, count: int) -> Pair:
        """Return the first `count` left and right vectors."""
        return Pair(
            *(combine(b, m[:, :count]) for b, m in zip(self.blocks, self.mixes, strict=True))
        )


def no_atoms(op: ResidualMatrix) -> Atoms:
    """Return the result of a search that found nothing."""
    blocks = Pair(*(np.empty((side.size, 0)) for side in op.sides))
    return Atoms(np.empty(0), blocks, Pair(*np.empty((2, 0, 0))))


def _whitening(vectors: Floats, floor: float) -> tuple[Floats, Floats]:
    """Return the singular values whose squares exceed `floor`, largest first, and right vectors."""
    resolved = _RESOLVED[vectors.itemsize]
    values, vectors = np.linalg.eigh(cross(vectors, vectors))
    keep = np.flatnonzero(values > max(floor, resolved * values[-1]))[::-1]
    return np.sqrt(values[keep]), vectors[:, keep]


def _orthonormal(probe: Floats, known: Floats) -> Floats:
    """Return an orthonormal basis of `probe`, after projecting out the orthogonal `known`."""
    floor = _RESOLVED[probe.itemsize] / 1000 * column_dots(probe, probe).max()
    if known.size:
        lengths = column_dots(known, known)
        along = cross(known, probe) / np.where(lengths > 0, lengths, 1.0)[:, None]
        probe -= multiply(known, along)
    roots, vectors = _whitening(probe, floor)
    return combine(probe, vectors / roots)


def subspace_iteration(op: ResidualMatrix, probe: Floats, known: Floats, thorough: bool) -> Atoms:
    """Find the top singular pairs outside the span of `known`, starting from `probe`.

    The atoms in use all have singular values near lambda, and would crowd out the new ones.
    Near the optimum the last atoms barely exceed those, and the search has to be `thorough`.
    """
    tall, short = op.sides
    top, (sweeps, settled) = 0.0, _THOROUGH if thorough else _QUICK
    for sweep in range(sweeps + 1):
        basis = _orthonormal(probe, known)
        if not basis.size:
            return no_atoms(op)
        image = tall.adjoint(op.times(short.smoothed(basis)))
        sigma, rotation = _whitening(image, 0.0)
        if sweep == sweeps or not sigma.size or sigma[0] < top * settled:
            break
        top = sigma[0]
        probe = short.adjoint(op.transposed_times(tall.smoothed(image)))
    return Atoms(sigma, Pair(image, basis), Pair(rotation / sigma, rotation))


def power_iteration(op: ResidualMatrix, start: Floats, level: float) -> tuple[float, Pair]:
    """Return a lower estimate of the top singular value, and its unit vectors.

    The Frank-Wolfe step gains in proportion to ``sigma - level``, so that is the difference which
    has to converge.
    """
    short, sigma = start, 0.0
    for _ in range(_POWER_SWEEPS):
        tall = op.times_vector(short)
        tall /= np.linalg.norm(tall) or 1.0
        short = op.transposed_times_vector(tall)
        before, sigma = sigma, float(np.linalg.norm(short))
        short /= sigma or 1.0
        if (before and sigma - before <= _POWER_SETTLED * abs(sigma - level)) or not sigma:
            break
    return sigma, Pair(tall, short)


def spectral_norm(
    op: ResidualMatrix,
    rng: np.random.Generator,
    settled: Callable[[float, float], bool],
) -> tuple[float, float]:
    """Bracket the top singular value by Lanczos, until ``settled(low, high)``.

    `low` is the top Ritz value, and `high` adds a multiple of that Ritz pair's residual. A small
    matrix is solved directly.
    """
    from scipy.linalg import eigh_tridiagonal

    tall, short = op.sides
    if short.size <= _DIRECT_COLUMNS and tall.size * short.size <= _DIRECT_CELLS:
        matrix = tall.adjoint(op.times(short.smoothed(block(np.eye(short.size)))))
        top = math.sqrt(max(np.linalg.eigvalsh(cross(matrix, matrix))[-1], 0.0))
        return top, top
    vector: Floats = rng.standard_normal(op.sides[1].size)
    vector /= np.linalg.norm(vector)
    before, coupling = np.zeros_like(vector), 0.0
    diagonal, off_diagonal = np.zeros((2, _LANCZOS_STEPS))
    for step in range(_LANCZOS_STEPS):
        image = op.transposed_times_vector(op.times_vector(vector))
        image -= coupling * before
        diagonal[step] = vector @ image
        image -= diagonal[step] * vector
        off_diagonal[step] = coupling = float(np.linalg.norm(image))
        exhausted = coupling <= 1e-14 * diagonal.max()
        if exhausted or (step % 4 == 3 and step + 1 >= _LANCZOS_MIN_STEPS):
            values, vectors = eigh_tridiagonal(
                diagonal[: step + 1], off_diagonal[:step], select="i", select_range=(step, step)
            )
            top = max(float(values[0]), 0.0)
            low = top**0.5
            high = (top + _LANCZOS_MARGIN * coupling * abs(float(vectors[-1, 0]))) ** 0.5
            if exhausted or settled(low, high):
                break
        before, vector = vector, image / coupling
    return low, high
