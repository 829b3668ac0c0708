"""The five methods that the paper compares with, and a compiled CP.

All but `ffw_tensor` and `cp_als` are dense NumPy, and hold several copies of the tensor. Each takes
an array whose gaps are NaN, masked, or False in `observed`, and returns it filled, as float64.
"""

import math
import numbers
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _admm
from ._api.complete import complete
from ._api.containers import Array
from ._api.options import Options
from ._base.blas import single_threaded_blas
from ._base.memory import require_memory
from ._cp import Cp
from ._data.hints import Hints
from ._ring.entries import entries_of, standardised
from ._types import Bools, Floats

__all__ = ["cp_als", "ffw_tensor", "halrtc", "silrtc_tt", "tnn", "trnnm"]


def _checked(array: Any, observed: ArrayLike | None) -> tuple[Any, Bools]:
    data = Array(array).dataset(observed, None, Hints(missing=()))
    values, known = data.values, data.observed
    if values.ndim < 2 or not known.any() or (np.isinf(values) & known).any():
        raise ValueError("array needs two axes or more, and observed cells that are all finite")
    return values, known


def _prepare(array: Any, observed: ArrayLike | None) -> tuple[Floats, Bools]:
    values, known = _checked(array, observed)
    return np.where(known, values, values[known].mean(dtype=np.float64)).astype(np.float64), known


def _minimise(
    x: Floats, known: Bools, shrinks: Sequence[_admm.Shrink], max_iter: int, tol: float
) -> Floats:
    """Minimise a sum of nuclear norms, with the `known` cells fixed."""
    size, solver = _admm.size_of(x), _admm.Admm(x, known, shrinks)
    # The threshold falls from near the top singular value by four decades.
    for threshold in 0.3 * size * np.geomspace(1, 1e-4, max_iter if size else 0):
        if max(solver.step(threshold)) < tol * size:
            break
    return solver.x


def halrtc(
    array: Any, observed: ArrayLike | None = None, *, max_iter: int = 100, tol: float = 1e-5
) -> Floats:
    """Complete by HaLRTC: the mean nuclear norm of the one-mode unfoldings, by ADMM.

    Parameters
    ----------
    array : array_like
    observed : array_like of bool, optional
        True where a cell is known.
    max_iter : int
        The threshold falls to its floor over this many iterations.
    tol : float
        Stop early once the change and the disagreement are this small, relative to the tensor.

    Returns
    -------
    ndarray, of the shape of `array`
    """
    x, known = _prepare(array, observed)
    return _minimise(x, known, _admm.one_mode_norms([1] * x.ndim), max_iter, tol)


def silrtc_tt(
    array: Any, observed: ArrayLike | None = None, *, max_iter: int = 100, tol: float = 1e-5
) -> Floats:
    """Complete by SiLRTC-TT: the nuclear norms of the tensor-train unfoldings.

    Each is weighted by its shorter side. The sum is minimised by ADMM, which gets there in far
    fewer iterations than the original block coordinate descent. Parameters are those of `halrtc`.

    Returns
    -------
    ndarray, of the shape of `array`
    """
    x, known = _prepare(array, observed)
    return _minimise(x, known, _admm.train_norms(x.shape), max_iter, tol)


def tnn(
    array: Any, observed: ArrayLike | None = None, *, max_iter: int = 100, tol: float = 1e-5
) -> Floats:
    """Complete by TNN: the tubal nuclear norm, by ADMM.

    The axes after the second merge into the tubes. Parameters are those of `halrtc`.

    Returns
    -------
    ndarray, of the shape of `array`
    """
    x, known = _prepare(array, observed)
    return _minimise(x, known, _admm.tubal_norm(), max_iter, tol)


def trnnm(
    array: Any, observed: ArrayLike | None = None, *, max_iter: int = 100, tol: float = 1e-5
) -> Floats:
    """Complete by TRNNM: the mean nuclear norm of the balanced circular unfoldings, by ADMM.

    Parameters are those of `halrtc`.

    Returns
    -------
    ndarray, of the shape of `array`
    """
    x, known = _prepare(array, observed)
    return _minimise(x, known, _admm.ring_norms(x.ndim, x.ndim // 2), max_iter, tol)


def ffw_tensor(array: Any, observed: ArrayLike | None = None, **options: Any) -> Floats:
    """Complete by FFWTensor: the scaled latent norm, one atom per iteration.

    Parameters
    ----------
    array : array_like
    observed : array_like of bool, optional
        True where a cell is known.
    **options
        Those of `solve`, which runs with ``unfoldings="scaled", method="paper"``.

    Returns
    -------
    ndarray, of the shape of `array`
    """
    options = {"reshape": None, "smooth": None, "terms": None} | options
    return complete(*_prepare(array, observed), unfoldings="scaled", method="paper", **options)


def cp_als(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    rank: int = 30,
    ridge: float = 1.0,
    max_iter: int = 100,
    max_time: float | None = None,
    tol: float = 2e-3,
    seed: int | None = 0,
) -> Floats:
    """Complete by CP, with alternating least squares on the observed entries, as SPLATT does.

    Parameters
    ----------
    array : array_like
        Two axes or more.
    observed : array_like of bool, optional
        True where a cell is known.
    rank : int
    ridge : float
        The penalty on the factors' squares, for values scaled to a deviation of 1.
    max_iter, max_time : int, float
        Limits on the sweeps, and on the seconds after which none starts.
    tol : float
        Stop when a sweep moves the last factor by less than this share of its size.
    seed : int or None

    Returns
    -------
    ndarray of float64
        With the shape of `array`, and its observed cells.
    """
    started = time.perf_counter()
    Options(max_iter=max_iter, max_time=max_time, tol=tol, seed=seed)  # It checks them.
    if not isinstance(rank, numbers.Integral) or rank < 1:
        raise ValueError(f"rank must be an integer of 1 or more, got {rank!r}")
    if not isinstance(ridge, numbers.Real) or not 0 < ridge < math.inf:
        raise ValueError(f"ridge must be a positive number, got {ridge!r}")
    values, known = _checked(array, observed)
    size = 4 * int(rank) * (8 * int(rank) + values.size // values.shape[-1])
    require_memory(size, f"CP of rank {rank}", "lower the rank")
    with single_threaded_blas():
        entries = standardised(entries_of(values, known), True)
        factors = Cp(entries, int(rank), float(ridge), seed)
        for _ in range(max_iter):
            if factors.sweep() < tol or time.perf_counter() - started > (max_time or math.inf):
                break
        return np.where(known, values, factors.dense() * entries.unit + entries.offset)
