"""Weigh estimators by their residuals on the same held-out cells."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._types import Bools, Floats, Ints
from .strata import Strata

# Cells under one gap err alike, so whole gaps are resampled, in this many groups and so often.
_GROUPS, _RESAMPLES = 32, 24
# A lighter estimator is not worth its fit.
_LIGHTEST = 0.03
# A stratum's weights are drawn to the common ones as if by so many gaps. As factors on those, all
# count as at least this heavy.
_SHRINKAGE, _LEAST = 10.0, 0.02
# An estimator is a specialist if the strata raise its mean weight by this much.
_SPECIAL = 0.05
# A gap counts by its error beside its own usual one. That is drawn to the mean square as if by so
# many cells, and has this share of it added. It takes so many passes.
_CELLS, _CALMEST, _PASSES = 2, 0.05, 3
# The whole mean square is added once so many gaps share the error.
_SHARING = 30
# Gaps are dealt into this many parts, each of which is judged by weights from the others.
_PARTS = 4
# Misses are near 1, and below the root of this they are rounding.
_TINY = 1e-28


class Evidence(NamedTuple):
    """The estimators' `residuals`, (m, n), at cells that lie under these `gaps`, in these `strata`.

    That a poor estimator's residuals cancel a good one's may not hold in the real gaps. So their
    correlations are moved towards 1, by the share `caution`.
    """

    residuals: Floats
    gaps: Ints
    strata: Strata
    caution: float = 0.0

    def of(self, estimators: Any = slice(None), cells: Any = slice(None)) -> "Evidence":
        """Return that of some `estimators` at some `cells`."""
        strata = {name: own[cells] for name, own in self.strata.items()}
        return Evidence(
            self.residuals[estimators][:, cells], self.gaps[cells], strata, self.caution
        )

    def cell_weights(self, emphasis: Floats) -> Floats:
        """Return `emphasis` over the usual residual in each cell's gap and channel, (n,).

        Else the few gaps that no estimator fills well would choose the weights for all.
        """
        channels = self.strata.get("channel", np.zeros(1, np.int64))
        units = np.unique(self.gaps * (channels.max() + 1) + channels, return_inverse=True)[1]
        weights = emphasis
        for _ in range(_PASSES):
            weighted = self.residuals * weights
            squares = (best_shares((weighted @ weighted.T)[None])[0] @ self.residuals) ** 2
            mean, sums = squares.mean(), np.bincount(units, squares)
            usual = (sums + _CELLS * mean) / (np.bincount(units) + _CELLS)
            # Where many gaps share the error, it is known well enough as it is.
            sharing = sums.sum() ** 2 / (sums @ sums + _TINY**2)
            usual += mean * (_CALMEST + (sharing / _SHARING) ** 2)
            weights = emphasis / np.sqrt(usual + _TINY)[units]
        return weights


class Weights(NamedTuple):
    """Each estimator's `common` share, (m,), and `factors` on it per stratum, each (strata, m)."""

    common: Floats
    factors: dict[str, Floats]

    def share(self, estimator: int, strata: Strata) -> Floats:
        """Return the weight of `estimator` at cells of these `strata`. All sum to about 1."""
        share = self.common[estimator]
        for name, own in self.factors.items():
            share = share * own[:, estimator].take(strata[name], mode="clip")
        return np.asarray(share)

    def of(self, estimators: Ints) -> "Weights":
        """Return those of some `estimators`, with a sum of 1."""
        factors = {name: table[:, estimators] for name, table in self.factors.items()}
        return Weights(self.common[estimators] / self.common[estimators].sum(), factors)

    def centred(self, strata: Strata) -> "Weights":
        """Return the same weights, with their means over these `strata` as the common ones."""
        if not self.factors or not len(strata[first := next(iter(self.factors))]):
            return self
        shares = np.array([self.share(k, strata) for k in range(len(self.common))])
        means = (shares / shares.sum(axis=0)).mean(axis=1)
        return Weights(means, self.factors | {first: self.factors[first] * self.common / means})

    def blend(self, values: Floats, strata: Strata) -> Floats:
        """Return the weighted mean of `values`, (m, n)."""
        shares = np.reshape([self.share(k, strata) for k in range(len(values))], (len(values), -1))
        return (shares * values).sum(axis=0) / shares.sum(axis=0)


def best_shares(grams: Floats, guess: Bools | None = None) -> Floats:
    """Return the weights, not negative and with a sum of 1, that minimise ``w @ gram @ w``.

    `grams` is (b, m, m). SciPy's `nnls` takes one at a time, which is too slow for thousands.
    A `guess` of who has a weight, (b, m), saves steps.
    """
    count, identity = grams.shape[-1], np.eye(grams.shape[-1])
    squares = np.einsum("bii->bi", grams)
    sizes = np.sqrt(squares + 1e-24 * squares.max(axis=1, keepdims=True) + 1e-300)
    system = grams / sizes[:, :, None] / sizes[:, None] * (1 - identity) + (1 + 1e-9) * identity
    pulls = sizes.min(axis=1, keepdims=True) / sizes
    # Up to a multiple, this is NNLS. Pivot the active set until the KKT conditions hold.
    used = pulls == 1 if guess is None else guess | (pulls == 1)
    weights, rows = np.empty(pulls.shape), np.arange(len(grams))
    for _ in range(4 * count):
        inside, matrices, pull = used[rows], system[rows], pulls[rows]
        own = np.where(inside[:, :, None] & inside[:, None], matrices, identity)
        weights[rows] = found = np.linalg.solve(own, (pull * inside)[..., None])[..., 0]
        slack = np.where(inside, found, np.einsum("bij,bj->bi", matrices, found) - pull)
        wrong = slack.min(axis=1) < -1e-12
        if not len(rows := rows[wrong]):
            break
        used[rows, slack.argmin(axis=1)[wrong]] ^= True
    weights = np.maximum(weights, 0) * pulls
    return weights / weights.sum(axis=1, keepdims=True)


def _grams(residuals: Floats, bins: Ints, count: int) -> Floats:
    """Return the Gram matrix of the residuals in each of `count` bins, (count, m, m)."""
    by_bin = np.ascontiguousarray(residuals.T)
    return np.array([(rows := by_bin[cells]).T @ rows for cells in by_slice(bins, count)])


def _cautious(grams: Floats, caution: float) -> Floats:
    """Return `grams` with the estimators' residuals taken to be more alike than they were."""
    sizes = np.sqrt(np.abs(np.einsum("...ii->...i", grams)))
    return (1 - caution) * grams + caution * sizes[..., None] * sizes[..., None, :]


def _resampled(evidence: Evidence) -> Floats:
    groups = np.unique(evidence.gaps, return_inverse=True)[1] % _GROUPS
    grams = _grams(evidence.residuals, groups, groups.max() + 1)
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, len(grams)))
    return _cautious(np.tensordot(draws, grams, 1), evidence.caution)


def weigh(evidence: Evidence) -> Floats:
    """Return a weight for each estimator.

    They are the mean of the best weights for resampled gaps, which one odd gap cannot sway.
    """
    weights = best_shares(_resampled(evidence)).mean(axis=0)
    weights[weights < min(_LIGHTEST, weights.max())] = 0.0
    return weights / weights.sum()


def _squares(grams: Floats, shares: Floats) -> Floats:
    return np.einsum("...i,...ij,...j", shares, grams, shares)


def _log_errors(grams: Floats, shares: Floats) -> Floats:
    return np.log(np.maximum(_squares(grams, shares), 1e-300)) / 2


def _gains(grams: Floats, estimators: list[int]) -> Floats:
    """Return by what share each of these `estimators` lowers the error in each resample, (k, b)."""
    teams = [np.delete(np.arange(grams.shape[1]), out) for out in estimators]
    without = np.concatenate([grams[:, team][:, :, team] for team in teams])
    shares = best_shares(grams)
    guess = np.concatenate([shares[:, team] > 0 for team in teams])
    errors = _log_errors(without, best_shares(without, guess)).reshape(len(teams), -1)
    return errors - _log_errors(grams, shares)


def pair_gain(new: Floats, blend: Floats, caution: float) -> float:
    """Return the log ratio by which a mix with `new` residuals, (n,), can lower the `blend`'s."""
    both = np.array([new, blend])
    (ours, shared), (_, theirs) = _cautious(both @ both.T, caution)
    share = np.clip((theirs - shared) / max(ours + theirs - 2 * shared, 1e-300), 0, 1)
    mixed = share**2 * ours + 2 * share * (1 - share) * shared + (1 - share) ** 2 * theirs
    return float(np.log((theirs + _TINY) / (max(mixed, 0.0) + _TINY))) / 2


def contenders(evidence: Evidence, penalties: Floats) -> list[int]:
    """Return the estimators whose gain to the blend, in log error, exceeds their `penalties`.

    They leave one at a time, since two that are alike each add nothing to the other.
    """
    grams = _resampled(evidence)
    kept = np.flatnonzero(best_shares(grams).any(axis=0) | (penalties <= 0))
    while len(kept) > 1 and (doubtful := np.flatnonzero(penalties[kept] > 0).tolist()):
        surplus = (
            _gains(grams[:, kept][:, :, kept], doubtful).mean(axis=1) - penalties[kept][doubtful]
        )
        if surplus.min() > 0:
            break
        kept = np.delete(kept, doubtful[surplus.argmin()])
    return [*kept.tolist()]


def regret(evidence: Evidence) -> float:
    """Return by what share the error may be higher because the weights rest on so few gaps."""
    grams = _resampled(evidence)
    shares = best_shares(grams)
    return float(np.mean(_log_errors(grams, shares.mean(axis=0)) - _log_errors(grams, shares)))


def standard_errors(evidence: Evidence, leader: int) -> Floats:
    """Return the standard error of each estimator's log error less the `leader`'s.

    This is the delta method over gaps. It is large if a few gaps hold most of the squared error.
    """
    squares = np.array([np.bincount(evidence.gaps, row**2) for row in evidence.residuals])
    shares = squares / (squares.sum(axis=1, keepdims=True) + _TINY)
    return np.linalg.norm(shares - shares[leader], axis=1) / 2


def _parts(gaps: Ints) -> Ints:
    return np.unique(gaps, return_inverse=True)[1] % _PARTS


def _by_stratum(evidence: Evidence) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield each way in which the gaps differ, the best weights per stratum, and those for all.

    A way counts only if weights by stratum do better on gaps that they were not chosen on.
    """
    residuals, gaps, strata, _ = evidence
    parts, count = _parts(gaps), len(residuals)
    for name, bins in strata.items():
        if count == 1 or bins.min() == bins.max():
            continue
        # The last stands for all that were not seen, but a deeper gap is like the deepest.
        size = bins.max() + 1 + (name != "depth")
        held = _grams(residuals, parts * size + bins, _PARTS * size).reshape(
            _PARTS, size, count, count
        )
        grams = np.concatenate([held.sum(axis=0) - held, held.sum(axis=0, keepdims=True)])
        pooled = grams.sum(axis=1, keepdims=True) / len(np.unique(gaps * size + bins))
        own, usual = (
            best_shares(_cautious(x, evidence.caution).reshape(-1, count, count)).reshape(
                x.shape[:-1]
            )
            for x in (grams + _SHRINKAGE * pooled, pooled)
        )
        if _squares(held, own[:-1]).sum() < _squares(held, usual[:-1]).sum():
            yield name, own[-1], usual[-1]


def specialists(evidence: Evidence) -> Bools:
    """Say which estimators have far more weight in some strata than they would in all."""
    found = np.zeros(len(evidence.residuals), bool)
    for name, own, usual in _by_stratum(evidence):
        found |= own[evidence.strata[name]].mean(axis=0) > usual[0] + _SPECIAL
    return found


def weigh_by_stratum(evidence: Evidence) -> Weights:
    """Return the common weights, and how each stratum's own gaps change them."""
    common = np.maximum(weigh(evidence), _LEAST * specialists(evidence))
    factors: dict[str, Floats] = {}
    for name, own, usual in _by_stratum(evidence.of(used := np.flatnonzero(common))):
        factors[name] = np.ones((len(own), len(common)))
        factors[name][:, used] = (own + _LEAST) / (usual + _LEAST)
    return Weights(common / common.sum(), factors)


def cross_validated(evidence: Evidence, residuals: Floats) -> Floats:
    """Return the blend of `residuals`, (m, n), each by weights that were chosen without its gap."""
    parts, out = _parts(evidence.gaps), np.empty(residuals.shape[1])
    for part in range(parts.max() + 1):
        own = parts == part
        weights = weigh_by_stratum(evidence.of(cells=~own) if parts.any() else evidence)
        out[own] = weights.blend(residuals[:, own], evidence.of(cells=own).strata)
    return out
