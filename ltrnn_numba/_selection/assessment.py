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
from .trials import Trials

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
    parts: Parts, trials: Trials, misses: Floats, scale: Scale, fills: Floats | None = None
) -> Parts:
    """Return `parts` with what these `misses` of the blend at the held-out entries show.

    Its doubt is in the units of `scale`. The `fills` are needed where a miss is no difference.
    """
    problem, held = trials.problem, trials.held_out
    given, lattice, ours = problem.entries, problem.lattice, _rms(misses * trials.emphasis)
    misses, truth = misses * problem.yardsticks[held], given.target[held]
    fills, truth = (truth + misses, truth) if fills is None else (fills, fills - misses)
    estimates, truth = (scale.apply(own, given.idx[held]) for own in (fills, truth))
    ordered, grades = (*smoothed_axes(parts.ring.prior.smoothing), *parts.account.ordered), None
    if problem.gridded:
        every = trials.everywhere["depth"][... if lattice.plain else lattice.everywhere()].copy()
        ordered, grades = problem.ordered, (trials.strata["depth"], every)
    sample = Entries(given.shape, given.idx[held], truth)
    calibration = Calibration(
        sample, np.arange(len(held)), trials.gaps, ordered, grades, problem.task.outline
    )
    parts = parts._replace(doubt=calibration.doubt(estimates))
    error = scale.unit * _error(parts, scale, trials, misses / scale.unit, estimates)
    per_slice = None if problem.mixed is None else ours
    return parts._replace(
        report=parts.report._replace(held_out_error=error),
        account=parts.account._replace(
            runs=_runs(trials), simple=_lead(trials, ours), per_slice=per_slice
        ),
    )


def _error(parts: Parts, scale: Scale, trials: Trials, misses: Floats, estimates: Floats) -> float:
    """Return the size of `misses`, adjusted to real gaps that are deeper or in busier slices."""
    doubt, idx = parts.doubt, trials.problem.entries.idx[trials.held_out]
    if doubt is None or doubt.depths is None:
        return _rms(misses)
    grades = trials.strata["depth"]
    # A depth counts if real gaps reach it, and enough held-out ones to speak for it.
    reached = np.zeros(trials.gaps.max() + 1, np.int64)
    np.maximum.at(reached, trials.gaps, grades)
    reached = reached[np.unique(trials.gaps)]
    deepest = min(np.sort(reached)[-min(_WITNESSES, len(reached) // 2 + 1)], doubt.depths.max())
    if not len(real := _some_gaps(trials, doubt.depths <= deepest)):
        return _rms(misses)
    weights = trials.emphasis * (grades <= deepest)
    usual = (
        replace(doubt, depths=None).usual_miss(idx, estimates)
        * doubt.by_depth[grades.clip(max=len(doubt.by_depth) - 1)]
    )
    seen = _rms(weights * _widths(scale, idx, estimates, usual))
    values = scale.apply(parts.at(real), real)
    wanted = _rms(_widths(scale, real, values, doubt.usual_miss(real, values)))
    return _rms(weights * misses) * wanted / seen if seen else _rms(misses)


def _lead(trials: Trials, ours: float) -> Lead:
    errors = {
        member.name + (f" on axis {member.axis}" if hasattr(member, "axis") else ""): _rms(own)
        for (member, *_), own in zip(trials.entrants, trials.misses * trials.emphasis, strict=True)
        if member.simple
    }
    if not errors:
        return lead_over(_rms(trials.problem.task.entries.target[trials.held_out]), ours)
    name = min(errors, key=errors.__getitem__)
    return lead_over(errors[name], ours, name)


def _some_gaps(trials: Trials, spoken_for: np.ndarray) -> Ints:
    """Return some of the real gaps' cells, among those that held-out entries speak for."""
    lattice = trials.problem.lattice
    gaps = trials.problem.gaps[... if lattice.plain else lattice.everywhere()] & spoken_for
    return np.column_stack(np.unravel_index(some_gaps(gaps), gaps.shape))


def _widths(scale: Scale, idx: Ints, values: Floats, misses: Floats) -> Floats:
    """Return these usual `misses` in the scale's one unit."""
    low, high = (scale.restore(values + sign * misses, idx) for sign in (-1, 1))
    return (high - low) / scale.unit


def _runs(trials: Trials) -> Shape:
    """Return how far the gaps run along each of the caller's axes, if that is known."""
    problem, task = trials.problem, trials.problem.task
    if not problem.gridded:
        return tuple(gap_lengths(task.entries, Neighbours(task.entries, np.random.default_rng(0))))
    runs = [usual_run(problem.gaps, k) if k in task.runs else 1 for k in range(len(task.shape))]
    return tuple(runs) if len(runs) == len(task.entries.shape) else ()
