"""A stationary covariance from the variogram, as a spectrum over cosines.

It is a sum of Gaussian correlations with a length per axis, which can stand in for any Matern
correlation. The lengths 0 and infinity say that slices are independent, or share one pattern.
"""

import math

import numpy as np

from ..._model.parameters import Parameters
from ..._task.grid import lattice_steps
from ..._task.variogram import variogram_at_lags
from ..._types import Floats, Ints, Shape

# A semivariance from fewer pairs is left out of the fit.
_FEWEST_PAIRS = 8
_MOST_LAGS, _LAG_RATIO = 400, 1.5
# Second differences show how smooth the values are, which only short lags can tell.
_SECOND_DIFFERENCE_LAGS = 4
# Gaussians whose lengths double from here add up to any smooth variogram.
_SHORTEST = 0.8
_NONE, _ALL = 1e-9, 1e9
# Beyond this many lengths, a Gaussian correlation is lost in rounding.
_REACH = 7
# Spreads the weight over neighbouring lengths, so that the spectrum has no holes.
_RIDGE = 0.07
# As a share of the variance. It keeps the system solvable for data without noise.
_NUGGET = 1e-6


def _lags(shape: Shape, steps: Ints, ordered: Shape, rng: np.random.Generator) -> Ints:
    """Return lags up to half of each ordered axis, (m, N). Others have only 0 and 1.

    They count `steps` of the lattice that the observations lie on.
    """
    along = [
        np.unique([0, *np.rint(_LAG_RATIO ** np.arange(math.log(size / 2 + 1, _LAG_RATIO)))])
        if axis in ordered
        else np.arange(min(size, 2))
        for axis, size in enumerate(shape // steps)
    ]
    lags = np.stack(np.meshgrid(*along, indexing="ij"), -1).reshape(-1, len(shape))[1:]
    # Lags along few axes come first.
    order = np.argsort(np.count_nonzero(lags, axis=1) + 1.9 * rng.random(len(lags)))
    return lags[order[:_MOST_LAGS]].astype(np.int64)


def _variograms(lags: Ints, lengths: list[Floats]) -> Floats:
    """Return the variogram of each combination of `lengths`, (lags, combinations)."""
    correlations = np.ones((len(lags), 1))
    for lag, length in zip(lags.T, lengths, strict=True):
        along = np.exp(-((lag[:, None] / length) ** 2))
        correlations = (correlations[:, :, None] * along[:, None]).reshape(len(lag), -1)
    return 1 - correlations


def _weights(design: Floats, halves: Floats, lag_weights: Floats) -> Floats:
    """Fit `halves` in relative terms by the columns of `design`, with weights of 0 or more."""
    from scipy.optimize import nnls

    weights, design = np.zeros(design.shape[1]), design * (lag_weights / halves)[:, None]
    norms = np.linalg.norm(design, axis=0)
    live = np.flatnonzero(norms > 1e-9 * norms.max())
    system = np.vstack([design[:, live] / norms[live], _RIDGE * np.eye(len(live))])
    target = np.append(lag_weights, np.zeros(len(live)))
    weights[live] = nnls(system, target, maxiter=30 * len(live))[0] / norms[live]
    return weights


def _cosine_spectra(lengths: Floats, size: int) -> Floats:
    """Return the variance of each cosine under each of the `lengths`, (lengths, size)."""
    from scipy.fft import rfft

    spectra = np.empty((len(lengths), size))
    for k, length in enumerate(lengths[:-1]):  # All at once would take kilobytes per cell.
        lags = np.arange(1, min(int(_REACH * length), 8 * size))
        wrapped = np.bincount(lags % (2 * size), np.exp(-((lags / length) ** 2)), 2 * size)
        spectra[k] = 1 + 2 * rfft(wrapped).real[:size]
    spectra[-1] = size * (np.arange(size) == 0)
    return np.maximum(spectra, 0.0, out=spectra)


def fit_covariance(values: Floats, ordered: Shape, rng: np.random.Generator) -> Parameters:
    """Return the lengths for each axis, and the variance of each combination of those."""
    variance = float(np.nanmean(values**2)) or 1.0
    steps = np.where(np.isin(range(values.ndim), ordered), lattice_steps(~np.isnan(values)), 1)
    strides = _lags(values.shape, steps, ordered, rng)
    lags = strides * steps
    halves, counts = variogram_at_lags(
        values, lags, strides.max(axis=1) <= _SECOND_DIFFERENCE_LAGS, rng
    )
    usable = counts >= min(_FEWEST_PAIRS, max(counts.max(initial=0), 1))
    # With three axes the grid of length scales is coarser, so that it has no more combinations.
    ratio = 2.0 if len(ordered) < 3 else 2.5
    lengths = [
        np.array([_NONE, *_SHORTEST * ratio ** np.arange(math.log(size, ratio) + 1), _ALL])
        if axis in ordered
        else np.array([_NONE, _ALL])
        for axis, size in enumerate(values.shape)
    ]
    weights: Floats = np.zeros(math.prod(map(len, lengths)))
    if usable.any():
        first = _variograms(lags, lengths)
        design = np.stack([first, 4 * first - _variograms(2 * lags, lengths)])[usable]
        # Long lags vary much from one map to the next, and matter less.
        lag_weights = np.sqrt(counts / counts.max() / np.linalg.norm(strides, axis=1))[usable]
        weights = _weights(design, np.maximum(halves[usable], _NUGGET * variance), lag_weights)
    weights[0] += _NUGGET * variance
    weights[-1] = variance  # The mean is not known either.
    return {"lengths": lengths, "variances": weights.reshape([*map(len, lengths)])}


def cosine_spectrum(covariance: Parameters, shape: Shape) -> Floats:
    """Return the variance of each cosine of `shape` under a fitted `covariance`."""
    spectrum = covariance["variances"]
    for lengths, size in zip(covariance["lengths"], shape, strict=True):
        spectrum = np.tensordot(spectrum, _cosine_spectra(lengths, size), (0, 0))
    return spectrum
