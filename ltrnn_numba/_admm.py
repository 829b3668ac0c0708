"""Sums of nuclear norms of a dense tensor, minimised by ADMM: the solver of the dense baselines."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._types import Bools, Shape

Shrink = Callable[[Any, float], Any]
"""The proximal map of one norm: from a tensor and a threshold to a tensor of the same dtype."""


def shrink_matrix(matrix: Any, threshold: float) -> Any:
    """Soft-threshold the singular values, through the smaller Gram matrix."""
    # SciPy's BLAS alone: NumPy has its own, and the idle threads of one slow the other.
    from scipy.linalg import eigh, get_blas_funcs

    if matrix.flags.c_contiguous and not matrix.flags.f_contiguous:
        return shrink_matrix(matrix.T, threshold).T
    square, times = get_blas_funcs(
        ("herk" if np.iscomplexobj(matrix) else "syrk", "gemm"), [matrix]
    )
    wide = matrix.shape[0] <= matrix.shape[1]
    gram = square(1.0, matrix, trans=0 if wide else 2)
    squares, basis = eigh(gram, lower=False, driver="evd", overwrite_a=True, check_finite=False)
    kept = 1 - threshold / np.sqrt(np.maximum(squares, threshold**2))
    scaling = times(1.0, basis * kept, basis, trans_b=2)
    return times(1.0, scaling, matrix) if wide else times(1.0, matrix, scaling)


def _unfoldings(modes: Sequence[tuple[int, int]], weights: Sequence[float]) -> list[Shrink]:
    """Return a shrinkage for each unfolding that has ``(first, count)`` modes on its rows."""

    def of(first: int, count: int, weight: float) -> Shrink:
        def shrink(tensor: Any, threshold: float) -> Any:
            order = np.roll(np.arange(tensor.ndim), -first)
            transposed = tensor.transpose(order)
            matrix = transposed.reshape(math.prod(transposed.shape[:count]), -1)
            shrunk = shrink_matrix(matrix, weight * threshold)
            return shrunk.reshape(transposed.shape).transpose(np.argsort(order))

        return shrink

    return [of(*split, float(w / sum(weights))) for split, w in zip(modes, weights, strict=True)]


def one_mode_norms(weights: Sequence[float]) -> list[Shrink]:
    """Return HaLRTC's norms: one for each axis, with these relative `weights`."""
    return _unfoldings([(k, 1) for k in range(len(weights))], weights)


def train_norms(shape: Shape, power: float = 1) -> list[Shrink]:
    """Return SiLRTC-TT's norms, each weighted by this `power` of its shorter side."""
    cuts = range(1, len(shape))
    sides = [min(math.prod(shape[:k]), math.prod(shape[k:])) for k in cuts]
    return _unfoldings([(0, k) for k in cuts], [side**power for side in sides])


def ring_norms(order: int, d: int) -> list[Shrink]:
    """Return TRNNM's norms: the distinct circular unfoldings with `d` modes on their rows."""
    distinct = d if 2 * d == order else order
    return _unfoldings([(k, d) for k in range(distinct)], [1] * distinct)


def tubal_norm(axis: int = 2) -> list[Shrink]:
    """Return TNN's norm, with tubes along `axis`, once the axes after the second have merged."""

    def shrink(tensor: Any, threshold: float) -> Any:
        from scipy.fft import irfft, rfft

        cube = np.moveaxis(tensor.reshape(*tensor.shape[:2], -1), axis, 0)
        faces = np.ascontiguousarray(rfft(cube, axis=0, workers=-1))
        for face in faces:
            face[:] = shrink_matrix(face, threshold * math.sqrt(len(cube)))
        cube = irfft(faces, len(cube), axis=0, workers=-1)
        return np.moveaxis(cube, 0, axis).reshape(tensor.shape)

    return [shrink]


def size_of(tensor: Any) -> float:
    """Return the Frobenius norm."""
    from scipy.linalg import norm

    return float(norm(tensor.ravel("K"), check_finite=False))


class Admm:
    """Moves the cells of `x` that are not `known`, in the precision of `x`."""

    def __init__(self, x: Any, known: Bools, shrinks: Sequence[Shrink], relax: float = 1) -> None:
        self.x, self.known, self._shrinks, self._relax = x, known, shrinks, relax
        self._duals = [np.zeros_like(x) for _ in shrinks]

    def step(self, threshold: float) -> tuple[float, float]:
        """Take one step. Return how far `x` moved, and the norms' largest disagreement with it."""
        before, total, parts = self.x, np.zeros_like(self.x), []
        for shrink, dual in zip(self._shrinks, self._duals, strict=True):
            shift = threshold * dual
            part = np.ascontiguousarray(shrink(before + shift, threshold))
            if self._relax != 1:
                part *= self._relax
                part -= (self._relax - 1) * before
            total += part
            total -= shift
            parts.append(part)
        self.x = np.where(self.known, before, total / len(parts))
        largest = 0.0
        for dual, part in zip(self._duals, parts, strict=True):
            part -= self.x
            largest = max(largest, size_of(part))
            part /= threshold
            dual -= part
        return size_of(self.x - before), largest
