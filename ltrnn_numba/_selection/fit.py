"""From entries and a request to the parts of a model."""

import math

import numpy as np

from .._covariance.smoothing import smoothed_axes
from .._entries.entries import Entries, standardised
from .._model.doubt import Doubt
from .._model.parts import Account, Choices, Parts
from .._model.scale import Scale
from .._types import Floats
from .assessment import Lead, lead_over
from .blend import Blend
from .calibration import Calibration, depth_grades
from .direct.fit import fit_directly, is_direct
from .folds import depths
from .holdout import tile_numbers
from .problem import CELLS_PER_ENTRY, MOST_AXES, Problem
from .recipe import Context, from_settings
from .request import AUTO, Request
from .ring import RingChoice
from .units import bounds_for


def fit_model(given: Entries, request: Request, started: float, context: Context | None) -> Parts:
    """Choose what `request` leaves open, and fit. A `context` comes with a whole array.

    After Ctrl-C the status is "interrupted".
    """
    if request.terms is not None:
        parts = _blend(given, request, started, context)
        return parts._replace(choices=parts.choices._replace(bounds=request.bounds))
    entries = standardised(given, bool(request.center))
    scale = Scale(entries.offset, entries.unit, bounds_for(request.bounds, given.target))
    del given
    choice = RingChoice(entries, request, started)
    choice.search(entries)
    calibration, estimates = _calibration(entries, choice), []
    fit = choice.start(entries)
    del entries  # The sorted indices are as large as the input.
    ring, report = fit.run(lambda unseen: estimates.append(unseen.at(calibration.idx)))
    parts = Parts(scale, (ring,), report, Choices(None, request.bounds), Account(runs=choice.tile))
    if not estimates or report.status == "interrupted":
        return parts
    doubt, lead = judged(calibration, estimates[0], scale)
    return parts._replace(doubt=doubt, account=parts.account._replace(simple=lead))


def judged(calibration: Calibration, estimates: Floats, scale: Scale) -> tuple[Doubt, Lead]:
    """Return the doubt of the ring term alone, and its lead over the mean, from its `estimates`."""
    values = scale.apply(scale.restore(estimates, None), None)
    theirs, ours = calibration.truth.std(), np.sqrt(np.mean((values - calibration.truth) ** 2))
    return calibration.doubt(values), lead_over(None, float(theirs), float(ours))


def _calibration(entries: Entries, choice: RingChoice) -> Calibration:
    """Prepare the intervals of the ring term alone. Gaps that come in runs have a depth."""
    held_out, ordered = choice.held_out, smoothed_axes(choice.settings.smoothing)
    if not held_out.size:
        return Calibration(
            Entries(entries.shape, entries.idx[:0], entries.target[:0]), held_out, held_out, ()
        )
    cells, grades = entries.idx[held_out], None
    if ordered and max(choice.tile) > 1 and len(entries.shape) <= MOST_AXES:
        if math.prod(entries.shape) <= CELLS_PER_ENTRY * len(entries):
            known = np.zeros(entries.shape, bool)
            known[tuple(entries.idx.T)] = True
            every = depth_grades(depths(known, ordered))
            known[tuple(cells.T)] = False
            grades = depth_grades(depths(known, ordered)[tuple(cells.T)]), every
    return Calibration(entries, held_out, tile_numbers(cells, choice.tile), ordered, grades)


def _blend(given: Entries, request: Request, started: float, context: Context | None) -> Parts:
    recipe, kept = None, Context()
    if request.terms != AUTO:
        recipe, kept = from_settings(request.terms, given.shape)
    whole = bool(context and context.whole) or bool(recipe and (recipe.fills or recipe.edges))
    context = context or kept
    problem = Problem(given, request, context, whole)
    if recipe and recipe.order != len(problem.lattice.shape):
        raise ValueError(
            f"terms were chosen for {recipe.order} axes, and this data has "
            f"{len(problem.lattice.shape)}; pass terms='auto'"
        )
    if parts := fit_directly(problem, request, recipe, started, context):
        return parts
    if recipe and is_direct(recipe):
        raise ValueError("terms were chosen for other gaps than this data has; pass terms='auto'")
    return Blend(problem, request, recipe, started).run(context)
