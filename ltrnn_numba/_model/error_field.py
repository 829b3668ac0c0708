"""How the errors of the fills are correlated from cell to cell, and noise that is so correlated."""

from typing import NamedTuple

import numpy as np

from .._kernels.fields import add_field
from .._types import Floats, Ints

MOST_INTERPOLATED = 8
"""A cell takes 2 to the power of the interpolated axes to evaluate, so there are at most these."""


def correlation_at(lags: Floats, spacings: Floats) -> Floats:
    """Return the correlation at `lags` along one axis of a field with these `spacings`.

    Interpolating white noise linearly gives it a cubic B-spline for a correlation function.
    """
    steps = np.where(spacings > 0, lags / np.where(spacings > 0, spacings, 1), 2.0 * (lags > 0))
    return np.asarray((2 - steps).clip(0) ** 3 / 4 - (1 - steps).clip(0) ** 3)


class ErrorField(NamedTuple):
    """A sum of independent stationary fields, with these `shares` of the variance, (c,).

    The rest is white noise. Each field interpolates white noise on a lattice that has a row of
    `spacings`, (c, N). With 0 the slices of that axis are independent, and with infinity all alike.
    """

    shares: Floats
    spacings: Floats

    @classmethod
    def white(cls, order: int) -> "ErrorField":
        """Return the field of independent errors."""
        return cls(np.zeros(0), np.zeros((0, order)))

    def independent_along(self, axis: int) -> "ErrorField":
        """Return it with no correlation between the slices of `axis`."""
        return self._replace(
            spacings=np.where(np.arange(self.spacings.shape[1]) == axis, 0.0, self.spacings)
        )

    def draw(self, idx: Ints, rng: np.random.Generator) -> Floats:
        """Return standard normal noise at the cells `idx`, (m, N)."""
        order, flat, out = idx.shape[1], idx.ravel(), np.zeros(len(idx))
        shares = [*self.shares, max(1 - self.shares.sum(), 0.0)]
        for share, spacings in zip(shares, [*self.spacings, np.zeros(order)], strict=True):
            axes = np.flatnonzero((spacings > 0) & np.isfinite(spacings))
            keys = rng.integers(2**62, size=order + 1) * np.append(np.isfinite(spacings), True)
            add_field(flat, axes, 1 / spacings[axes], rng.random(len(axes)), keys, share**0.5, out)
        return out
