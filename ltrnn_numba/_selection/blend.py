"""Fit the chosen candidates to all the entries, and sum them into a model's terms."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._data.scale import Scale, Transform
from .._estimators.ring.choice import zero_ring
from .._estimators.ring.estimator import RingRun, RingTerm
from .._model.terms.protocol import Term
from .._model.terms.tabulated import Tabulated
from .._ring.report import Report
from .._ring.term import Ring
from .._task.task import Task
from .._types import Floats
from .evaluation import Evaluations, Split
from .specification import Specification
from .strata import Strata
from .validation import Validation
from .weights import Weights

# Far more than rounding moves a value near 1.
_MARGIN = 1e-12


def final_fits(validation: Validation, chosen: Specification, starts: Evaluations) -> Split:
    """Fit the `chosen` to all entries. Where time has run out, the first fold's fit is used."""
    final, first = Split(validation.problem, None), validation.first.evaluations
    validation.clock.reserve = 0.0
    validation.evaluator.evaluate(
        chosen.candidates, [final], final, {**first, **starts}, not starts
    )
    final.evaluations = {x: final.evaluations.get(x) or first[x] for x in chosen.candidates}
    return final


def blend(
    validation: Validation, chosen: Specification, final: Split, certified: bool
) -> tuple[tuple[Term, ...], Report, RingRun | None]:
    """Return the terms, of which the first is the ring term, and the report and any run of that.

    If it is to be `certified`, the ring term is fitted even if it has no weight.
    """
    problem, candidates = validation.problem, chosen.candidates
    ring, report, run = _ring(validation, chosen, final.scaled(chosen.transform), certified)
    if report.status == "converged" and validation.clock.ran_out:
        report = report._replace(status="max_time")
    predictions, (only, *others) = [*map(final.prediction, candidates)], candidates
    # A fit on square roots comes close to 0 without reaching it, so its table is rounded below.
    squared = only.transform == Transform.ROOT and not only.estimator.iterative
    as_it_is = not others and only.transform == chosen.transform and not squared
    if not problem.gridded or (as_it_is and not (only.refinement and chosen.ring)):
        pairs = zip(chosen.weights.common, predictions, strict=True)
        terms = (t.weighted(weight) for weight, x in pairs for t in x.terms() if t.tag != Ring.tag)
        return (ring, *terms), report, run
    scales = [problem.scaled(candidate.transform)[0] for candidate in candidates]
    fills = (
        restored(prediction.dense(), scale, problem.task)
        for prediction, scale in zip(predictions, scales, strict=True)
    )
    strata = validation.everywhere if chosen.weights.factors else {}
    mean = weighted_mean(problem.task, chosen.weights, strata, fills)
    if problem.mixed is None:  # Centring leaves a fill between zeros off 0 by a rounding error.
        mean[np.abs(mean) < 4 * np.spacing(abs(problem.task.scale.offset))] = 0.0
    values = in_scale(problem.scaled(chosen.transform)[0], mean)
    rest = Tabulated(values.shape, values - ring.dense() if any(ring.ranks) else values)
    return (ring, rest), report, run


def _ring(
    validation: Validation, chosen: Specification, task: Task, certified: bool
) -> tuple[Ring, Report, RingRun | None]:
    """Return the ring term times its common weight."""
    states = (evaluation.fitted.state for evaluation in validation.first.evaluations.values())
    run = next((state for state in states if isinstance(state, RingRun)), None)
    if chosen.ring is None or run is None:
        if not certified or (run is None and not validation.clock.allows(0.0)):
            return *zero_ring(
                task.entries, task.request, "converged", len(task.counts_of_all)
            ), None
        run = run or RingRun(
            RingTerm(False, False), validation.evaluator.in_time(task), search=False
        )
    weight = chosen.weights.common[chosen.candidates.index(chosen.ring)] if chosen.ring else 0.0
    ring = run.finish()
    assert run.result is not None
    return ring.weighted(weight), run.result[1], run


def restored(fill: Floats, scale: Scale, task: Task) -> Floats:
    """Return a `fill` in the caller's units.

    An upper bound that the caller gave cuts only the blend, which `Model.top` ranks beyond it. But
    one estimator that overshoots far must not lift the others.
    """
    bounds = task.request.bounds
    if isinstance(bounds, tuple) and bounds[1] is not None:
        scale = replace(scale, bounds=(bounds[0], bounds[1] + scale.unit / 2))
    return scale.restore(fill, None)


def weighted_mean(task: Task, weights: Weights, strata: Strata, fills: Iterable[Floats]) -> Floats:
    """Return the mean of `fills` with the weights of each cell's `strata`.

    It is updated one fill at a time, so it is exact where they agree, as on a bound.
    """
    cells = ... if task.lattice.plain else task.lattice.everywhere()
    strata = {name: strata[name][cells] for name in weights.factors}
    mean, total = np.zeros(task.entries.shape), np.zeros(())
    for k, fill in enumerate(fills):
        total = total + (share := weights.share(k, strata))
        mean += share / total * (fill - mean)
    return mean


def in_scale(scale: Scale, mean: Floats) -> Floats:
    """Return `mean` in the terms' units. Values on a bound move just past it, to stay exact."""
    values = scale.apply(mean, None)
    for step in (-_MARGIN, _MARGIN):
        on_bound = scale.restore(values + step, None) == scale.restore(values + 2 * step, None)
        values += step * on_bound
    return values
