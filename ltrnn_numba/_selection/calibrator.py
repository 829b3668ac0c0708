"""Turn the residuals of held-out entries into intervals, by normalised split conformal prediction.

The scale of the error is a product of factors: for the depth in a gap, the predicted value, and the
slices. Each residual is divided by a scale that was learned without its gap.
"""

from typing import NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._data.scale import Scale
from .._model.calibration import Bands, Calibration
from .._model.residual_distribution import POOLED, ResidualDistribution, is_linear
from .._ring.entries import Entries, EntryCounts
from .._types import Floats, Ints, Shape
from .correlogram import fit_error_field

# More residuals than this no longer sharpen the 99% point.
_MOST_RESIDUALS = 40_000
# The factors are cross-validated over this many groups of gaps.
_GROUPS = 4
# An axis up to this length gets a factor per slice. A long one also gets factors for this many
# bands.
_MOST_SLICES, _BANDS = 100_000, 24
# The model's values are cut at these quantiles, finer where errors tend to be large.
_VALUE_CUTS = (0.02, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995)
# The mean absolute error of predicting the mean, in standardised units.
_ERROR_OF_MEAN = 0.8
# Deeper than any held-out entry, the error grows as for a random walk: by this factor per grade.
_GROWTH = 2**0.25
_KNOTS = 200
FEWEST_GAPS = 3
"""A depth counts only if this many held-out gaps reach it, or half of them."""
# A column with this many residuals gets their distribution, in a table of up to this many columns.
_FEWEST_PER_COLUMN, _MOST_COLUMNS = 30, 256


class _Prior(NamedTuple):
    """What is expected of a set of factors.

    They are shrunk to 1 as if by some residuals, whose number is one of the `shrinkages`.
    They must improve the likelihood by some `standard_errors`, since a few large gaps can mislead.
    """

    shrinkages: tuple[float, ...] = (4.0, 30.0, 300.0, 3000.0)
    standard_errors: float = 2.0
    increasing: bool = False


_DOUBTFUL, _OF_DEPTH = _Prior(), _Prior(standard_errors=0.0, increasing=True)
# Slices with too few entries can have errors a thousand times as large as the others.
_OF_SCARCITY = _Prior((0.5, *_DOUBTFUL.shrinkages), 1.0)


class Drift(NamedTuple):
    """A random walk that adds the variance `rate` with each step, seen over a `span` of steps."""

    rate: float = 0.0
    span: int = 1

    def variance(self, steps: Floats) -> Floats:
        """Return what some `steps` add. The second term is for a trend that may be unseen."""
        return self.rate * steps * (1 + steps / self.span)


class Calibrator:
    """Copies what it needs of `entries`, so that they can be freed before the fit.

    `held_out` lists positions, and `gaps` their gap numbers. An empty slice of an axis that is not
    `ordered` gets the widest interval. `grades` has the binned depths of the held-out entries and
    of all cells. If `entries` are only a sample, `whole` has the counts of all.
    """

    def __init__(
        self,
        entries: Entries,
        held_out: Ints,
        gaps: Ints,
        ordered: Shape,
        grades: tuple[np.ndarray, np.ndarray] | None = None,
        whole: EntryCounts | None = None,
    ) -> None:
        whole = entries if whole is None else whole
        self.idx, self.truth = entries.idx[held_out], entries.target[held_out]
        self._shape, self.gaps, self._ordered, self._grades = entries.shape, gaps, ordered, grades
        self._counts = {
            axis: whole.slice_counts(axis)
            for axis, size in enumerate(entries.shape)
            if 1 < size <= max(_MOST_SLICES, len(whole))
        }

    def calibrate(
        self, estimates: Floats, scale: Scale, folds: Ints | None = None, drift: Drift | None = None
    ) -> Calibration:
        """Return the calibration for `estimates` of the held-out entries, in the units of `scale`.

        They may come from several `folds`. Any `drift` widens the deepest gaps.
        """
        used = np.random.default_rng(0).permutation(len(estimates))[:_MOST_RESIDUALS]
        folds = np.zeros(len(estimates), np.int64) if folds is None else folds
        values, idx = estimates[used], self.idx[used]
        gaps = np.unique(self.gaps[used], return_inverse=True)[1]
        residuals = self.truth[used] - values
        scales = _ErrorScales(np.abs(residuals), gaps)
        cuts = np.unique(np.quantile(values, _VALUE_CUTS))
        bins = np.searchsorted(cuts, values)
        by_depth, extrapolated = self._by_depth(scales, used, gaps, drift or Drift())
        # Scarce slices are predicted near the mean, which `by_value` would take for the cause.
        by_count = {axis: self._by_count(scales, used, folds, axis) for axis in self._counts}
        by_value = np.array([[*cuts, cuts[-1]], scales.learn(bins, len(cuts) + 1)])
        bands = [
            band
            for axis in range(len(self._shape))
            for band in self._bands(scales, idx, axis, by_count.get(axis))
        ]
        scaled = np.sign(residuals) * scales.ratios
        axis = scale.axis if scale.slices and len(scale.slices.centre) > 1 else None
        truth = scale.unbounded().restore(self.truth[used], idx)
        groups = {POOLED: np.arange(len(idx))}
        if axis is not None and self._shape[axis] <= _MOST_COLUMNS:
            by_column = enumerate(by_slice(idx[:, axis], self._shape[axis]))
            groups |= {k: rows for k, rows in by_column if len(rows) >= _FEWEST_PER_COLUMN}
        distributions = {
            k: ResidualDistribution.of(
                values[rows],
                scaled[rows],
                None if k == POOLED and axis is not None else truth[rows],
                len(np.unique(gaps[rows])),
                is_linear(scale, k),
            )
            for k, rows in groups.items()
        }
        return Calibration(
            scales.size,
            tuple(band for band in bands if (band.factors != 1).any()),
            by_value,
            None if self._grades is None else self._grades[1],
            by_depth,
            scales.multiples(),
            distributions,
            axis,
            fit_error_field(scaled, idx, folds[used], gaps, self._shape, self._ordered).with_deep(
                extrapolated, self._ordered
            ),
        )

    def _by_depth(
        self, scales: "_ErrorScales", used: Ints, gaps: Ints, drift: Drift
    ) -> tuple[Floats, Floats]:
        """Return each grade's factor, and the share of its variance that is extrapolated."""
        if self._grades is None:
            return np.ones(1), np.zeros(1)
        held, every = self._grades[0][used].astype(np.int64), self._grades[1]
        grades = np.arange(max(int(every.max()), held.max()) + 1)
        factors = scales.learn(held, len(grades), _OF_DEPTH)
        # A depth that few held-out gaps had is extrapolated from the last one that enough did.
        counts = np.bincount(np.unique(gaps * len(grades) + held) % len(grades), None, len(grades))
        seen = np.flatnonzero(counts >= min(FEWEST_GAPS, counts.max() // 2 + 1))
        last = np.where(grades < seen[0], grades, seen[np.searchsorted(seen, grades, "right") - 1])
        drifted = drift.variance(2.0 ** (grades / 2) - 2.0 ** (last / 2))
        # Unless the series drifts, its error stays below that of deeper cells, or of the mean.
        most = np.where(grades > seen[-1], np.maximum(factors, scales.largest_factor), factors)
        most = np.sqrt(most**2 + scales.largest_factor**2 * drifted)
        grown = np.minimum(factors[last] * _GROWTH ** (grades - last), most)
        widened = np.max([factors, grown, factors[last] * np.sqrt(1 + drifted)], axis=0)
        return widened, 1 - (factors / widened) ** 2

    def _by_count(self, scales: "_ErrorScales", used: Ints, folds: Ints, axis: int) -> Floats:
        """Return a factor for each slice, by its entries: one with few is known less well."""
        counts, along = self._counts[axis], self.idx[:, axis]
        # An entry whose fold took most of its slice stands for the slices with as few entries.
        pairs = np.unique(folds * len(counts) + along, return_inverse=True)[1]
        whole, left = counts[along], counts[along] - np.bincount(pairs)[pairs]
        held = np.where(2 * left < whole, left.clip(counts.min()), whole)[used]
        held, every = (np.rint(np.log2(x + 1)).astype(np.int64) for x in (held, counts))
        return scales.learn(held, every.max() + 1, _OF_SCARCITY)[every]

    def _bands(
        self, scales: "_ErrorScales", idx: Ints, axis: int, by_count: Floats | None
    ) -> list[Bands]:
        size, along, bands = self._shape[axis], idx[:, axis], []
        if size > 2 * _BANDS:
            width = -(-size // _BANDS)
            bands.append(Bands(axis, width, scales.learn(along // width, -(-size // width))))
        if by_count is not None:
            factors = by_count * scales.learn(along, size)
            if axis not in self._ordered:
                factors[self._counts[axis] == 0] = max(scales.largest_factor, factors.max())
            bands.append(Bands(axis, 1, factors))
        return bands


class _ErrorScales:
    """Fits the scale of the absolute `residuals`, one set of factors after another."""

    def __init__(self, residuals: Floats, gaps: Ints) -> None:
        self.size = float(residuals.mean())
        self.largest_factor = _ERROR_OF_MEAN / self.size if self.size > 1e-100 else 1.0
        # Each residual over its scale, as that was learned from the other groups.
        self.ratios = residuals / (self.size or 1.0)
        self._gaps = gaps
        self._groups = gaps % _GROUPS

    def learn(self, bins: Ints, count: int, prior: _Prior = _DOUBTFUL) -> Floats:
        """Return a factor for each of `count` bins. They are all 1 unless they predict better."""
        ratios, cells = self.ratios, self._groups * count + bins
        sums, counts = (
            np.bincount(cells, weights, _GROUPS * count).reshape(_GROUPS, count)
            for weights in (ratios, None)
        )
        best, factors = 0.0, np.ones(count)
        for shrinkage in prior.shrinkages:
            # The last row is learned from all the groups, and each other from all but one.
            numerators, denominators = (
                np.vstack([by_group.sum(axis=0) - by_group, by_group.sum(axis=0)]) + shrinkage
                for by_group in (sums, counts)
            )
            tables = (
                _isotonic(numerators, denominators, counts.sum(axis=0) > 0)
                if prior.increasing
                else numerators / denominators
            )
            per_cell = tables[self._groups, bins]
            # The gain in Laplace log likelihood.
            gains = np.bincount(self._gaps, ratios - np.log(per_cell) - ratios / per_cell)
            threshold = prior.standard_errors * gains.std() * np.sqrt(len(gains))
            if gains.sum() > max(best, threshold):
                best, factors, self.ratios = gains.sum(), tables[-1], ratios / per_cell
        return factors

    def multiples(self) -> Floats:
        """Return probabilities, and the conformal quantiles of the ratios at those, (2, q)."""
        count = len(self.ratios)
        # A new ratio is below the k-th smallest of n with the probability k / (n + 1).
        tail = count + 1 - np.geomspace(1, count, _KNOTS)
        ranks = np.union1d(np.rint(tail), np.rint(np.linspace(1, count, _KNOTS))).astype(np.int64)
        ordered = np.sort(self.ratios)[ranks - 1]
        return np.array([[0.0, *ranks / (count + 1)], [0.0, *ordered]])


def _isotonic(top: Floats, bottom: Floats, seen: np.ndarray) -> Floats:
    """Return the isotonic regression of each row of ``top / bottom``. Empty bins interpolate."""
    from scipy.optimize import isotonic_regression

    at, every = np.flatnonzero(seen), np.arange(len(seen))
    rows = zip(top[:, at] / bottom[:, at], bottom[:, at], strict=True)
    return np.array([np.interp(every, at, isotonic_regression(y, weights=w).x) for y, w in rows])
