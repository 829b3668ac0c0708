"""The orthonormal cosine transform of an array, in its own precision."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._kernels.threads import idle_threads
from ..._ring.covariance import cosines
from ..._types import Floats

# Along an axis of up to this length, a matrix product is faster than an FFT.
_LONGEST_PRODUCT = 80
_CELLS_FOR_THREADS = 50_000


@functools.lru_cache(maxsize=32)
def _basis(size: int, dtype: Any) -> Floats:
    return cosines(size).astype(dtype)


def _transformed(x: Floats, axes: Sequence[int] | None, inverse: bool) -> Floats:
    from scipy.fft import dct

    shape = x.shape
    for axis in range(x.ndim) if axes is None else axes:
        size, after = shape[axis], math.prod(shape[axis + 1 :])
        if size <= _LONGEST_PRODUCT:
            matrix = _basis(size, x.dtype) if inverse else _basis(size, x.dtype).T
            rows = x.reshape(-1, size, after)
            x = (matrix @ rows if after > 1 else rows[:, :, 0] @ matrix.T).reshape(shape)
        else:
            workers = idle_threads() if x.size > _CELLS_FOR_THREADS else 1
            x = dct(x, 2 + inverse, axis=axis, norm="ortho", workers=workers)
    return x


def to_cosines(x: Floats, axes: Sequence[int] | None = None) -> Floats:
    """Return the coefficients of `x` along these `axes`, or along all."""
    return _transformed(x, axes, inverse=False)


def from_cosines(coefficients: Floats, axes: Sequence[int] | None = None) -> Floats:
    """Undo `to_cosines`."""
    return _transformed(coefficients, axes, inverse=True)


def precision_for(gains: Floats) -> Any:
    """Return the type for filters with these `gains`. The single one resolves six decades."""
    return np.float32 if gains.max() < 1e6 * gains.min() else np.float64
