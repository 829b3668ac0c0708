"""The empirical variogram of a grid with gaps: ``E (x[s + h] - x[s])**2 / 2`` at the lag h.

For a list of entries with no grid, see `Neighbours.semivariances`.
"""

import math

import numpy as np

from .._types import Bools, Floats, Ints

FEWEST_PAIRS = 5
"""A semivariance needs this many pairs."""
# This many pairs per lag give the variogram to about 1%.
_PAIRS = 20_000


def lagged_sums(first: Floats, second: Floats, count: int) -> Floats:
    """Return the sums of ``(a[t] b[t + h] + a[t + h] b[t]) / 2`` over all rows, at `count` lags."""
    from scipy.fft import irfft, next_fast_len, rfft

    size = next_fast_len(first.shape[1] + count, True)
    spectra = rfft(first, size)
    products = spectra * (spectra if second is first else rfft(second, size)).conj()
    return irfft(products.real.sum(axis=0), size)[:count]


def variogram_of_series(series: Floats, count: int) -> Floats:
    """Return the semivariance at every lag below `count`, pooled over the rows of `series`.

    It takes three FFTs, however many the lags. Those with too few pairs are interpolated.
    """
    values, known = np.nan_to_num(series), 1.0 * (series == series)
    sums = lagged_sums(values**2, known, count) - lagged_sums(values, values, count)
    pairs = lagged_sums(known, known, count)
    if not len(lags := np.flatnonzero(pairs > FEWEST_PAIRS + 0.5)):
        return np.ones(count)
    variogram = np.interp(np.arange(count), lags, sums[lags] / pairs[lags])
    return np.maximum(variogram, 1e-3 * variogram.max() + math.ulp(1.0))


def variogram_at_lags(
    values: Floats, lags: Ints, near: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return half the mean square of the first and second differences at the `lags`, (2, m).

    Also return the number of differences behind each. Only `near` lags get the second. A lag is a
    vector, and the differences start from a sample of the observed cells.
    """
    known = np.flatnonzero(~np.isnan(values))
    picked = np.sort(rng.choice(known, min(len(known), _PAIRS), replace=False))
    cells, at_origin = np.column_stack(np.unravel_index(picked, values.shape)), values.flat[picked]
    reach = lags.max(axis=0, initial=0)
    padded = np.pad(values.astype(np.float32), reach[:, None], constant_values=np.nan)
    strides = np.cumprod([1, *padded.shape[:0:-1]])[::-1]
    origins, flat = (cells + reach) @ strides, padded.ravel()
    steps = np.ascontiguousarray((rng.choice([-1, 1], cells.shape) * strides).T)
    halves, counts = np.zeros((2, 2, len(lags)))
    for k, lag in enumerate(lags):
        offsets = sum(h * step for h, step in zip(lag, steps, strict=True))
        by_order = [flat[origins + offsets] - at_origin]
        if near[k]:
            by_order.append(by_order[0] + flat[origins - offsets] - at_origin)
        for order, differences in enumerate(by_order):
            differences = differences[~np.isnan(differences)]
            counts[order, k] = len(differences)
            halves[order, k] = differences @ differences / max(2 * len(differences), 1)
    return halves, counts
