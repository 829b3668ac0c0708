"""Stacking: non-negative weights for the estimators, from their out-of-fold residuals."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.cells import ranks
from .._kernels.stacking import add_grams, nonnegative_solutions
from .._types import Bools, Floats, Ints
from .strata import Strata

# Errors within a gap are correlated, so the bootstrap resamples whole gaps, in this many groups,
# this many times.
_GROUPS, _RESAMPLES = 32, 24
# A smaller weight is not worth the estimator's final fit.
_LIGHTEST = 0.03
# A stratum's weights are shrunk to the common ones by a prior worth this many gaps. The second
# number is added to both before their ratio is taken.
_SHRINKAGE, _LEAST = 10.0, 0.02
# An estimator is a specialist if the strata raise its mean weight by this much.
_SPECIALIST_GAIN = 0.05
# Residuals are weighted by the inverse variance of their gap. That is shrunk to the overall mean
# square by a prior worth this many cells, has this share of it added, and is iterated this often.
_PRIOR_CELLS, _LEAST_VARIANCE, _PASSES = 2, 0.05, 3
# With this effective number of gaps, the whole mean square is added, which evens out the weights.
_ENOUGH_GAPS = 30
# The weights are cross-validated over this many groups of gaps.
_PARTS = 4
# Residuals are near 1, so a square below this is rounding.
_TINY = 1e-28


class OutOfFold(NamedTuple):
    """The estimators' out-of-fold `residuals`, (m, n), and each cell's gap and `strata`.

    A poor estimator's residuals may cancel a good one's here and not in the real gaps. So their
    correlations are shrunk towards 1, by the share `correlation_shrinkage`.
    """

    residuals: Floats
    gaps: Ints
    strata: Strata
    correlation_shrinkage: float = 0.0

    def of(self, estimators: Any = slice(None), cells: Any = slice(None)) -> "OutOfFold":
        """Return that of some `estimators` at some `cells`."""
        strata = {name: bins[cells] for name, bins in self.strata.items()}
        return OutOfFold(
            self.residuals[estimators][:, cells],
            self.gaps[cells],
            strata,
            self.correlation_shrinkage,
        )

    def cell_weights(self, importance: Floats) -> Floats:
        """Return `importance` over the blend's RMS error in each cell's gap and channel, (n,).

        Otherwise the few gaps that no estimator fills well would decide the weights for all.
        """
        channels = self.strata.get("channel", np.zeros(1, np.int64))
        units = _places(self.gaps * (int(channels.max()) + 1) + channels)
        weights = importance
        for _ in range(_PASSES):
            weighted = self.residuals * weights
            squares = (simplex_weights((weighted @ weighted.T)[None])[0] @ self.residuals) ** 2
            mean, sums = squares.mean(), np.bincount(units, squares)
            variances = (sums + _PRIOR_CELLS * mean) / (np.bincount(units) + _PRIOR_CELLS)
            # Where many gaps share the error, it needs no reweighting.
            effective_gaps = sums.sum() ** 2 / (sums @ sums + _TINY**2)
            variances += mean * (_LEAST_VARIANCE + (effective_gaps / _ENOUGH_GAPS) ** 2)
            weights = importance / np.sqrt(variances + _TINY)[units]
        return weights


class Weights(NamedTuple):
    """Each estimator's `common` share, (m,), and `factors` on it per stratum, each (strata, m)."""

    common: Floats
    factors: dict[str, Floats]

    def share(self, estimator: int, strata: Strata) -> Floats:
        """Return the weight of `estimator` at cells of these `strata`. All sum to about 1."""
        share = self.common[estimator]
        for name, multipliers in self.factors.items():
            share = share * multipliers[:, estimator].take(strata[name], mode="clip")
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


def simplex_weights(grams: Floats) -> Floats:
    """Return the non-negative weights with a sum of 1 that minimise ``w @ gram @ w``.

    `grams` is (b, m, m). SciPy's `nnls` takes one at a time, which is too slow for thousands.
    """
    count, identity = grams.shape[-1], np.eye(grams.shape[-1])
    squares = np.einsum("bii->bi", grams)
    sizes = np.sqrt(squares + 1e-24 * squares.max(axis=1, keepdims=True) + 1e-300)
    system = grams / sizes[:, :, None] / sizes[:, None] * (1 - identity) + (1 + 1e-9) * identity
    targets = sizes.min(axis=1, keepdims=True) / sizes
    weights, workspace = np.zeros(targets.shape), np.empty((count + 1, count))
    # Up to a multiple, the weights are those with no constraint on their sum.
    problems = np.ascontiguousarray(system), np.ascontiguousarray(targets)
    nonnegative_solutions(*problems, weights, np.empty(count, np.int64), workspace)
    weights = np.maximum(weights, 0) * targets
    return weights / weights.sum(axis=1, keepdims=True)


def _grams(residuals: Floats, bins: Ints, count: int) -> Floats:
    """Return the Gram matrix of the residuals in each of `count` bins, (count, m, m)."""
    grams = np.zeros((count, len(residuals), len(residuals)))
    add_grams(np.array(residuals.T, order="C"), bins.astype(np.int64), grams)
    return grams


def _shrunk(grams: Floats, share: float) -> Floats:
    """Return `grams` with their correlations shrunk towards 1, by this `share`."""
    sizes = np.sqrt(np.abs(np.einsum("...ii->...i", grams)))
    return (1 - share) * grams + share * sizes[..., None] * sizes[..., None, :]


@functools.cache
def _bootstrap(groups: int) -> Floats:
    return np.random.default_rng(0).exponential(size=(_RESAMPLES, groups))


def _places(numbers: Ints) -> Ints:
    """Return each number's place among the distinct ones."""
    return ranks(numbers, int(numbers.max()) + 1)[1]


def _resampled(out_of_fold: OutOfFold) -> Floats:
    groups = _places(out_of_fold.gaps) % _GROUPS
    grams = _grams(out_of_fold.residuals, groups, groups.max() + 1)
    return _shrunk(
        np.tensordot(_bootstrap(len(grams)), grams, 1), out_of_fold.correlation_shrinkage
    )


def weigh(out_of_fold: OutOfFold) -> Floats:
    """Return a weight for each estimator: the mean of the optimal ones over a Bayesian bootstrap.

    One unusual gap cannot then sway them.
    """
    weights = simplex_weights(_resampled(out_of_fold)).mean(axis=0)
    weights[weights < min(_LIGHTEST, weights.max())] = 0.0
    return weights / weights.sum()


def _squares(grams: Floats, shares: Floats) -> Floats:
    return (shares[..., None, :] @ grams @ shares[..., None])[..., 0, 0]


def _log_errors(grams: Floats, shares: Floats) -> Floats:
    return np.log(np.maximum(_squares(grams, shares), 1e-300)) / 2


def _gains(grams: Floats, estimators: list[int]) -> Floats:
    """Return the rise in log error without each of these `estimators`, by resample, (k, b)."""
    subsets = [np.delete(np.arange(grams.shape[1]), out) for out in estimators]
    without = np.concatenate([grams[:, subset][:, :, subset] for subset in subsets])
    shares = simplex_weights(grams)
    errors = _log_errors(without, simplex_weights(without)).reshape(len(subsets), -1)
    return errors - _log_errors(grams, shares)


def pair_gain(new: Floats, blend: Floats, correlation_shrinkage: float) -> float:
    """Return the log ratio by which a mix with `new` residuals, (n,), can lower the `blend`'s."""
    both = np.array([new, blend])
    (new_squares, product), (_, blend_squares) = _shrunk(both @ both.T, correlation_shrinkage)
    share = np.clip(
        (blend_squares - product) / max(new_squares + blend_squares - 2 * product, 1e-300), 0, 1
    )
    mixed = (
        share**2 * new_squares
        + 2 * share * (1 - share) * product
        + (1 - share) ** 2 * blend_squares
    )
    return float(np.log((blend_squares + _TINY) / (max(mixed, 0.0) + _TINY))) / 2


def contenders(out_of_fold: OutOfFold, penalties: Floats) -> list[int]:
    """Return the estimators whose gain to the blend, in log error, exceeds their `penalties`.

    This is backward elimination, since each of two similar estimators adds nothing to the other.
    """
    grams = _resampled(out_of_fold)
    kept = np.flatnonzero(simplex_weights(grams).any(axis=0) | (penalties <= 0))
    while len(kept) > 1 and (penalised := np.flatnonzero(penalties[kept] > 0).tolist()):
        surplus = (
            _gains(grams[:, kept][:, :, kept], penalised).mean(axis=1) - penalties[kept][penalised]
        )
        if surplus.min() > 0:
            break
        kept = np.delete(kept, penalised[surplus.argmin()])
    return [*kept.tolist()]


def regret(out_of_fold: OutOfFold) -> float:
    """Return the expected excess log error that comes from estimating the weights."""
    grams = _resampled(out_of_fold)
    shares = simplex_weights(grams)
    return float(np.mean(_log_errors(grams, shares.mean(axis=0)) - _log_errors(grams, shares)))


def standard_errors(out_of_fold: OutOfFold, leader: int) -> Floats:
    """Return the standard error of each estimator's log error less the `leader`'s.

    This is the delta method over gaps. It is large if a few gaps hold most of the squared error.
    """
    squares = np.array([np.bincount(out_of_fold.gaps, row**2) for row in out_of_fold.residuals])
    shares = squares / (squares.sum(axis=1, keepdims=True) + _TINY)
    return np.linalg.norm(shares - shares[leader], axis=1) / 2


def _parts(gaps: Ints) -> Ints:
    return _places(gaps) % _PARTS


def _by_stratum(out_of_fold: OutOfFold) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield each stratification that helps, its weights by stratum, and the overall weights.

    It helps if its weights have the lower cross-validated error.
    """
    residuals, gaps, strata, _ = out_of_fold
    parts, count = _parts(gaps), len(residuals)
    for name, bins in strata.items():
        if count == 1 or bins.min() == bins.max():
            continue
        # An extra stratum stands for those not held out. For depth, the deepest one does.
        size = bins.max() + 1 + (name != "depth")
        held = _grams(residuals, parts * size + bins, _PARTS * size).reshape(
            _PARTS, size, count, count
        )
        grams = np.concatenate([held.sum(axis=0) - held, held.sum(axis=0, keepdims=True)])
        pooled = grams.sum(axis=1, keepdims=True) / len(np.unique(gaps * size + bins))
        by_bin, overall = (
            simplex_weights(
                _shrunk(x, out_of_fold.correlation_shrinkage).reshape(-1, count, count)
            ).reshape(x.shape[:-1])
            for x in (grams + _SHRINKAGE * pooled, pooled)
        )
        if _squares(held, by_bin[:-1]).sum() < _squares(held, overall[:-1]).sum():
            yield name, by_bin[-1], overall[-1]


def specialists(out_of_fold: OutOfFold) -> Bools:
    """Return which estimators gain much weight when the weights may vary by stratum."""
    is_specialist = np.zeros(len(out_of_fold.residuals), bool)
    for name, by_bin, overall in _by_stratum(out_of_fold):
        is_specialist |= (
            by_bin[out_of_fold.strata[name]].mean(axis=0) > overall[0] + _SPECIALIST_GAIN
        )
    return is_specialist


def weigh_by_stratum(out_of_fold: OutOfFold) -> Weights:
    """Return the common weights, and their factors for each stratum."""
    common = np.maximum(weigh(out_of_fold), _LEAST * specialists(out_of_fold))
    factors: dict[str, Floats] = {}
    for name, by_bin, overall in _by_stratum(out_of_fold.of(used := np.flatnonzero(common))):
        factors[name] = np.ones((len(by_bin), len(common)))
        factors[name][:, used] = (by_bin + _LEAST) / (overall + _LEAST)
    return Weights(common / common.sum(), factors)


def cross_validated(out_of_fold: OutOfFold, residuals: Floats) -> Floats:
    """Return the blend of `residuals`, (m, n), each by weights that were chosen without its gap."""
    parts, out = _parts(out_of_fold.gaps), np.empty(residuals.shape[1])
    for part in range(parts.max() + 1):
        in_part = parts == part
        weights = weigh_by_stratum(out_of_fold.of(cells=~in_part) if parts.any() else out_of_fold)
        out[in_part] = weights.blend(residuals[:, in_part], out_of_fold.of(cells=in_part).strata)
    return out
