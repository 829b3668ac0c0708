"""From entries and a request to the parts of a model."""

import math
import time

import numpy as np

from .._entries.entries import Entries
from .._members.ring.member import CutShort, RingTerm, Run
from .._model.parts import Account, Choices, Parts
from .._task.problem import Problem
from .._task.request import AUTO, Context, Request
from .._types import Floats
from .assessment import assess
from .bench import Clock, Entrant
from .blend import blend
from .holdout import hold_out
from .plain import fit_plainly
from .race import race, rerun
from .recipe import Recipe, as_settings, from_settings, is_version_2, with_context
from .trials import Trials
from .weights import Weights, cross_validated, weigh_by_stratum


def fit_model(
    given: list[Entries], request: Request, started: float, context: Context | None
) -> Parts:
    """Choose what `request` leaves open, and fit. A `context` comes with a whole array.

    The entries come in a list, so that they can be freed. After Ctrl-C the status is "interrupted".
    """
    if request.terms is None:
        return fit_plainly(given, request, started)
    recipe = None
    if request.terms != AUTO:
        recipe, kept = from_settings(request.terms, given[0].shape)
        context = context._replace(whole=context.whole or kept.whole) if context else kept
    context = context or Context(whole=False)
    problem = Problem(given[0], request, context, bool(recipe and is_version_2(request.terms)))
    try:
        return _fit(problem, recipe, started, context) or fit_plainly(given, request, started)
    except CutShort as cut:
        if cut.run.task.lattice is not problem.lattice:
            raise KeyboardInterrupt from None  # It was a trial on a window.
        return _interrupted(problem, cut.run, context)


def _fit(problem: Problem, recipe: Recipe | None, started: float, context: Context) -> Parts | None:
    """Return the model, or None if no member can be scored, for want of entries or time."""
    request, folds = problem.task.request, hold_out(problem)
    if (first := next(folds, None)) is None:
        return None
    # Handing over the result takes about as long as taking in the entries did.
    end = started + (request.max_time or math.inf) - (time.perf_counter() - started)
    trials = Trials(problem, Clock(started, min(end, request.deadline(started))), first)
    if recipe is None:
        race(trials, folds, [] if request.leaves_the_ring_open else [RingTerm()])
        if not trials.entrants:
            return None
        recipe, misses = _weighed(trials, context.described)
    else:
        recipe, misses = rerun(trials, folds, recipe, context.described)
    terms, report = blend(trials, recipe, context.certified or request.callback is not None)
    recipe = recipe.settled(trials.bench.fits)
    parts = Parts(
        problem.scaled(recipe.root)[0],
        terms,
        report._replace(held_out_error=None),
        _choices(problem, recipe, context),
        Account(chosen=recipe.in_words(), ordered=problem.ordered),
    )
    return assess(parts, trials, misses) if context.described and misses is not None else parts


def _weighed(trials: Trials, described: bool) -> tuple[Recipe, Floats | None]:
    """Return the best blend and, if it is to be `described`, its misses."""
    problem, rivals = trials.problem, trials.rivals
    misses = trials.misses[[trials.entrants.index(own) for own in rivals]]
    ring = next((own for own in rivals if isinstance(own.member, RingTerm)), None)
    lead = ring or rivals[np.argmin((misses**2).sum(axis=1))]
    # Without a grid, terms can be summed in one scale only.
    rows = [k for k, own in enumerate(rivals) if problem.gridded or own.root == lead.root]
    weights, blended = Weights(np.ones(1), {}), misses[rows[0]]
    if len(rows) > 1:
        weights = weigh_by_stratum(evidence := trials.evidence().of(rows))
        blended = cross_validated(evidence, misses[rows]) if described else None
    used = np.flatnonzero(weights.common)
    weights = Weights(weights.common[used], {k: own[:, used] for k, own in weights.factors.items()})
    weights = weights.centred(trials.real_strata) if weights.factors else weights
    chosen = [rivals[rows[k]] for k in used]
    mostly_roots = bool(weights.common @ [own.root for own in chosen] > 0.5)
    root = ring.root if ring and ring in chosen else mostly_roots
    return Recipe(len(problem.lattice.shape), len(trials.folds), root, chosen, weights), blended


def _choices(problem: Problem, recipe: Recipe, context: Context) -> Choices:
    """Return the options that give this model again."""
    request, usual = problem.task.request, problem.mixed is None and not problem.has_spikes
    if request.terms != AUTO:
        settings = request.terms
    elif usual and not problem.gridded and recipe.entrants == [Entrant(RingTerm(False, False))]:
        return Choices(None, request.bounds)
    else:
        settings = as_settings(recipe, problem.gridded)
    context = context._replace(keys=None if problem.lattice.plain else context.keys)
    return Choices(with_context(settings, context, problem.entries.shape), request.bounds)


def _interrupted(problem: Problem, run: Run, context: Context) -> Parts:
    """Return the ring term so far, as a model by itself."""
    assert run.result is not None
    (ring, report), root = run.result, run.task.entries.target is not problem.task.entries.target
    alone = [Entrant(RingTerm(bool(run.levels), False), root)]
    recipe = Recipe(len(problem.lattice.shape), 1, root, alone, Weights(np.ones(1), {}))
    scale = problem.scaled(root)[0]
    report = report._replace(held_out_error=None) if scale.slices else report
    return Parts(scale, (ring, *run.levels), report, _choices(problem, recipe, context))
