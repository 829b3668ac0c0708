"""What a blend may claim: its error on the real gaps, its intervals, and its lead."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._covariance.smoothing import smoothed_axes
from .._fills.grid import Fill
from .._fills.simple import Line, Means
from .._model.parts import Parts
from .._types import Floats, Ints, Shape
from .calibration import Calibration, depth_grades
from .trials import Trials, is_simple
from .weights import weigh

# Weights are learned anew for each of this many groups of gaps, from the others.
_GROUPS = 4
# So many of the real gaps' cells show what they are like.
_SAMPLE = 20_000


class Lead(NamedTuple):
    """The best simple fill, and its held-out error over the model's."""

    name: str
    ratio: float


def lead_over(fill: Fill | None, theirs: float, ours: float) -> Lead:
    """Name a simple fill, or the mean of all values, and compare the errors."""
    name = "the mean of all values" if fill is None else "the nearest neighbour"
    if isinstance(fill, Means | Line):
        kind = (
            "the means of the slices of" if isinstance(fill, Means) else "linear interpolation on"
        )
        name = f"{kind} axis {fill.axis}"
    return Lead(name, min(theirs / ours, 1e100) if ours else 1e100 if theirs else 1.0)


def unflattered(trials: Trials, ring: Floats | None) -> Floats:
    """Return the blend's estimates, each by weights that were chosen without its gap.

    `ring` holds the ring term's estimates of the first so many held-out entries, if it takes part.
    """
    estimates = np.array(list(trials.estimates.values()))
    misses = np.array([trials.misses(own) for own in estimates])
    groups = np.unique(trials.gaps, return_inverse=True)[1] % _GROUPS
    count = len(groups) if ring is None else len(ring)
    out = np.empty(count)
    for group in np.unique(groups[:count]):
        others = groups != group if (groups[:count] != group).any() else groups == group
        blend = (weigh(misses[:, others], trials.gaps[others]) @ estimates)[:count]
        if ring is not None:
            pair = np.array([trials.misses(ring), trials.misses(blend)])[:, others[:count]]
            blend = weigh(pair, trials.gaps[:count][others[:count]]) @ np.array([ring, blend])
        out = np.where(groups[:count] == group, blend, out)
    return out


def assess(
    parts: Parts, trials: Trials, estimates: Floats, stretch: float, lead: Lead | None
) -> Parts:
    """Return `parts` with what these `estimates` of held-out entries show, times `stretch`."""
    problem, scale = trials.problem, trials.scale
    idx = trials.entries.idx[trials.held_out[: len(estimates)]]
    estimates = scale.apply(scale.restore(estimates.copy(), idx), idx)
    doubt = _calibration(trials, smoothed_axes(parts.ring.prior.smoothing)).doubt(
        estimates, stretch
    )
    error = stretch * scale.unit * trials.error(estimates, weighed=False, likened=False)
    if trials.depths is not None and len(real := _some_gaps(trials, trials.depths.max())):
        # The real gaps may be deeper, or in busier slices, than the held-out entries.
        values = scale.apply(parts.at(real), real)
        wanted = _size(parts, real, values, doubt.usual_miss(real, values))
        usual = replace(doubt, depths=None).usual_miss(idx, estimates)
        usual *= doubt.by_depth[
            depth_grades(trials.depths[: len(idx)]).clip(max=len(doubt.by_depth) - 1)
        ]
        error *= wanted / held if (held := _size(parts, idx, estimates, usual)) else 1.0
    if simple := [fill for fill in trials.estimates if is_simple(fill)]:
        errors = {fill: trials.error(trials.estimates[fill][: len(estimates)]) for fill in simple}
        best = min(errors, key=errors.__getitem__)
        lead = lead_over(best, errors[best], trials.error(estimates))
    elif lead is None:
        lead = lead_over(None, trials.error(0 * estimates), trials.error(estimates))
    per_slice = None if problem.mixed is None else stretch * trials.error(estimates)
    return parts._replace(
        report=parts.report._replace(held_out_error=error),
        doubt=doubt,
        account=parts.account._replace(simple=lead, per_slice=per_slice),
    )


def _calibration(trials: Trials, smoothed: Shape) -> Calibration:
    problem, lattice = trials.problem, trials.problem.lattice
    if trials.depths is None:
        return Calibration(trials.entries, trials.held_out, trials.gaps, smoothed)
    every = depth_grades(problem.depths)
    grades = depth_grades(trials.depths), every if lattice.plain else every[lattice.everywhere()]
    ordered = {lattice.owners[axis] for axis in problem.ordered}
    ordered |= {axis for axis in lattice.owners if lattice.owners.count(axis) > 1}
    return Calibration(trials.entries, trials.held_out, trials.gaps, tuple(ordered), grades)


def _some_gaps(trials: Trials, deepest: float) -> Ints:
    """Return a sample of the real gaps, down to the depth that held-out entries speak for."""
    problem, lattice = trials.problem, trials.problem.lattice
    gaps = problem.gaps & (problem.depths <= deepest)
    gaps = gaps if lattice.plain else gaps[lattice.everywhere()]
    cells = np.flatnonzero(gaps)
    cells = np.random.default_rng(0).choice(cells, min(len(cells), _SAMPLE), replace=False)
    return np.column_stack(np.unravel_index(cells, gaps.shape))


def _size(parts: Parts, idx: Ints, values: Floats, misses: Floats) -> float:
    """Return the root mean square of these usual `misses`, in the scale's one unit."""
    low, high = (parts.scale.restore(values + sign * misses, idx) for sign in (-1, 1))
    return math.sqrt(np.mean(((high - low) / parts.scale.unit) ** 2))
