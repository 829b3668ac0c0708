"""Decide whether a direct fill suits a problem, and make a model of it."""

import math
import time

import numpy as np

from ..._base.memory import memory_left
from ..._entries.entries import Entries
from ..._fills.curvature import Curvature
from ..._fills.waves.fit import MOST_TURNED, Waves
from ..._model.parts import Account, Choices, Parts
from ..._types import Floats, Shape
from ..assessment import lead_over
from ..calibration import Calibration
from ..holdout import choose_held_out
from ..problem import Problem
from ..recipe import Context, Recipe, as_settings
from ..request import Request
from ..ring import RingChoice
from ..survey import CHANNELS
from ..variogram import guess_smoothing
from ..window import lead_in_window
from .clock import Clock
from .outcome import Outcome
from .scattered import krige
from .scratches import mend

# On a smaller grid, trying everything is quick. With fewer entries the variances are not learned.
_FEWEST_CELLS, _FEWEST_ENTRIES = 100_000, 15_000
# The cost of waves per cell grows with the lengths of the axes.
_LONGEST_AXIS, _BYTES_PER_CELL = 2048, 100
# A picture is no longer than this many widths, and its gaps run no further one way than the other.
_TABLE_RATIO = 4
# Waves take the entries to be evenly spread. In a sample, each of so many blocks must have this
# share of its due.
_SAMPLE, _BLOCKS, _SPARSEST = 30_000, 130, 0.5
# Along an axis whose values stay alike for fewer cells, slices may be stations.
_SHORTEST_LENGTH = 1.5
# One entry in so many is held out, up to this many.
_ONE_IN, _MOST_HELD_OUT = 20, 5000
# Handing over the result takes about as long as this share of taking in the entries.
_HANDING_OVER = 0.8
# The ring term's first round takes about this many times as long as that.
_RING_START = 6


def is_direct(recipe: Recipe) -> bool:
    """Say whether `recipe` is that of a direct fill."""
    return any(isinstance(fill, Waves | Curvature) for fill in recipe.fills)


def _may_suit(problem: Problem, request: Request, context: Context) -> bool:
    shape, count = problem.entries.shape, len(problem.entries)
    large = math.prod(shape) >= _FEWEST_CELLS and count >= _FEWEST_ENTRIES
    room = problem.dense_enough and math.prod(shape) * _BYTES_PER_CELL < memory_left()
    plain = problem.lattice.plain and problem.mixed is None and context.where is None
    return large and room and plain and request.leaves_the_ring_open


def _outcome(
    problem: Problem, choice: RingChoice, given: Recipe | None, seed: int | None, clock: Clock
) -> Outcome | None:
    entries, tile = problem.scaled(False)[1], choice.tile
    shape, chosen = entries.shape, given and next(iter(given.fills))
    long = [axis for axis, size in enumerate(shape) if size > CHANNELS]
    if isinstance(chosen, Curvature):
        return mend(problem, seed, True)
    if choice.held is None or not choice.held_out.size or len(long) < 2:
        return None
    lengths, axes = guess_smoothing(entries, choice.held.neighbours, ())
    ordered = tuple(axes)
    if not given:
        sizes, runs = ([own[axis] for axis in long] for own in (shape, tile))
        if len(ordered) < 2 or (len(long) == 2 and not _is_picture(problem, sizes, runs)):
            return None
        if max(runs) > 1:
            return mend(problem, seed, False)
        # An axis with no order has to have its waves learned.
        most = min(MOST_TURNED, math.sqrt(len(entries)))
        if any(shape[axis] > most for axis in long if axis not in ordered):
            return None
        # Counts at stations are better served by square roots, and a term that scales with each.
        if min(lengths[axis] for axis in long) < _SHORTEST_LENGTH and problem.skewed:
            return None
        if max(shape) > _LONGEST_AXIS or not _evenly_spread(entries, long):
            return None
    wanted = min(len(entries) // _ONE_IN, _MOST_HELD_OUT)
    held_out = choose_held_out(entries, list(tile), wanted, np.random.default_rng(seed))
    return krige(problem, ordered, held_out, tile, clock, given.edges if given else None)


def _evenly_spread(entries: Entries, axes: list[int]) -> bool:
    """Say whether no large block has far fewer entries than its share."""
    idx, shape = entries.idx[:: 1 + len(entries) // _SAMPLE], entries.shape
    parts = int(_BLOCKS ** (1 / len(axes)))
    blocks = np.zeros(len(idx), np.int64)
    cells: Floats = np.ones(1)
    for axis in axes:
        own = np.arange(shape[axis]) * min(parts, shape[axis]) // shape[axis]
        blocks = blocks * (own[-1] + 1) + own[idx[:, axis]]
        cells = np.kron(cells, np.bincount(own) / shape[axis])
    return bool((np.bincount(blocks, minlength=len(cells)) > _SPARSEST * len(idx) * cells).all())


def _is_picture(problem: Problem, sizes: list[int], runs: list[int]) -> bool:
    alike = all(max(own) <= _TABLE_RATIO * min(own) for own in (sizes, runs))
    return alike and problem.image_axes is not None


def fit_directly(
    problem: Problem, request: Request, given: Recipe | None, started: float, context: Context
) -> Parts | None:
    """Return the model, or None if this is a problem for the blend of all the terms."""
    if not (is_direct(given) if given else _may_suit(problem, request, context)):
        return None
    scale, entries = problem.scaled(False)
    choice = RingChoice(entries, request, started)
    spare = _HANDING_OVER * (time.perf_counter() - started)
    clock = Clock(started, started + (request.max_time or math.inf) - spare)
    if (outcome := _outcome(problem, choice, given, request.seed, clock)) is None:
        return None
    _, terms, held_out, estimates, gaps, grades, status = outcome
    truth, cells = entries.target[held_out], entries.idx[held_out]
    estimates = scale.apply(scale.restore(estimates, cells), cells)
    error, lead = math.sqrt(np.mean((estimates - truth) ** 2)), None
    if status == "converged":
        lead = lead_in_window(problem, entries.target, held_out, estimates)
        if lead and lead.ratio < 1 and not given and clock.early():
            return None
    recipe = Recipe(len(entries.shape), fills={outcome.fill: 1.0}, ring=0.0, edges=len(terms) > 1)
    choices = Choices(as_settings(recipe, Context(), entries.shape))
    if not context.certified:
        ring, report = choice.nothing(entries, status)
    elif clock.allows(_RING_START * spare):
        # The ring term gets no weight, but the model's beta, gap and history are about it.
        ring, report = choice.start(entries).run()
    else:
        ring, report = choice.nothing(entries, "max_time")
    if not context.described:
        return Parts(scale, (ring, *terms), report, choices)
    stopped = status != "converged" and report.status != "interrupted"
    report = report._replace(
        held_out_error=error * scale.unit, status=status if stopped else report.status
    )
    ordered: Shape = outcome.fill.ordered
    return Parts(
        scale,
        (ring.weighted(0.0), *terms),
        report,
        choices,
        Account(runs=choice.tile, simple=lead or lead_over(None, float(truth.std()), error)),
        Calibration(entries, held_out, gaps, ordered, grades).doubt(estimates),
    )
