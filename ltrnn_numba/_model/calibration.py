"""Prediction intervals: a scale of the error at each cell, and quantiles of the scaled error."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.stored import Arrays, Fields, require, stored_floats
from .._data.scale import Scale
from .._types import Floats, Ints, Shape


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
    """

    size: float
    bands: tuple[Bands, ...]
    by_value: Floats
    depths: np.ndarray | None
    by_depth: Floats
    multiples: Floats

    def error_scale(self, idx: Ints, values: Floats) -> Floats:
        """Return the mean absolute error at the cells `idx`, (m, N), with these predictions."""
        sizes = self.size * self.by_value[1, np.searchsorted(self.by_value[0, :-1], values)]
        for axis, width, factors in self.bands:
            sizes *= factors[idx[:, axis] // width]
        return sizes if self.depths is None else sizes * self.by_depth[self.depths[tuple(idx.T)]]

    def half_width(self, idx: Ints, values: Floats, level: float) -> Floats:
        """Return the half-width of the interval around `values` with the coverage `level`."""
        levels, multiples = self.multiples
        multiple = np.interp(level, levels, multiples)
        # Beyond the largest held-out error, the tail is taken to be exponential.
        if level > levels[-1]:
            multiple *= np.log1p(-level) / np.log1p(-levels[-1])
        return multiple * self.error_scale(idx, values)

    def interval(
        self, values: Floats, idx: Ints, level: float, scale: Scale
    ) -> tuple[Floats, Floats]:
        """Return the interval around `values` at `idx`. `scale` maps to the terms' units."""
        scale = replace(scale, chances=False)  # An interval must be able to reach 0 and 1.
        middle = scale.apply(values, idx)
        half_width = self.half_width(idx, middle, level)
        low, high = (scale.restore(middle + sign * half_width, idx) for sign in (-1, 1))
        return np.minimum(low, values), np.maximum(high, values)

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        arrays = {name: getattr(self, name) for name in ("by_value", "by_depth", "multiples")}
        arrays |= {f"bands_{k}": band.factors for k, band in enumerate(self.bands)}
        arrays |= {} if self.depths is None else {"depths": self.depths}
        return {"size": self.size, "bands": [band[:2] for band in self.bands]}, arrays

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
        return cls(float(fields["size"]), tuple(bands), by_value, depths, by_depth, multiples)
