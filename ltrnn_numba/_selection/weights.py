"""How fills are scored and weighed: by their misses on the same held-out cells."""

import numpy as np

from .._types import Floats, Ints

# Cells under one gap err alike, so whole gaps are resampled, in this many groups and so often.
_GROUPS, _RESAMPLES = 32, 24
# A lighter member is not worth its fit.
_LIGHTEST = 0.05


def _best(gram: Floats) -> Floats:
    """Return the weights, not negative and with a sum of 1, that minimise ``w @ gram @ w``."""
    from scipy.optimize import nnls

    sizes = np.sqrt(np.diag(gram))
    if not sizes.min() > 0:
        return np.eye(len(gram))[np.argmin(sizes)]
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    root = np.sqrt(np.maximum(values, 1e-9))[:, None] * vectors.T
    # The solution with a soft constraint on the sum is a multiple of the one with a hard one.
    system, target = np.vstack([root, sizes.min() / sizes]), np.append(np.zeros(len(gram)), 1.0)
    weights = nnls(system, target, maxiter=100 * len(gram))[0] / sizes
    return weights / weights.sum()


def weigh(misses: Floats, gaps: Ints, ceiling: float = np.inf) -> Floats:
    """Return a weight for each row of `misses`, (members, n), whose cells lie under these `gaps`.

    They are the mean of the best weights for resampled gaps, which one odd gap cannot sway. If
    their mean squared miss is above `ceiling`, the best weights for all the gaps are taken.
    """
    groups = np.unique(gaps, return_inverse=True)[1] % _GROUPS
    grams = np.array([(own := misses[:, groups == k]) @ own.T for k in range(groups.max() + 1)])
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, len(grams)))
    weights = np.mean([_best(gram) for gram in np.tensordot(draws, grams, 1)], axis=0)
    weights[weights < min(_LIGHTEST, weights.max())] = 0.0
    weights /= weights.sum()
    return weights if np.mean((weights @ misses) ** 2) <= ceiling else _best(grams.sum(axis=0))
