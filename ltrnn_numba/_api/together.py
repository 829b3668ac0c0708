"""Fill the variables that share a grid together, where held-out cells say that it helps."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.memory import memory_left
from .._data.axes import Axes
from .._entries.entries import entries_of
from .._kinds.library import ByPosition
from .._model.codings import Part
from .._model.parts import Parts
from .._selection.comparison import paired, wins
from .._selection.plain import Outcome
from .._task.request import AUTO, Context, FoldResiduals
from .by_column import within_reason
from .job import Job, Needs, Result
from .notices import conclude, empty_slices
from .running import fit_entries

# A partner is known in this share of a variable's gaps, and their changes are this correlated on
# so many pairs of neighbouring cells, out of a sample.
_COVERS, _LINKED, _FEWEST_PAIRS, _SAMPLE = 0.2, 0.3, 50, 50_000
# A variable brings so many partners, and so many variables are fitted at once.
_PARTNERS, _MOST = 3, 12
_BYTES_PER_CELL = 800
# A small grid has few gaps in a fold, so it takes so many folds to show which fit is better.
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
    """Yield what each of the `jobs` finishes with. The `others` have no gaps, but may help.

    An error says which job it is about if they are `named`.
    """
    joint: dict[Job, Outcome] = {}
    for job in jobs:
        with naming(job.data.axes.name if named else None):
            if not job.gaps.any() and not needs.model:
                yield job.finish(None)
                continue
            if job not in joint and len(team := _team(job, [*jobs, *others])) > 1:
                joint = _fit_together(team) | joint
            shared = joint.pop(job, None)
            yield _fill(job, needs, shared)


def _fill(job: Job, needs: Needs, shared: Outcome | None) -> Result:
    """Fit `job` by itself, and fill it by that fit or by a `shared` one that does better."""
    started, entries, where = time.perf_counter() - job.seconds_spent, [job.entries()], job.where
    if not len(entries[0]):
        raise ValueError("array has no observed cell; at least one is needed")
    options, axes = within_reason(entries[0], job.options, job.data.axes)
    job.options, job.data = options, replace(job.data, axes=axes)
    options.inherit(job.shown_shape)
    empty, folds = empty_slices(entries[0], where, axes), shared.tried if shared else ()
    described = needs.model or needs.error or bool(folds)
    context = Context(axes, where, job.data.cells is None, described, folds=folds)
    parts, tried = fit_entries(entries, options, started, context)
    if needs.model:
        parts = parts._replace(learned={**(parts.learned or {}), "terms": parts.choices.terms})
    if shared and wins(*paired(shared.tried, tried, job.data.values.shape)):
        parts = _as_one_of(shared, parts)
    smooth = options.smooth
    return job.finish(parts, lambda x: conclude(x, x.account.entries, empty, smooth, axes.columns))


def _may_join(job: Job) -> bool:
    options = job.options
    free = options.terms == AUTO and options.leaves_the_ring_open(False) and not options.max_time
    whole = not isinstance(options.kinds, dict) and not isinstance(options.bounds, dict)
    return free and whole and options.kinds != "class" and job.data.axes.columns is None


def _link(job: Job, other: Job) -> float:
    """Return how alike two variables change from cell to cell, if `other` is known in the gaps."""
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
        beside = tuple(np.minimum(own + (k == axis), shape[k] - 1) for k, own in enumerate(cells))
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


def _team(job: Job, everyone: list[Job]) -> list[Job]:
    """Return `job`, its best partners, and theirs, as far as there is room."""
    team, most = [job], min(_MOST, memory_left() // (_BYTES_PER_CELL * job.data.values.size))
    for estimator in team if _may_join(job) else ():
        links = {own: _link(estimator, own) for own in everyone if own is not estimator}
        best = sorted(links, key=links.__getitem__, reverse=True)[:_PARTNERS]
        team += [own for own in best if links[own] > _LINKED and own not in team][
            : max(most - len(team), 0)
        ]
    return team


def _fit_together(team: list[Job]) -> dict[Job, Outcome]:
    """Fit the variables as the slices of a last axis, and return each one's part of that."""
    first, started = team[0], time.perf_counter()
    shape, order = first.data.values.shape, first.data.values.ndim
    values, known, gaps = (
        np.stack([getattr(own.data, name) for own in team], axis=-1)
        for name in ("values", "readings", "gaps")
    )

    def by_variable(name: str) -> Any:
        own = [getattr(job.options, name) for job in team]
        same = own[0] in (None, AUTO) and own.count(own[0]) == len(own)
        return own[0] if same else ByPosition(enumerate(own))

    options = replace(first.options, kinds=by_variable("kinds"), bounds=by_variable("bounds"))
    labels = [job.data.axes.name for job in team]
    axes = Axes(first.data.axes.each).changed(order, order + 1, role="variable", labels=labels)
    folds_to_compare = _FOLDS if gaps.size <= _SMALL else 1
    context = Context(axes, gaps, mixed=True, fewest_folds=folds_to_compare)
    parts, tried = fit_entries([entries_of(values, known)], options, started, context)
    if parts.report.status == "interrupted":
        raise KeyboardInterrupt
    found = {}
    for k, job in enumerate(team):
        own = [(fold, fold.idx[:, -1] == k) for fold in tried]
        folds = [
            FoldResiduals(x.idx[at, :-1], x.gaps[at], x.residuals[at]) for x, at in own if at.any()
        ]
        names = ", ".join(str(other.data.axes.name) for other in team if other is not job)
        account = parts.account._replace(chosen=f"{parts.account.chosen}; together with {names}")
        variable = parts.through(Part(shape, (*[0] * order, k)))
        found[job] = Outcome(variable._replace(account=account), folds)
    return found


def _as_one_of(shared: Outcome, alone: Parts) -> Parts:
    """Return the `shared` parts with one variable's own error and options."""
    parts, residuals = shared.parts, np.concatenate([own.residuals for own in shared.tried])
    peak = float(np.abs(residuals).max()) or 1.0
    terms = {"inner": list(parts.ring.layout.shape)} | (parts.choices.terms or {})
    return parts._replace(
        report=parts.report._replace(
            held_out_error=peak * float(np.sqrt(np.mean((residuals / peak) ** 2)))
        ),
        choices=alone.choices._replace(terms=terms),
        # Other data of this variable comes without the partners that the parameters need.
        learned={"terms": alone.choices.terms},
        account=alone.account._replace(chosen=parts.account.chosen, simple=None, per_slice=None),
    )
