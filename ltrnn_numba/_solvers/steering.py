"""Steer the price until the norm meets a given radius, by an augmented Lagrangian."""

from .refine import Penalty

# Multiples of the estimated stiffness. Softer arrives slowly, and stiffer stalls the refinement.
_SOFTEST, _STIFFEST = 4.0, 1000.0


class Steering:
    """Sets each round's penalty, stiffer for as long as the norm is slow to arrive."""

    def __init__(self, radius: float) -> None:
        self._radius, self._gain, self._miss = radius, _SOFTEST, 0.0

    def penalty(self, price: float, norm: float, stiffness: float) -> Penalty | None:
        """Return the penalty that holds the norm to the radius, or None if that is far ahead.

        `stiffness` estimates the rise in price that takes one unit off the norm.
        """
        room = self._radius - norm
        if not stiffness or stiffness * room * _SOFTEST > price / 2:
            self._miss = 0.0
            return None
        stiffness *= self._gain
        if room > 0:
            stiffness = min(stiffness, 0.75 * price / room)  # The price must stay positive.
        return Penalty(price, stiffness, self._radius)

    def learn(self, penalty: Penalty, price: float) -> None:
        """Adapt to a round under `penalty` that ended at the marginal `price`."""
        miss = (price - penalty.price) / penalty.stiffness
        if self._miss and miss / self._miss > 0.25:
            self._gain = min(3 * self._gain, _STIFFEST)
        elif self._miss and miss / self._miss < -0.5:
            self._gain = max(self._gain / 3, _SOFTEST)
        self._miss = miss
