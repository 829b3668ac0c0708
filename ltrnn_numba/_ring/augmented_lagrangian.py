"""Adjust lambda until the norm equals a given radius beta, by an augmented Lagrangian."""

from .conjugate_gradients import Penalty

# Multiples of the estimated stiffness. Less converges slowly, and more stalls the conjugate
# gradients.
_SOFTEST, _STIFFEST = 4.0, 1000.0


class AugmentedLagrangian:
    """Sets each round's penalty, and stiffens it while the norm converges slowly."""

    def __init__(self, radius: float) -> None:
        self._radius, self._multiple, self._violation = radius, _SOFTEST, 0.0

    def penalty(self, lambda_: float, norm: float, stiffness: float) -> Penalty | None:
        """Return the penalty that holds the norm at the radius; None while that is far off.

        `stiffness` estimates the rise in lambda that lowers the norm by one unit.
        """
        slack = self._radius - norm
        if not stiffness or stiffness * slack * _SOFTEST > lambda_ / 2:
            self._violation = 0.0
            return None
        stiffness *= self._multiple
        if slack > 0:
            stiffness = min(stiffness, 0.75 * lambda_ / slack)  # Lambda must stay positive.
        return Penalty(lambda_, stiffness, self._radius)

    def learn(self, penalty: Penalty, lambda_: float) -> None:
        """Adapt the stiffness to a round under `penalty` that ended at `lambda_`."""
        violation = (lambda_ - penalty.lambda_) / penalty.stiffness
        if self._violation and violation / self._violation > 0.25:
            self._multiple = min(3 * self._multiple, _STIFFEST)
        elif self._violation and violation / self._violation < -0.5:
            self._multiple = max(self._multiple / 3, _SOFTEST)
        self._violation = violation
