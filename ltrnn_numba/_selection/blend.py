"""A model of several terms: try them on the same held-out cells, weigh them, and refit.

The fills of a grid are cheap, and are weighed against each other on all the folds. The ring term
is dear. It is weighed against their blend on the first fold, on its way down the path of beta.
"""

import time

import numpy as np

from .._covariance.smoothing import smoothed_axes
from .._entries.entries import Entries
from .._fills.grid import Fill
from .._model.parts import Account, Choices, Parts
from .._solvers.report import Report
from .._terms.protocol import Term
from .._terms.ring import Ring
from .._terms.table import Table
from .._types import Floats, Shape
from . import groundwork, sharpen
from .assessment import Lead, assess, unflattered
from .holdout import tile_numbers
from .members import learned_fills, most_folds, simple_fills
from .problem import Problem
from .recipe import Context, Recipe, as_settings
from .request import Request
from .ring import RingChoice
from .sizes import Resizing, learn_resizing
from .survey import fibre_axes, usual_run
from .trials import Fold, Trials, draw_folds, is_simple
from .variogram import guess_smoothing
from .weights import weigh
from .window import lead_in_window

# With fewer entries a fold has no cell to spare.
_FEWEST_ENTRIES = 8
# With so few entries one fold says little and the ring term is cheap, so it is judged on other
# folds. A lead by this factor on the first needs no second look.
_CHEAP_RING, _RING_FOLDS, _CLEAR = 20_000, 4, 0.5
# Only the fills that have a weight run again.
_REFIT = 0.6


class _Needless(Exception):
    """The ring term would have no weight and no reader. The argument is the run's status."""


class Blend:
    """Fits `problem`. With a recipe, `given`, its choices stand and nothing else is tried."""

    def __init__(
        self, problem: Problem, request: Request, given: Recipe | None, started: float
    ) -> None:
        self._problem, self._request, self._given = problem, request, given
        self._deadline = started + request.fills_time
        self._end = started + request.fit_time
        self._choice = RingChoice(problem.scaled(False)[1], request, started)
        self._recipe = given or Recipe(len(problem.lattice.shape))
        self._weights: dict[Fill, float] = {}  # Among the fills of the grid.
        self._levels: tuple[Table, ...] = ()
        self._estimates: Floats | None = None  # Of held-out entries, once the recipe is settled.
        self._lead: Lead | None = None
        self._resizing: Resizing | None = None

    def run(self, context: Context) -> Parts:
        """Return the model."""
        problem, began, self._certified = self._problem, time.perf_counter(), context.certified
        self._weigh_fills(self._prepare())
        trials = self._trials
        # Running the fills once more, on all the entries, will take about as long as a fold did.
        spare = bool(self._weights) * (time.perf_counter() - began) / len(trials.folds) * _REFIT
        self._end -= spare
        try:
            ring, report = self._fit_ring(spare)
        except _Needless as needless:
            ring, report = self._choice.nothing(trials.entries, needless.args[0])

        if self._estimates is None and self._weights and report.status != "interrupted":
            self._settle(None)  # The ring term had too few entries to hold any out.
        if self._estimates is None or report.status == "interrupted":
            self._recipe = self._recipe._replace(fills={}, ring=1.0, edges=False, resized=False)
        elif self._resizing:
            ring = self._resizing(ring)
        terms = self._terms(ring, trials.table(self._recipe.fills))
        if self._recipe.edges:
            edges = sharpen.edges_for(problem, trials.entries.target, _dense(terms), None)
            terms += (edges,) if edges else ()
        account = Account(runs=self._runs())
        parts = Parts(trials.scale, terms, report, Choices(self._settings(context)), account)
        if self._estimates is None or report.status == "interrupted" or not context.described:
            # The ring term's own error is the model's only if it stands alone, in one unit.
            alone = not self._recipe.fills and not self._recipe.edges and not trials.scale.slices
            return parts if alone else parts._replace(report=report._replace(held_out_error=None))
        return assess(parts, trials, self._estimates, self._stretch(self._estimates), self._lead)

    def _fit_ring(self, spare: float) -> tuple[Ring, Report]:
        """Choose the ring term's settings and fit it, with so many seconds to `spare` after it."""
        choice, truth = self._choice, self._trials.truth
        learned = not all(map(is_simple, self._weights))
        if self._settle_on_edges():
            self._drop_ring_if_unused()
        elif learned and not self._certified and time.perf_counter() + spare > self._end:
            raise _Needless("max_time")
        else:
            rival = (self._blended(len(truth)) - truth) ** 2 if self._weights else None
            choice.search(self._left(), self._problem.lattice.misleading, rival)
        if self._request.beta is not None and (unseen := choice.trial(self._left())):
            self._inspect(unseen)  # With beta given, the fit itself holds nothing out.
        return choice.start(self._left(), spare).run(self._inspect)

    def _drop_ring_if_unused(self) -> None:
        if not self._recipe.ring and not self._certified and self._request.callback is None:
            raise _Needless("converged" if time.perf_counter() < self._end else "max_time")

    def _prepare(self) -> list[Fill]:
        """Hold cells out, and choose the scale and the levels. Return the fills to try."""
        problem, given, choice = self._problem, self._given, self._choice
        tiles = tile_numbers(problem.entries.idx[choice.held_out], choice.tile)
        fills, folds, count = [], [Fold(choice.held_out, tiles)], 0
        seconds = self._request.fills_time
        wanted = problem.gridded and given.folds if given else problem.needs_fills()
        if wanted and len(problem.entries) >= _FEWEST_ENTRIES:
            fills = self._fills()
            count = given.folds if given else most_folds(problem.plain_grid(), fills, seconds)
            folds = draw_folds(problem, count, self._request.seed)
            count = len(folds)
            choice.hold_out_instead(folds[0].entries)
        trials = Trials(problem, self._recipe.root, folds, self._deadline)
        if not given and folds[0].entries.size and problem.skewed:
            probe = next((fill for fill in fills if not is_simple(fill)), None)
            rooted = Trials(problem, True, folds, self._deadline)
            trials = groundwork.better_scale(trials, rooted, probe, choice)
        if given and given.levels:
            self._levels = groundwork.levels_of(trials.entries, choice.held_out)
        elif not given and choice.held_out.size and not self._will_smooth(trials):
            self._levels = groundwork.useful_levels(trials, choice)
        self._trials = trials
        self._recipe = self._recipe._replace(
            folds=count, root=trials.root, levels=bool(self._levels)
        )
        return fills

    def _will_smooth(self, trials: Trials) -> bool:
        """Say whether the ring term may be smoothed, which does the job of levels better."""
        held, misleading = self._choice.held, self._problem.lattice.misleading
        if held is None or self._request.smooth is None:
            return False
        return bool(guess_smoothing(trials.entries, held.neighbours, misleading)[1])

    def _fills(self) -> list[Fill]:
        problem = self._problem
        if self._given:  # The simple ones only for comparison.
            return list({**self._given.fills, **dict.fromkeys(simple_fills(problem.lattice.shape))})
        fibres = fibre_axes(problem.gaps, problem.known)
        learned = learned_fills(
            problem.plain_grid(),
            problem.ordered,
            fibres,
            len(problem.entries),
            self._request.fills_time,
        )
        return learned + simple_fills(problem.lattice.shape)

    def _weigh_fills(self, fills: list[Fill]) -> None:
        trials = self._trials
        trials.run(fills)
        if not (tried := [fill for fill in fills if fill in trials.estimates]):
            return
        if self._given:
            weights = np.array([self._given.fills.get(fill, 0.0) for fill in tried])
            if not weights.any():
                return
        else:
            misses = np.array([trials.misses(trials.estimates[fill]) for fill in tried])
            simple = np.mean(misses[[*map(is_simple, tried)]] ** 2, axis=1)
            weights = weigh(misses, trials.gaps, simple.min(initial=np.inf))
        shares = zip(tried, weights / weights.sum(), strict=True)
        self._weights = {fill: float(share) for fill, share in shares if share}

    def _settle_on_edges(self) -> bool:
        """Say whether edges pay on the fills alone. They then solve the gaps anew in any case."""
        trials, weights = self._trials, self._weights
        early = weights and not self._given and time.perf_counter() < self._deadline
        if (
            early
            and self._time_for_edges()
            and sharpen.is_picture(trials, self._problem.ordered, weights)
        ):
            self._estimates = sharpen.sharpened(trials, trials.first_table(weights))
        if self._estimates is not None:
            self._recipe = self._recipe._replace(fills=weights, ring=0.0, edges=True)
        return self._estimates is not None

    def _time_for_edges(self) -> bool:
        return time.perf_counter() + sharpen.work(self._problem) < self._end

    def _inspect(self, ring: Ring) -> Floats | None:
        """Weigh a `ring` term that has not seen the first fold. Return its target for the refit."""
        if self._estimates is None:
            self._settle(self._resized(ring))
            self._drop_ring_if_unused()
        if not self._levels:
            return None
        self._levels = groundwork.levels_of(self._trials.entries, np.empty(0, np.int64))
        return self._left().target

    def _resized(self, ring: Ring) -> Ring:
        """Return `ring` with the sizes that suit the first fold, unless the caller gave beta."""
        if self._request.beta is None and (not self._given or self._given.resized):
            left, fold = self._left(), self._trials.folds[0]
            held = left.idx[fold.entries], left.target[fold.entries]
            self._resizing = learn_resizing(ring, *held, fold.gaps)
        self._recipe = self._recipe._replace(resized=bool(self._resizing))
        return self._resizing(ring) if self._resizing else ring

    def _settle(self, ring: Ring | None) -> None:
        """Fix the share of the `ring` term, and whether there are edges."""
        trials, given, problem = self._trials, self._given, self._problem
        idx = trials.entries.idx[trials.folds[0].entries]
        own = groundwork.sum_at((ring, *self._levels) if ring else (), idx)
        if problem.gridded and not self._recipe.folds:
            self._lead = lead_in_window(
                problem, trials.entries.target, trials.folds[0].entries, own
            )
            if given.fills if given else self._lead and self._lead.ratio < 1:
                self._weigh_fills(self._fills())
        self._share_out(own if ring else None)
        if ring is None or self._sharpen(ring) or not self._weights:
            return
        clear = trials.error(own) < _CLEAR * trials.error(self._blended(len(own)))
        if self._recipe.ring and not clear and len(problem.entries) <= _CHEAP_RING:
            if len(others := self._on_other_folds(ring)):
                trials.drop_first_fold()
                self._share_out(others)

    def _share_out(self, ring: Floats | None) -> None:
        """Weigh the `ring` term's estimates against the fills', and note those of their blend."""
        if not self._weights:
            self._estimates = ring
        elif self._given:
            share = 0.0 if ring is None else self._given.ring
            self._estimates = self._blended()
            if ring is not None and share:
                self._estimates = share * ring + (1 - share) * self._blended(len(ring))
        else:
            share = 0.0 if ring is None else self._ring_share(ring)
            fills = {fill: (1 - share) * w for fill, w in self._weights.items() if share < 1}
            self._recipe = self._recipe._replace(fills=fills, ring=share)
            self._estimates = unflattered(self._trials, ring if share else None)

    def _sharpen(self, ring: Ring) -> bool:
        """Add edges if they pay on the first fold, and say whether they do."""
        trials, given, recipe = self._trials, self._given, self._recipe
        smoothed = smoothed_axes(ring.prior.smoothing) if recipe.ring else ()
        worth_a_try = self._time_for_edges() and sharpen.is_picture(trials, smoothed, recipe.fills)
        if given.edges if given else worth_a_try:
            dense = _dense(self._terms(ring, trials.first_table(recipe.fills)))
            if (sharper := sharpen.sharpened(trials, dense, always=bool(given))) is not None:
                self._estimates, self._recipe = sharper, recipe._replace(edges=True)
        return self._recipe.edges

    def _ring_share(self, own: Floats) -> float:
        trials = self._trials
        misses = np.array([trials.misses(own), trials.misses(self._blended(len(own)))])
        return float(weigh(misses, trials.gaps[: len(own)], np.mean(misses**2, axis=1).min())[0])

    def _on_other_folds(self, first: Ring) -> Floats:
        """Return the ring term's estimates of further folds, at the price of the `first` fit."""
        entries, folds = self._trials.entries, self._trials.folds
        price, own = groundwork.price_of(first, self._left(), folds[0].entries), np.empty(0)
        for fold in folds[1 : 1 + _RING_FOLDS]:
            levels = groundwork.levels_of(entries, fold.entries) if self._levels else ()
            ring = self._choice.repeat(groundwork.left_by(levels, entries), fold.entries, price)
            if ring is None:
                break
            own = np.append(own, groundwork.sum_at((ring, *levels), entries.idx[fold.entries]))
        return own

    def _blended(self, count: int | None = None) -> Floats:
        """Return the fills' weighted estimates of the first `count` held-out entries, or of all."""
        estimates = sum(w * self._trials.estimates[fill] for fill, w in self._weights.items())
        return np.asarray(estimates)[:count]

    def _left(self) -> Entries:
        return groundwork.left_by(self._levels, self._trials.entries)

    def _runs(self) -> Shape:
        """Return how far the gaps run along each of the caller's axes, if that is known."""
        problem = self._problem
        if not self._recipe.folds:
            return self._choice.tile
        runs = [usual_run(problem.gaps, k) if run > 1 else 1 for k, run in enumerate(problem.runs)]
        return tuple(runs) if len(runs) == len(problem.entries.shape) else ()

    def _stretch(self, estimates: Floats) -> float:
        """Return how much harder all the folds are than those that `estimates` cover."""
        if not self._weights:
            return 1.0
        some, every = (self._trials.error(self._blended(n)) for n in (len(estimates), None))
        return every / some if some else 1.0

    def _terms(self, ring: Ring, table: Floats | None) -> tuple[Term, ...]:
        share, shape = self._recipe.ring, ring.layout.shape
        tables = [share * own.values for own in self._levels if share]
        tables += [] if table is None else [table]
        return ring.weighted(share), *(Table(shape, values) for values in tables)

    def _settings(self, context: Context) -> dict[str, object] | None:
        """Return the value of `terms` that gives this model again."""
        recipe, problem = self._recipe, self._problem
        if recipe == Recipe(recipe.order) and problem.mixed is None and not problem.has_spikes:
            return None
        keys = None if problem.lattice.plain else context.keys
        return as_settings(recipe, context._replace(keys=keys), problem.entries.shape)


def _dense(terms: tuple[Term, ...]) -> Floats:
    return np.asarray(sum(term.dense() for term in terms))
