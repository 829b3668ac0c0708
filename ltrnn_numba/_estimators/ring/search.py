"""The greedy search for the ring term's `smooth` and `reshape`.

Most trials run on a crop. The best settings there must then beat the unsmoothed fit of all the
data.
"""

import numpy as np

from ..._ring.entries import Entries
from ..._task.request import AUTO, Request
from ..._task.tiles import HoldOut
from ..._types import Shape
from .candidates import RingSettings
from .crop import Subsample, crop
from .initial_smoothing import guess_smoothing
from .scoring import Score, Scorer

# A plain fit this close, as a share of the values' spread, has recovered the tensor.
_RECOVERED = 1e-4
# A reshape uses the order of an axis, as smoothing does. It is not tried if smoothing has lowered
# the error to this share.
_SMOOTHING_SUFFICES = 0.9


def _is_empty(score: Score) -> bool:
    return score.fit is not None and not any(score.fit.ranks)


class Search:
    """The search for the `smooth` and `reshape` of one set of `entries`."""

    def __init__(
        self,
        entries: Entries,
        hold_out: HoldOut,
        request: Request,
        scorer: Scorer,
        misleading: Shape,
    ) -> None:
        self._whole = Subsample.whole(entries, hold_out.entries)
        self._hold_out, self._request, self._scorer = hold_out, request, scorer
        self._candidates, self._misleading = scorer.candidates, misleading

    def run(self) -> RingSettings:
        """Return the settings to use."""
        whole, request, candidates = self._whole, self._request, self._candidates
        entries, smoothing_open = whole.entries, request.smooth == AUTO
        guess, ordered = guess_smoothing(entries, self._hold_out.neighbours, self._misleading)
        smoothed = candidates.smoothed(guess)
        if not whole.held_out.size:
            # Too few entries for a trial, but only its order can fill a series.
            return smoothed if smoothing_open and len(entries.shape) == 1 else candidates.plain
        # Held-out entries cannot show that the plain fit leaves an empty slice at the mean.
        lengths = smoothed.smoothing or ()
        empty = any(lengths[k] and len(entries.slices_seen(k)) < entries.shape[k] for k in ordered)
        if empty and smoothing_open:
            plain = Score(candidates.plain, whole)
        else:
            plain = self._scorer.score(whole, candidates.plain)
            if plain.fit is None or plain.error <= _RECOVERED * entries.target.std():
                return candidates.plain
        fixed = request.reshape not in (None, AUTO) or getattr(request.smooth, "covariances", None)
        # A crop keeps what neighbours share, but not what makes unordered data low-rank.
        part = (
            crop(whole, self._hold_out.tile, self._scorer.rng) if ordered and not fixed else whole
        )

        best = self._best_smoothing(part, smoothed, plain) if smoothing_open else plain
        may_split = request.reshape == AUTO and (ordered or not smoothing_open)
        if may_split and best.sample is whole and best.error > _SMOOTHING_SUFFICES * plain.error:
            split = self._confirmed(self._best_split(part, plain), best)
            if split.sample is not whole or split.error < best.error:
                best = split
        return (
            best.candidate
            if best.sample is not whole or best.improves_on(plain)
            else candidates.plain
        )

    def _best_smoothing(self, part: Subsample, guess: RingSettings, plain: Score) -> Score:
        """Return a score on the whole, or one on `part` that is far ahead of `plain`."""
        scorer, candidates = self._scorer, self._candidates
        best = self._best_order(part, guess) if any(guess.smoothing or ()) else plain
        if part is not self._whole and _is_empty(best) and not _is_empty(plain):
            return self._best_smoothing(self._whole, guess, plain)  # The crop has shown nothing.
        if part is self._whole and not best.improves_on(plain):
            best = plain
        candidate = candidates.learned(best.candidate, best.fit)
        learned = best if candidate is best.candidate else scorer.score(part, candidate)
        if learned.improves_on(best):
            if part is self._whole:
                return learned
            # The crop's covariances are for the crop. They are learned again on the whole.
            first = self._on_whole(best)
            learned = learned._replace(candidate=candidates.learned(first.candidate, first.fit))
            return learned if first.error < plain.error else self._on_whole(learned)
        if best is not plain:
            longer = scorer.score(part, candidates.longer(best.candidate))
            best = longer if longer.significantly_improves_on(best) else best
        return self._confirmed(best, plain)

    def _best_order(self, part: Subsample, guess: RingSettings) -> Score:
        """Try rougher and smoother atoms. Images start from the second order, series the first."""
        rough = self._scorer.score(part, guess)
        scores = (self._scorer.score(part, other) for other in self._candidates.smoother(guess))
        smooth, image = next(scores), np.count_nonzero(guess.smoothing or ()) > 1
        if (
            rough.significantly_improves_on(smooth)
            if image
            else not smooth.significantly_improves_on(rough)
        ):
            return rough
        for smoother in scores:
            if not smoother.significantly_improves_on(smooth):
                break
            smooth = smoother
        return smooth

    def _best_split(self, part: Subsample, plain: Score) -> Score:
        """Split the axes ever finer while the held-out error falls; else return `plain`."""
        best = unsplit = plain if part is self._whole else self._scorer.score(part, plain.candidate)
        for candidate in self._candidates.splits():
            if not (other := self._scorer.score(part, candidate)).improves_on(best):
                break
            best = other
        return plain if best is unsplit else best

    def _confirmed(self, score: Score, other: Score) -> Score:
        return score if score.is_far_ahead_of(other) else self._on_whole(score)

    def _on_whole(self, score: Score) -> Score:
        whole = self._whole
        return score if score.sample is whole else self._scorer.score(whole, score.candidate)
