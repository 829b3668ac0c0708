"""From entries and a request to a scale and terms: hold out, race, weigh and blend."""

import math
import time
from collections.abc import Iterator

import numpy as np

from .._entries.entries import Entries
from .._members.ring.choice import nothing
from .._members.ring.member import CutShort, RingTerm, Run
from .._members.simple import Means
from .._model.parts import Account, Choices, Parts
from .._model.rescaled import unwrapped
from .._model.scale import Warp
from .._task.problem import Problem
from .._task.request import AUTO, Context, Request, Tried
from .._terms.cores import Cores
from .._terms.protocol import Term
from .._types import Floats, Shape
from .assessment import assess
from .bench import Clock, Entrant
from .blend import blend
from .holdout import FEWEST_ENTRIES, Fold, hold_out
from .plain import Outcome, fit_plainly
from .race import race, rerun
from .recipe import Recipe, as_settings, from_settings, is_version_2, with_context
from .trials import Trials
from .weights import Weights, cross_validated, weigh_by_stratum


def _slice_means(problem: Problem) -> Parts:
    """Return each slice's mean. With nothing held out, no other unit's values may shape it."""
    task, means = problem.task, [Entrant(Means(problem.mixed or 0))]
    recipe = Recipe(len(task.shape), 0, Warp.NONE, means, Weights(np.ones(1), {}))
    status = (
        "max_time" if task.request.max_time and len(task.entries) >= FEWEST_ENTRIES else "converged"
    )
    ring, report = nothing(task.entries, task.request, status, len(task.entries))
    choices = Choices(as_settings(recipe, problem.gridded), task.request.bounds)
    return Parts(task.scale, (ring,), report, choices, Account(chosen=recipe.in_words()))


def problem_of(given: Entries, request: Request, context: Context) -> Problem:
    """Return the facts of the `given` entries."""
    earlier = isinstance(request.terms, dict) and is_version_2(request.terms)
    return Problem(given, request, context, earlier)


def fit_terms(
    given: list[Entries],
    request: Request,
    started: float,
    context: Context,
    problem: Problem | None = None,
    folds: Iterator[Fold] | None = None,
) -> Outcome:
    """Choose what `request` leaves open, and fit. After Ctrl-C the status is "interrupted".

    The entries come in a list, so that they can be freed. Their `problem` may be known, and the
    `folds` that are to be held out of it.
    """
    if request.terms is None:
        first = None if folds is None else next(folds, None)
        held = (
            None
            if first is None or problem is None
            else np.flatnonzero(problem.kept)[first.entries]
        )
        return fit_plainly(given, request, started, held)
    if request.terms != AUTO:
        from_settings(request.terms, given[0].shape)  # Refused before any work.
    problem = problem or problem_of(given[0], request, context)
    try:
        found = fit_on_folds(problem, folds or hold_out(problem, context.folds), started, context)
        if found is None and problem.mixed is not None:
            return Outcome(_slice_means(problem), [])
        return found or Outcome(fit_plainly(given, request, started).parts, [])
    except CutShort as cut:
        if cut.run.task.lattice is not problem.lattice:
            raise KeyboardInterrupt from None  # It was a trial on a window.
        return Outcome(_ring_alone(problem, cut.run), [])


def fit_on_folds(
    problem: Problem, folds: Iterator[Fold], started: float, context: Context
) -> Outcome | None:
    """Return the model, or None if no member can be scored, for want of entries or time."""
    request = problem.task.request
    if (first := next(folds, None)) is None:
        return None
    # Handing over the result takes about as long as taking in the entries did.
    end = started + (request.max_time or math.inf) - (time.perf_counter() - started)
    trials = Trials(problem, Clock(started, min(end, request.deadline(started))), first)
    if request.terms == AUTO:
        race(
            trials, folds, [] if request.leaves_the_ring_open(problem.task.listed) else [RingTerm()]
        )
        if not trials.entrants:
            return None
        recipe, misses = _weighed(trials, context.described)
    else:
        recipe = from_settings(request.terms, problem.entries.shape)[0]
        recipe, misses = rerun(trials, folds, recipe, context.described)
    asked = request.callback is not None or (problem.task.listed and request.beta is not None)
    terms, report, run = blend(trials, recipe, asked or (context.certified and context.whole))
    recipe = recipe.settled(trials.bench.fits)
    parts = Parts(
        problem.scaled(recipe.warp)[0],
        terms,
        report._replace(held_out_error=None),
        _choices(problem, recipe),
        Account(
            chosen=recipe.in_words(),
            ordered=problem.ordered if problem.gridded else _ordered(terms),
        ),
        ring_alone=_ring_alone(problem, run) if run else None,
    )
    if misses is None or not context.described:
        return Outcome(parts, [])
    return Outcome(assess(parts, trials, misses, parts.scale), tried_in(trials, misses))


def _ordered(terms: tuple[Term, ...]) -> Shape:
    """Return the axes along which any cores among the `terms` have found an order."""
    cores = (own for own in map(unwrapped, terms) if isinstance(own, Cores))
    return tuple(sorted({axis for own in cores for axis in own.ordered}))


def tried_in(trials: Trials, misses: Floats) -> list[Tried]:
    """Return these `misses` at all held-out entries fold by fold, in the caller's units."""
    problem, ends = trials.problem, np.cumsum([len(own.entries) for own in trials.folds])
    parts = np.split(misses * problem.yardsticks[trials.held_out], ends[:-1])
    return [
        Tried(problem.entries.idx[fold.entries], fold.gaps, own)
        for fold, own in zip(trials.folds, parts, strict=True)
    ]


def _weighed(trials: Trials, described: bool) -> tuple[Recipe, Floats | None]:
    """Return the best blend and, if it is to be `described`, its misses."""
    problem, rivals = trials.problem, trials.rivals
    misses = trials.misses[[trials.entrants.index(own) for own in rivals]]
    ring = next((own for own in rivals if isinstance(own.member, RingTerm)), None)
    lead = rivals[np.argmin((misses**2).sum(axis=1))]
    # Without a grid, terms can be summed in one scale only.
    rows = [k for k, own in enumerate(rivals) if problem.gridded or own.warp == lead.warp]
    weights, blended = Weights(np.ones(1), {}), misses[rows[0]]
    if len(rows) > 1:
        weights = weigh_by_stratum(evidence := trials.evidence().of(rows))
        blended = cross_validated(evidence, misses[rows]) if described else None
    used = np.flatnonzero(weights.common)
    weights = Weights(weights.common[used], {k: own[:, used] for k, own in weights.factors.items()})
    weights = weights.centred(trials.real_strata) if weights.factors else weights
    chosen = [rivals[rows[k]] for k in used]
    shares = np.cumsum(np.bincount([own.warp for own in chosen], weights.common))
    warp = ring.warp if ring and ring in chosen else Warp(int(np.searchsorted(shares, 0.5)))
    return Recipe(len(problem.lattice.shape), len(trials.folds), warp, chosen, weights), blended


def _choices(problem: Problem, recipe: Recipe) -> Choices:
    """Return the options that give this model again."""
    terms = problem.task.request.terms
    terms = as_settings(recipe, problem.gridded) if terms == AUTO else terms
    return Choices(terms, problem.task.request.bounds)


def _ring_alone(problem: Problem, run: Run) -> Parts:
    """Return the ring term of a `run`, finished or not, as a model by itself."""
    assert run.result is not None
    (ring, report), warp = (
        run.result,
        Warp(run.task.entries.target is not problem.task.entries.target),
    )
    alone = [Entrant(RingTerm(bool(run.levels), False, False), warp)]
    recipe = Recipe(len(problem.lattice.shape), 1, warp, alone, Weights(np.ones(1), {}))
    scale = problem.scaled(warp)[0]
    report = report._replace(held_out_error=None) if scale.slices else report
    terms = with_context(as_settings(recipe, problem.gridded), Context(), problem.entries.shape)
    return Parts(scale, (ring, *run.levels), report, Choices(terms, problem.task.request.bounds))
