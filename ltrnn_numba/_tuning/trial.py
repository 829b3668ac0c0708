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
from .holdout import choose_held_out

_CROP_SHARE, _SMALLEST_CROP, _SHORTEST_SIDE = 10, 12_000, 16
_CROPS_TRIED = 4
_FEWEST_HELD_OUT = 200
# A trial ends when a stage of its path gains less than this.
_FLAT = 0.03


@dataclass(frozen=True)
class Sample:
    """Entries to fit, less those `held_out`.

    `scored` picks those of the whole's held-out entries that lie in this sample's region.
    """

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


def crop(whole: Sample, tile: list[int], rng: np.random.Generator) -> Sample:
    """Return a busy box of `whole`, or `whole` if it is small."""
    entries, sides = whole.entries, list(whole.entries.shape)
    share = max(1 / _CROP_SHARE, _SMALLEST_CROP / len(entries))
    while math.prod(sides) > share * math.prod(entries.shape):
        longest = int(np.argmax(sides))
        if sides[longest] <= _SHORTEST_SIDE:
            break
        sides[longest] = sides[longest] * 9 // 10
    if math.prod(sides) > math.prod(entries.shape) / 2.5:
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
    scored = np.flatnonzero(np.isin(whole.held_out, inside))
    if len(scored) < _FEWEST_HELD_OUT:
        return whole
    target = entries.target[inside]
    part = Entries(tuple(sides), entries.idx[inside] - corner, target - target.mean())
    # Close candidates are told apart only by many held-out entries.
    return Sample(part, choose_held_out(part, tile, len(part) // 5, rng), scored)
