"""The paper's measures of a completion."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._api.model import Model
from ._base.checks import as_numbers
from ._model.tensor import parts_of
from ._types import Floats

__all__ = ["psnr", "rse", "ssdi", "ssim"]

_SSIM_SIGMA, _SSIM_RADIUS = 1.5, 5


def _in_units(truth: ArrayLike, estimate: ArrayLike, unit: float | None) -> tuple[Floats, Floats]:
    """Return both arrays divided by `unit`, which by default is the largest true value."""
    a, b = (
        as_numbers(x, name).astype(np.float64)
        for x, name in ((truth, "truth"), (estimate, "estimate"))
    )
    if a.shape != b.shape or not a.size:
        raise ValueError(
            f"truth and estimate need one non-empty shape, got {a.shape} and {b.shape}"
        )
    unit = float(a.max()) if unit is None else unit
    if not 0 < unit < math.inf:
        raise ValueError(
            f"peak must be finite and positive, got {unit}; its default is truth.max()"
        )
    return a / unit, b / unit


def rse(truth: ArrayLike, estimate: ArrayLike) -> float:
    """Return the relative error ``norm(estimate - truth) / norm(truth)``.

    Parameters
    ----------
    truth, estimate : array_like, of one shape

    Returns
    -------
    float
    """
    a, b = _in_units(truth, estimate, 1.0)
    if not (largest := np.abs(a).max()):
        return math.inf if b.any() else 0.0
    return float(np.linalg.norm((b - a) / largest) / np.linalg.norm(a / largest))


def psnr(truth: ArrayLike, estimate: ArrayLike, *, peak: float | None = None) -> float:
    """Return the peak signal-to-noise ratio over all cells, in dB.

    Parameters
    ----------
    truth, estimate : array_like, of one shape
    peak : float, optional
        By default ``truth.max()``.

    Returns
    -------
    float
    """
    a, b = _in_units(truth, estimate, peak)
    error = float(np.mean((a - b) ** 2))
    return -10 * math.log10(error) if error else math.inf


def ssim(truth: ArrayLike, estimate: ArrayLike, *, peak: float | None = None) -> float:
    """Return the mean structural similarity of the images in the first two axes.

    The window is an 11 x 11 Gaussian with a deviation of 1.5, or what fits of it.

    Parameters
    ----------
    truth, estimate : array_like, (height, width, ...)
    peak : float, optional
        The range of the values. By default ``truth.max()``.

    Returns
    -------
    float
    """
    from scipy.ndimage import gaussian_filter1d

    a, b = _in_units(truth, estimate, peak)
    if a.ndim < 2:
        raise ValueError(f"truth must have at least two axes, got shape {a.shape}")

    def local_mean(x: Floats) -> Floats:
        for axis in (0, 1):
            radius = min(_SSIM_RADIUS, (x.shape[axis] - 1) // 2)
            x = gaussian_filter1d(x, _SSIM_SIGMA, axis, radius=radius)
            x = x.take(range(radius, x.shape[axis] - radius), axis)
        return x

    mean_a, mean_b = local_mean(a), local_mean(b)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    brightness = (2 * product + 0.01**2) / (squares + 0.01**2)
    covariance, variances = local_mean(a * b) - product, local_mean(a * a + b * b) - squares
    return float(np.mean(brightness * (2 * covariance + 0.03**2) / (variances + 0.03**2)))


def ssdi(model: Model, n_observed: int) -> int:
    """Return the paper's storage size of data during iteration, in numbers stored.

    It is `n_observed` plus, for each unfolding, ``rank * (rows + 1 + columns)``.

    Parameters
    ----------
    model : Model
    n_observed : int
        The number of entries that it was fitted to.

    Returns
    -------
    int
    """
    layout = parts_of(model).ring.layout
    return int(n_observed) + sum(
        rank * (layout.size(unfolding.row_modes) + 1 + layout.size(unfolding.col_modes))
        for rank, unfolding in zip(model.ranks, layout.unfoldings, strict=True)
    )
