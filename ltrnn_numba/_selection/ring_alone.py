"""Fit the paper's model alone, with no race, and calibrate its intervals."""

import math
from typing import NamedTuple

import numpy as np

from .._data.scale import Scale
from .._estimators.random_effects import RandomEffects, effects_of
from .._estimators.ring.atom_rescaling import AtomRescaling, fit_atom_rescaling
from .._estimators.ring.choice import RingChoice
from .._model.calibration import Calibration
from .._model.parts import Choices, Parts, SummaryFacts
from .._ring.entries import Entries, standardised
from .._ring.smoothing import smoothed_axes
from .._ring.term import Ring
from .._task.problem import CELLS_PER_ENTRY, MOST_AXES
from .._task.request import FoldResiduals, Request
from .._task.survey import depths, empty_fibres
from .._task.units import bounds_for
from .._types import Bools, Floats, Ints, Shape
from .assessment import Baseline, baseline_ratio
from .calibrator import Calibrator
from .strata import depth_grades

# The fit is also compared with additive effects, unless there are more entries than this, or the
# mean's error is this many times its own.
_MOST_FOR_EFFECTS, _FAR_AHEAD = 200_000, 3.0
# A held-out error of this share of the values' deviation leaves nothing for other methods.
_RECOVERED = 1e-4


class FitResult(NamedTuple):
    """The `parts` of a model, and its out-of-fold residuals on each fold."""

    parts: Parts
    fold_residuals: list[FoldResiduals]


def fit_ring_alone(
    given: list[Entries], request: Request, started: float, fold: Ints | None = None
) -> FitResult:
    """Fit the ring term to the entries in `given`, which is emptied so that they can be freed.

    A `fold` has the positions of those to hold out, if any are to be.
    """
    entries = standardised(given[0], bool(request.center))
    scale = Scale(entries.offset, entries.unit, bounds_for(request.bounds, given.pop().target))
    choice = RingChoice(entries, request, started, request.deadline(started))
    if fold is not None:
        choice.hold_out_instead(fold)
    choice.search(entries)
    calibrator, assessments = _calibrator(entries, choice), list[RingAssessment]()
    held_out, fit = choice.held_out, choice.start(entries)
    kept = (entries, held_out) if len(entries) <= _MOST_FOR_EFFECTS else None
    del entries  # The sorted indices are as large as the input.

    def assess(held_out_fit: Ring) -> None:
        assessments.extend(assess_ring(held_out_fit, calibrator, scale, request.resized))

    ring, report = fit.run(assess)
    parts = Parts(
        scale, (ring,), report, Choices(None, request.bounds), SummaryFacts(runs=choice.tile)
    )
    if not assessments or report.status == "interrupted":
        return FitResult(parts, [])
    if (
        kept
        and (baseline := assessments[0].baseline).ratio < _FAR_AHEAD
        and len(ring.layout.shape) > 1
    ):
        truth, effects = calibrator.truth, effects_of(*kept)
        error_of_effects = np.linalg.norm(truth - sum(term.at(calibrator.idx) for term in effects))
        ratio = error_of_effects / np.linalg.norm(truth - truth.mean()) if np.ptp(truth) else 1.0
        if ratio < 1:
            assessments[0] = assessments[0]._replace(
                baseline=Baseline(RandomEffects.name, baseline.ratio * float(ratio))
            )
    residuals = assessments[-1].residuals
    fold_residuals = FoldResiduals(calibrator.idx, np.arange(len(residuals)), residuals)
    return FitResult(with_assessments(parts, assessments), [fold_residuals])


def has_recovered(parts: Parts) -> bool:
    """Return whether the ring term alone predicts the held-out entries almost exactly."""
    error = parts.report.held_out_error
    return error is not None and error <= _RECOVERED * parts.scale.unit


class RingAssessment(NamedTuple):
    """How the ring term did on held-out entries, with any `rescaling` of its atoms.

    The `baseline` is the mean, and the `residuals` are in the caller's units.
    """

    calibration: Calibration
    baseline: Baseline
    residuals: Floats
    rescaling: AtomRescaling | None


def assess_ring(
    held_out_fit: Ring, calibrator: Calibrator, scale: Scale, resize: bool
) -> list[RingAssessment]:
    """Assess a fit that has not seen the held-out entries, and a rescaled one if that helps."""
    idx, truth = calibrator.idx, calibrator.truth

    def assessment(rescaling: AtomRescaling | None) -> RingAssessment:
        estimates = (rescaling(held_out_fit) if rescaling else held_out_fit).at(idx)
        residuals = scale.unit * (estimates - truth)
        values = scale.apply(scale.restore(estimates, None), None)
        baseline = baseline_ratio(float(truth.std()), math.sqrt(np.mean((values - truth) ** 2)))
        return RingAssessment(calibrator.calibrate(values, scale), baseline, residuals, rescaling)

    assessments = [assessment(None)]
    if resize and assessments[0].baseline.ratio < 1 / _RECOVERED:
        if rescaling := fit_atom_rescaling(held_out_fit, idx, truth, calibrator.gaps):
            assessments.append(assessment(rescaling))
    return assessments


def with_assessments(parts: Parts, assessments: list[RingAssessment]) -> Parts:
    """Return the ring term's `parts` with intervals, and with any rescaling of its atoms."""
    for calibration, baseline, residuals, rescaling in assessments:
        assessed = parts._replace(
            calibration=calibration,
            facts=parts.facts._replace(simple=baseline, held_out=len(residuals)),
        )
        if rescaling is not None:
            error = parts.scale.unit * math.sqrt(np.mean((residuals / parts.scale.unit) ** 2))
            assessed = assessed._replace(
                terms=(rescaling(parts.ring),),
                report=parts.report._replace(held_out_error=error),
                choices=parts.choices._replace(resized=True),
                ring_alone=parts,
            )
        parts = assessed
    return parts


def _calibrator(entries: Entries, choice: RingChoice) -> Calibrator:
    """Prepare the intervals of the ring term alone."""
    held_out, ordered = choice.held_out, smoothed_axes(choice.settings.smoothing)
    if choice.held is None or not held_out.size:
        return Calibrator(entries.take(slice(0)), held_out, held_out, ())
    cells, grades, fibres = entries.idx[held_out], None, choice.held.fibres
    in_runs = bool(ordered) and max(choice.tile) > 1
    if (in_runs or fibres.any()) and len(entries.shape) <= MOST_AXES:
        if math.prod(entries.shape) <= CELLS_PER_ENTRY * len(entries):
            known = np.zeros(entries.shape, bool)
            known[tuple(entries.idx.T)] = True
            every = _grades(known, ordered * in_runs, fibres)
            known[tuple(cells.T)] = False
            grades = _grades(known, ordered * in_runs, fibres)[tuple(cells.T)], every
    return Calibrator(entries, held_out, choice.held.gaps(entries), ordered, grades)


def _grades(known: Bools, ordered: Shape, fibres: Floats) -> np.ndarray:
    """Bin each cell by its depth along `ordered` axes, or else by its empty `fibres`."""
    if ordered:
        return depth_grades(depths(known, ordered))
    empty = (empty_fibres(known, axis) for axis in np.flatnonzero(fibres).tolist())
    return sum(empty, np.zeros(known.shape, np.uint8))
