"""The paper's model: the ring term alone, with no race."""

import math
from typing import NamedTuple

import numpy as np

from .._covariance.smoothing import smoothed_axes
from .._entries.entries import Entries, standardised
from .._estimators.random_effects import RandomEffects, levels_of
from .._estimators.ring.choice import RingChoice
from .._estimators.ring.sizes import Resizing, learn_resizing
from .._model.doubt import Doubt
from .._model.parts import Account, Choices, Parts
from .._model.scale import Scale
from .._task.problem import CELLS_PER_ENTRY, MOST_AXES
from .._task.request import FoldResiduals, Request
from .._task.survey import depths, empty_fibres
from .._task.units import bounds_for
from .._terms.ring import Ring
from .._types import Bools, Floats, Ints, Shape
from .assessment import Lead, lead_over
from .calibration import Calibration
from .strata import depth_grades

# A model is also compared with a level per slice, unless the entries are too many to keep for that
# or the mean's error is this many times its own.
_MOST_FOR_LEVELS, _FAR_AHEAD = 200_000, 3.0
# A held-out error of this share of the values' deviation leaves nothing for other methods.
_RECOVERED = 1e-4


class Outcome(NamedTuple):
    """The `parts` of a model, and how it did on each fold that was `tried`."""

    parts: Parts
    tried: list[FoldResiduals]


def fit_plainly(
    given: list[Entries], request: Request, started: float, fold: Ints | None = None
) -> Outcome:
    """Fit the ring term to the entries in `given`, which is emptied so that they can be freed.

    A `fold` has the positions of those to hold out, if any are to be.
    """
    entries = standardised(given[0], bool(request.center))
    scale = Scale(entries.offset, entries.unit, bounds_for(request.bounds, given.pop().target))
    choice = RingChoice(entries, request, started, request.deadline(started))
    if fold is not None:
        choice.hold_out_instead(fold)
    choice.search(entries)
    calibration, verdicts = _calibration(entries, choice), list[Verdict]()
    held_out, fit = choice.held_out, choice.start(entries)
    kept = (entries, held_out) if len(entries) <= _MOST_FOR_LEVELS else None
    del entries  # The sorted indices are as large as the input.

    def judge(unseen: Ring) -> None:
        verdicts.extend(verdicts_on(unseen, calibration, scale, request.resized))

    ring, report = fit.run(judge)
    parts = Parts(scale, (ring,), report, Choices(None, request.bounds), Account(runs=choice.tile))
    if not verdicts or report.status == "interrupted":
        return Outcome(parts, [])
    if kept and (lead := verdicts[0].lead).ratio < _FAR_AHEAD and len(ring.layout.shape) > 1:
        truth, levels = calibration.truth, levels_of(*kept)
        theirs = np.linalg.norm(truth - sum(own.at(calibration.idx) for own in levels))
        ratio = theirs / np.linalg.norm(truth - truth.mean()) if np.ptp(truth) else 1.0
        if ratio < 1:
            verdicts[0] = verdicts[0]._replace(
                lead=Lead(RandomEffects.name, lead.ratio * float(ratio))
            )
    residuals = verdicts[-1].residuals
    tried = FoldResiduals(calibration.idx, np.arange(len(residuals)), residuals)
    return Outcome(with_verdicts(parts, verdicts), [tried])


def has_recovered(parts: Parts) -> bool:
    """Say whether the ring term alone predicts the held-out entries all but exactly."""
    error = parts.report.held_out_error
    return error is not None and error <= _RECOVERED * parts.scale.unit


class Verdict(NamedTuple):
    """What held-out entries show of the ring term, with any `resizing` of its atoms.

    The `lead` is over the mean, and the `residuals` are in the caller's units.
    """

    doubt: Doubt
    lead: Lead
    residuals: Floats
    resizing: Resizing | None


def verdicts_on(
    unseen: Ring, calibration: Calibration, scale: Scale, resize: bool
) -> list[Verdict]:
    """Judge a fit that has not seen the held-out entries; and its resized form, if that helps."""
    idx, truth = calibration.idx, calibration.truth

    def verdict(resizing: Resizing | None) -> Verdict:
        estimates = (resizing(unseen) if resizing else unseen).at(idx)
        residuals = scale.unit * (estimates - truth)
        values = scale.apply(scale.restore(estimates, None), None)
        lead = lead_over(float(truth.std()), math.sqrt(np.mean((values - truth) ** 2)))
        return Verdict(calibration.doubt(values), lead, residuals, resizing)

    verdicts = [verdict(None)]
    if resize and verdicts[0].lead.ratio < 1 / _RECOVERED:
        if resizing := learn_resizing(unseen, idx, truth, calibration.gaps):
            verdicts.append(verdict(resizing))
    return verdicts


def with_verdicts(parts: Parts, verdicts: list[Verdict]) -> Parts:
    """Return the ring term's `parts` with their intervals, and resized if a verdict says so."""
    for doubt, lead, residuals, resizing in verdicts:
        judged = parts._replace(doubt=doubt, account=parts.account._replace(simple=lead))
        if resizing is not None:
            error = parts.scale.unit * math.sqrt(np.mean((residuals / parts.scale.unit) ** 2))
            judged = judged._replace(
                terms=(resizing(parts.ring),),
                report=parts.report._replace(held_out_error=error),
                choices=parts.choices._replace(resized=True),
                ring_alone=parts,
            )
        parts = judged
    return parts


def _calibration(entries: Entries, choice: RingChoice) -> Calibration:
    """Prepare the intervals of the ring term alone."""
    held_out, ordered = choice.held_out, smoothed_axes(choice.settings.smoothing)
    if choice.held is None or not held_out.size:
        return Calibration(
            Entries(entries.shape, entries.idx[:0], entries.target[:0]), held_out, held_out, ()
        )
    cells, grades, fibres = entries.idx[held_out], None, choice.held.fibres
    in_runs = bool(ordered) and max(choice.tile) > 1
    if (in_runs or fibres.any()) and len(entries.shape) <= MOST_AXES:
        if math.prod(entries.shape) <= CELLS_PER_ENTRY * len(entries):
            known = np.zeros(entries.shape, bool)
            known[tuple(entries.idx.T)] = True
            every = _grades(known, ordered * in_runs, fibres)
            known[tuple(cells.T)] = False
            grades = _grades(known, ordered * in_runs, fibres)[tuple(cells.T)], every
    return Calibration(entries, held_out, choice.held.gaps(entries), ordered, grades)


def _grades(known: Bools, ordered: Shape, fibres: Floats) -> np.ndarray:
    """Grade each cell by its depth along `ordered` axes, or else by its empty `fibres`."""
    if ordered:
        return depth_grades(depths(known, ordered))
    empty = (empty_fibres(known, axis) for axis in np.flatnonzero(fibres).tolist())
    return sum(empty, np.zeros(known.shape, np.uint8))
