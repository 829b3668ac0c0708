"""From entries and a request to a scale and terms: hold out, race, weigh and blend."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.scale import Transform
from .._estimators.bayesian_cores.estimator import BayesianCores
from .._estimators.estimator import Estimator
from .._estimators.ring.choice import zero_ring
from .._estimators.ring.estimator import RingInterrupted, RingRun, RingTerm
from .._estimators.simple import SliceMeans
from .._model.parts import Choices, Parts, SummaryFacts
from .._model.posterior import Sampled, sampled_among, spreads_at
from .._model.terms.cores import Cores
from .._model.terms.protocol import Term
from .._model.terms.rescaled import unwrapped
from .._ring.entries import Entries
from .._task.problem import Problem
from .._task.request import AUTO, Context, FoldResiduals, Request
from .._types import Floats, Shape
from .assessment import assess
from .blend import blend, final_fits
from .candidate import Candidate
from .clock import Clock
from .column_links import fit_row_gaussian
from .evaluation import Evaluations, Split
from .holdout import FEWEST_ENTRIES, Fold, hold_out
from .learned import learned_by, warm_starts
from .race import CROSS_FITTED_FOLDS, Race
from .ranking import weights_for_ranking
from .ring_alone import FitResult, fit_ring_alone
from .specification import Specification, from_settings, with_context
from .validation import Validation
from .weights import Weights, cross_validated, weigh, weigh_by_stratum

# The spread of posterior draws is usual up to this quantile of it, among this many held-out cells.
_USUAL_SPREAD, _CELLS_FOR_SPREAD = 0.9, 2000


def fit_terms(
    given: list[Entries],
    request: Request,
    started: float,
    context: Context,
    problem: Problem | None = None,
    folds: Iterator[Fold] | None = None,
) -> FitResult:
    """Choose what `request` leaves open, and fit. After Ctrl-C the status is "interrupted".

    The entries come in a list, so that they can be freed. Their `problem` may be known, and the
    `folds` that are to be held out of it.
    """
    if request.terms is None:
        if folds is None or problem is None or (first := next(folds, None)) is None:
            return fit_ring_alone(given, request, started)
        return fit_ring_alone(given, request, started, np.flatnonzero(problem.kept)[first.entries])
    if request.terms != AUTO:
        from_settings(request.terms, given[0].shape)  # Refused before any work.
    problem = problem or Problem(given[0], request, context)
    try:
        fit = fit_on_folds(problem, folds or hold_out(problem, context.folds), started, context)
        if fit is None and problem.mixed is not None:
            return FitResult(_slice_means(problem), [])
        return fit or FitResult(fit_ring_alone(given, request, started).parts, [])
    except RingInterrupted as cut:
        if cut.run.task.lattice is not problem.lattice:
            raise KeyboardInterrupt from None  # It was a pilot on a window.
        return FitResult(_ring_alone(problem, cut.run), [])


def fit_on_folds(
    problem: Problem, folds: Iterator[Fold], started: float, context: Context
) -> FitResult | None:
    """Return the model, or None if no estimator can be scored, for want of entries or time."""
    request, listed = problem.task.request, problem.task.listed
    if (first := next(folds, None)) is None:
        return None
    # Packing the result takes about as long as preparing the entries did.
    end = started + (request.max_time or math.inf) - (time.perf_counter() - started)
    validation = Validation(problem, Clock(started, min(end, request.deadline(started))), first)
    if repeated := _repeatable(validation):
        starts = warm_starts(request.learned, repeated, problem.task)
        chosen, residuals = _repeat(validation, folds, repeated, starts, context.described)
    else:
        required: list[Estimator] = [] if request.leaves_the_ring_open(listed) else [RingTerm()]
        watch = context.watch or (lambda _: None)
        race = Race(validation, context.watch and (lambda x: watch(by_fold(validation, x))))
        race.run(folds, required, max(context.fewest_folds, len(context.folds)))
        if not validation.candidates:
            return None
        (chosen, residuals), starts = _weighed(validation, context.described), {}
    final = final_fits(validation, chosen, starts)
    certified = request.callback is not None or (listed and request.beta is not None)
    terms, report, run = blend(validation, chosen, final, certified)
    settled = chosen.as_fitted(final.evaluations)
    ordered = problem.ordered if problem.gridded else _ordered(terms)
    parts = Parts(
        problem.scaled(chosen.transform)[0],
        terms,
        report._replace(held_out_error=None),
        Choices(request.terms if repeated else settled.settings(problem.gridded), request.bounds),
        SummaryFacts(chosen=settled.in_words(), ordered=ordered),
        ring_alone=_ring_alone(problem, run) if run else None,
    )
    if context.described and context.whole and problem.gridded:
        parts = parts._replace(learned=learned_by(validation, chosen, final))
    if residuals is None or not (context.described and context.calibrated):
        return FitResult(parts, [])
    parts = assess(parts, validation, residuals, parts.scale)
    assert parts.calibration is not None
    table = context.whole and problem.gridded
    calibration = replace(
        parts.calibration,
        row_gaussian=fit_row_gaussian(validation, residuals, parts.scale) if table else None,
        usual_spread=_usual_spread(validation, chosen),
    )
    cores = () if sampled_among(terms) else _weighted_cores(chosen, final)
    parts = parts._replace(calibration=calibration, tabulated_cores=cores)
    return FitResult(parts, by_fold(validation, residuals))


def _weighted_cores(chosen: Specification, split: Split) -> tuple[Sampled, ...]:
    """Return the sampled terms of the `chosen` on a `split` that are in the model's own scale."""
    return sampled_among(
        term.weighted(weight)
        for candidate, weight in zip(chosen.candidates, chosen.weights.common, strict=True)
        if isinstance(candidate.estimator, BayesianCores)
        and candidate.transform == chosen.transform
        for term in split.prediction(candidate).terms()
    )


def _usual_spread(validation: Validation, chosen: Specification) -> float:
    """Return a high quantile of the spread of the posterior draws at held-out cells."""
    if not (cores := _weighted_cores(chosen, validation.first)):
        return math.inf
    held = validation.folds[0].entries
    idx = validation.problem.entries.idx[held[:: 1 + len(held) // _CELLS_FOR_SPREAD]]
    return float(np.quantile(spreads_at(cores, idx), _USUAL_SPREAD))


def _repeatable(validation: Validation) -> Specification | None:
    """Return the choice that the option `terms` holds. That of a warm start gives way to a race."""
    task, cost = validation.problem.task, validation.evaluator.cost
    if task.request.terms == AUTO:
        return None
    chosen = from_settings(task.request.terms, task.entries.shape)[0]
    if chosen.order != len(task.shape):
        cause = f"{chosen.order} axes, and this data has {len(task.shape)}"
    elif any(math.inf in (cost(x), cost(x.unrefined)) for x in chosen.candidates):
        cause = "other gaps than this data has"
    else:
        return chosen
    if task.request.learned is None:
        raise ValueError(f"terms were chosen for {cause}; pass terms='auto'")
    return None


def _repeat(
    validation: Validation,
    folds: Iterator[Fold],
    chosen: Specification,
    starts: Evaluations,
    described: bool,
) -> tuple[Specification, Floats | None]:
    """Run only the `chosen`. If the model is to be `described`, return their blend's residuals."""
    validation.enter([x for x in chosen.candidates if described or x not in starts], timed=False)
    factors = {k: x for k, x in chosen.weights.factors.items() if k in validation.everywhere}
    chosen = chosen._replace(weights=chosen.weights._replace(factors=factors))
    if not described or validation.candidates != chosen.candidates:
        return chosen, None
    validation.enter_baselines()
    # Covariances that were learned on the first fold have seen all the others.
    leaks = chosen.ring and getattr(validation.problem.task.request.smooth, "covariances", None)
    folds = itertools.islice(folds, 0 if leaks else max(chosen.folds - 1, 0))
    while (more := [*itertools.islice(folds, CROSS_FITTED_FOLDS)]) and validation.add(more):
        pass
    if not {*chosen.candidates} <= {*validation.candidates}:
        return chosen, None
    return chosen, chosen.weights.blend(validation.residuals(chosen.candidates), validation.strata)


def _weighed(validation: Validation, described: bool) -> tuple[Specification, Floats | None]:
    """Return the best blend and, if it is to be `described`, its out-of-fold residuals."""
    problem, candidates = validation.problem, validation.candidates
    errors = np.linalg.norm(validation.residuals(candidates), axis=1)
    transform = candidates[errors.argmin()].transform
    # With no grid, terms can be summed in one scale only.
    if not problem.gridded or (transform == Transform.LOG and _logarithms_halve_error(validation)):
        candidates = [x for x in candidates if x.transform == transform]
    validation.candidates, residuals = candidates, validation.residuals(candidates)
    weights, blended = Weights(np.ones(1), {}), residuals[0]
    if len(candidates) > 1 and problem.is_relation:
        weights = Weights(
            weights_for_ranking(validation, weigh(validation.weighted().out_of_fold)), {}
        )
        blended = weights.common @ residuals
    elif len(candidates) > 1:
        weights = weigh_by_stratum(out_of_fold := validation.weighted().out_of_fold)
        blended = cross_validated(out_of_fold, residuals) if described else None
    weights = weights.of(used := np.flatnonzero(weights.common))
    weights = weights.centred(validation.real_strata) if weights.factors else weights
    candidates = [candidates[k] for k in used]
    shares = np.cumsum(np.bincount([x.transform for x in candidates], weights.common))
    median = Transform(int(np.searchsorted(shares, 0.5)))
    chosen = Specification(
        len(problem.task.shape), len(validation.folds), median, candidates, weights
    )
    return chosen._replace(transform=chosen.ring.transform) if chosen.ring else chosen, blended


def _logarithms_halve_error(validation: Validation) -> bool:
    """Return whether logarithms halve the error. Any other fill would swamp the small values."""
    errors = validation.weighted().log_errors
    others = (error for x, error in errors.items() if x.transform != Transform.LOG)
    return min(others, default=math.inf) - min(errors.values()) > math.log(2)


def _ordered(terms: tuple[Term, ...]) -> Shape:
    """Return the axes along which any cores among the `terms` have found an order."""
    cores = (term for term in map(unwrapped, terms) if isinstance(term, Cores))
    return tuple(sorted({axis for term in cores for axis in term.ordered}))


def by_fold(validation: Validation, residuals: Floats) -> list[FoldResiduals]:
    """Return these `residuals` at all held-out entries fold by fold, in the caller's units."""
    problem, ends = validation.problem, np.cumsum([len(x.entries) for x in validation.folds])
    parts = np.split(residuals * problem.error_scales[validation.held_out], ends[:-1])
    return [
        FoldResiduals(problem.entries.idx[fold.entries], fold.gaps, part)
        for fold, part in zip(validation.folds, parts, strict=True)
    ]


def _slice_means(problem: Problem) -> Parts:
    """Return a model of each slice's mean, for mixed units where nothing can be held out."""
    task = problem.task
    chosen = Specification.of_one(len(task.shape), 0, Candidate(SliceMeans(problem.mixed or 0)))
    out_of_time = task.request.max_time and len(task.entries) >= FEWEST_ENTRIES
    status = "max_time" if out_of_time else "converged"
    ring, report = zero_ring(task.entries, task.request, status, len(task.entries))
    choices = Choices(chosen.settings(problem.gridded), task.request.bounds)
    return Parts(task.scale, (ring,), report, choices, SummaryFacts(chosen=chosen.in_words()))


def _ring_alone(problem: Problem, run: RingRun) -> Parts:
    """Return the ring term of a `run`, finished or not, as a model by itself."""
    assert run.result is not None
    (ring, report), scale = run.result, run.task.scale
    transform = next(x for x in Transform if problem.scaled(x)[0] is scale)
    alone = Candidate(RingTerm(bool(run.levels), False, False), transform)
    settings = Specification.of_one(len(problem.task.shape), 1, alone).settings(problem.gridded)
    report = report._replace(held_out_error=None) if scale.slices else report
    terms = with_context(settings, Context(), problem.entries.shape)
    return Parts(scale, (ring, *run.levels), report, Choices(terms, problem.task.request.bounds))
