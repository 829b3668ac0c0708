"""Standardise the caller's values, perhaps after a square root or a logarithm, and undo that."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._base.stored import Arrays, Fields, require
from .._types import Floats, Ints, Shape

Bounds = tuple[float | None, float | None]
# The logarithm of a value at the floor is put this many spreads below the centre.
_LOWEST_LOG, _LARGEST_LOG = 10.0, 700.0
# Probabilities are compressed only within this distance of 0 and 1.
_TAIL = 1e-3


class Transform(IntEnum):
    """What is taken of skewed values: nothing, the square root or the logarithm."""

    NONE, ROOT, LOG = 0, 1, 2


class SliceScales(NamedTuple):
    """A scale for each slice of an axis: ``value = floor + (centre + spread * x) ** power``.

    The power is 1 or 2, or 0 for the exponential. Values are clipped to `low` and `high`. Each
    array has the axis's length, or the length 1 if all slices share it.
    """

    centre: Floats
    spread: Floats
    power: Floats
    low: Floats
    high: Floats
    floor: Floats


@dataclass(frozen=True, eq=False)
class Scale:
    """A value is ``offset + unit * sum of the terms``, clipped to `bounds`.

    Any `slices` along `axis` replace the offset and the unit. If the values are probabilities,
    `chances`, they are mapped monotonically into (0, 1), so that no bound makes ties. Methods take
    the cells `idx`, (n, N), of their values, or None for the whole tensor.
    """

    offset: float
    unit: float
    bounds: Bounds | None = None
    slices: SliceScales | None = None
    axis: int = 0
    chances: bool = False

    def apply(self, values: Floats, idx: Ints | None) -> Floats:
        """Return `values` in the terms' units."""
        if self.slices is None:
            return (values - self.offset) / self.unit
        centre, spread, power, *_, floor = self._at(idx, values.ndim)
        roots = np.where(power > 1, np.sqrt(np.maximum(values - floor, 0.0)), values)
        if (power == 0).any():
            least = np.exp(
                centre - _LOWEST_LOG * spread, where=power == 0, out=np.ones(power.shape)
            )
            roots = np.where(power == 0, np.log(np.maximum(values - floor, least + 1e-300)), roots)
        return (roots - centre) / spread

    def restore(self, out: Floats, idx: Ints | None) -> Floats:
        """Turn the sum of the terms into values, in place."""
        if self.slices is None:
            out *= self.unit
            out += self.offset
            if self.chances:
                inner = out.clip(_TAIL, 1 - _TAIL)
                out[...] = inner + _TAIL * (out - inner) / (_TAIL + np.abs(out - inner))
        else:
            centre, spread, power, low, high, floor = self._at(idx, out.ndim)
            out *= spread
            out += centre
            out *= np.where(power > 1, np.maximum(out, 0.0), 1.0)
            if (power == 0).any():
                np.exp(np.minimum(out, _LARGEST_LOG), out=out, where=power == 0)
            out += floor
            np.clip(out, low, high, out=out)
        return out if self.bounds is None else np.clip(out, *self.bounds, out=out)

    def within_bounds(self, values: Floats) -> Floats:
        """Return `values` cut to the `bounds`."""
        return values if self.bounds is None else np.clip(values, *self.bounds)

    def unbounded(self) -> "Scale":
        """Return the same scale without any limit on its values."""
        infinity = np.full(1, np.inf)
        slices = self.slices and self.slices._replace(low=-infinity, high=infinity)
        return replace(self, bounds=None, slices=slices, chances=False)

    def _at(self, idx: Ints | None, order: int) -> list[Floats]:
        assert self.slices is not None
        if idx is None:
            return [field.reshape(-1, *[1] * (order - self.axis - 1)) for field in self.slices]
        return [field[idx[:, self.axis]] if len(field) > 1 else field for field in self.slices]

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        fields = {name: getattr(self, name) for name in ("offset", "unit", "bounds", "axis")}
        fields["chances"] = self.chances
        return fields, {} if self.slices is None else self.slices._asdict()

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Scale":
        """Return the stored scale."""
        offset, unit, axis = float(fields["offset"]), float(fields["unit"]), fields["axis"]
        require(math.isfinite(offset) and 0 < unit < math.inf, "its offset or unit is not finite")
        require(type(axis) is int and 0 <= axis < len(shape), "its scale does not fit its shape")
        slices = _restored_slices(arrays, shape[axis]) if arrays else None
        bounds = _restored_bounds(fields["bounds"])
        return cls(offset, unit, bounds, slices, axis, bool(fields.get("chances")))


def _restored_bounds(bounds: Any) -> Bounds | None:
    if bounds is None:
        return None
    low, high = (None if limit is None else float(limit) for limit in bounds)
    limits = [limit for limit in (low, high) if limit is not None]
    require(np.isfinite(limits).all() and limits == sorted(limits), "its bounds are wrong")
    return low, high


def _restored_slices(arrays: Arrays, size: int) -> SliceScales:
    slices = SliceScales(*(np.asarray(arrays[name], np.float64) for name in SliceScales._fields))
    require(
        all(field.shape in ((1,), (size,)) for field in slices), "its scale does not fit its shape"
    )
    finite = all(np.isfinite(field).all() for field in (*slices[:3], slices.floor))
    require(finite and (slices.low <= slices.high).all(), "its scale is not finite")
    return slices
