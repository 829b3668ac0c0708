"""What a model may claim: its error on the real gaps, its intervals, and its lead."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._covariance.smoothing import smoothed_axes
from .._entries.entries import Entries
from .._model.parts import Parts
from .._model.scale import Scale
from .._task.neighbours import Neighbours
from .._task.survey import usual_run
from .._task.tiles import gap_lengths
from .._types import Floats, Ints, Shape
from .calibration import Calibration
from .strata import some_gaps
from .validation import Validation

# The error at a depth rests on so many held-out gaps, or on half of them.
_WITNESSES = 3


class Lead(NamedTuple):
    """The best simple fill, and its held-out error over the model's."""

    name: str
    ratio: float


def lead_over(theirs: float, ours: float, name: str = "the mean of all values") -> Lead:
    """Compare a simple fill's error with the model's."""
    return Lead(name, min(theirs / ours, 1e100) if ours else 1e100 if theirs else 1.0)


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(values**2))


def assess(
    parts: Parts,
    validation: Validation,
    residuals: Floats,
    scale: Scale,
    fills: Floats | None = None,
) -> Parts:
    """Return `parts` with what these `residuals` of the blend at the held-out entries show.

    Its doubt is in the units of `scale`. The `fills` are needed where a miss is no difference.
    """
    problem, held = validation.problem, validation.held_out
    given, lattice, ours = problem.entries, problem.lattice, _rms(residuals * validation.emphasis)
    residuals, truth = residuals * problem.error_scales[held], given.target[held]
    fills, truth = (truth + residuals, truth) if fills is None else (fills, fills - residuals)
    estimates, truth = (scale.apply(own, given.idx[held]) for own in (fills, truth))
    ordered, grades = (*smoothed_axes(parts.ring.prior.smoothing), *parts.account.ordered), None
    if problem.gridded:
        every = validation.everywhere["depth"][
            ... if lattice.plain else lattice.everywhere()
        ].copy()
        ordered, grades = problem.ordered, (validation.strata["depth"], every)
    sample = Entries(given.shape, given.idx[held], truth)
    calibration = Calibration(
        sample, np.arange(len(held)), validation.gaps, ordered, grades, problem.task.outline
    )
    parts = parts._replace(doubt=calibration.doubt(estimates))
    error = scale.unit * _error(parts, scale, validation, residuals / scale.unit, estimates)
    per_slice = None if problem.mixed is None else ours
    return parts._replace(
        report=parts.report._replace(held_out_error=error),
        account=parts.account._replace(
            runs=_runs(validation), simple=_lead(validation, ours), per_slice=per_slice
        ),
    )


def _error(
    parts: Parts, scale: Scale, validation: Validation, residuals: Floats, estimates: Floats
) -> float:
    """Return the size of `residuals`, adjusted to real gaps that are deeper or in busier slices."""
    doubt, idx = parts.doubt, validation.problem.entries.idx[validation.held_out]
    if doubt is None or doubt.depths is None:
        return _rms(residuals)
    grades = validation.strata["depth"]
    # A depth counts if real gaps reach it, and enough held-out ones to speak for it.
    reached = np.zeros(validation.gaps.max() + 1, np.int64)
    np.maximum.at(reached, validation.gaps, grades)
    reached = reached[np.unique(validation.gaps)]
    deepest = min(np.sort(reached)[-min(_WITNESSES, len(reached) // 2 + 1)], doubt.depths.max())
    if not len(real := _some_gaps(validation, doubt.depths <= deepest)):
        return _rms(residuals)
    weights = validation.emphasis * (grades <= deepest)
    usual = (
        replace(doubt, depths=None).usual_miss(idx, estimates)
        * doubt.by_depth[grades.clip(max=len(doubt.by_depth) - 1)]
    )
    seen = _rms(weights * _widths(scale, idx, estimates, usual))
    values = scale.apply(parts.at(real), real)
    wanted = _rms(_widths(scale, real, values, doubt.usual_miss(real, values)))
    return _rms(weights * residuals) * wanted / seen if seen else _rms(residuals)


def _lead(validation: Validation, ours: float) -> Lead:
    simple = [x for x in validation.candidates if x.estimator.simple] + validation.baselines
    errors = {
        x.description
        + (f" on axis {x.estimator.axis}" if hasattr(x.estimator, "axis") else ""): _rms(row)
        for x, row in zip(simple, validation.residuals(simple) * validation.emphasis, strict=True)
    }
    if not errors:
        return lead_over(_rms(validation.problem.task.entries.target[validation.held_out]), ours)
    name = min(errors, key=errors.__getitem__)
    return lead_over(errors[name], ours, name)


def _some_gaps(validation: Validation, spoken_for: np.ndarray) -> Ints:
    """Return some of the real gaps' cells, among those that held-out entries speak for."""
    lattice = validation.problem.lattice
    gaps = validation.problem.gaps[... if lattice.plain else lattice.everywhere()] & spoken_for
    return np.column_stack(np.unravel_index(some_gaps(gaps), gaps.shape))


def _widths(scale: Scale, idx: Ints, values: Floats, residuals: Floats) -> Floats:
    """Return these usual `residuals` in the scale's one unit."""
    low, high = (scale.restore(values + sign * residuals, idx) for sign in (-1, 1))
    return (high - low) / scale.unit


def _runs(validation: Validation) -> Shape:
    """Return how far the gaps run along each of the caller's axes, if that is known."""
    problem, task = validation.problem, validation.problem.task
    if not problem.gridded:
        return tuple(gap_lengths(task.entries, Neighbours(task.entries, np.random.default_rng(0))))
    runs = [usual_run(problem.gaps, k) if k in task.runs else 1 for k in range(len(task.shape))]
    return tuple(runs) if len(runs) == len(task.entries.shape) else ()
