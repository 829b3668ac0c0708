"""Find impulses and spikes on a grid, as the values that their neighbours do not predict.

A median of the neighbours gives the first suspects. Then, in turn, a Gaussian is learned without
the suspects, every value is predicted from the others, and a mixture of the residuals says which
are wrong. Those then count for less in the next round's predictions.
"""

import time
from typing import NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._task.task import Task
from .._task.window import central_part
from .._types import Bools, Floats, Ints
from .clusters import are_large_units, form_a_feature
from .contamination import Contamination, fit_mixture
from .neighbourhood import Neighbourhoods
from .stencil import Stencil, channels_of, nearest_values

# The first check takes this many entries, and the second a box of about this many.
_SAMPLE, _BOX = 6000, 20_000
# Fewer entries cannot show a tail.
_FEWEST = 50
# From this round on the mixture has to show errors.
_ROUNDS_TO_DECIDE, _ROUNDS = 2, 6
# A column that follows exactly from others has almost no residual, unless one of those is missing.
# So a deviation is at least this share of that about the neighbours' median.
_LEAST_DEVIATION = 0.05
# The noise that makes an entry count for nothing, in units of the values' variance.
_IGNORED = 100.0
# The wrong values get a histogram of this many bins.
_BINS = 16
# One value that this share and number of them have, like salt or pepper, gets a bin this narrow.
_IMPULSE_SHARE, _FEWEST_IMPULSES, _IMPULSE_WIDTH = 0.05, 20, 1e-3


class Standard(NamedTuple):
    """The `evidence` and the `separation` that a `Contamination` needs, to count as errors."""

    evidence: float
    separation: float

    def is_met_by(self, mixture: Contamination) -> bool:
        """Return whether the `mixture` reaches both."""
        return mixture.evidence > self.evidence and mixture.separation > self.separation


SUSPICION = Standard(5.0, 0.5)
"""Enough to look more closely."""
PROOF = {False: Standard(10.0, 0.7), True: Standard(5.0, 0.66)}
"""Enough to leave values out, by whether the search is to be thorough."""


def _medians(rows: Floats) -> Floats:
    """Return the median of each row's numbers, far sooner than `numpy.nanmedian` does."""
    counts = np.count_nonzero(rows == rows, axis=1)
    middle = np.column_stack([counts - 1, counts]).clip(0) // 2
    return np.take_along_axis(np.sort(rows, axis=1), middle, axis=1).mean(axis=1)


class _MedianResiduals:
    """The entries at some `rows` of a `task`, against the medians of their nearest neighbours.

    Attributes
    ----------
    scores : ndarray
        The residuals over their scales.
    tied : ndarray of bool
        Which entries equal that median, like zeros at night. They would make all others look wrong.
    positions, ranges, resolutions : ndarray
        Each entry's place from 0 to 1 in its channel's range, that range, and its least step.
    """

    def __init__(self, task: Task, stencil: Stencil, rows: Ints | slice) -> None:
        values, near = task.entries.target[rows], nearest_values(task, stencil, rows)
        medians = _medians(near)
        spreads = np.nan_to_num(_medians(np.abs(near - medians[:, None])))
        self.positions, self.ranges, self.resolutions, self.scales = np.ones((4, len(values)))
        channels = channels_of(task, stencil, rows)
        for at in filter(len, by_slice(channels, channels.max() + 1)):
            sample = np.sort(values[at[:: 1 + len(at) // _SAMPLE]])
            medians[at] = np.nan_to_num(medians[at], nan=sample[len(sample) // 2])
            steps, changes = np.diff(sample), np.abs(values[at] - medians[at])
            if steps.any() and changes.any():
                self.ranges[at], self.resolutions[at] = np.ptp(values[at]), steps[steps > 0].min()
                self.positions[at] = (values[at] - values[at].min()) / self.ranges[at]
                self.scales[at] = np.median(changes[changes > 0]) + spreads[at]
        self.tied, self.scores = values == medians, (values - medians) / self.scales

    def mixture(self, judged: Bools) -> Contamination | None:
        """Return the mixture of the `judged` entries, if there are enough."""
        used = judged & ~self.tied
        if np.count_nonzero(used) < _FEWEST:
            return None
        return fit_mixture(self.scores[used], (self.scales / self.ranges)[used])


def gross_errors(
    task: Task, stencil: Stencil, judged: Bools, known_wrong: Bools, thorough: bool
) -> Bools:
    """Return which of the `judged` entries are wrong, besides those `known_wrong`.

    Unless the search is to be `thorough`, it goes ahead only if a sample shows errors.
    """
    if thorough or _sample_shows_errors(task, stencil, judged & ~known_wrong):
        return _search(task, stencil, judged & ~known_wrong, known_wrong, PROOF[thorough], _ROUNDS)
    return np.zeros(len(judged), bool)


def _sample_shows_errors(task: Task, stencil: Stencil, judged: Bools) -> bool:
    count, rng = len(judged), np.random.default_rng(task.request.seed)
    rows = np.arange(count) if count <= 2 * _SAMPLE else rng.integers(count, size=_SAMPLE)
    mixture = _MedianResiduals(task, stencil, rows).mixture(judged[rows])
    if mixture is None or not SUSPICION.is_met_by(mixture):
        return False
    others = [k for k in range(len(task.shape)) if k not in stencil.channels]
    if (box := central_part(task, others, _BOX / count)) is None:
        return True
    part, inside = box
    none = np.zeros(len(inside), bool)
    return bool(_search(part, stencil, judged[inside], none, PROOF[True], _ROUNDS_TO_DECIDE).any())


def _search(
    task: Task, stencil: Stencil, judged: Bools, known_wrong: Bools, proof: Standard, rounds: int
) -> Bools:
    start, wrong = _MedianResiduals(task, stencil, slice(None)), np.zeros(len(judged), bool)
    if (mixture := start.mixture(judged)) is None:
        return wrong
    suspects = judged & mixture.is_gross(start.scores)
    # Where impulses are dense, the median is one itself.
    suspects |= judged & ~start.tied & (_impulse_shares(task.values, suspects) > 0)
    noise = _IGNORED * (known_wrong | suspects)
    model, used, densities = Neighbourhoods(task, stencil), judged & ~start.tied, 1 / start.ranges
    least = np.maximum(start.resolutions / 2, _LEAST_DEVIATION * start.scales)
    for done in range(1, rounds + 1):
        if time.perf_counter() > task.deadline:
            break
        residuals, deviations = model.residuals(noise, noise == 0, start.tied)
        deviations = np.maximum(deviations, least)
        scores = residuals / deviations
        # Exact predictions, like ties, would make every other residual look large.
        inexact = used & (np.abs(residuals) > _LEAST_DEVIATION * least)
        fitted = inexact if np.count_nonzero(inexact) >= _FEWEST else used
        mixture = fit_mixture(scores[fitted], (deviations * densities)[fitted])
        if done >= _ROUNDS_TO_DECIDE and not proof.is_met_by(mixture):
            return np.zeros(len(judged), bool)
        # Adjacent errors widen each other's deviations. Once errors are proven, that hides none.
        widest = np.median(deviations[used]) if done > _ROUNDS_TO_DECIDE else np.inf
        gross = judged & mixture.is_gross(residuals / np.minimum(deviations, widest))
        odds = np.where(gross, mixture.log_odds(scores, deviations * densities), -np.inf)
        noise = np.minimum(np.exp(odds.clip(max=50)) * residuals**2, _IGNORED)
        noise[known_wrong] = _IGNORED
        if done == _ROUNDS_TO_DECIDE and (
            form_a_feature(task.entries, odds > 0) or are_large_units(task, stencil, odds > 0)
        ):
            break
        if done >= _ROUNDS_TO_DECIDE:
            wrong = odds > 0
            densities = _density_of(task.values, start.positions, wrong) / start.ranges
    return wrong


def _impulse_shares(values: Floats, wrong: Bools) -> Floats:
    """Return for each value its share of the `wrong` ones, if that marks it as an impulse; or 0."""
    levels, counts = np.unique(values[wrong], return_counts=True)
    shares = np.zeros(len(values))
    for k in np.flatnonzero(counts >= max(_IMPULSE_SHARE * counts.sum(), _FEWEST_IMPULSES)):
        shares[values == levels[k]] = counts[k] / counts.sum()
    return shares


def _density_of(values: Floats, positions: Floats, wrong: Bools) -> Floats:
    """Return the density of the `wrong` values at all `positions`: impulses, and a histogram."""
    impulses, bins = (
        _impulse_shares(values, wrong),
        (positions * _BINS).astype(int).clip(max=_BINS - 1),
    )
    counts = np.bincount(bins[wrong & (impulses == 0)], minlength=_BINS)
    flat = _FEWEST + np.count_nonzero(wrong) / _BINS
    return (_BINS * counts[bins] + flat) / (
        np.count_nonzero(wrong) + flat
    ) + impulses / _IMPULSE_WIDTH
