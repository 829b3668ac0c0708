"""Weigh members by their misses on the same held-out cells. Nothing here knows what they are."""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .strata import Strata

# Cells under one gap err alike, so whole gaps are resampled, in this many groups and so often.
_GROUPS, _RESAMPLES = 32, 24
# A lighter member is not worth its fit.
_LIGHTEST = 0.03
# Gaps are dealt into this many parts, each of which is judged by weights from the others.
_PARTS = 4
# A stratum's weights are drawn to the common ones as if by so many gaps. The parts choose.
_SHRINKAGES = (5.0, 40.0)


class Weights(NamedTuple):
    """The `common` share of each member, (m,), and `factors` on it per stratum, each (strata, m)."""

    common: Floats
    factors: dict[str, Floats]

    def share(self, member: int, strata: Strata) -> Floats:
        """Return the weight of `member` at cells of these `strata`, before all are scaled to sum to 1."""
        share = self.common[member]
        for name, own in self.factors.items():
            share = share * own[:, member].take(strata[name], mode="clip")
        return np.asarray(share)

    def blend(self, values: Floats, strata: Strata) -> Floats:
        """Return the weighted mean of `values`, (m, n)."""
        shares = np.reshape([self.share(k, strata) for k in range(len(values))], (len(values), -1))
        return (shares * values).sum(axis=0) / shares.sum(axis=0)


def best_shares(grams: Floats) -> Floats:
    """Return the weights, not negative and with a sum of 1, that minimise ``w @ gram @ w``.

    `grams` is (b, m, m). SciPy's `nnls` takes one at a time, which is too slow for thousands.
    """
    count, identity = grams.shape[-1], np.eye(grams.shape[-1])
    squares = np.einsum("bii->bi", grams)
    sizes = np.sqrt(squares + 1e-24 * squares.max(axis=1, keepdims=True) + 1e-300)
    system = grams / sizes[:, :, None] / sizes[:, None] * (1 - identity) + (1 + 1e-9) * identity
    pulls = sizes.min(axis=1, keepdims=True) / sizes
    # Up to a multiple, the sum may be a linear term. Members are swapped in and out until none objects.
    used, rows = pulls == 1, np.arange(len(grams))
    for _ in range(4 * count):
        own = np.where(used[:, :, None] & used[:, None], system, identity)
        weights = np.linalg.solve(own, (pulls * used)[..., None])[..., 0]
        slack = np.where(used, weights, np.einsum("bij,bj->bi", system, weights) - pulls)
        if not (wrong := slack.min(axis=1) < -1e-12).any():
            break
        used[rows, slack.argmin(axis=1)] ^= wrong
    weights = np.maximum(weights, 0) * pulls
    return weights / weights.sum(axis=1, keepdims=True)


def _grams(misses: Floats, bins: Ints, count: int) -> Floats:
    """Return the sums of products of the members' misses in each of `count` bins, (count, m, m)."""
    grams = np.empty((count, len(misses), len(misses)))
    for i, j in zip(*np.triu_indices(len(misses)), strict=True):
        grams[:, i, j] = grams[:, j, i] = np.bincount(bins, misses[i] * misses[j], count)
    return grams


def _resampled(misses: Floats, gaps: Ints) -> Floats:
    groups = np.unique(gaps, return_inverse=True)[1] % _GROUPS
    grams = _grams(misses, groups, groups.max() + 1)
    return np.tensordot(
        np.random.default_rng(0).exponential(size=(_RESAMPLES, len(grams))), grams, 1
    )


def weigh(misses: Floats, gaps: Ints) -> Floats:
    """Return a weight for each row of `misses`, (m, n), whose cells lie under these `gaps`.

    They are the mean of the best weights for resampled gaps, which one odd gap cannot sway.
    """
    weights = best_shares(_resampled(misses, gaps)).mean(axis=0)
    weights[weights < min(_LIGHTEST, weights.max())] = 0.0
    return weights / weights.sum()


def contenders(misses: Floats, gaps: Ints, prices: Floats) -> list[int]:
    """Return the members that may lower the error by more than their `prices`, as shares of it."""
    grams, kept = _resampled(misses, gaps), list(range(len(misses)))

    def errors(teams: list[list[int]]) -> Floats:
        own = np.concatenate([grams[:, team][:, :, team] for team in teams])
        shares = best_shares(own)
        squares = np.einsum("bi,bij,bj->b", shares, own, shares).reshape(len(teams), -1)
        return np.log(np.maximum(squares, 1e-300)).mean(axis=1) / 2

    while len(kept) > 1 and (dear := [k for k in kept if prices[k] > 0]):
        gains = errors([[k for k in kept if k != out] for out in dear]) - errors([kept])
        if (profits := gains - prices[dear]).min() > 0:
            break
        kept.remove(dear[profits.argmin()])
    return kept


def weigh_by_stratum(misses: Floats, gaps: Ints, strata: Strata) -> tuple[Weights, Floats]:
    """Return weights, and each cell's shares, (m, n), as chosen without its own gap."""
    gaps = np.unique(gaps, return_inverse=True)[1]
    count = min(_PARTS, gaps.max() + 1)
    parts, common = gaps % count, weigh(misses, gaps)
    used = np.flatnonzero(common)
    rest = [parts != part if count > 1 else parts == part for part in range(count)]
    commons = np.array([*(weigh(misses[used][:, own], gaps[own]) for own in rest), common[used]])
    shares, factors = np.zeros(misses.shape), {}
    shares[used] = commons[parts].T
    for name, bins in strata.items() if len(used) > 1 else ():
        size = bins.max() + 1 + (name != "depth")  # The last stands for all that were not seen.
        grams = _grams(misses[used], parts * size + bins, count * size).reshape(
            count, size, len(used), -1
        )
        pairs = np.unique(gaps * size + bins)
        numbers = np.bincount(
            pairs // size % count * size + pairs % size, None, count * size
        ).reshape(count, size)
        grams, numbers = (
            np.concatenate([own.sum(0) - own, own.sum(0)[None]]) for own in (grams, numbers)
        )
        own = best_shares(grams.reshape(-1, len(used), len(used))).reshape(count + 1, size, -1)
        pooled = best_shares(grams.sum(axis=1))
        before, best = (shares * misses).sum(axis=0) ** 2, 0.0
        base = shares
        for shrinkage in _SHRINKAGES:
            trust = (numbers / (numbers + shrinkage))[..., None]
            moved = np.maximum(commons[:, None] + trust * (own - pooled[:, None]), 0)
            table = (moved + 1e-3) / (commons[:, None] + 1e-3)
            trial = base.copy()
            trial[used] = (base[used] + 1e-3) * table[parts, bins].T
            trial /= trial.sum(axis=0)
            gains = np.bincount(gaps, before - (trial * misses).sum(axis=0) ** 2)
            if gains.sum() > max(best, gains.std() * np.sqrt(len(gains))):
                best, shares = gains.sum(), trial
                factors[name] = np.ones((size, len(misses)))
                factors[name][:, used] = table[-1]
    return Weights(common, factors), shares
