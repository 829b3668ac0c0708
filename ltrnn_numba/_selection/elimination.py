"""Who drops out from fold to fold, and when the folds end."""

import numpy as np

from .budget import LEADING, REACH, Budget
from .holdout import COMMON
from .trials import Trials
from .weights import contenders, regret, specialists, weigh

# Of the work that staying in the race takes, the final fit is about this share.
_FINAL_FIT = 0.25
# Fewer gaps cannot show that an entrant is of no use, or that the weights have settled. The last
# is enough whatever they show.
_GAPS_TO_DROP, _GAPS_TO_SETTLE, _ENOUGH_GAPS = 40, 60, 1000
# Resampling the same gaps shows about one part in so many of what new ones would.
_HIDDEN = 5


class Elimination:
    """Decides from the misses in `trials`."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._budget = trials, Budget(trials.problem.task)

    def goes_on(self) -> bool:
        """Drop those that cannot earn the work of more folds, and say whether one is worth it.

        If none is, they only have to earn their final fit.
        """
        trials = self._trials
        everyone = dict(zip(trials.entrants, trials.misses, strict=True))
        if not self._covered():
            return True
        spent = trials.costs().sum() * len(trials.folds)
        if drops := trials.gap_count >= _GAPS_TO_DROP or spent > self._budget.for_folds / 2:
            self._drop_losers(1.0)
        if not self._has_seen_enough():
            return True
        if drops and len(everyone) > len(trials.entrants):
            trials.restore(everyone)
            self._drop_losers(_FINAL_FIT)
        return False

    def _drop_losers(self, share: float) -> None:
        trials = self._trials
        # Between two guesses of a kind that do alike, the first stays.
        firsts = {own.kind: own.member for own in trials.entrants[::-1]}
        later = [own.member != firsts[own.kind] for own in trials.entrants]
        prices = np.array([*map(self._budget.price, trials.costs())]) * np.where(later, 2, share)
        # One that serves only some gaps shows no gain under weights that are common to all.
        prices[specialists(trials.evidence())] = 0.0
        if trials.gap_count >= _GAPS_TO_SETTLE:  # A dear leader ends the folds instead.
            # Two sizes of one model may both lead, and yet one would do.
            single = [own.member.ladder is None for own in trials.entrants]
            prices[(weigh(trials.evidence()) >= LEADING) & single] = 0.0
        kept = contenders(trials.evidence(), prices)
        if trials.gap_count < _GAPS_TO_DROP and share == 1:
            kept = self._with_hopefuls(kept)
        trials.keep([trials.entrants[k] for k in sorted(kept)])

    def _with_hopefuls(self, kept: list[int]) -> list[int]:
        """Add the best of each other kind, while that is affordable. Few gaps may wrong it."""
        trials, costs = self._trials, self._trials.costs()
        errors = np.linalg.norm(trials.evidence().misses, axis=1)
        for k in np.argsort(errors).tolist():
            new = all(trials.entrants[own].kind is not trials.entrants[k].kind for own in kept)
            affordable = costs[[*kept, k]].sum() * len(trials.folds) < self._budget.for_folds / 2
            if new and affordable and errors[k] < REACH**2 * errors.min():
                kept = [*kept, k]
        return kept

    def _has_seen_enough(self) -> bool:
        """Say whether another fold would cost more than it could gain, or than is left."""
        trials = self._trials
        work, count = float(trials.costs().sum()) + self._budget.overhead, len(trials.folds)
        if work * count > self._budget.for_folds or trials.gap_count >= _ENOUGH_GAPS:
            return True
        return (
            trials.gap_count >= _GAPS_TO_SETTLE
            and regret(trials.evidence()) < self._budget.price(work) / _HIDDEN
        )

    def _covered(self) -> bool:
        """Say whether the folds have gaps in empty fibres, if such gaps are common."""
        trials = self._trials
        if len(trials.folds) > 1 or not trials.everywhere:
            return True
        real, held = (own["fibres"] > 0 for own in (trials.real_strata, trials.strata))
        return not len(real) or real.mean() - held.mean() < COMMON
