"""From entries and a request to the parts of a model."""

from .._entries.entries import Entries, standardised
from .._model.parts import Choices, Parts
from .._model.scale import Scale
from .blend import Blend
from .problem import Problem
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
    fit = choice.start(entries)
    del entries  # The sorted indices are as large as the input.
    ring, report = fit.run()
    return Parts(scale, (ring,), report, Choices(None, request.bounds))


def _blend(given: Entries, request: Request, started: float, context: Context | None) -> Parts:
    recipe, kept = None, Context()
    if request.terms != AUTO:
        recipe, kept = from_settings(request.terms, given.shape)
    whole = context is not None or bool(recipe and (recipe.fills or recipe.edges))
    context = context or kept
    problem = Problem(given, request, context, whole)
    if recipe and recipe.order != len(problem.lattice.shape):
        raise ValueError(
            f"terms were chosen for {recipe.order} axes, and this data has "
            f"{len(problem.lattice.shape)}; pass terms='auto'"
        )
    return Blend(problem, request, recipe, started).run(context)
