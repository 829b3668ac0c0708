"""A model of several terms: try them on the same held-out cells, weigh them, and refit.

The fills of a grid are cheap, and are weighed against each other on all the folds. The ring term
is dear. It is weighed against their blend on the first fold, on its way down the path of beta.
"""

import numpy as np

from .._entries.entries import Entries
from .._fills.grid import Fill
from .._model.parts import Choices, Parts
from .._terms.protocol import Term
from .._terms.ring import Ring
from .._terms.table import Table
from .._types import Floats
from . import groundwork, sharpen
from .members import learned_fills, most_folds, simple_fills
from .problem import Problem
from .recipe import Context, Recipe, as_settings
from .request import Request
from .ring import RingChoice
from .survey import fibre_axes
from .trials import Fold, Trials, draw_folds, is_simple
from .variogram import guess_smoothing
from .weights import weigh
from .window import simple_fill_wins

# With fewer entries a fold has no cell to spare.
_FEWEST_ENTRIES = 8
# With so few entries one fold says little and the ring term is cheap, so it is tried on more
# folds. A lead by this factor on the first needs no second look.
_CHEAP_RING, _RING_FOLDS, _CLEAR = 20_000, 4, 0.5


class Blend:
    """Fits `problem`. With a recipe, `given`, its choices stand and nothing else is tried."""

    def __init__(
        self, problem: Problem, request: Request, given: Recipe | None, started: float
    ) -> None:
        self._problem, self._request, self._given = problem, request, given
        self._deadline = request.fills_deadline(started)
        self._choice = RingChoice(problem.scaled(False)[1], request, started)
        self._recipe = given or Recipe(len(problem.lattice.shape))
        self._weights: dict[Fill, float] = {}  # Among the fills of the grid.
        self._levels: tuple[Table, ...] = ()
        self._estimates: Floats | None = None  # Of the first fold, once the recipe is settled.

    def run(self, context: Context) -> Parts:
        """Return the model."""
        problem, choice = self._problem, self._choice
        self._weigh_fills(self._prepare())
        trials, truth = self._trials, self._trials.truth
        if not self._settle_on_edges():
            rival = (self._blended(len(truth)) - truth) ** 2 if self._weights else None
            choice.search(self._left(), problem.lattice.misleading, rival)
        if self._request.beta is not None and (unseen := choice.trial(self._left())):
            self._inspect(unseen)  # With beta given, the fit itself holds nothing out.
        ring, report = choice.start(self._left()).run(self._inspect)

        if self._estimates is None and self._weights and report.status != "interrupted":
            self._settle(None)  # The ring term had too few entries to hold any out.
        if self._estimates is None or report.status == "interrupted":
            self._recipe = self._recipe._replace(fills={}, ring=1.0, edges=False)
        terms = self._terms(ring, trials.table(self._recipe.fills))
        if self._recipe.edges and (edges := sharpen.edges_for(trials, _dense(terms))):
            terms += (edges,)
        settings = self._settings(context)
        if settings is not None and self._estimates is not None:
            report = report._replace(held_out_error=self._error(self._estimates))
        return Parts(trials.scale, terms, report, Choices(settings))

    def _prepare(self) -> list[Fill]:
        """Hold cells out, and choose the scale and the levels. Return the fills to try."""
        problem, given, choice = self._problem, self._given, self._choice
        fills, folds, count = [], [Fold(choice.held_out, choice.held_out)], 0
        wanted = problem.gridded and given.folds if given else problem.needs_fills()
        if wanted and len(problem.entries) >= _FEWEST_ENTRIES:
            fills = self._fills()
            count = given.folds if given else most_folds(problem.plain_grid(), fills)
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
        if self._given:
            return list(self._given.fills)
        problem = self._problem
        fibres = fibre_axes(problem.gaps, problem.known)
        learned = learned_fills(problem.plain_grid(), problem.ordered, fibres, len(problem.entries))
        return learned + simple_fills(problem.lattice.shape)

    def _weigh_fills(self, fills: list[Fill]) -> None:
        trials = self._trials
        trials.run(fills)
        if not (tried := [fill for fill in fills if fill in trials.estimates]):
            return
        if self._given:
            weights = np.array([self._given.fills[fill] for fill in tried])
        else:
            misses = np.array([trials.misses(trials.estimates[fill]) for fill in tried])
            simple = np.mean(misses[[*map(is_simple, tried)]] ** 2, axis=1)
            weights = weigh(misses, trials.gaps, simple.min(initial=np.inf))
        shares = zip(tried, weights / weights.sum(), strict=True)
        self._weights = {fill: float(share) for fill, share in shares if share}

    def _settle_on_edges(self) -> bool:
        """Say whether edges pay on the fills alone. They then solve the gaps anew in any case."""
        trials, weights = self._trials, self._weights
        if (
            weights
            and not self._given
            and sharpen.is_picture(trials, self._problem.ordered, weights)
        ):
            self._estimates = sharpen.sharpened(trials, trials.first_table(weights))
        if self._estimates is not None:
            self._recipe = self._recipe._replace(fills=weights, ring=0.0, edges=True)
        return self._estimates is not None

    def _inspect(self, ring: Ring) -> Floats | None:
        """Weigh a `ring` term that has not seen the first fold. Return its target for the refit."""
        if self._estimates is None:
            self._settle(ring)
        if not self._levels:
            return None
        self._levels = groundwork.levels_of(self._trials.entries, np.empty(0, np.int64))
        return self._left().target

    def _settle(self, ring: Ring | None) -> None:
        """Fix the share of the `ring` term, and whether there are edges."""
        trials, given, problem = self._trials, self._given, self._problem
        idx = trials.entries.idx[trials.folds[0].entries]
        own = groundwork.sum_at((ring, *self._levels) if ring else (), idx)
        if problem.gridded and not self._recipe.folds:
            if given.fills if given else simple_fill_wins(trials, own):
                self._weigh_fills(self._fills())
        share = 0.0 if self._weights else 1.0
        if ring and self._weights:
            share = self._ring_share(own)
            clear = not share or trials.error(own) < _CLEAR * trials.error(self._blended(len(own)))
            if not clear and len(problem.entries) <= _CHEAP_RING:
                own = self._on_more_folds(own)
                share = self._ring_share(own)
        if not given:
            fills = {fill: (1 - share) * w for fill, w in self._weights.items() if share < 1}
            self._recipe = self._recipe._replace(fills=fills, ring=share)
        recipe, others = self._recipe, self._blended(len(own)) if self._weights else own
        self._estimates = recipe.ring * own + (1 - recipe.ring) * others
        if ring is None or not recipe.ring + recipe.edges:
            return
        smoothed = tuple(axis for axis, length in enumerate(ring.prior.smoothing or ()) if length)
        if given.edges if given else sharpen.is_picture(trials, smoothed, recipe.fills):
            dense = _dense(self._terms(ring, trials.first_table(recipe.fills)))
            if (sharper := sharpen.sharpened(trials, dense, always=bool(given))) is not None:
                self._estimates, self._recipe = sharper, recipe._replace(edges=True)

    def _ring_share(self, own: Floats) -> float:
        trials = self._trials
        misses = np.array([trials.misses(own), trials.misses(self._blended(len(own)))])
        return float(weigh(misses, trials.gaps[: len(own)], np.mean(misses**2, axis=1).min())[0])

    def _on_more_folds(self, own: Floats) -> Floats:
        """Return the ring term's estimates of the first fold, followed by those of the others."""
        entries = self._trials.entries
        for fold in self._trials.folds[1:_RING_FOLDS]:
            levels = groundwork.levels_of(entries, fold.entries) if self._levels else ()
            if not (ring := self._choice.trial(groundwork.left_by(levels, entries), fold.entries)):
                break
            own = np.append(own, groundwork.sum_at((ring, *levels), entries.idx[fold.entries]))
        return own

    def _blended(self, count: int | None = None) -> Floats:
        """Return the fills' weighted estimates of the first `count` held-out entries, or of all."""
        estimates = sum(w * self._trials.estimates[fill] for fill, w in self._weights.items())
        return np.asarray(estimates)[:count]

    def _left(self) -> Entries:
        return groundwork.left_by(self._levels, self._trials.entries)

    def _error(self, estimates: Floats) -> float:
        """Return the held-out error in the caller's units."""
        trials = self._trials
        error = trials.error(estimates, False) * trials.scale.unit
        if self._weights and (first := trials.error(self._blended(len(estimates)), False)):
            # The other folds show how much harder or easier than usual the first one is.
            error *= trials.error(self._blended(), False) / first
        return error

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
