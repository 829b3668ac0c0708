"""The held-out error at each price that was tried, and what it says to do next."""

import math
from typing import NamedTuple

import numpy as np

# As a share of the values' spread, this error is exact recovery: near what the solver resolves.
_EXACT = 2e-6
# An error this small that has just fallen by this factor looks like noise-free data.
_SMALL, _FALLING_FAST = 0.1, 0.65
# At a settled rank the error is in proportion to the price, give or take this factor.
_IN_PROPORTION = 1.25
# A rise beyond chance is one doubt. It is two if it is this many standard errors and this factor.
_SURE, _CLEAR_RISE, _ENOUGH_DOUBTS = 3.0, 1.02, 2
# A flat path may yet fall, until the fit's own error is this far below the held-out error.
_OVERFITTED = 0.3
# Two stages that gain this share of `flat` end it sooner, at this ratio of the errors.
_VERY_FLAT, _NEARLY_OVERFITTED = 0.4, 0.5
# The price has then fallen by more than float64 resolves.
_MOST_STAGES = 60
# In log price: half a stage, beyond which a neighbour would have been the best.
_WIDEST_SHIFT = 0.35


class Stage(NamedTuple):
    """A price, and what it led to. `top` is the value of the best atom outside the bases."""

    price: float
    norm: float
    error: float
    rank: int
    top: float


class Stages:
    """The stages so far, by falling price, of values with this `spread`.

    The empty model, whose held-out error is `error`, is the first best. The path has levelled off
    when a stage lowers the error by less than the share `flat`.
    """

    def __init__(self, spread: float, error: float, flat: float) -> None:
        self.spread, self._flat, self._doubts = spread, flat, 0
        self.tried: list[Stage] = []
        self.best = Stage(math.inf, 0.0, error, 0, 0.0)

    def add(self, stage: Stage, excess: float, noise: float) -> None:
        """Note a stage whose mean squared miss is the best's plus `excess`, within `noise`."""
        self.tried = sorted([*self.tried, stage], reverse=True)
        if excess < 0:
            self.best, self._doubts = stage, 0
        elif excess > noise:
            clear = excess > _SURE * noise and stage.error > _CLEAR_RISE * self.best.error
            self._doubts += 2 if clear else 1

    def finished(self, fit: float, capped: bool) -> bool:
        """Say whether to stop, given the error on the entries in use and whether the cap binds."""
        tried, error = self.tried, self.tried[-1].error
        if error <= _EXACT * self.spread:
            return True
        # Early atoms can be spurious, so a rise says little until much has been explained.
        if self._doubts >= _ENOUGH_DOUBTS and (self.best.norm > 0 or len(tried) > 2):
            return True
        if len(tried) < 3:
            return False
        gains = [1 - tried[k].error / tried[k - 1].error for k in (-2, -1)]
        if max(gains) < _VERY_FLAT * self._flat and (fit < _NEARLY_OVERFITTED * error or capped):
            return True
        return (gains[-1] < self._flat and fit < _OVERFITTED * error) or len(tried) >= _MOST_STAGES

    def began_too_low(self) -> bool:
        """Say whether the first price was already past the best, as for a weak signal."""
        return len(self.tried) > 1 and self.best.price >= self.tried[0].price

    def ended_on_the_best(self) -> bool:
        """Say whether no stage came after the best one."""
        return bool(self.tried) and self.best is self.tried[-1]

    def recovering(self) -> bool:
        """Say whether the error is small and still falling fast, as on noise-free data."""
        errors = [stage.error for stage in self.tried[-2:]]
        return len(errors) == 2 and errors[1] < min(_SMALL * self.spread, _FALLING_FAST * errors[0])

    def falling_with_the_price(self) -> bool:
        """Say whether the last stage lowered the error as much as the price."""
        if len(self.tried) < 2:
            return False
        before, now = self.tried[-2:]
        return now.error / before.error < _IN_PROPORTION * now.price / before.price

    def best_price(self) -> float:
        """Return the low point of a parabola through the best stage, or infinity for no stage."""
        if not (around := self._around_the_best()):
            return self.best.price
        prices, _, errors, *_ = np.array(around).T
        curve, slope, _ = np.polyfit(np.log(prices / self.best.price), errors, 2)
        shift = np.clip(-slope / (2 * curve), -_WIDEST_SHIFT, _WIDEST_SHIFT) if curve > 0 else 0.0
        return self.best.price * math.exp(shift)

    def noise_price(self) -> float:
        """Return the value of the next atoms, if the best stage took in none and they did harm."""
        if (around := self._around_the_best()) and around[0].rank == self.best.rank:
            return min(self.best.top, around[0].price)
        return 0.0

    def _around_the_best(self) -> list[Stage]:
        """Return the best stage between its neighbours, or nothing if it lacks one."""
        at = self.tried.index(self.best) if self.best in self.tried else 0
        return self.tried[at - 1 : at + 2] if 0 < at < len(self.tried) - 1 else []
