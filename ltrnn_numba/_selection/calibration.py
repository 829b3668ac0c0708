"""Turn the residuals on held-out entries into intervals, by split conformal prediction.

The usual size of a miss is a product of factors: for the depth in a gap, the model's value, and
the slices. Each miss is measured against factors that were learned without its gap.
"""

import numpy as np

from .._entries.entries import Entries, Outline
from .._model.doubt import Bands, Doubt
from .._types import Floats, Ints, Shape

# More residuals than this no longer sharpen the 99% point.
_MOST_MISSES = 40_000
# Gaps are dealt into this many groups, each of which is judged by the others.
_GROUPS = 4
# A factor is drawn to 1 as if by so many residuals. The groups choose among these, or no factor.
_SHRINKAGES = (4.0, 30.0, 300.0, 3000.0)
# A factor must predict better by so many standard errors, since a few large gaps can mislead.
# Depth, which is bound to matter, need only predict better.
_SURE = 2.0
# An axis gets a factor per slice up to this length. Any long one also gets them for so many bands.
_MOST_SLICES, _BANDS = 100_000, 24
# The model's values are cut at these quantiles, finer where errors tend to be large.
_VALUE_CUTS = (0.02, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995)
# With nothing to go on, a miss is the mean distance of a value from the mean, in the terms' units.
_BLIND = 0.8
# Deeper than any held-out entry, a miss grows as for a random walk: by this much per grade.
_GROWTH = 2**0.25
_KNOTS = 200


class Calibration:
    """Keeps what it needs of `entries`, so that they can be freed before the fit.

    `held_out` lists positions, and `gaps` the gap over each. An empty slice of an axis that is not
    `ordered` has nothing to go on. `grades` are those of the held-out entries and all cells.
    If `entries` are a sample, `whole` stands for all of them.
    """

    def __init__(
        self,
        entries: Entries,
        held_out: Ints,
        gaps: Ints,
        ordered: Shape,
        grades: tuple[np.ndarray, np.ndarray] | None = None,
        whole: Outline | None = None,
    ) -> None:
        whole = entries if whole is None else whole
        self.idx, self.truth = entries.idx[held_out], entries.target[held_out]
        self._shape, self.gaps, self._ordered, self._grades = entries.shape, gaps, ordered, grades
        self._counts = {
            axis: whole.slice_counts(axis)
            for axis, size in enumerate(entries.shape)
            if 1 < size <= max(_MOST_SLICES, len(whole))
        }

    def doubt(self, estimates: Floats, stretch: float = 1.0) -> Doubt:
        """Return the doubt that these `estimates` of the first so many held-out entries show."""
        rng, count = np.random.default_rng(0), len(estimates)
        used = rng.permutation(count)[:_MOST_MISSES]
        values, idx = estimates[used], self.idx[used]
        gaps = np.unique(self.gaps[used], return_inverse=True)[1]
        sizes = _Sizes(np.abs(values - self.truth[used]), gaps)

        cuts = np.unique(np.quantile(values, _VALUE_CUTS))
        bins = np.searchsorted(cuts, values)
        by_depth = np.ones(1) if self._grades is None else self._by_depth(sizes, used)
        by_value = np.array([[*cuts, cuts[-1]], sizes.learn(bins, len(cuts) + 1)])
        bands = [band for axis in range(len(self._shape)) for band in self._bands(sizes, idx, axis)]
        return Doubt(
            sizes.size * stretch,
            tuple(band for band in bands if (band.factors != 1).any()),
            by_value,
            None if self._grades is None else self._grades[1],
            by_depth,
            sizes.multiples(),
        )

    def _by_depth(self, sizes: "_Sizes", used: Ints) -> Floats:
        assert self._grades is not None
        held, every = self._grades[0][used], self._grades[1]
        deepest = int(held.max())
        factors = sizes.learn(held, deepest + 1, rising=True)
        beyond = factors[-1] * _GROWTH ** np.arange(1, max(int(every.max()) - deepest, 0) + 1)
        return np.append(factors, np.minimum(beyond, max(factors[-1], sizes.blind)))

    def _bands(self, sizes: "_Sizes", idx: Ints, axis: int) -> list[Bands]:
        size, along, bands = self._shape[axis], idx[:, axis], []
        if size > 2 * _BANDS:
            width = -(-size // _BANDS)
            bands.append(Bands(axis, width, sizes.learn(along // width, -(-size // width))))
        if (counts := self._counts.get(axis)) is not None:
            # Slices with few entries are known less well.
            scarcity = np.rint(np.log2(counts + 1)).astype(np.int64)
            factors = sizes.learn(scarcity[along], scarcity.max() + 1)[scarcity]
            factors *= sizes.learn(along, size)
            if axis not in self._ordered:
                factors[counts == 0] = max(sizes.blind, factors.max())
            bands.append(Bands(axis, 1, factors))
        return bands


class _Sizes:
    """The usual size of each of the `residuals`, learned one kind of factor at a time."""

    def __init__(self, residuals: Floats, gaps: Ints) -> None:
        self.size = float(residuals.mean())
        self.blind = _BLIND / self.size if self.size > 1e-100 else 1.0
        # Each miss over its usual size, as the other groups judge that.
        self._ratios, self._gaps, self._groups = (
            residuals / (self.size or 1.0),
            gaps,
            gaps % _GROUPS,
        )

    def learn(self, bins: Ints, count: int, rising: bool = False) -> Floats:
        """Return a factor for each of `count` bins. They are all 1 unless they predict better."""
        ratios, cells = self._ratios, self._groups * count + bins
        sums, counts = (
            np.bincount(cells, own, _GROUPS * count).reshape(_GROUPS, count)
            for own in (ratios, None)
        )
        best, factors = 0.0, np.ones(count)
        for shrinkage in _SHRINKAGES:
            # The last row is learned from all the groups, and each other from all but one.
            top, bottom = (
                np.vstack([own.sum(axis=0) - own, own.sum(axis=0)]) + shrinkage
                for own in (sums, counts)
            )
            tables = _rising(top, bottom, counts.sum(axis=0) > 0) if rising else top / bottom
            own = tables[self._groups, bins]
            gains = np.bincount(self._gaps, ratios - np.log(own) - ratios / own)  # As for Laplace.
            chance = 0.0 if rising else _SURE * gains.std() * np.sqrt(len(gains))
            if gains.sum() > max(best, chance):
                best, factors, self._ratios = gains.sum(), tables[-1], ratios / own
        return factors

    def multiples(self) -> Floats:
        """Return chances, and the ratio that a further miss stays within with each, (2, q)."""
        count = len(self._ratios)
        # The k-th smallest of n holds the next with the chance k / (n + 1).
        tail = count + 1 - np.geomspace(1, count, _KNOTS)
        ranks = np.union1d(np.rint(tail), np.rint(np.linspace(1, count, _KNOTS))).astype(np.int64)
        ordered = np.sort(self._ratios)[ranks - 1]
        return np.array([[0.0, *ranks / (count + 1)], [0.0, *ordered]])


def _rising(top: Floats, bottom: Floats, seen: np.ndarray) -> Floats:
    """Return the nearest rows to ``top / bottom`` that never fall. Unseen bins lie between."""
    from scipy.optimize import isotonic_regression

    at, every = np.flatnonzero(seen), np.arange(len(seen))
    rows = zip(top[:, at] / bottom[:, at], bottom[:, at], strict=True)
    return np.array([np.interp(every, at, isotonic_regression(y, weights=w).x) for y, w in rows])
