"""Prediction intervals: a scale of the error at each cell, and quantiles of the scaled error."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._base.stored import Arrays, Fields, folder, require, stored_floats
from .._data.scale import Scale
from .._types import Floats, Ints, Shape
from .error_field import ErrorField
from .parameters import flattened, unflattened
from .residual_distribution import POOLED, Distributions, ResidualDistribution
from .row_gaussian import RowGaussian

# A term keeps the means of windows of about 20 sweeps. Independent draws vary this many times as
# much.
_OF_WINDOW_MEANS = 20**0.5


class Bands(NamedTuple):
    """A factor for each run of `width` slices along `axis`."""

    axis: int
    width: int
    factors: Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    """The mean absolute error at a cell, in the terms' units, is `size` times these factors.

    Attributes
    ----------
    bands : tuple of Bands
        A factor for each slice, or band of slices, that the cell is in.
    by_value : ndarray, (2, k)
        Upper edges of bins of the predicted value, and each bin's factor. The last bin is open.
    depths, by_depth : ndarray of uint8 or None, ndarray
        Each cell's binned distance to an observation, and each bin's factor.
    multiples : ndarray, (2, q)
        Increasing probabilities, and the quantiles at those of the absolute error over its scale.
    distributions, axis : dict, and int or None
        Those of the signed errors over their scale, by the slices of that axis. Empty in a model
        from before format 4.
    error_field, row_gaussian : ErrorField or None, and RowGaussian or None
        How errors are correlated: along any axis, and between the columns of a table.
    usual_spread : float
        Posterior draws of cores that differ by more than this show an error that no held-out cell
        had.
    """

    size: float
    bands: tuple[Bands, ...]
    by_value: Floats
    depths: np.ndarray | None
    by_depth: Floats
    multiples: Floats
    distributions: Distributions = field(default_factory=dict)
    axis: int | None = None
    error_field: ErrorField | None = None
    row_gaussian: RowGaussian | None = None
    usual_spread: float = np.inf

    def error_scale(self, idx: Ints, values: Floats) -> Floats:
        """Return the mean absolute error at the cells `idx`, (m, N), with these predictions."""
        sizes = self.size * self.by_value[1, np.searchsorted(self.by_value[0, :-1], values)]
        for axis, width, factors in self.bands:
            sizes *= factors[idx[:, axis] // width]
        return sizes if self.depths is None else sizes * self.by_depth[self.depths[tuple(idx.T)]]

    def by_column(self, idx: Ints) -> Iterator[tuple[Ints, ResidualDistribution]]:
        """Yield the rows of `idx` that share a distribution, and that distribution."""
        columns = [k for k in self.distributions if k != POOLED]
        if self.axis is None or not columns:
            yield np.arange(len(idx)), self.distributions.get(POOLED) or self._symmetric()
            return
        places = np.searchsorted(columns, along := idx[:, self.axis]).clip(max=len(columns) - 1)
        places[np.take(columns, places) != along] = len(columns)
        for rows, k in zip(by_slice(places, len(columns) + 1), [*columns, POOLED], strict=True):
            yield rows, self.distributions[k]

    def _symmetric(self) -> ResidualDistribution:
        sizes = np.interp(np.linspace(0, 1, 201)[1::2], *self.multiples)
        return ResidualDistribution.of(np.zeros(200), np.append(-sizes, sizes), None, 200, True)

    def by_residuals_alone(self) -> "Calibration":
        """Return it with intervals that neither posterior draws nor point masses widen."""
        return replace(self, distributions={}, usual_spread=np.inf)

    def unusual_share(self, spreads: Floats) -> Floats:
        """Return the factor on the deviations of posterior draws that is added to the error."""
        usual = np.minimum(self.usual_spread / (spreads + 1e-300), 1.0)
        return _OF_WINDOW_MEANS * (1 - usual)

    def interval(
        self, values: Floats, idx: Ints, level: float, scale: Scale, spreads: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the interval around `values` at `idx`. `scale` maps to the terms' units.

        In those units, any posterior draws have the standard deviations `spreads`.
        """
        scale = replace(scale, chances=False)  # An interval must be able to reach 0 and 1.
        middle, (levels, multiples) = scale.apply(values, idx), self.multiples
        multiple = np.interp(level, levels, multiples)
        # Beyond the largest held-out error, the tail is taken to be exponential.
        if level > levels[-1]:
            multiple *= np.log1p(-level) / np.log1p(-levels[-1])
        half_width = multiple * self.error_scale(idx, middle)
        if spreads is not None:
            normal = -NormalDist().inv_cdf((1 - level) / 2)
            half_width = np.hypot(half_width, normal * self.unusual_share(spreads) * spreads)
        low, high = (scale.restore(middle + sign * half_width, idx) for sign in (-1, 1))
        for rows, distribution in self.by_column(idx):
            # No interval has the coverage without a value that is likelier than all it may miss.
            likely = distribution.masses[:, distribution.bins(middle[rows])] > 1 - level
            ends = scale.within_bounds(distribution.ends)
            low[rows[likely[0]]] = np.minimum(low[rows[likely[0]]], ends[0])
            high[rows[likely[1]]] = np.maximum(high[rows[likely[1]]], ends[1])
        return np.minimum(low, values), np.maximum(high, values)

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        arrays = {name: getattr(self, name) for name in ("by_value", "by_depth", "multiples")}
        arrays |= {f"bands_{k}": band.factors for k, band in enumerate(self.bands)}
        arrays |= {} if self.depths is None else {"depths": self.depths}
        gaussian, for_draws = self.row_gaussian, dict[str, Any]()
        tree = [
            [*self.distributions.items()],
            self.axis,
            self.error_field,
            gaussian and [*gaussian[:-1], [*gaussian.distributions.items()]],
            self.usual_spread,
        ]
        fields = {"size": self.size, "bands": [band[:2] for band in self.bands]}
        fields["draws"] = flattened(tree, for_draws)
        return fields, arrays | {f"draws/{name}": x for name, x in for_draws.items()}

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Calibration":
        """Return what was stored."""
        bands = []
        for k, (axis, width) in enumerate(fields["bands"]):
            require(axis in range(len(shape)) and int(width) > 0, "its bands do not fit its shape")
            factors = stored_floats(arrays, f"bands_{k}", -(-shape[axis] // int(width)))
            bands.append(Bands(axis, int(width), factors))
        depths, by_depth = arrays.get("depths"), stored_floats(arrays, "by_depth", None)
        if depths is not None:
            fits = depths.shape == shape and depths.dtype == np.uint8
            require(fits and depths.max() < len(by_depth), "its depths do not fit its shape")
        by_value, multiples = (stored_floats(arrays, x, 2, None) for x in ("by_value", "multiples"))
        require(by_value.size and 0 < multiples[0, -1] < 1, "its intervals are damaged")
        tree = unflattened(fields.get("draws"), folder(arrays, "draws"))
        for_draws = _restored_for_draws(shape, *tree) if tree else ()
        scales = float(fields["size"]), tuple(bands), by_value, depths, by_depth
        return cls(*scales, multiples, *for_draws)


def _restored_for_draws(
    shape: Shape, pairs: Any, axis: Any, error_field: Any, gaussian: Any, usual_spread: Any
) -> tuple[Any, ...]:
    def distributions(pairs: Any) -> Distributions:
        restored = {int(k): ResidualDistribution(*x) for k, x in sorted(pairs, key=lambda x: x[0])}
        require(all(x.is_valid for x in restored.values()), "its residuals are damaged")
        return restored

    require(axis is None or axis in range(len(shape)), "its residuals do not fit its shape")
    if error_field := error_field and ErrorField(*(np.asarray(x, np.float64) for x in error_field)):
        require(error_field.is_valid(len(shape)), "its correlations are damaged")
    if gaussian := gaussian and RowGaussian(*gaussian[:-1], distributions(gaussian[-1])):  # type: ignore[call-arg]
        square = gaussian.covariance.shape == (shape[gaussian.axis],) * 2
        require(square, "its covariance does not fit its columns")
    return distributions(pairs), axis, error_field, gaussian, float(usual_spread)
