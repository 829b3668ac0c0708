"""Score settings on held-out entries, on all the data or on a crop of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.entries import Entries
from .._core.fitted import Fitted
from .._core.layout import Layout
from .._core.smoother import Prior
from .._core.smoothing import Smoothing
from .._solvers.block import BlockSolver
from .._solvers.monitor import Monitor, Stop
from .._solvers.path import Path
from .._solvers.state import State
from .._types import Floats, Ints

_CROP_SHARE, _SMALLEST_CROP, _SHORTEST_SIDE = 10, 12_000, 16
_CROPS_TRIED = 4
_FEWEST_HELD_OUT = 200
# A trial ends when a stage of its path gains less than this.
_FLAT = 0.03


@dataclass(frozen=True)
class Sample:
    """Entries to fit, less those `held_out`. `scored` places these among all held-out entries."""

    entries: Entries
    held_out: Ints
    scored: Ints


class Trial(NamedTuple):
    """A fit that has not seen the held-out entries, and its squared error on each."""

    fitted: Fitted
    misses: Floats

    @property
    def error(self) -> float:
        """The root mean square error."""
        return math.sqrt(self.misses.mean())


def run_trial(
    sample: Sample,
    layout: Layout,
    smoothing: Smoothing | None,
    max_rank: int | None,
    monitor: Monitor,
    rng: np.random.Generator,
) -> Trial:
    """Walk the path at these settings and return its best point."""
    prior = Prior(smoothing)
    state = State.of(sample.entries, layout, prior)
    state.hold_out(sample.held_out)
    path = Path(BlockSolver(state, max_rank or state.affordable_rank(), monitor, rng), _FLAT)
    try:
        path.walk()
    except Stop:
        pass  # Out of time: the best point so far stands.
    path.go_to_best()
    fitted = Fitted(layout, prior, [op.sides for op in state.operators], state.factors, 0.0, 1.0)
    return Trial(fitted, state.held_out_residual**2)


def crop(whole: Sample, axes: list[int], rng: np.random.Generator) -> Sample:
    """Return a busy box of `whole` that is cut short along `axes`, or `whole` if it is small."""
    entries, sides = whole.entries, list(whole.entries.shape)
    share = max(1 / _CROP_SHARE, _SMALLEST_CROP / len(entries))
    while axes and math.prod(sides) > share * math.prod(entries.shape):
        longest = max(axes, key=sides.__getitem__)
        if sides[longest] <= _SHORTEST_SIDE:
            break
        sides[longest] = sides[longest] * 9 // 10
    if math.prod(sides) > math.prod(entries.shape) / 1.5:
        return whole

    def box(corner: Ints) -> tuple[Ints, Ints]:
        inside = np.arange(len(entries))
        for axis in np.flatnonzero(room):
            along = entries.idx[inside, axis] - corner[axis]
            inside = inside[(along >= 0) & (along < sides[axis])]
        return corner, inside

    def busyness(candidate: tuple[Ints, Ints]) -> float:
        values = entries.target[candidate[1]]
        return len(values) * values.var() if len(values) else 0.0

    room = np.subtract(entries.shape, sides)
    corners = [room // 2, *(rng.integers(room + 1) for _ in range(_CROPS_TRIED - 1))]
    corner, inside = max(map(box, corners), key=busyness)
    _, held_out, scored = np.intersect1d(inside, whole.held_out, True, return_indices=True)
    if not _FEWEST_HELD_OUT <= len(held_out) <= len(inside) / 2:
        return whole
    target = entries.target[inside]
    part = Entries(tuple(sides), entries.idx[inside] - corner, target - target.mean())
    return Sample(part, held_out, scored)
