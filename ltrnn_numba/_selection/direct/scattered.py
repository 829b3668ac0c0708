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
from .outcome import Outcome

# Steps of conjugate gradients in a round, and in the last, which has all the entries.
_STEPS, _LAST_STEPS, _MOST_ROUNDS = 4, 5, 14
# A round has to lower the error by this share per coefficient, within these limits.
_GAIN_PER_COEFFICIENT, _LEAST_GAIN, _MOST_GAIN = 3e-8, 0.002, 0.03
# A round takes up to this many times as long as the one before.
_SLOWER = 1.6
# The ring term may be exact where the error is this small and still falls this fast, or where
# low rank between pairs of axes explains this much.
_NEARLY_EXACT, _FALLING, _PAIRED = 0.04, 0.02, 0.7


def _rms(misses: Floats) -> float:
    return math.sqrt(np.mean(misses**2))


def _rounds(fit: WaveFit, deadline: float) -> tuple[float, float]:
    """Improve `fit` while that pays. Return the last round's gain, and what another would take."""
    error, gains = math.inf, [1.0]
    for count in range(_MOST_ROUNDS):
        began = time.perf_counter()
        if count:
            fit.learn()
        fit.solve(_STEPS, lambda: time.perf_counter() > deadline)
        before, error = error, _rms(fit.misses)
        gains.append(1 - error / before if before else 0.0)
        seconds = (time.perf_counter() - began) * _SLOWER * (1 if count else 1.5)
        # The last round, which follows in any case, takes the next gain. Is there one after it?
        decay = min(1.0, gains[-1] / gains[-2]) if count > 1 else 1.0
        enough = np.clip(_GAIN_PER_COEFFICIENT * fit.size, _LEAST_GAIN, _MOST_GAIN)
        if gains[-1] <= 0 or gains[-1] * decay < enough or time.perf_counter() + seconds > deadline:
            break
    return gains[-1], seconds


def krige(
    problem: Problem,
    ordered: Shape,
    held_out: Ints,
    tile: Shape,
    deadline: float,
    edges: bool | None,
) -> Outcome | None:
    """Fill in learned waves, with or without `edges`. If that is left open, it may decline."""
    entries = problem.scaled(False)[1]
    shape, truth, cells = entries.shape, entries.target[held_out], entries.idx[held_out]
    fit = WaveFit(entries.idx, entries.target, shape, ordered, held_out)
    gain, seconds = _rounds(fit, deadline)
    estimates, late = truth - fit.misses, time.perf_counter() + seconds > deadline
    if edges is None and not late:
        if (_rms(fit.misses) < _NEARLY_EXACT and gain > _FALLING) or fit.pairing() > _PAIRED:
            return None
    if problem.image_axes and (edges or (edges is None and not late)):
        trial = edges_for(problem, entries.target, fit.dense(), held_out)
        sharper = estimates if trial is None else estimates + trial.at(cells)
        if edges := edges or _rms(sharper - truth) < MARGIN * _rms(fit.misses):
            estimates = sharper
        elif math.prod(shape) == math.prod(shape[k] for k in problem.image_axes):
            return None  # A matrix that is no picture may be of low rank.
    if not late:
        fit.learn()
    fit.rejoin()
    if time.perf_counter() + seconds / _STEPS < deadline:
        fit.solve(_LAST_STEPS, lambda: time.perf_counter() > deadline)
    terms: tuple[Term, ...] = (Table(shape, dense := fit.dense()),)
    if edges and (own := edges_for(problem, entries.target, dense, None)):
        terms += (own,)
    gaps, status = tile_numbers(cells, tile), "max_time" if late else "converged"
    return Outcome(Waves(ordered), terms, held_out, estimates, gaps, None, status)
