"""Values that are 0 or 1. The estimators fit the probability of a 1."""

import numpy as np

from ..._types import Bools, Floats, Ints
from .kind import Kind, ObservedColumn

# Fewer values may be 0 and 1 by chance.
_FEWEST = 10


class Binary(Kind):
    """If declared, it fills with the likelier value. If inferred, with the probability."""

    name, rule, discrete = "binary", "a binary value is 0 or 1", True

    @classmethod
    def breaks(cls, column: ObservedColumn) -> Bools:
        """See `Kind`."""
        return (column.values != 0) & (column.values != 1)

    @classmethod
    def inferred(cls, column: ObservedColumn) -> Kind | None:
        """See `Kind`."""
        both = len(column.values) >= _FEWEST and np.ptp(column.values) == 1
        return cls(False) if both and not cls.breaks(column).any() else None

    def decode(self, channels: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        probabilities = channels[:, 0].clip(0, 1)
        return np.rint(probabilities) if self.declared else probabilities

    def limits(self, values: Floats, low: Floats, high: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        return np.array([self.decode(limit[:, None], cells) for limit in (low, high)])
