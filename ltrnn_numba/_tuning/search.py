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
from .._core.smoothing import Smoothing
from .._solvers.monitor import Monitor
from .._types import Ints, Shape
from . import reshapes
from .covariance import learn_covariances
from .neighbours import Neighbours
from .trial import Sample, Trial, crop, run_trial
from .variogram import guess_smoothing

AUTO = "auto"
# A costlier choice has to lower the error by this factor.
_MARGIN, _LEARNED_MARGIN = 0.99, 0.98
# A plain fit this close, as a share of the values' spread, has recovered the tensor.
_RECOVERED = 1e-4
_FREE_ROWS, _ROWS_PER_ENTRY = 2_000_000, 16
V = dict(v=False)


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


def _whole_image(shape: Shape) -> Shape:
    """Add a mode of length 1, so that one unfolding has all the cells of a matrix on one side."""
    return (*shape, 1)


class Search:
    """The search for one set of `entries`, which gives up once `monitor` has expired."""

    def __init__(
        self,
        entries: Entries,
        held_out: Ints,
        request: Request,
        monitor: Monitor,
        rng: np.random.Generator,
    ) -> None:
        self._whole = Sample(entries, held_out, np.arange(len(held_out)))
        self._request, self._monitor, self._rng = request, monitor, rng
        given = None if request.reshape == AUTO else request.reshape
        self._plain = _Candidate(lambda _: given, None if request.smooth == AUTO else request.smooth)

    def run(self, neighbours: Neighbours) -> tuple[Shape | None, Smoothing | None]:
        """Return the reshape and the smoothing to use."""
        best = self._best(neighbours) if self._whole.held_out.size else self._plain
        return best.reshape(self._whole.entries.shape), best.smoothing

    def _best(self, neighbours: Neighbours) -> _Candidate:
        whole, request = self._whole, self._request
        plain = self._try(whole, self._plain)
        if plain is None or plain.error <= _RECOVERED * whole.entries.target.std():
            return self._plain
        guess = guess_smoothing(whole.entries, neighbours)
        ordered = [axis for axis, length in enumerate(guess) if length]
        fixed = request.reshape not in (None, AUTO) or getattr(request.smooth, "covariances", None)
        part = whole if fixed else crop(whole, ordered, self._rng)

        best, trial = self._plain, plain if part is whole else None
        if request.smooth == AUTO and ordered:
            best, trial = self._tune_smoothing(part, self._fitting(guess))
        # Splitting an axis relies on its order, as smoothing does, and seldom adds to smoothing.
        if request.reshape == AUTO and (ordered or request.smooth != AUTO):
            best, trial = self._tune_reshape(part, best, trial)
        learn = False
        if request.smooth == AUTO and trial is not None:
            if part is whole and trial.error > _MARGIN * plain.error:
                best, trial = self._plain, plain
            learned = self._learned(best, trial)
            second = None if learned is best else self._try(part, learned)
            if second is not None and second.error < _LEARNED_MARGIN * trial.error:
                if part is whole:
                    return learned
                learn = True

        if trial is None or best is self._plain:
            return self._plain
        clear = trial.error < 0.9 * math.sqrt(plain.misses[part.scored].mean())
        if part is not whole and (learn or not clear):
            trial = self._try(whole, best)
            if trial is not None and learn:
                best = self._learned(best, trial)
                if trial.error > _MARGIN * plain.error:
                    trial = self._try(whole, best)
            clear = clear and trial is None
        return best if clear or (trial and trial.error < _MARGIN * plain.error) else self._plain

    def _tune_smoothing(self, part: Sample, guess: Smoothing) -> tuple[_Candidate, Trial | None]:
        """Try smoother atoms, then other lengths, for as long as each step helps."""
        best = self._plain._replace(smoothing=guess)
        trial = self._try(part, best)

        def attempt(stretch: float, order: int | None = None) -> bool:
            nonlocal best, trial
            assert best.smoothing is not None
            lengths = [float(f"{length * stretch:.2g}") for length in best.smoothing]
            other = best._replace(smoothing=best.smoothing._replace(lengths=lengths))
            if order:
                isotropic = np.count_nonzero(lengths) > 1
                flat = isotropic and len(lengths) == 2 and self._request.reshape == AUTO
                smoothing = best.smoothing._replace(lengths=lengths, order=order, isotropic=isotropic)
                other = _Candidate(_whole_image if flat else best.reshape, smoothing)
            result = self._try(part, other)
            if not (result and trial and result.error < _MARGIN * trial.error):
                return False
            best, trial = other, result
            return True

        if attempt(1.25, order=2):
            attempt(0.8, order=3)
        if attempt(2.0):
            attempt(2.0)
        return best, trial

    def _tune_reshape(
        self, part: Sample, best: _Candidate, trial: Trial | None
    ) -> tuple[_Candidate, Trial | None]:
        """Try splitting the axes, ever finer for as long as that helps."""
        shape, smoothing, tried = self._whole.entries.shape, self._plain.smoothing, None
        for length in (reshapes.COARSE, reshapes.FINE):
            other = _Candidate(functools.partial(reshapes.split, mode_length=length, like=shape), smoothing)
            if other.reshape(shape) == tried:
                continue
            tried = other.reshape(shape)
            result = self._try(part, other)
            if result is None or (trial and result.error > _MARGIN * trial.error):
                break
            best, trial = other, result
        return best, trial

    def _learned(self, best: _Candidate, trial: Trial) -> _Candidate:
        """Return `best` with covariances for the axes that are short and whole."""
        entries, smoothing = self._whole.entries, best.smoothing
        axes = [
            axis
            for axis in self._unsplit_axes(best)
            if 1 < entries.shape[axis] <= min(DENSE_LIMIT, len(entries) // 10)
            and not (smoothing and smoothing.isotropic and smoothing[axis])
        ]
        if not axes or not any(pair.tall.size for pair in trial.fitted.factors):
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
        guess = guess._replace(covariances={k: c for k, c in guess.covariances.items() if k in unsplit})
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
        return make_layout(shape, candidate.reshape(shape), self._request.unfoldings, self._request.d)

    def _try(self, sample: Sample, candidate: _Candidate) -> Trial | None:
        """Return the trial of `candidate`, or None if it cannot be run."""
        if self._monitor.expired():
            return None
        try:
            full = self._layout(self._whole.entries.shape, candidate)
            layout = self._layout(sample.entries.shape, candidate)
            if candidate.smoothing is not None:
                check_smoothing(candidate.smoothing, layout)
        except ValueError:
            return None  # It clashes with an option that the caller gave.
        if not self._affordable(full, candidate.smoothing):
            return None
        import time; t=time.perf_counter()
        r= run_trial(sample, layout, candidate.smoothing, self._request.max_rank, self._monitor, self._rng)
        if V['v']: print(f'      {layout.shape} {layout.reshape} {candidate.smoothing} {r.error:.4f} {time.perf_counter()-t:.2f}s')
        return r
