"""How the errors of the fills are correlated from cell to cell, and noise that is so correlated."""

from typing import NamedTuple

import numpy as np

from .._kernels.fields import add_field
from .._types import Floats, Ints, Shape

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

    Deeper in a gap than held-out cells went, the error is larger, and the excess is shared across
    the gap. So each grade of depth has one of the `deep_shares` from a field of `deep_spacings`.
    """

    shares: Floats
    spacings: Floats
    deep_shares: Floats
    deep_spacings: Floats

    @classmethod
    def of(cls, shares: Floats, spacings: Floats) -> "ErrorField":
        """Return the field that is the same at every depth."""
        return cls(shares, spacings, np.zeros(1), np.zeros(spacings.shape[1]))

    @classmethod
    def white(cls, order: int) -> "ErrorField":
        """Return the field of independent errors."""
        return cls.of(np.zeros(0), np.zeros((0, order)))

    def with_deep(self, shares: Floats, ordered: Shape) -> "ErrorField":
        """Return it with these `deep_shares`, of a field as wide as the deepest gap."""
        spacings = np.zeros(len(self.deep_spacings))
        spacings[[k for k in ordered if k < len(spacings)][:MOST_INTERPOLATED]] = 2 * 2 ** (
            len(shares) / 2
        )
        return self._replace(deep_shares=shares, deep_spacings=spacings)

    def independent_along(self, axis: int) -> "ErrorField":
        """Return it with no correlation between the slices of `axis`."""
        kept = np.arange(len(self.deep_spacings)) != axis
        return self._replace(
            spacings=np.where(kept, self.spacings, 0.0), deep_spacings=self.deep_spacings * kept
        )

    def is_valid(self, order: int) -> bool:
        """Return whether the kernel can rely on it, for a tensor of this `order`."""
        if self.spacings.shape != (len(self.shares), order) or self.deep_spacings.shape != (order,):
            return False
        spacings, shares = (
            np.vstack([self.spacings, self.deep_spacings]),
            np.append(self.shares, self.deep_shares),
        )
        few = np.count_nonzero(np.isfinite(spacings) & (spacings > 0), axis=1) <= MOST_INTERPOLATED
        return bool(
            few.all()
            and ((spacings == 0) | (spacings >= 1)).all()
            and ((shares >= 0) & (shares <= 1)).all()
        )

    def draw(self, idx: Ints, grades: Ints | None, rng: np.random.Generator) -> Floats:
        """Return standard normal noise at the cells `idx`, (m, N), of any `grades` of depth."""
        shares = [*self.shares, max(1 - self.shares.sum(), 0.0)]
        noise = _sum_of_fields(idx, shares, [*self.spacings, np.zeros(idx.shape[1])], rng)
        if grades is None or not self.deep_shares.any():
            return noise
        deep, deep_noise = (
            self.deep_shares.take(grades, mode="clip"),
            _sum_of_fields(idx, [1.0], [self.deep_spacings], rng),
        )
        return np.asarray(np.sqrt(1 - deep) * noise + np.sqrt(deep) * deep_noise)


def _sum_of_fields(
    idx: Ints, shares: list[float], spacings: list[Floats], rng: np.random.Generator
) -> Floats:
    flat, out = idx.ravel(), np.zeros(len(idx))
    for share, along in zip(shares, spacings, strict=True):
        axes = np.flatnonzero((along > 0) & np.isfinite(along))
        keys = rng.integers(2**62, size=len(along) + 1) * np.append(np.isfinite(along), True)
        add_field(flat, axes, 1 / along[axes], rng.random(len(axes)), keys, share**0.5, out)
    return out
