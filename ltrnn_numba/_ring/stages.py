"""The held-out error at each lambda of the path, and the rule for stopping."""

import math
from typing import NamedTuple

import numpy as np

# A held-out error of this share of the values' deviation is near what the solver resolves.
_EXACT = 2e-6
# An error this small that has just fallen by this factor looks like noise-free data.
_SMALL, _FALLING_FAST = 0.1, 0.65
# On noiseless data at a fixed rank, the error is proportional to lambda, within this factor.
_IN_PROPORTION = 1.25
# A rise of the error by one standard error counts once. It counts twice if it is this many standard
# errors and this factor.
_STANDARD_ERRORS, _CLEAR_RISE, _RISES_TO_STOP = 3.0, 1.02, 2
# A level path may still fall, until the training error is this share of the held-out error.
_OVERFITTED = 0.3
# Two stages that gain under this share of `least_gain` end it sooner, at this ratio of the errors.
_VERY_FLAT, _NEARLY_OVERFITTED = 0.4, 0.5
# By then lambda has fallen by more than float64 resolves.
_MOST_STAGES = 60
# In log lambda: half a stage, beyond which a neighbouring stage would have been the best.
_WIDEST_SHIFT = 0.35


class Stage(NamedTuple):
    """The fit at one lambda. `top_sigma` is the top singular value outside its bases."""

    lambda_: float
    norm: float
    error: float
    rank: int
    top_sigma: float


class Stages:
    """The stages so far, by decreasing lambda, for values with the deviation `spread`.

    X = 0, whose held-out error is `error`, is the best at the start. The path has levelled off when
    a stage lowers the error by less than the share `least_gain`.
    """

    def __init__(self, spread: float, error: float, least_gain: float) -> None:
        self.spread, self._least_gain, self._rises = spread, least_gain, 0
        self.tried: list[Stage] = []
        self.best = Stage(math.inf, 0.0, error, 0, 0.0)

    def add(self, stage: Stage, excess: float, standard_error: float) -> None:
        """Record a stage whose held-out mean square exceeds the best stage's by `excess`."""
        self.tried = sorted([*self.tried, stage], reverse=True)
        if excess < 0:
            self.best, self._rises = stage, 0
        elif excess > standard_error:
            clear = (
                excess > _STANDARD_ERRORS * standard_error
                and stage.error > _CLEAR_RISE * self.best.error
            )
            self._rises += 2 if clear else 1

    def finished(self, training_error: float, capped: bool) -> bool:
        """Return whether to stop, given the training error and whether `max_rank` binds."""
        tried, error = self.tried, self.tried[-1].error
        if error <= _EXACT * self.spread:
            return True
        # Early atoms can be spurious, so a rise says little until much has been explained.
        if self._rises >= _RISES_TO_STOP and (self.best.norm > 0 or len(tried) > 2):
            return True
        if len(tried) < 3:
            return False
        gains = [1 - tried[k].error / tried[k - 1].error for k in (-2, -1)]
        if max(gains) < _VERY_FLAT * self._least_gain and (
            training_error < _NEARLY_OVERFITTED * error or capped
        ):
            return True
        return (gains[-1] < self._least_gain and training_error < _OVERFITTED * error) or len(
            tried
        ) >= _MOST_STAGES

    def began_too_low(self) -> bool:
        """Return whether the best lambda may lie above the first, as for a weak signal."""
        return len(self.tried) > 1 and self.best.lambda_ >= self.tried[0].lambda_

    def ended_on_the_best(self) -> bool:
        """Return whether the last stage was the best."""
        return bool(self.tried) and self.best is self.tried[-1]

    def recovering(self) -> bool:
        """Return whether the error is small and still falling fast, as on noiseless data."""
        errors = [stage.error for stage in self.tried[-2:]]
        return len(errors) == 2 and errors[1] < min(_SMALL * self.spread, _FALLING_FAST * errors[0])

    def falling_with_lambda(self) -> bool:
        """Return whether the last stage lowered the error in proportion to lambda."""
        if len(self.tried) < 2:
            return False
        before, now = self.tried[-2:]
        return now.error / before.error < _IN_PROPORTION * now.lambda_ / before.lambda_

    def best_lambda(self) -> float:
        """Return the minimum of a parabola in log lambda around the best stage, or infinity."""
        if not (around := self._around_the_best()):
            return self.best.lambda_
        lambdas, _, errors, *_ = np.array(around).T
        curve, slope, _ = np.polyfit(np.log(lambdas / self.best.lambda_), errors, 2)
        shift = np.clip(-slope / (2 * curve), -_WIDEST_SHIFT, _WIDEST_SHIFT) if curve > 0 else 0.0
        return self.best.lambda_ * math.exp(shift)

    def noise_lambda(self) -> float:
        """Return the top singular value of the noise, or 0 if the path does not show it.

        It shows if the best stage added no atom, and those of the next raised the error.
        """
        if (around := self._around_the_best()) and around[0].rank == self.best.rank:
            return min(self.best.top_sigma, around[0].lambda_)
        return 0.0

    def _around_the_best(self) -> list[Stage]:
        """Return the best stage between its neighbours, or nothing if it lacks one."""
        at = self.tried.index(self.best) if self.best in self.tried else 0
        return self.tried[at - 1 : at + 2] if 0 < at < len(self.tried) - 1 else []
