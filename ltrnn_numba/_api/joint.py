"""Fit the variables of a Dataset jointly, and keep that fit where it predicts better."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.memory import memory_left
from .._data.axes import Axes
from .._data.kinds.library import ByPosition
from .._model.codings import Subtensor
from .._model.parts import Parts
from .._ring.entries import entries_of
from .._selection.assessment import baseline_ratio
from .._selection.comparison import paired, wins
from .._selection.outliers import with_outliers
from .._selection.ring_alone import FitResult
from .._task.request import AUTO, Context, FoldResiduals
from .by_column import check_bounds
from .job import Job, Needs, Result
from .notices import conclude, empty_slices
from .running import fit_entries

# A variable can help another if it is observed in this share of the other's gaps, and their first
# differences have this correlation on at least this many pairs of a sample.
_COVERS, _LINKED, _FEWEST_PAIRS, _SAMPLE = 0.2, 0.3, 50, 50_000
# Each variable brings this many others, and at most this many are fitted jointly.
_PARTNERS, _MOST = 3, 12
_BYTES_PER_CELL = 800
# A fold of a small grid has few gaps, so comparing two fits takes this many folds.
_SMALL, _FOLDS = 50_000, 7


@contextmanager
def naming(name: Any) -> Iterator[None]:
    """Put the `name` of a variable, if there is one, before the cause of an error."""
    try:
        yield
    except ValueError as error:
        if name is not None:
            error.args = (f"in the variable {name!r}: {error}",)
        raise


def fill_each(
    jobs: Sequence[Job], others: Sequence[Job], needs: Needs, named: bool = False
) -> Iterator[Result]:
    """Yield the result of each of the `jobs`. The `others` have no gaps, but may be predictors.

    An error says which job it is about if they are `named`.
    """
    joint: dict[Job, FitResult] = {}
    for job in jobs:
        with naming(job.data.axes.name if named else None):
            if not job.may_change and not needs.model:
                yield job.finish(None)
                continue
            if job not in joint and len(related := _related(job, [*jobs, *others])) > 1:
                joint = _fit_together(related) | joint
            shared = joint.pop(job, None)
            yield _fill(job, needs, shared)


def _fill(job: Job, needs: Needs, shared: FitResult | None) -> Result:
    """Fit `job` by itself, and fill it by that fit or by a `shared` one that does better."""
    started, entries, where = time.perf_counter() - job.seconds_spent, [job.entries()], job.where
    if not len(entries[0]):
        raise ValueError("array has no observed cell; at least one is needed")
    options, axes = check_bounds(entries[0], job.options, job.data.axes)
    job.options, job.data = options, replace(job.data, axes=axes)
    options.inherit(job.shown_shape)
    empty, folds = empty_slices(entries[0], where, axes), shared.fold_residuals if shared else ()
    described = needs.model or needs.error or bool(folds)
    context = Context(axes, where, job.data.cells is None, described, folds=folds)
    parts, fold_residuals = fit_entries(entries, options, started, context)
    if needs.model:
        parts = parts._replace(learned={**(parts.learned or {}), "terms": parts.choices.terms})
    if shared and wins(*paired(shared.fold_residuals, fold_residuals, job.data.values.shape)):
        parts = _as_one_of(shared, parts)
    smooth = options.smooth
    return job.finish(parts, lambda x: conclude(x, x.facts.entries, empty, smooth, axes.columns))


def _may_join(job: Job) -> bool:
    options = job.options
    free = options.terms == AUTO and options.leaves_the_ring_open(False) and not options.max_time
    whole = not isinstance(options.kinds, dict) and not isinstance(options.bounds, dict)
    plain = job.data.weights is None and not np.iscomplexobj(job.data.values)
    return plain and free and whole and options.kinds != "class" and job.data.axes.columns is None


def _correlation_of_changes(job: Job, other: Job) -> float:
    """Return the correlation of two variables' first differences; 0 if `other` cannot help."""
    shape, best = job.data.values.shape, 0.0
    if not (
        job.data.axes.names and job.data.axes.names == other.data.axes.names and _may_join(other)
    ):
        return best
    if (
        shape != other.data.values.shape
        or not job.gaps.any()
        or other.data.readings[job.gaps].mean() < _COVERS
    ):
        return best
    places = np.random.default_rng(0).choice(
        job.data.values.size, min(job.data.values.size, _SAMPLE), False
    )
    cells = np.unravel_index(places, shape)
    for axis in range(len(shape)):
        beside = tuple(
            np.minimum(along + (k == axis), shape[k] - 1) for k, along in enumerate(cells)
        )
        both = np.all([x.data.readings[at] for x in (job, other) for at in (cells, beside)], axis=0)
        with np.errstate(all="ignore"):  # A constant or an infinity gives NaN, which is no link.
            changes = np.array(
                [(x.data.values[beside] * 1.0 - x.data.values[cells])[both] for x in (job, other)]
            )
            if both.sum() >= _FEWEST_PAIRS:
                changes /= np.abs(changes).max(axis=1, keepdims=True)
                best = float(np.fmax(best, abs(np.corrcoef(changes)[0, 1])))
    return (
        0.0 if best > _LINKED and np.isinf(other.data.values[other.data.readings]).any() else best
    )


def _related(job: Job, everyone: list[Job]) -> list[Job]:
    """Return `job`, the variables most correlated with it, and theirs, as memory allows."""
    related, most = [job], min(_MOST, memory_left() // (_BYTES_PER_CELL * job.data.values.size))
    for member in related if _may_join(job) else ():
        links = {job: _correlation_of_changes(member, job) for job in everyone if job is not member}
        best = sorted(links, key=links.__getitem__, reverse=True)[:_PARTNERS]
        related += [job for job in best if links[job] > _LINKED and job not in related][
            : max(most - len(related), 0)
        ]
    return related


def _fit_together(related: list[Job]) -> dict[Job, FitResult]:
    """Fit the variables as the slices of a last axis, and return each one's part of that."""
    first, started = related[0], time.perf_counter()
    shape, order = first.data.values.shape, first.data.values.ndim
    values, known, gaps = (
        np.stack([getattr(job.data, name) for job in related], axis=-1)
        for name in ("values", "readings", "gaps")
    )

    def by_variable(name: str) -> Any:
        settings = [getattr(job.options, name) for job in related]
        same = settings[0] in (None, AUTO) and settings.count(settings[0]) == len(settings)
        return settings[0] if same else ByPosition(enumerate(settings))

    options = replace(first.options, kinds=by_variable("kinds"), bounds=by_variable("bounds"))
    labels = [job.data.axes.name for job in related]
    axes = Axes(first.data.axes.each).changed(order, order + 1, role="variable", labels=labels)
    folds_to_compare = _FOLDS if gaps.size <= _SMALL else 1
    context = Context(axes, gaps, mixed=True, fewest_folds=folds_to_compare)
    parts, fold_residuals = fit_entries([entries_of(values, known)], options, started, context)
    if parts.report.status == "interrupted":
        raise KeyboardInterrupt
    outcomes = {}
    for k, job in enumerate(related):
        of_variable = [(fold, fold.idx[:, -1] == k) for fold in fold_residuals]
        folds = [
            FoldResiduals(x.idx[at, :-1], x.gaps[at], x.residuals[at])
            for x, at in of_variable
            if at.any()
        ]
        names = ", ".join(str(other.data.axes.name) for other in related if other is not job)
        facts = parts.facts._replace(chosen=f"{parts.facts.chosen}; together with {names}")
        variable = parts.through(Subtensor(shape, (*[0] * order, k)))
        variable = variable._replace(facts=facts._replace(outliers=""), outliers=None)
        if parts.outliers is not None:
            wrong = parts.outliers[parts.outliers[:, -1] == k, :-1]
            variable = with_outliers(variable, wrong, Axes(), None, options.outliers)
        outcomes[job] = FitResult(variable, folds)
    return outcomes


def _as_one_of(shared: FitResult, alone: Parts) -> Parts:
    """Return the `shared` parts with one variable's own error and options."""
    parts = shared.parts
    residuals = np.concatenate([fold.residuals for fold in shared.fold_residuals])
    peak = float(np.abs(residuals).max()) or 1.0
    # The simple fills are those of its own fit, on the same held-out cells.
    simple, error = alone.facts.simple, peak * float(np.sqrt(np.mean((residuals / peak) ** 2)))
    simple = (
        baseline_ratio(simple[1] * (alone.report.held_out_error or 0.0), error, simple[0])
        if simple
        else None
    )
    terms = {"inner": list(parts.ring.layout.shape)} | (parts.choices.terms or {})
    return parts._replace(
        report=parts.report._replace(held_out_error=error),
        choices=alone.choices._replace(terms=terms),
        # Other data of this variable comes without the partners that the parameters need.
        learned={"terms": alone.choices.terms},
        facts=alone.facts._replace(
            chosen=parts.facts.chosen,
            outliers=parts.facts.outliers,
            simple=simple,
            per_slice=None,
            columns=(),
        ),
    )
