"""A mixture for residuals: Student's t for the right values, and a flat density for the wrong ones.

Real data has heavy tails, which the t takes up. Gross errors show as a tail that does not fall.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats

_DEGREES_OF_FREEDOM = np.array([[1.5], [2.5], [4.0], [8.0], [30.0]])
_EM_STEPS = 15
# The mixture is fitted to this many of the largest residuals, and as many of the others.
_SAMPLE = 1000
# At least the smallest quarter of the residuals are of right values.
_LARGEST_SHARE = 0.75
GROSS = 4.0
"""An error is gross only if it is this many times the scale of the right values' residuals."""

_log_gamma = np.vectorize(math.lgamma)


def _log_t(squares: Floats, variance: Floats | float, freedom: Floats | float) -> Floats:
    constant = _log_gamma((freedom + 1) / 2) - _log_gamma(freedom / 2)
    exponent = (freedom + 1) / 2 * np.log1p(squares / (freedom * variance))
    return constant - np.log(math.pi * freedom * variance) / 2 - exponent


class Contamination(NamedTuple):
    """A `share` of wrong values, beside a t with this `scale` and these degrees of `freedom`.

    Attributes
    ----------
    evidence : float
        The log-likelihood ratio against the best t alone.
    separation : float
        The mean posterior probability of being wrong, over the values that are wrong. It is near 1
        for gross errors, and near 1/2 where the flat density only takes up a skew or a second mode.
    """

    share: float
    scale: float
    freedom: float
    evidence: float
    separation: float

    def log_odds(self, scores: Floats, densities: Floats) -> Floats:
        """Return the log odds that each value is wrong. The arguments are as for `fit_mixture`."""
        prior = math.log(self.share / (1 - self.share))
        return prior + np.log(densities) - _log_t(scores**2, self.scale**2, self.freedom)

    def is_gross(self, scores: Floats) -> Bools:
        """Return which of the `scores` are large enough to be errors."""
        return np.abs(scores) > GROSS * self.scale


def fit_mixture(scores: Floats, densities: Floats) -> Contamination:
    """Fit standardised residuals, (n,), which would have these `densities` if they were wrong."""
    squares, counts = scores**2, np.ones(len(scores))
    quartile = np.quantile(squares[:: 1 + len(squares) // (2 * _SAMPLE)], 1 - _LARGEST_SHARE)
    if len(scores) > 2 * _SAMPLE:
        order = np.argpartition(squares, -_SAMPLE)
        others = order[np.random.default_rng(0).integers(len(order) - _SAMPLE, size=_SAMPLE)]
        rows, counts = np.append(others, order[-_SAMPLE:]), np.ones(2 * _SAMPLE)
        counts[:_SAMPLE] = len(order) / _SAMPLE - 1
        squares, densities = squares[rows], densities[rows]
    # Each t is fitted with wrong values, and then without.
    freedom = np.tile(_DEGREES_OF_FREEDOM, (2, 1))
    shares = np.repeat([[0.02], [0.0]], len(_DEGREES_OF_FREEDOM), axis=0)
    least = float(quartile) + 1e-12
    variances = np.full(freedom.shape, 5 * least)
    for _ in range(_EM_STEPS):
        right = (1 - shares) * np.exp(_log_t(squares, variances, freedom)) + 1e-300
        likelihoods = right + shares * densities
        wrong = shares * densities / likelihoods
        shares = np.minimum(wrong @ counts / counts.sum(), _LARGEST_SHARE)[:, None]
        weights = counts * (1 - wrong) * (freedom + 1) / (freedom + squares / variances) + 1e-300
        variances = np.maximum(weights @ squares / weights.sum(axis=1), least)[:, None]
    mixed, alone = (np.log(likelihoods) @ counts).reshape(2, -1)
    best = int(mixed.argmax())
    return Contamination(
        share=max(shares[best].item(), 1e-12),
        scale=math.sqrt(variances[best].item()),
        freedom=freedom[best].item(),
        evidence=float(mixed[best] - alone.max()),
        separation=float(wrong[best] ** 2 @ counts / (wrong[best] @ counts + 1e-300)),
    )
