"""Between the caller's values and the units near 1 that the terms work in."""

import math
from dataclasses import dataclass

import numpy as np

from .._terms.protocol import Arrays, Fields, require
from .._types import Floats

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class Scale:
    """A value is ``offset + unit * sum of the terms``, kept within `bounds`."""

    offset: float
    unit: float
    bounds: Bounds | None = None

    def restore(self, out: Floats) -> Floats:
        """Turn the sum of the terms into values, in place."""
        out *= self.unit
        out += self.offset
        return out if self.bounds is None else np.clip(out, *self.bounds, out=out)

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        return {"offset": self.offset, "unit": self.unit, "bounds": self.bounds}, {}

    @classmethod
    def restored(cls, fields: Fields) -> "Scale":
        """Return the stored scale."""
        offset, unit = float(fields["offset"]), float(fields["unit"])
        require(math.isfinite(offset) and 0 < unit < math.inf, "its offset or unit is not finite")
        if fields["bounds"] is None:
            return cls(offset, unit)
        low, high = (None if limit is None else float(limit) for limit in fields["bounds"])
        limits = [limit for limit in (low, high) if limit is not None]
        require(np.isfinite(limits).all() and limits == sorted(limits), "its bounds are wrong")
        return cls(offset, unit, (low, high))
