"""Choose the ring term's settings, and fit it."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from ..._model.tensor import parts_of
from ..._ring.covariance import SmoothnessPrior
from ..._ring.entries import Entries
from ..._ring.fit import RingFit
from ..._ring.monitor import Monitor
from ..._ring.report import Report
from ..._ring.shards import Shards, split
from ..._ring.smoothing import Smoothing
from ..._ring.term import Ring
from ..._ring.unfoldings import Layout
from ..._task.request import AUTO, Request
from ..._task.tiles import HoldOut, hold_out
from ..._types import Ints, Shape
from .candidates import RingSettings, SearchSpace
from .crop import Subsample
from .initial_smoothing import guess_smoothing
from .scoring import Score, Scorer
from .search import Search

# The share of the time left that a search gets.
_SEARCH_SHARE = 0.55
# Higher orders of smoothing matter if the error is under this share of the spread. Each must lower
# it by this factor for the next to be tried.
_SMOOTH_ERROR, _ORDER_GAIN = 0.2, 0.9


def final_fit(
    shards: Shards,
    unit: float,
    layout: Layout,
    smoothing: Smoothing | None,
    request: Request,
    monitor: Monitor,
) -> RingFit:
    """Return the fit to `shards`, wherever they are, from any warm start."""
    old = request.warm_start and parts_of(request.warm_start)
    fit = RingFit(
        shards,
        unit,
        layout,
        old.ring.prior if old else SmoothnessPrior(smoothing),
        request,
        monitor,
    )
    if old:
        fit.adopt(old.ring, old.scale.unit)
    return fit


class RingChoice:
    """The settings of the ring term for entries of one shape, at the same cells.

    Attributes
    ----------
    held : HoldOut or None
        How entries are held out, if anything is left to be chosen.
    tile : tuple of int
        How far the gaps then run along each axis.
    """

    def __init__(self, entries: Entries, request: Request, started: float, deadline: float) -> None:
        self._request, self._started, self._deadline = request, started, deadline
        self._search_ends = (now := time.perf_counter()) + _SEARCH_SHARE * (deadline - now)
        self._candidates = SearchSpace(entries, request)
        self._candidates.layout(self._candidates.plain)  # Clashing options are refused at once.
        self.settings, self._rng = self._candidates.plain, np.random.default_rng(request.seed)
        self.searching = AUTO in (request.reshape, request.smooth)
        self.held: HoldOut | None = None
        if self.searching or request.beta is None or request.terms is not None:
            self.held = hold_out(entries, self._rng)
        self.tile: Shape = tuple(self.held.tile) if self.held else ()

    @property
    def held_out(self) -> Ints:
        """The sorted positions of the entries to hold out."""
        return self.held.entries if self.held else np.empty(0, np.int64)

    def hold_out_instead(self, entries: Ints) -> None:
        """Hold out these `entries`, if there are any."""
        if self.held and entries.size:
            self.held = self.held._replace(entries=entries)

    def search(self, entries: Entries, misleading: Shape = ()) -> None:
        """Search for what is left open, with no smoothing along the `misleading` axes."""
        if self.searching and self.held is not None:
            with self._scorer(entries, self._search_ends, self._rng) as scorer:
                self.settings = Search(entries, self.held, self._request, scorer, misleading).run()

    def trial(self, entries: Entries) -> Score:
        """Score a quick fit at the settings so far. It has no fit if the time for trials is up."""
        with self._scorer(entries, self._search_ends) as scorer:
            return scorer.score(Subsample.whole(entries, self.held_out), self.settings)

    def may_reach(self, entries: Entries, error: float) -> bool:
        """Return whether the path at the current settings is likely to reach this `error`."""
        return self._error_towards(entries, self.settings, error) <= error

    def may_reach_smoothed(self, entries: Entries, error: float, misleading: Shape) -> bool:
        """Return the same for a first guess at the smoothing, or else for its higher orders."""
        if self.held is None or self._request.smooth != AUTO:
            return False
        guess, ordered = guess_smoothing(entries, self.held.neighbours, misleading)
        if not ordered:
            return False
        first = self._candidates.smoothed(guess)
        reached = self._error_towards(entries, first, error)
        if reached <= error or error > _SMOOTH_ERROR:
            return reached <= error
        # The path of a higher order starts too slowly to be judged by its start.
        with self._scorer(entries, self._search_ends) as scorer:
            for settings in self._candidates.smoother(first):
                before = reached
                reached = scorer.score(Subsample.whole(entries, self.held_out), settings).error
                if not error < reached < _ORDER_GAIN * before:
                    break
        return reached <= error

    def _error_towards(self, entries: Entries, settings: RingSettings, goal: float) -> float:
        with self._scorer(entries, self._search_ends) as scorer:
            return scorer.error_towards(Subsample.whole(entries, self.held_out), settings, goal)

    def repeat(self, entries: Entries, held_out: Ints, lambda_: float) -> Ring | None:
        """Return the fit at `lambda_` without the entries `held_out`, or None if time is up."""
        sample, settings = Subsample.whole(entries, held_out), self.settings
        with self._scorer(entries, self._deadline) as scorer:
            if settings.source is not None:  # Its covariances have seen those entries.
                first = scorer.score(sample, settings.source)
                settings = self._candidates.learned(settings.source, first.fit)
            return scorer.at_lambda(sample, settings, lambda_)

    @contextmanager
    def _scorer(
        self, entries: Entries, ends: float, rng: np.random.Generator | None = None
    ) -> Iterator[Scorer]:
        request, seconds, title = self._request, ends - self._started, "choosing settings"
        monitor = Monitor(
            entries.unit, self._started, max_time=seconds, progress=request.progress, title=title
        )
        with closing(monitor):
            rng = rng or np.random.default_rng(request.seed)
            yield Scorer(self._candidates, request.max_rank, monitor, rng)

    def start(self, entries: Entries) -> RingFit:
        """Return the final fit."""
        request, shards = self._request, split(entries, self.held_out)
        monitor = request.fit_monitor(entries.unit, self._started, self._deadline)
        layout, smoothing = self._candidates.layout(self.settings), self.settings.smoothing
        fit = final_fit(shards, entries.unit, layout, smoothing, request, monitor)
        self.held = None  # It is as large as the entries.
        return fit


def zero_ring(entries: Entries, request: Request, status: str, count: int) -> tuple[Ring, Report]:
    """Return the ring term 0, and its report for `count` entries."""
    candidates = SearchSpace(entries, request)
    objective = count * entries.unit * entries.unit * entries.weight_unit / 2
    report = Report("block", True, 0.0, objective, 0.0, status, (), (), None)
    return Ring.empty(candidates.layout(candidates.plain), SmoothnessPrior(None)), report
