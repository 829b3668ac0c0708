"""The smoothing matrix S: a square root of the prior covariance of a factor's rows.

A smoothed component is ``(S U)(S V).T``, and the nuclear norm is that of the coefficients ``U
V.T``.

Along an axis with a correlation length, ``S S.T = (I + c L) ** -order``, scaled to a mean variance
of 1, where L is the Laplacian of a chain. The coefficients are in the eigenbasis of L, or nearly
so. Then ``S.T S`` is diagonal, and the solver's diagonal preconditioner is exact for it.
"""

import functools
import math

import numpy as np

from .._kernels.dense import multiply_blocks, multiply_rows
from .._kernels.filters import scale_rows, sweep
from .._kernels.lanes import LANES, aligned
from .._kernels.threads import is_small
from .._types import Floats, Ints
from .smoothing import Smoothing
from .unfoldings import Mode

# Up to this length one matrix is faster than a filter. The cost per cell is bounded either way.
DENSE_LIMIT = 256
_BLOCK = 32
# Isotropy and long lengths need a closer approximation of the eigenvectors.
_FINE_DENSE_LIMIT, _FINE_BLOCK = 640, 256
_SHORTEST, _LONGEST = 0.2, 1e6


def cosines(size: int) -> Floats:
    """Return the orthonormal cosine basis as columns, the smoothest first."""
    basis = np.cos(np.outer(np.arange(size) + 0.5, np.arange(size)) * (np.pi / size))
    return basis / np.linalg.norm(basis, axis=0)


def _laplacian_spectrum(size: int) -> Floats:
    return 2.0 - 2.0 * np.cos(np.arange(size) * (np.pi / size))


class _DenseRoot:
    """S along one axis, as a dense matrix.

    `gain` is the diagonal of ``S.T S``, and `roughness` has the eigenvalues of ``c L``.
    """

    def __init__(self, matrix: Floats, roughness: Floats | None = None) -> None:
        self.size, self.roughness = len(matrix), roughness
        self.gain = (matrix * matrix).sum(axis=0)
        self._matrices = np.ascontiguousarray(matrix), np.ascontiguousarray(matrix.T)

    def apply(self, x: Floats, transposed: bool) -> Floats:
        blocks = x.reshape(-1, self.size, x.shape[1])
        return multiply_blocks(self._matrices[transposed], blocks).reshape(x.shape)


class _RecursiveRoot:
    """S along a long axis: a cosine transform in blocks, then `order` recursive filters."""

    def __init__(self, bands: Floats, order: int, scale: float, block: int) -> None:
        from scipy.linalg import cholesky_banded

        size, stiffness = bands.shape[1], -bands[1, 0]
        self.size, self._order, self._scale = size, order, scale
        diagonal, below = cholesky_banded(bands, lower=True)
        below[-1] = 0.0
        self._gain, self._carry = 1 / diagonal, (-np.roll(below, 1) / diagonal, -below / diagonal)

        full, rest = divmod(size, block)
        blocks = [(np.arange(full) * block, scale * cosines(block))]
        if rest:
            blocks.append((np.array([size - rest]), scale * cosines(rest)))
        self._blocks = [
            (starts, (basis, np.ascontiguousarray(basis.T))) for starts, basis in blocks
        ]
        gains, spectra = [], []
        for starts, basis in blocks:
            gains.append(np.tile(self._gains_of(basis, starts[len(starts) // 2]), len(starts)))
            spectra.append(np.tile(_laplacian_spectrum(len(basis)), len(starts)))
        self.gain, self.roughness = np.concatenate(gains), stiffness * np.concatenate(spectra)

    def _gains_of(self, basis: Floats, at: int) -> Floats:
        """Return the squared length of each cosine of the block `at`, once it is filtered."""
        gains = []
        for first in range(0, len(basis), LANES):  # All at once would take 4 kB per cell.
            probe, part = np.zeros((self.size, LANES)), basis[:, first : first + LANES]
            probe[at : at + len(basis), : part.shape[1]] = part
            self._filter(probe, transposed=False)
            gains.append((probe * probe).sum(axis=0))
        return np.concatenate(gains)[: len(basis)]

    def _filter(self, x: Floats, transposed: bool) -> None:
        # With I + c * L = C @ C.T, S ends on C**-T, a backward sweep; S.T starts on C**-1.
        for step in range(self._order):
            backward = (step if transposed else self._order - step) % 2 == 1
            sweep(x.ravel(), x.shape[1], self._gain, self._carry[backward], backward)

    def _transform_blocks(
        self, x: Floats, out: Floats, starts: Ints, basis: Floats, transposed: bool
    ) -> None:
        """Apply `basis` to the consecutive blocks at `starts`, by SciPy and not by a kernel."""
        from scipy.fft import dct

        rows, shape = np.s_[:, starts[0] : starts[-1] + len(basis)], (-1, self.size, x.shape[1])
        blocks = x.reshape(shape)[rows].reshape(-1, len(starts), len(basis), x.shape[1])
        if len(basis) > _BLOCK:
            blocks = self._scale * dct(blocks, 2 if transposed else 3, axis=2, norm="ortho")
        else:
            blocks = basis @ blocks
        out.reshape(shape)[rows] = blocks.reshape(len(blocks), -1, x.shape[1])

    def apply(self, x: Floats, transposed: bool) -> Floats:
        if transposed:
            x = x.copy()
            self._filter(x, transposed)
        out = aligned(*x.shape)
        for starts, bases in self._blocks:
            if is_small():
                self._transform_blocks(x, out, starts, bases[transposed], transposed)
            else:
                every = np.add.outer(np.arange(0, len(x), self.size), starts).ravel()
                multiply_rows(bases[transposed], x, every, out)
        if not transposed:
            self._filter(out, transposed)
        return out


@functools.lru_cache(maxsize=16)
def _along_length(
    size: int, length: float, order: int, isotropic: bool
) -> _DenseRoot | _RecursiveRoot:
    from scipy.linalg import eigh_tridiagonal

    ratio = math.exp(-math.sqrt(2 * order - 1) / min(length, _LONGEST))
    stiffness = ratio / (1 - ratio) ** 2
    bands = np.array([np.full(size, 1 + 2 * stiffness), np.full(size, -stiffness)])
    # With these ends the first order is exactly exponential. Higher orders reflect at the ends.
    bands[0, [0, -1]] = 1 + stiffness + (ratio / (1 - ratio) if order == 1 else 0.0)
    fine = isotropic or 4 * length > _BLOCK
    if size > (_FINE_DENSE_LIMIT if fine else DENSE_LIMIT):
        reflected = ((1 + stiffness * _laplacian_spectrum(size)) ** -order).mean()
        variance = (1 - ratio) / (1 + ratio) if order == 1 else reflected
        return _RecursiveRoot(bands, order, variance**-0.5, _FINE_BLOCK if fine else _BLOCK)
    precisions, basis = eigh_tridiagonal(bands[0], bands[1, :-1])
    basis *= np.sign(basis[0])  # Saved coefficients rely on these signs.
    precisions = np.maximum(precisions, 1.0)
    variances = precisions**-order
    return _DenseRoot(basis * np.sqrt(variances / variances.mean()), precisions - 1)


def _covariance_root(covariance: Floats) -> Floats:
    """Return a root of `covariance`, (m, m), with orthogonal columns and a mean variance of 1."""
    variances, basis = np.linalg.eigh(covariance)
    return basis * np.sqrt(np.maximum(variances, 0.0) / variances.mean())


class SmoothnessPrior:
    """A `Smoothing`, or None, with a square root of each of its covariances.

    Coefficients are valid only with these roots, whose signs can differ between LAPACK builds. So a
    saved model holds them.
    """

    def __init__(self, smoothing: Smoothing | None, roots: dict[int, Floats] | None = None) -> None:
        self.smoothing = smoothing
        covariances = smoothing.covariances if smoothing else {}
        self.roots = roots or {axis: _covariance_root(c) for axis, c in covariances.items()}

    def acts_on(self, mode: Mode) -> bool:
        """Return whether S mixes the indices of `mode`, whose step is `mode.divisor` cells."""
        if self.smoothing is None or mode.size == 1:
            return False
        return mode.axis in self.roots or self.smoothing[mode.axis] > _SHORTEST * mode.divisor

    def root(self, mode: Mode) -> Floats:
        """Return S as a matrix, for a `mode` that is a whole axis of at most `DENSE_LIMIT`."""
        identity = np.eye(mode.size)
        if not self.acts_on(mode):
            return identity
        return Smoother(self, [mode]).apply(
            np.pad(identity, [(0, 0), (0, -mode.size % LANES)]), False
        )[:, : mode.size]


class Smoother:
    """S for one side: a Kronecker product over its smoothed `modes`, applied to each key."""

    def __init__(self, prior: SmoothnessPrior, modes: list[Mode]) -> None:
        smoothing, roots = prior.smoothing, prior.roots
        assert smoothing is not None
        isotropic = smoothing.isotropic and sum(mode.axis not in roots for mode in modes) > 1
        self._axes = [
            _DenseRoot(roots[mode.axis])
            if mode.axis in roots
            else _along_length(
                mode.size, smoothing[mode.axis] / mode.divisor, smoothing.order, isotropic
            )
            for mode in modes
        ]
        self.gain: Floats = functools.reduce(np.kron, [axis.gain for axis in self._axes])
        self._scale = None
        if isotropic:
            # Replace the separable spectrum, prod (1 + r_k)^-order, by the isotropic (1 + sum
            # r_k)^-order.
            rough = [np.zeros(a.size) if a.roughness is None else a.roughness for a in self._axes]
            product = functools.reduce(np.kron, [1 + r for r in rough])
            ratio = (
                product / (1 + functools.reduce(np.add.outer, rough).ravel())
            ) ** smoothing.order
            ratio /= (self.gain * ratio).mean()
            self.gain, self._scale = self.gain * ratio, np.sqrt(ratio)

    def apply(self, x: Floats, transposed: bool) -> Floats:
        """Return ``S @ x`` or ``S.T @ x``, for one vector or a padded block."""
        if x.ndim == 1:
            wide = np.zeros((len(x), LANES))
            wide[:, 0] = x
            return self.apply(wide, transposed)[:, 0].copy()
        if not x.size:
            return x
        shape, width = x.shape, x.shape[1] * len(self.gain)
        if not transposed:
            x = self._scaled(x, aligned(*shape)) if self._scale is not None else x
        for axis in self._axes:
            width //= axis.size
            x = axis.apply(x.reshape(-1, width), transposed)
        x = x.reshape(shape)
        return self._scaled(x, x) if transposed and self._scale is not None else x

    def _scaled(self, x: Floats, out: Floats) -> Floats:
        scale_rows(x.ravel(), x.shape[1], self._scale, out.ravel())
        return out
