"""Estimate a blend's error on the real gaps, its intervals, and its lead over simple fills."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.scale import Scale
from .._model.parts import Parts
from .._ring.entries import Entries
from .._ring.smoothing import smoothed_axes
from .._task.grid import mean_of_known
from .._task.neighbours import Neighbours
from .._task.survey import sampled_fibres, usual_run
from .._task.task import Task
from .._task.tiles import gap_lengths
from .._types import Floats, Ints, Shape
from .calibrator import FEWEST_GAPS, Calibrator, Drift
from .column_errors import column_facts
from .strata import calibration_grades, some_gaps
from .validation import Validation

_CELLS_FOR_DRIFT = 50_000


class Baseline(NamedTuple):
    """The best simple fill, and its held-out error over the model's."""

    name: str
    ratio: float


def baseline_ratio(
    baseline_error: float, error: float, name: str = "the mean of all values"
) -> Baseline:
    """Compare a simple fill's error with the model's."""
    return Baseline(
        name, min(baseline_error / error, 1e100) if error else 1e100 if baseline_error else 1.0
    )


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(values**2))


def assess(
    parts: Parts,
    validation: Validation,
    residuals: Floats,
    scale: Scale,
    fills: Floats | None = None,
) -> Parts:
    """Return `parts` with the intervals and the error that held-out `residuals` imply.

    The calibration is in the units of `scale`. `fills` are needed for kinds whose residual is not a
    difference, such as angles.
    """
    problem, held = validation.problem, validation.held_out
    given = problem.entries
    model_error = _rms(residuals * validation.importance)
    residuals, truth = residuals * problem.error_scales[held], given.target[held]
    fills, truth = (truth + residuals, truth) if fills is None else (fills, fills - residuals)
    estimates, truth = (scale.apply(values, given.idx[held]) for values in (fills, truth))
    ordered, grades = (*smoothed_axes(parts.ring.prior.smoothing), *parts.facts.ordered), None
    if "depth" in validation.everywhere:
        ordered, grades = problem.ordered, _grades(validation)
    sample = Entries(given.shape, given.idx[held], truth)
    calibration = Calibrator(
        sample, np.arange(len(held)), validation.gaps, ordered, grades, problem.task.counts_of_all
    )
    drift = _drift(problem.task) if grades else None
    parts = parts._replace(
        calibration=calibration.calibrate(estimates, scale, validation.fold_numbers, drift)
    )
    error = scale.unit * _error(
        parts, scale, validation, residuals / scale.unit, estimates, grades and grades[0]
    )
    per_slice = None if problem.mixed is None else model_error
    return parts._replace(
        report=parts.report._replace(held_out_error=error),
        facts=parts.facts._replace(
            runs=_runs(validation),
            simple=_best_baseline(validation, model_error),
            per_slice=per_slice,
            held_out=len(np.unique(held)),
            columns=() if problem.columns is None else column_facts(validation, residuals),
        ),
    )


def _grades(validation: Validation) -> tuple[Ints, np.ndarray]:
    """Return the grades of the held-out entries, each in its fold, and of the caller's cells."""
    problem, held = validation.problem, []
    lattice, ordered = problem.lattice, problem.task.ordered
    for fold in validation.folds:
        known, places = problem.known.copy(), problem.places[fold.entries]
        known.ravel()[places] = False
        held.append(calibration_grades(known, ordered).ravel()[places])
    every = calibration_grades(problem.known, ordered)
    return np.concatenate(held).astype(np.int64), every[
        ... if lattice.plain else lattice.everywhere()
    ]


def _drift(task: Task) -> Drift:
    """Return how the series drift, by the slope of their variogram at long lags."""
    if task.time is None:
        return Drift()
    series = sampled_fibres(task.grid.values, task.time, _CELLS_FOR_DRIFT)
    known = ~np.isnan(series)
    spans = series.shape[1] - known.argmax(axis=1) - known[:, ::-1].argmax(axis=1)
    if not known.any() or not (lag := (span := int(np.median(spans[known.any(axis=1)]))) // 8):
        return Drift()
    # Each series counts alike, however long it was watched.
    near, far = (
        mean_of_known((series[:, h:] - series[:, :-h]) ** 2, 1, np.nan) for h in (lag, 4 * lag)
    )
    return Drift(max(mean_of_known(far - near).item() / (3 * lag), 0.0), span)


def _error(
    parts: Parts,
    scale: Scale,
    validation: Validation,
    residuals: Floats,
    estimates: Floats,
    grades: Ints | None,
) -> float:
    """Return the RMS of `residuals`, rescaled to the depths and slices of the real gaps."""
    calibration, idx = parts.calibration, validation.problem.entries.idx[validation.held_out]
    if calibration is None or calibration.depths is None or grades is None:
        return _rms(residuals)
    # Only depths that both the real gaps and enough held-out ones reach are compared.
    reached = np.zeros(validation.gaps.max() + 1, np.int64)
    np.maximum.at(reached, validation.gaps, grades)
    reached = reached[np.unique(validation.gaps)]
    deepest = min(
        np.sort(reached)[-min(FEWEST_GAPS, len(reached) // 2 + 1)], calibration.depths.max()
    )
    if not len(real := _some_gaps(validation, calibration.depths <= deepest)):
        return _rms(residuals)
    weights = validation.importance * (grades <= deepest)
    usual = (
        replace(calibration, depths=None).error_scale(idx, estimates)
        * calibration.by_depth[grades.clip(max=len(calibration.by_depth) - 1)]
    )
    seen = _rms(weights * _widths(scale, idx, estimates, usual))
    values = scale.apply(parts.at(real), real)
    wanted = _rms(_widths(scale, real, values, calibration.error_scale(real, values)))
    return _rms(weights * residuals) * wanted / seen if seen else _rms(residuals)


def _best_baseline(validation: Validation, model_error: float) -> Baseline:
    errors = {
        name: _rms(row * validation.importance)
        for name, row in validation.simple_residuals().items()
    }
    if not errors:
        return baseline_ratio(
            _rms(validation.problem.task.entries.target[validation.held_out]), model_error
        )
    name = min(errors, key=errors.__getitem__)
    return baseline_ratio(errors[name], model_error, name)


def _some_gaps(validation: Validation, represented: np.ndarray) -> Ints:
    """Return a sample of the real gaps' cells, among those that are `represented`."""
    lattice = validation.problem.lattice
    gaps = validation.problem.gaps[... if lattice.plain else lattice.everywhere()] & represented
    return np.column_stack(np.unravel_index(some_gaps(gaps), gaps.shape))


def _widths(scale: Scale, idx: Ints, values: Floats, residuals: Floats) -> Floats:
    """Return the widths of ``values +- residuals`` in the caller's units, over `scale.unit`."""
    low, high = (scale.restore(values + sign * residuals, idx) for sign in (-1, 1))
    return (high - low) / scale.unit


def _runs(validation: Validation) -> Shape:
    """Return how far the gaps run along each of the caller's axes, if that is known."""
    problem, task = validation.problem, validation.problem.task
    if not problem.gridded:
        return tuple(gap_lengths(task.entries, Neighbours(task.entries, np.random.default_rng(0))))
    runs = [usual_run(problem.gaps, k) if k in task.runs else 1 for k in range(len(task.shape))]
    return tuple(runs) if len(runs) == len(task.entries.shape) else ()
