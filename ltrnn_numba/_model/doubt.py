"""How far a model's values can be trusted: a size of miss for each cell, and its distribution."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._terms.protocol import Arrays, Fields, require, stored_floats
from .._types import Floats, Ints, Shape
from .scale import Scale


class Bands(NamedTuple):
    """A factor for each run of `width` slices along `axis`."""

    axis: int
    width: int
    factors: Floats


@dataclass(frozen=True, eq=False)
class Doubt:
    """The usual miss at a cell, in the terms' units, is `size` times a factor for each of these.

    Attributes
    ----------
    bands : tuple of Bands
        The slices that the cell is in.
    by_value : ndarray, (2, k)
        The model's value there: rising values, and the factor up to each. The last has no end.
    depths, by_depth : ndarray of uint8 or None, ndarray
        How deep in a gap it is: a grade for each cell of the tensor, and a factor for each grade.
    multiples : ndarray, (2, q)
        Rising chances, and the multiple of the usual miss that holds a miss with each chance.
    """

    size: float
    bands: tuple[Bands, ...]
    by_value: Floats
    depths: np.ndarray | None
    by_depth: Floats
    multiples: Floats

    def usual_miss(self, idx: Ints, values: Floats) -> Floats:
        """Return the usual miss at the cells `idx`, (m, N), where the model has these `values`."""
        sizes = self.size * self.by_value[1, np.searchsorted(self.by_value[0, :-1], values)]
        for axis, width, factors in self.bands:
            sizes *= factors[idx[:, axis] // width]
        return sizes if self.depths is None else sizes * self.by_depth[self.depths[tuple(idx.T)]]

    def reach(self, idx: Ints, values: Floats, level: float) -> Floats:
        """Return the distance from `values` that holds the truth with the chance `level`."""
        chances, multiples = self.multiples
        multiple = np.interp(level, chances, multiples)
        if level > chances[-1]:  # Beyond what was seen, the tail is taken to be exponential.
            multiple *= np.log1p(-level) / np.log1p(-chances[-1])
        return multiple * self.usual_miss(idx, values)

    def around(
        self, values: Floats, idx: Ints, level: float, scale: Scale
    ) -> tuple[Floats, Floats]:
        """Return the limits about `values` at `idx`. `scale` leads to the terms' units."""
        scale = replace(scale, chances=False)  # A range has to be able to hold 0 and 1.
        middle = scale.apply(values, idx)
        reach = self.reach(idx, middle, level)
        low, high = (scale.restore(middle + sign * reach, idx) for sign in (-1, 1))
        return np.minimum(low, values), np.maximum(high, values)

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        arrays = {name: getattr(self, name) for name in ("by_value", "by_depth", "multiples")}
        arrays |= {f"bands_{k}": band.factors for k, band in enumerate(self.bands)}
        arrays |= {} if self.depths is None else {"depths": self.depths}
        return {"size": self.size, "bands": [band[:2] for band in self.bands]}, arrays

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Doubt":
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
