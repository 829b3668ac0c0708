"""Fit the chosen entrants to all the entries, and sum them into a model's terms."""

from dataclasses import replace

import numpy as np

from .._members.member import Fit
from .._members.ring.choice import nothing
from .._members.ring.member import RingTerm, Run
from .._model.scale import Scale, Warp
from .._solvers.report import Report
from .._terms.protocol import Term
from .._terms.ring import Ring
from .._terms.table import Table
from .._types import Floats
from .bench import Bench
from .recipe import Recipe
from .trials import Trials

# Far more than rounding moves a value near 1.
_HAIR = 1e-12


def blend(
    trials: Trials, recipe: Recipe, certified: bool
) -> tuple[tuple[Term, ...], Report, Run | None]:
    """Return the terms, of which the first is the ring term, and the report and any run of that.

    If it is to be `certified`, the ring term is fitted even if it has no weight.
    """
    problem, clock, first = trials.problem, trials.clock, trials.bench.fits
    bench, clock.reserve = Bench(problem, problem.task, clock), 0.0
    bench.fit(recipe.entrants, first)
    # Where time has run out, the fit without the first fold has to do.
    fits = [bench.fits.get(own) or first[own] for own in recipe.entrants]
    ring, report, run = _ring(trials, recipe, bench, certified)
    if report.status == "converged" and clock.cut:
        report = report._replace(status="max_time")
    shares = zip(recipe.weights.common, fits, strict=True)
    alone = recipe.entrants[0] if len(fits) == 1 else None
    as_it_is = alone and alone.warp == recipe.warp and not (alone.edges and recipe.ring)
    if not problem.gridded or as_it_is:
        others = [
            t.weighted(share) for share, fit in shares for t in fit.terms() if t.kind != Ring.kind
        ]
        return (ring, *others), report, run
    values = _in_scale(problem.scaled(recipe.warp)[0], _mean(trials, recipe, fits))
    rest = Table(values.shape, values - ring.dense() if any(ring.ranks) else values)
    return (ring, rest), report, run


def _ring(
    trials: Trials, recipe: Recipe, bench: Bench, certified: bool
) -> tuple[Ring, Report, Run | None]:
    """Return the ring term times its common weight."""
    task, clock = bench.scaled(recipe.warp), trials.clock
    fits = trials.bench.fits | bench.fits
    run = next((fit.state for fit in fits.values() if isinstance(fit.state, Run)), None)
    if recipe.ring is None or run is None:
        if not certified or (run is None and not clock.allows(RingTerm().cost(task) / 10)):
            return *nothing(task.entries, task.request, "converged", len(task.outline)), None
        task = replace(task, started=clock.started, deadline=clock.end)
        run = run or Run(RingTerm(False, False), task, search=False)
    share = recipe.weights.common[recipe.entrants.index(recipe.ring)] if recipe.ring else 0.0
    ring = run.finish()
    assert run.result is not None
    return ring.weighted(share), run.result[1], run


def _mean(trials: Trials, recipe: Recipe, fits: list[Fit]) -> Floats:
    """Return the weighted mean of `fits` at every cell, in the caller's units.

    An upper bound that the caller gave cuts only that mean, which `Model.top` ranks beyond it.
    """
    problem, lattice = trials.problem, trials.problem.lattice
    everywhere = ... if lattice.plain else lattice.everywhere()
    strata = {name: trials.everywhere[name][everywhere] for name in recipe.weights.factors}
    shares = [recipe.weights.share(k, strata) for k in range(len(fits))]
    # The mean of mixed units can be vast beside a slice's own values, and would round them away.
    origin = problem.scaled(Warp.NONE)[0].offset if problem.mixed is None else 0.0
    total, bounds = np.zeros(problem.entries.shape), problem.task.request.bounds
    for entrant, fit, share in zip(recipe.entrants, fits, shares, strict=True):
        scale = problem.scaled(entrant.warp)[0]
        if isinstance(bounds, tuple) and bounds[1] is not None:
            # One member that overshoots far must not lift the others.
            scale = replace(scale, bounds=(bounds[0], bounds[1] + scale.unit / 2))
        total += share / sum(shares) * (scale.restore(fit.dense(), None) - origin)
    return total + origin


def _in_scale(scale: Scale, mean: Floats) -> Floats:
    """Return `mean` in the terms' units. What is on a bound goes a hair beyond, to stay on it."""
    values = scale.apply(mean, None)
    for step in (-_HAIR, _HAIR):
        values += step * (
            scale.restore(values + step, None) == scale.restore(values + 2 * step, None)
        )
    return values
