"""From entries and a request to the parts of a model."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.axes import Axes
from .._entries.entries import Entries
from .._kinds.library import KINDS
from .._model.by_kind import ByKind
from .._model.codings import Mirror
from .._model.parts import Choices
from .._task.problem import Problem
from .._task.request import AUTO, Context, FoldResiduals, Request
from .._task.units import is_noise_even
from .coded import fit_through, reopened
from .comparison import paired, wins
from .fit import fit_terms
from .meaning import Meaning
from .plain import Outcome, fit_plainly
from .recoding import Stage, in_channels, is_symmetric, mirrored, wrapped
from .specification import from_settings, is_ring_alone, is_transformed, with_context


def fit_model(
    given: list[Entries], request: Request, started: float, context: Context | None
) -> Outcome:
    """Find what the values mean, and fit the terms to that. A `context` comes with a whole array.

    The entries come in a list, so that they can be freed. After Ctrl-C the status is "interrupted".
    """
    if request.terms is None and request.kinds is None and not isinstance(request.bounds, dict):
        if request.warm_start and request.chosen_shape(given[0].shape) != given[0].shape:
            request = reopened(request)
        return fit_plainly(given, request, started)
    if isinstance(request.terms, dict):
        kept = from_settings(request.terms, given[0].shape)[1]
        if context:
            context = context._replace(
                whole=context.whole or kept.whole, mixed=context.mixed or kept.mixed
            )
        else:
            context = kept
    context = context or Context(whole=False)
    # The slices of a list of one amount differ in size, as those of counts do, and not in unit.
    if request.kinds == "amount" and not context.whole and context.mixed is None:
        context = context._replace(mixed=False)
    fit = _Fit(given[0], request, started, context)
    if not (fit.problem.units_are_guessed and _may_fit_twice(request)):
        return _best_for_meters(fit, request)
    # Any product of factors has slices of unlike spread. Held-out cells say if those are units.
    fit.context = context = context._replace(described=True)
    mixed = _best_for_meters(fit, request)
    if mixed.parts.report.status == "interrupted" or not _has_even_noise(fit.problem, mixed.tried):
        return mixed
    context = context._replace(mixed=False, folds=mixed.tried)
    shared = _best_for_meters(_Fit(given[0], request, started, context), request)
    new, old = paired(shared.tried, mixed.tried, given[0].shape)
    # Both errors hold the noise, so a small lead may be a large one in the fills.
    better = np.linalg.norm(new.residuals) < np.linalg.norm(old)
    return shared if better or shared.parts.report.status == "interrupted" else mixed


def _may_fit_twice(request: Request) -> bool:
    return request.terms == AUTO and not request.max_time and not request.callback


def _has_even_noise(problem: Problem, tried: list[FoldResiduals]) -> bool:
    """Say whether the residuals are of one size in slices of any spread, at like levels."""
    scale = problem.task.scale
    if not tried or scale.slices is None or scale.axis is None:
        return False
    slices = np.concatenate([fold.idx[:, scale.axis] for fold in tried])
    residuals = np.concatenate([fold.residuals for fold in tried])
    return is_noise_even(residuals, slices, scale.slices)


def _best_for_meters(fit: "_Fit", request: Request) -> Outcome:
    """Fit the values of any rising columns, or their steps if those serve better."""
    recorded = request.terms if isinstance(request.terms, dict) else {}
    # Whether the steps of a rising column serve better than its values takes a fit of each.
    if not (fit.meaning.meters and _may_fit_twice(request)):
        return fit.run(bool(recorded.get("steps")))
    fit.context = fit.context._replace(described=True)
    values = fit.run(False)
    if not fit.totals_matter(values):
        return values
    steps = fit.run(True)
    new, old = paired(steps.tried, values.tried, fit.meaning.given.shape)
    better = wins(new, old, fit.meaning.weights(new.idx))
    return steps if better or steps.parts.report.status == "interrupted" else values


def check_kinds(given: Entries, request: Request, context: Context) -> None:
    """Raise if the `given` entries break a kind that `request` declares."""
    if len(given) and request.kinds not in (None, AUTO):
        _Fit(given, request, 0.0, context)


class _Fit:
    """The `given` entries, with the `meaning` of their columns."""

    def __init__(self, given: Entries, request: Request, started: float, context: Context) -> None:
        self._given, self._request, self._started, self.context = given, request, started, context
        plain = replace(request, bounds=AUTO) if isinstance(request.bounds, dict) else request
        kind = KINDS.get(request.kinds) if isinstance(request.kinds, str) else None
        unitless = kind and not kind.ordinal
        self.problem = Problem(given, plain, context._replace(mixed=False) if unitless else context)
        chosen, terms = request.chosen_shape(given.shape), request.terms
        self._grows = chosen is None or chosen != given.shape
        asked = terms == AUTO or (isinstance(terms, dict) and terms.get("mirror"))
        by_column = isinstance(request.kinds, dict) or isinstance(request.bounds, dict)
        self._symmetric = bool(asked) and not by_column and is_symmetric(given)
        self.meaning = Meaning(
            self.problem, given, request, context.axes, self._grows, self._symmetric
        )

    def run(self, by_steps: bool) -> Outcome:
        """Fit the model, with any inferred totals `by_steps` or by their values."""
        given, context, problem = self._given, self.context, self.problem
        coding, bounds = self.meaning.coding(by_steps)
        request = replace(self._request, bounds=bounds)
        stages = [in_channels(coding, self.meaning, context)] if coding else []
        entries, inside = stages[-1][1:3] if stages else (given, context)
        if self._symmetric and entries is given:
            stages.append(mirrored(entries, inside))
        elif self._grows and request.terms is not None and problem.gridded:
            stages += filter(None, [wrapped(entries, inside)])
        if stages:
            outcome = fit_through(stages, problem, given, request, self._started, context)
        elif request.chosen_shape(given.shape) in (None, given.shape):
            outcome = fit_terms([given], request, self._started, context, problem)
        else:
            outcome = fit_terms([given], reopened(request), self._started, context)
        terms = self._terms(outcome.parts.choices.terms, stages, by_steps)
        account = outcome.parts.account._replace(kinds=self.meaning.in_words(is_transformed(terms)))
        choices = Choices(terms, self._request.bounds, request.kinds if terms or stages else None)
        parts = outcome.parts._replace(choices=choices, account=account)
        if not all(isinstance(stage.coding, ByKind) for stage in stages):
            parts = parts._replace(learned=None)  # Those parameters are for cells that were added.
        # With no terms the model is its own ring term.
        return outcome._replace(parts=parts if terms else parts._replace(ring_alone=None))

    def _terms(self, terms: Any, stages: list[Stage], by_steps: bool) -> dict[str, Any] | None:
        """Return the option `terms` that gives the model again, from those of the inner fit."""
        problem, context = self.problem, self.context
        usual = not stages and problem.mixed is None and not problem.has_spikes
        if terms is None or (usual and self._request.terms == AUTO and is_ring_alone(terms)):
            return None
        terms = {
            name: own for name, own in terms.items() if name not in ("inner", "steps", "mirror")
        }
        if stages:
            mirror = isinstance(stages[-1].coding, Mirror)
            terms |= {"steps": by_steps, "mirror": mirror}
        if stages and stages[-1].entries is not self._given and not terms["mirror"]:
            terms["inner"] = list(stages[-1].entries.shape)
        elif not stages and problem.lattice.plain:
            context = context._replace(
                axes=Axes(
                    tuple(x._replace(coordinates=(), circular=False) for x in context.axes.each)
                )
            )
        if not stages and self._request.kinds is None:
            context = context._replace(axes=Axes.at(context.axes.coordinates))
        if self._request.terms == AUTO:
            terms["one_unit"] = problem.mixed is None
        return with_context(terms, context, self._given.shape)

    def totals_matter(self, outcome: Outcome) -> bool:
        """Say whether a fit would lose to one with no error in the inferred totals."""
        ours, residuals = paired(outcome.tried, outcome.tried, self._given.shape)
        exact = np.isin(self.meaning.columns_at(ours.idx), self.meaning.meters)
        return wins(
            ours._replace(residuals=residuals * ~exact), residuals, self.meaning.weights(ours.idx)
        )
