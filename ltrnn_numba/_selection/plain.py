"""The paper's model: the ring term alone, with no race."""

import math
from typing import NamedTuple

import numpy as np

from .._covariance.smoothing import smoothed_axes
from .._entries.entries import Entries, standardised
from .._members.levels import Levels, levels_of
from .._members.ring.choice import RingChoice
from .._model.doubt import Doubt
from .._model.parts import Account, Choices, Parts
from .._model.scale import Scale
from .._task.problem import CELLS_PER_ENTRY, MOST_AXES
from .._task.request import Request, Tried
from .._task.survey import depths
from .._task.tiles import tile_numbers
from .._task.units import bounds_for
from .._types import Floats, Ints
from .assessment import Lead, lead_over
from .calibration import Calibration
from .strata import depth_grades

# A model is also compared with a level per slice, unless the entries are too many to keep for that
# or the mean's error is this many times its own.
_MOST_FOR_LEVELS, _FAR_AHEAD = 200_000, 3.0


class Outcome(NamedTuple):
    """The `parts` of a model, and how it did on each fold that was `tried`."""

    parts: Parts
    tried: list[Tried]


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
    calibration, estimates = _calibration(entries, choice), []
    held_out, fit = choice.held_out, choice.start(entries)
    kept = (entries, held_out) if len(entries) <= _MOST_FOR_LEVELS else None
    del entries  # The sorted indices are as large as the input.
    ring, report = fit.run(lambda unseen: estimates.append(unseen.at(calibration.idx)))
    parts = Parts(scale, (ring,), report, Choices(None, request.bounds), Account(runs=choice.tile))
    if not estimates or report.status == "interrupted":
        return Outcome(parts, [])
    misses = scale.unit * (estimates[0] - calibration.truth)
    doubt, lead = judged(calibration, estimates[0], scale)
    if kept and lead.ratio < _FAR_AHEAD and len(ring.layout.shape) > 1:
        truth, levels = calibration.truth, levels_of(*kept)
        theirs = np.linalg.norm(truth - sum(own.at(calibration.idx) for own in levels))
        ratio = theirs / np.linalg.norm(truth - truth.mean()) if np.ptp(truth) else 1.0
        lead = Lead(Levels.words, lead.ratio * float(ratio)) if ratio < 1 else lead
    parts = parts._replace(doubt=doubt, account=parts.account._replace(simple=lead))
    return Outcome(parts, [Tried(calibration.idx, np.arange(len(misses)), misses)])


def judged(calibration: Calibration, estimates: Floats, scale: Scale) -> tuple[Doubt, Lead]:
    """Return the doubt of the ring term alone, and its lead over the mean, from its `estimates`."""
    values = scale.apply(scale.restore(estimates, None), None)
    theirs, ours = calibration.truth.std(), np.sqrt(np.mean((values - calibration.truth) ** 2))
    return calibration.doubt(values), lead_over(float(theirs), float(ours))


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
