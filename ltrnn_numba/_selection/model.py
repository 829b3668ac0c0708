"""From entries and options to a model: decide the kinds and units, and then fit the terms."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.axes import Axes
from .._data.kinds.library import KINDS
from .._model.by_kind import ByKind
from .._model.codings import Mirror
from .._model.parts import Choices
from .._ring.entries import Entries
from .._task.problem import Problem
from .._task.request import AUTO, IGNORE, REPLACE, TRUST, Context, FoldResiduals, Request
from .._task.units import is_noise_even
from .._types import Bools, Shape
from .coded import fit_through, reopened
from .column_kinds import ColumnKinds
from .comparison import paired, wins
from .fit import fit_terms
from .outliers import outliers_on_grid, unexplained_by_classes, with_outliers
from .recoding import Recoding, in_channels, is_symmetric, mirrored, wrapped
from .refitting import refitted_without_outliers
from .ring_alone import FitResult, fit_ring_alone
from .specification import from_settings, is_ring_alone, is_transformed, with_context


def fit_model(
    given: list[Entries], request: Request, started: float, context: Context | None
) -> FitResult:
    """Decide the columns' kinds, and fit the terms. A `context` comes with a whole array.

    The entries come in a list, so that they can be freed. After Ctrl-C the status is "interrupted".
    """
    alone = request.terms is None and request.kinds is None and not isinstance(request.bounds, dict)
    if alone and request.warm_start and request.chosen_shape(given[0].shape) != given[0].shape:
        request = reopened(request)
    if alone and request.outliers == TRUST:
        return fit_ring_alone(given, request, started)
    context = _context_for(request, given[0].shape, context)
    if request.outliers == TRUST:
        result = _in_best_units(_Fit(given[0], request, started, context), request, started)
    else:
        result = _without_outliers(given[0], request, started, context, alone)
    # The settings repeat a treatment of outliers that is not the default for their terms.
    searched, choices = request.outliers != TRUST, result.parts.choices
    if searched != (choices.terms is not None) and (
        not searched or result.parts.outliers is not None
    ):
        choices = choices._replace(outliers=IGNORE if searched else TRUST)
    return result._replace(parts=result.parts._replace(choices=choices))


def _context_for(request: Request, shape: Shape, context: Context | None) -> Context:
    """Return `context` with what the settings of an earlier model and the kinds add to it."""
    if isinstance(request.terms, dict):
        kept = from_settings(request.terms, shape)[1]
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
    return context


def _without_outliers(
    given: Entries, request: Request, started: float, context: Context, alone: bool
) -> FitResult:
    """Search for gross errors, and fit the other entries: the ring term `alone`, or all terms."""
    whole = _Fit(given, request, started, context)
    problem, judged = whole.problem, whole.column_kinds.measurements
    wrong, has_neighbours = outliers_on_grid(problem, judged, started)
    wrong = unexplained_by_classes(wrong, whole.column_kinds)
    by_residuals, spikes = not has_neighbours, ~problem.kept & judged
    if by_residuals:
        whole.context = context = context._replace(described=True)

    def fit_without(wrong: Bools) -> FitResult:
        if alone:
            return fit_ring_alone([given.take(~wrong)], request, started)
        if not (wrong & ~spikes).any():
            return _in_best_units(whole, request, started)
        where = context.where
        if problem.gridded and request.outliers != REPLACE:  # They are no gaps to be filled.
            where = np.ones(given.shape, bool) if where is None else where.copy()
            where[tuple(given.idx[wrong].T)] = False
        fit = _Fit(given.take(~wrong), request, started, context._replace(where=where))
        return _in_best_units(fit, request, started)

    if by_residuals:
        result, wrong = refitted_without_outliers(
            fit_without, given, judged, wrong, request, started
        )
    else:
        result = fit_without(wrong)
    columns = whole.column_kinds.axis
    parts = with_outliers(result.parts, given.idx[wrong], context.axes, columns, request.outliers)
    return result._replace(parts=parts)


class _EvenNoiseError(Exception):
    """Ends a race in mixed units, whose `fold_residuals` are of one size in all slices."""

    def __init__(self, fold_residuals: list[FoldResiduals]) -> None:
        self.fold_residuals = fold_residuals


def _in_best_units(fit: "_Fit", request: Request, started: float) -> FitResult:
    """Run `fit`. If its slices were only guessed to differ in unit, try them in one if need be.

    Any product of factors has slices of unlike spread. Held-out cells say if those are units.
    """
    given, context = fit.column_kinds.given, fit.context
    if not (fit.problem.units_are_guessed and _may_fit_twice(request)):
        return _by_values_or_steps(fit, request)

    def watch(fold_residuals: list[FoldResiduals]) -> None:
        if _has_even_noise(fit.problem, fold_residuals):
            raise _EvenNoiseError(fold_residuals)

    try:
        fit.context = context._replace(watch=watch)
        return _by_values_or_steps(fit, request)
    except _EvenNoiseError as even:
        mixed = even.fold_residuals
    finally:
        fit.context = context
    one_unit = context._replace(mixed=False, folds=mixed, described=True)
    shared = _by_values_or_steps(_Fit(given, request, started, one_unit), request)
    new, old = paired(shared.fold_residuals, mixed, given.shape)
    # Both errors include the noise, so no margin is asked: a small difference may be a large one in
    # the fills.
    better = np.linalg.norm(new.residuals) < np.linalg.norm(old)
    if better or shared.parts.report.status == "interrupted":
        return shared
    return _by_values_or_steps(fit, request)


def _may_fit_twice(request: Request) -> bool:
    return request.terms == AUTO and not request.max_time and not request.callback


def _has_even_noise(problem: Problem, fold_residuals: list[FoldResiduals]) -> bool:
    """Return whether the residuals are homoscedastic across slices of different spreads."""
    scale = problem.task.scale
    if not fold_residuals or scale.slices is None or scale.axis is None:
        return False
    slices = np.concatenate([fold.idx[:, scale.axis] for fold in fold_residuals])
    residuals = np.concatenate([fold.residuals for fold in fold_residuals])
    return is_noise_even(residuals, slices, scale.slices)


def _by_values_or_steps(fit: "_Fit", request: Request) -> FitResult:
    """Fit the values of any cumulative columns, or their steps if those predict better."""
    recorded = request.terms if isinstance(request.terms, dict) else {}
    # Whether the steps of a rising column serve better than its values takes a fit of each.
    if not (fit.column_kinds.inferred_totals and _may_fit_twice(request)):
        return fit.run(bool(recorded.get("steps")))
    fit.context = fit.context._replace(described=True)
    values = fit.run(False)
    if not fit.totals_matter(values):
        return values
    steps = fit.run(True)
    new, old = paired(steps.fold_residuals, values.fold_residuals, fit.column_kinds.given.shape)
    better = wins(new, old, fit.column_kinds.weights(new.idx))
    return steps if better or steps.parts.report.status == "interrupted" else values


def check_kinds(given: Entries, request: Request, context: Context) -> None:
    """Raise if the `given` entries break a kind that `request` declares."""
    if len(given) and request.kinds not in (None, AUTO):
        _Fit(given, request, 0.0, context)


class _Fit:
    """The `given` entries, with the kinds of their columns."""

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
        self.column_kinds = ColumnKinds(
            self.problem, given, request, context.axes, self._grows, self._symmetric
        )

    def run(self, by_steps: bool) -> FitResult:
        """Fit the model, with any inferred totals `by_steps` or by their values."""
        given, context, problem = self._given, self.context, self.problem
        coding, bounds = self.column_kinds.coding(by_steps)
        request = replace(self._request, bounds=bounds)
        recodings = [in_channels(coding, self.column_kinds, context)] if coding else []
        entries, inside = recodings[-1][1:3] if recodings else (given, context)
        if self._symmetric and entries is given:
            recodings.append(mirrored(entries, inside))
        elif self._grows and request.terms is not None and problem.gridded:
            recodings += filter(None, [wrapped(entries, inside)])
        if recodings:
            outcome = fit_through(recodings, problem, given, request, self._started, context)
        elif request.chosen_shape(given.shape) in (None, given.shape):
            outcome = fit_terms([given], request, self._started, context, problem)
        else:
            outcome = fit_terms([given], reopened(request), self._started, context)
        terms = self._terms(outcome.parts.choices.terms, recodings, by_steps)
        facts = outcome.parts.facts._replace(
            kinds=self.column_kinds.in_words(is_transformed(terms))
        )
        choices = Choices(
            terms, self._request.bounds, request.kinds if terms or recodings else None
        )
        parts = outcome.parts._replace(choices=choices, facts=facts)
        if not all(isinstance(stage.coding, ByKind) for stage in recodings):
            parts = parts._replace(learned=None)  # Those parameters are for cells that were added.
        # With no terms the model is its own ring term.
        return outcome._replace(parts=parts if terms else parts._replace(ring_alone=None))

    def _terms(
        self, terms: Any, recodings: list[Recoding], by_steps: bool
    ) -> dict[str, Any] | None:
        """Return the option `terms` that gives the model again, from those of the inner fit."""
        problem, context = self.problem, self.context
        usual = not recodings and problem.mixed is None and not problem.has_spikes
        if terms is None or (usual and self._request.terms == AUTO and is_ring_alone(terms)):
            return None
        terms = {
            name: setting
            for name, setting in terms.items()
            if name not in ("inner", "steps", "mirror")
        }
        if recodings:
            mirror = isinstance(recodings[-1].coding, Mirror)
            terms |= {"steps": by_steps, "mirror": mirror}
        if recodings and recodings[-1].entries is not self._given and not terms["mirror"]:
            terms["inner"] = list(recodings[-1].entries.shape)
        elif not recodings and problem.lattice.plain:
            context = context._replace(
                axes=Axes(
                    tuple(x._replace(coordinates=(), circular=False) for x in context.axes.each)
                )
            )
        if not recodings and self._request.kinds is None:
            context = context._replace(axes=Axes.at(context.axes.coordinates))
        if self._request.terms == AUTO:
            terms["one_unit"] = problem.mixed is None
        return with_context(terms, context, self._given.shape)

    def totals_matter(self, outcome: FitResult) -> bool:
        """Return whether exact fills of the inferred totals would improve a fit significantly."""
        fit, residuals = paired(outcome.fold_residuals, outcome.fold_residuals, self._given.shape)
        exact = np.isin(self.column_kinds.columns_at(fit.idx), self.column_kinds.inferred_totals)
        return wins(
            fit._replace(residuals=residuals * ~exact),
            residuals,
            self.column_kinds.weights(fit.idx),
        )
