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
from .clusters import form_a_feature
from .contamination import Contamination, fit_mixture
from .neighbourhood import Neighbourhoods
from .stencil import Stencil, channels_of, nearest_values

# The first check takes this many entries, and the second a box of about this many.
_SAMPLE, _BOX = 6000, 20_000
# Fewer entries cannot show a tail.
_FEWEST = 50
# The rounds after which the mixture has to show errors, and the rounds in all.
_ROUNDS_TO_DECIDE, _ROUNDS = 2, 5
# The noise that makes an entry count for nothing, in units of the values' variance.
_IGNORED = 100.0
# Wrong values get a histogram of this many bins. The two at the ends, for salt and pepper, have
# this share of the range.
_BINS, _END_BIN = 16, 1e-3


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
    noise = _IGNORED * (known_wrong | (judged & mixture.is_gross(start.scores)))
    model, used, densities = Neighbourhoods(task, stencil), judged & ~start.tied, 1 / start.ranges
    for done in range(1, rounds + 1):
        if time.perf_counter() > task.deadline:
            break
        residuals, deviations = model.residuals(noise, noise == 0, start.tied)
        deviations = np.maximum(deviations, start.resolutions / 2)
        scores = residuals / deviations
        mixture = fit_mixture(scores[used], (deviations * densities)[used])
        if done == _ROUNDS_TO_DECIDE and not proof.is_met_by(mixture):
            break
        # Adjacent errors widen each other's deviations. Once errors are proven, that hides none.
        widest = np.median(deviations[used]) if done > _ROUNDS_TO_DECIDE else np.inf
        gross = judged & mixture.is_gross(residuals / np.minimum(deviations, widest))
        odds = np.where(gross, mixture.log_odds(scores, deviations * densities), -np.inf)
        noise = np.minimum(np.exp(odds.clip(max=50)) * residuals**2, _IGNORED)
        noise[known_wrong] = _IGNORED
        if done == _ROUNDS_TO_DECIDE and form_a_feature(task.entries, odds > 0):
            break
        if done >= _ROUNDS_TO_DECIDE:
            wrong = odds > 0
            densities = _density_of(start.positions, wrong) / start.ranges
    return wrong


def _density_of(positions: Floats, wrong: Bools) -> Floats:
    """Return at all `positions` a histogram of the `wrong` ones, shrunk to the flat density."""
    edges = np.r_[0, np.linspace(_END_BIN, 1 - _END_BIN, _BINS + 1), 1]
    bins, widths = np.searchsorted(edges[1:-1], positions), np.diff(edges)
    counts = np.bincount(bins[wrong], minlength=len(widths))
    counts = counts + widths * (_FEWEST + counts.sum() / _BINS)
    return (counts / counts.sum() / widths)[bins]
