"""Choose `smooth` and `reshape` by a few trials on held-out entries.

Most trials run on a crop. Whatever they favour must then beat the plain fit of all the data.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import check_smoothing
from .._core.entries import Entries
from .._core.layout import FLAT, Layout, make_layout
from .._core.smoother import DENSE_LIMIT, Prior
from .._core.smoothing import MAX_ORDER, Smoothing
from .._solvers.monitor import Monitor
from .._types import Ints, Shape
from . import reshapes
from .covariance import learn_covariances
from .neighbours import Neighbours
from .trial import Sample, Trial, crop, run_trial
from .variogram import guess_smoothing

AUTO = "auto"
# A costlier choice has to lower the error by this factor.
_MARGIN = 0.99
# A lead like this needs no second look.
_CLEAR, _CLEAR_ON_WHOLE = 0.85, 0.9
# A plain fit this close, as a share of the values' spread, has recovered the tensor.
_RECOVERED = 1e-4
_FREE_ROWS, _ROWS_PER_ENTRY = 2_000_000, 16


class Request(NamedTuple):
    """The caller's options that bear on the search. `reshape` and `smooth` may be "auto"."""

    unfoldings: str
    d: int | None
    reshape: Any
    smooth: Any
    max_rank: int | None


class _Candidate(NamedTuple):
    """Settings that apply to a crop as well as to the whole."""

    reshape: Callable[[Shape], Shape | None]
    smoothing: Smoothing | None


class _Result(NamedTuple):
    """How `candidate` did on `sample`. There is no trial if it could not be run."""

    candidate: _Candidate
    sample: Sample
    trial: Trial | None = None

    @property
    def error(self) -> float:
        return math.inf if self.trial is None else self.trial.error

    def beats(self, other: "_Result") -> bool:
        """Say whether the lead over `other`, on the same sample, is more than chance."""
        if self.trial is None or other.trial is None:
            return self.trial is not None
        lead = other.trial.misses - self.trial.misses
        chance = lead.std() / math.sqrt(len(lead))
        return self.error < _MARGIN * other.error and lead.mean() > chance


class Search:
    """The search for one set of `entries`, which gives up once `monitor` has expired."""

    def __init__(
        self,
        entries: Entries,
        held_out: Ints,
        tile: list[int],
        request: Request,
        monitor: Monitor,
        rng: np.random.Generator,
    ) -> None:
        self._whole = Sample(entries, held_out, np.arange(len(held_out)))
        self._tile, self._request, self._monitor, self._rng = tile, request, monitor, rng
        given = None if request.reshape == AUTO else request.reshape
        squeeze = given is None and request.unfoldings == "ring" and request.d is None
        self._plain = _Candidate(
            reshapes.squeezed if squeeze else lambda _: given,
            None if request.smooth == AUTO else request.smooth,
        )

    def run(self, neighbours: Neighbours) -> tuple[Shape | None, Smoothing | None]:
        """Return the reshape and the smoothing to use."""
        entries, best = self._whole.entries, self._plain
        if self._whole.held_out.size:
            best = self._best(neighbours)
        elif self._request.smooth == AUTO and len(entries.shape) == 1:
            # Too few entries for a trial, but only its order can fill a series.
            best = best._replace(smoothing=self._fitting(guess_smoothing(entries, neighbours)[0]))
        return best.reshape(entries.shape), best.smoothing

    def _best(self, neighbours: Neighbours) -> _Candidate:
        whole, request, entries = self._whole, self._request, self._whole.entries
        guess, ordered = guess_smoothing(entries, neighbours)
        guess = self._fitting(guess)
        # Held-out entries cannot show that the plain fit leaves an empty slice at the mean.
        empty = any(guess[k] and len(entries.slices_seen(k)) < entries.shape[k] for k in ordered)
        if empty and request.smooth == AUTO:
            plain = _Result(self._plain, whole)
        else:
            plain = self._try(whole, self._plain)
            if plain.trial is None or plain.error <= _RECOVERED * entries.target.std():
                return self._plain
        fixed = request.reshape not in (None, AUTO) or getattr(request.smooth, "covariances", None)
        # A crop keeps what neighbours share, but not what makes unordered data low-rank.
        part = crop(whole, self._tile, self._rng) if ordered and not fixed else whole

        best = self._best_smoothing(part, guess, plain) if request.smooth == AUTO else plain
        # A split relies on the order of an axis, as smoothing does, and seldom adds to it.
        may_split = request.reshape == AUTO and (ordered or request.smooth != AUTO)
        if may_split and best.sample is whole and best.error > _CLEAR_ON_WHOLE * plain.error:
            split = self._confirmed(self._tune_reshape(part, plain), best)
            if split.sample is not whole or split.error < best.error:
                best = split
        wins = best.sample is not whole or best.error < _MARGIN * plain.error
        return best.candidate if wins else self._plain

    def _best_smoothing(self, part: Sample, guess: Smoothing, plain: _Result) -> _Result:
        """Return a result on the whole, or one on `part` that is beyond doubt."""
        best = plain
        if any(guess):
            best = self._tune_order(part, self._plain._replace(smoothing=guess))
        if part is self._whole and best.error > _MARGIN * plain.error:
            best = plain
        candidate = self._learned(best)
        learned = best if candidate is best.candidate else self._try(part, candidate)
        if learned.error < _MARGIN * best.error:
            if part is self._whole:
                return learned
            # The crop's covariances are for the crop. They are learned again on the whole.
            first = self._on_whole(best)
            learned = learned._replace(candidate=self._learned(first))
            return learned if first.error < plain.error else self._on_whole(learned)
        if best is not plain:
            longer = self._try(part, self._varied(best.candidate, 1.7))
            best = longer if longer.beats(best) else best
        return self._confirmed(best, plain)

    def _confirmed(self, result: _Result, rival: _Result) -> _Result:
        """Return `result` if it is well ahead of `rival` in its region, or else its full trial."""
        misses = math.inf if rival.trial is None else rival.trial.misses[result.sample.scored]
        clear = result.error < _CLEAR * math.sqrt(np.mean(misses))
        return result if clear else self._on_whole(result)

    def _on_whole(self, result: _Result) -> _Result:
        return result if result.sample is self._whole else self._try(self._whole, result.candidate)

    def _tune_order(self, part: Sample, guess: _Candidate) -> _Result:
        """Try rougher and smoother atoms. Images start from the second order, series the first."""
        rough, smooth = self._try(part, guess), self._try(part, self._varied(guess, 1.25, order=2))
        image = np.count_nonzero(guess.smoothing or ()) > 1
        if rough.beats(smooth) if image else not smooth.beats(rough):
            return rough
        for order in range(3, MAX_ORDER + 1):
            smoother = self._try(part, self._varied(guess, 0.9, order))
            if not smoother.beats(smooth):
                break
            smooth = smoother
        return smooth

    def _varied(
        self, candidate: _Candidate, stretch: float, order: int | None = None
    ) -> _Candidate:
        """Return `candidate` with its lengths stretched, and at a new `order` if one is given."""
        assert candidate.smoothing is not None
        lengths = list(candidate.smoothing)
        if order is not None:
            # Smoother atoms are as alike between neighbours at a shorter length.
            lengths = [min(length, math.sqrt(8 * length)) for length in lengths]
        lengths = [float(f"{length * stretch:.2g}") for length in lengths]
        smoothing = candidate.smoothing._replace(lengths=lengths)
        if order is None:
            return candidate._replace(smoothing=smoothing)
        isotropic = np.count_nonzero(lengths) > 1
        long_axes = sum(length > 1 for length in self._whole.entries.shape)
        image = isotropic and long_axes == 2 and self._request.reshape == AUTO
        smoothing = smoothing._replace(order=order, isotropic=isotropic)
        return _Candidate(reshapes.whole_image if image else candidate.reshape, smoothing)

    def _tune_reshape(self, part: Sample, plain: _Result) -> _Result:
        """Try splitting the axes, ever finer for as long as that helps. Return `plain` if not."""
        shape, tried = self._whole.entries.shape, None
        best = unsplit = plain if part is self._whole else self._try(part, self._plain)
        for length in (reshapes.COARSE, reshapes.FINE):
            split = functools.partial(reshapes.split, mode_length=length, like=shape)
            if split(shape) != tried:
                tried, other = split(shape), self._try(part, self._plain._replace(reshape=split))
                if not other.error < _MARGIN * best.error:
                    break
                best = other
        return plain if best is unsplit else best

    def _learned(self, result: _Result) -> _Candidate:
        """Return the settings of `result`, with covariances for the short, unsplit axes."""
        best, trial = result.candidate, result.trial
        entries, smoothing = self._whole.entries, best.smoothing
        axes = [
            axis
            for axis in self._unsplit_axes(best)
            if 1 < entries.shape[axis] <= min(DENSE_LIMIT, len(entries) // 10)
            and not (smoothing and smoothing.isotropic and smoothing[axis])
        ]
        known = smoothing.covariances if smoothing else {}
        if (
            set(axes) <= set(known)
            or trial is None
            or not any(pair.tall.size for pair in trial.fitted.factors)
        ):
            return best
        every = Smoothing([1.0 if k in axes else 0.0 for k in range(len(entries.shape))])
        if not self._affordable(self._layout(entries.shape, best), every):
            return best
        return best._replace(smoothing=learn_covariances(trial.fitted, axes))

    def _unsplit_axes(self, candidate: _Candidate) -> list[int]:
        layout = self._layout(self._whole.entries.shape, candidate)
        return [m.axis for m in layout.modes if m.axis != FLAT and m.size == layout.shape[m.axis]]

    def _fitting(self, guess: Smoothing) -> Smoothing:
        """Return `guess` without what the reshape or the memory cannot take."""
        shape, unsplit = self._whole.entries.shape, self._unsplit_axes(self._plain)
        guess = guess._replace(
            covariances={k: c for k, c in guess.covariances.items() if k in unsplit}
        )
        for axis in np.argsort(shape)[::-1]:
            if self._affordable(self._layout(shape, self._plain), guess):
                break
            guess = guess._replace(lengths=[0 if k == axis else x for k, x in enumerate(guess)])
        return guess

    def _affordable(self, layout: Layout, smoothing: Smoothing | None) -> bool:
        """Say whether the rows that smoothing adds stay in proportion to the entries."""
        count, prior = len(self._whole.entries), Prior(smoothing)
        for half in (half for unfolding in layout.unfoldings for half in unfolding[:2]):
            grid = layout.size(tuple(m for m in half if prior.acts_on(layout.modes[m])))
            if min(layout.size(half), grid * count) > max(_FREE_ROWS, _ROWS_PER_ENTRY * count):
                return False
        return True

    def _layout(self, shape: Shape, candidate: _Candidate) -> Layout:
        return make_layout(
            shape, candidate.reshape(shape), self._request.unfoldings, self._request.d
        )

    def _try(self, sample: Sample, candidate: _Candidate) -> _Result:
        try:
            full = self._layout(self._whole.entries.shape, candidate)
            layout = self._layout(sample.entries.shape, candidate)
            if candidate.smoothing is not None:
                check_smoothing(candidate.smoothing, layout)
        except ValueError:
            return _Result(candidate, sample)  # It clashes with an option that the caller gave.
        if self._monitor.expired() or not self._affordable(full, candidate.smoothing):
            return _Result(candidate, sample)
        trial = run_trial(
            sample, layout, candidate.smoothing, self._request.max_rank, self._monitor, self._rng
        )
        return _Result(candidate, sample, trial)
