"""Scattered gaps in a volume, a video or a photograph."""

import math
import time

import numpy as np

from ..._fills.waves.fit import WaveFit, Waves
from ..._terms.protocol import Term
from ..._terms.table import Table
from ..._types import Floats, Ints, Shape
from ..holdout import tile_numbers
from ..problem import Problem
from ..sharpen import MARGIN, edges_for
from .clock import Clock
from .outcome import Outcome

# Steps of conjugate gradients in a round. Below this error they grow in proportion, up to so many.
_STEPS, _SMALL_ERROR, _MOST_STEPS = 4, 0.08, 12
_MOST_ROUNDS = 20
# A round on a million coefficients has to lower the error by this share, if this share of the cells
# is known. That goes with the square of their number, and falls as more is known, within limits.
_GAIN, _KNOWN, _LEAST_GAIN, _MOST_GAIN = 0.025, 0.1, 0.001, 0.05
# A round takes up to this many times as long as the one before, and the second more so.
_SLOWER, _SECOND_SLOWER = 1.6, 2.4
# The ring term may be exact where the error is this small, or keeps falling this fast, or where
# low rank between pairs of axes explains this much.
_NEARLY_EXACT, _FALLING, _PAIRED = 0.015, 0.01, 0.7
# An error this many times the one that the waves expect shows a structure that they have missed.
_SURPRISE = 3.5
# A low rank is this share of the cosines needed, when both may miss this share of the error.
_LOW_RANK, _UNSEEN = 0.2, 0.5


def _rms(misses: Floats) -> float:
    return math.sqrt(np.mean(misses**2))


def _solve(fit: WaveFit, clock: Clock) -> None:
    steps = _STEPS * _SMALL_ERROR / max(_rms(fit.misses), 1e-9)
    fit.solve(int(np.clip(steps, _STEPS, _MOST_STEPS)), lambda: not clock.allows(0))


def _rounds(fit: WaveFit, known: float, clock: Clock, harmless: float) -> tuple[bool, float]:
    """Improve `fit` while that pays. Return whether it levelled off, and a round's seconds.

    Give up on a surprising error, unless it is below `harmless`.
    """
    error, gains = math.inf, [1.0]
    for count in range(_MOST_ROUNDS):
        began = time.perf_counter()
        if count:
            fit.learn()
        _solve(fit, clock)
        before, error = error, _rms(fit.misses)
        gains.append(1 - error / before if before else 0.0)
        seconds = (time.perf_counter() - began) * (_SLOWER if count else _SECOND_SLOWER)
        if clock.early() and error > max(_SURPRISE * fit.expected_error, harmless):
            return False, seconds
        # The next gain is guessed from the last two. One poor round may be chance.
        older, last = gains[-2:]
        guess = max(last * np.clip(last / older, 0.5, 1), older / 8) if count > 1 and older else 1
        enough = _GAIN * (fit.size / 1e6) ** 2 * min(1, _KNOWN / known) ** 2
        if guess < np.clip(enough, _LEAST_GAIN, _MOST_GAIN) or not clock.allows(seconds):
            return True, seconds
    return gains[-1] < _FALLING, seconds


def _is_of_low_rank(fit: WaveFit) -> bool:
    """Say whether a matrix's fill has a far lower rank than its smoothness alone would give."""
    from scipy.fft import dct

    matrix = fit.dense().squeeze()
    gram = matrix.T @ matrix if len(matrix) >= matrix.shape[1] else matrix @ matrix.T
    negligible = _UNSEEN * matrix.size * _rms(fit.misses) ** 2
    waves = (dct(matrix, axis=k, norm="ortho") ** 2 for k in range(2))
    rank, *counts = (
        np.count_nonzero(np.cumsum(np.sort(squares)) > negligible)
        for squares in (np.linalg.eigvalsh(gram), *(x.sum(1 - k) for k, x in enumerate(waves)))
    )
    return bool(rank <= _LOW_RANK * max(counts))


def krige(
    problem: Problem,
    ordered: Shape,
    held_out: Ints,
    tile: Shape,
    clock: Clock,
    edges: bool | None,
) -> Outcome | None:
    """Fill in learned waves, with or without `edges`. If that is left open, it may decline."""
    entries = problem.scaled(False)[1]
    shape, truth, cells = entries.shape, entries.target[held_out], entries.idx[held_out]
    fit = WaveFit(entries.idx, entries.target, shape, ordered, held_out)
    # On a smooth map, a small error is that of its borders, where no other fill does better.
    matrix = sum(size > 1 for size in shape) == 2
    harmless = _SMALL_ERROR * matrix if edges is None else math.inf
    level, seconds = _rounds(fit, len(entries) / math.prod(shape), clock, harmless)
    estimates, late = truth - fit.misses, not clock.allows(seconds)
    error = _rms(fit.misses)
    if edges is None and clock.early():
        if error < harmless:
            if _is_of_low_rank(fit):
                return None
        elif not level or error < _NEARLY_EXACT or fit.pairing() > _PAIRED:
            return None
    if problem.image_axes and (edges or (edges is None and not late)):
        trial = edges_for(problem, entries.target, fit.dense(), held_out)
        sharper = estimates if trial is None else estimates + trial.at(cells)
        if edges := edges or _rms(sharper - truth) < MARGIN * error:
            estimates = sharper
        elif matrix and error >= harmless and clock.early() and _is_of_low_rank(fit):
            return None
    if not late:
        fit.learn()
    fit.rejoin()
    if clock.allows(seconds / _STEPS):
        _solve(fit, clock)
    terms: tuple[Term, ...] = (Table(shape, dense := fit.dense()),)
    if edges and (own := edges_for(problem, entries.target, dense, None)):
        terms += (own,)
    gaps, status = tile_numbers(cells, tile), "max_time" if late else "converged"
    return Outcome(Waves(ordered), terms, held_out, estimates, gaps, None, status)
