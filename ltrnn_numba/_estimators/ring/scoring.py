"""Score settings of the ring term by their residuals on held-out entries."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._ring.block_frank_wolfe import LAMBDA_RATIO, BlockFrankWolfe
from ..._ring.covariance import SmoothnessPrior
from ..._ring.iterate import Iterate
from ..._ring.monitor import Monitor, Stop
from ..._ring.path import RegularisationPath
from ..._ring.shard import Shard
from ..._ring.shards import Shards
from ..._ring.term import Ring
from ..._ring.unfoldings import Layout
from ..._types import Floats
from .candidates import RingSettings, SearchSpace
from .crop import Subsample

# A trial ends when a stage of its path gains less than this share. The ranking of settings is clear
# by then.
_LEAST_GAIN = 0.03
# A costlier choice has to lower the error by this factor.
_MARGIN = 0.99
# With this ratio of errors on a crop, no trial on the whole is needed.
_DECISIVE = 0.85
# The rest of a path is assumed to gain less than this many stages like the last.
_STAGES_AHEAD = 4
# While each stage lowers the error by this factor, the path may lead to exact recovery.
_FALLING_FAST = 0.75
# While the training error is this share of the held-out one, a slow stage may precede a fast one.
_UNDERFITTED = 0.9
_MOST_STAGES = 30


class Score(NamedTuple):
    """How `candidate` did on `sample`: its fit, and each held-out entry's squared residual.

    Both are None if it could not be tried. `lambda_` is that of the fit.
    """

    candidate: RingSettings
    sample: Subsample
    fit: Ring | None = None
    squares: Floats | None = None
    lambda_: float = math.inf

    @property
    def error(self) -> float:
        """The root mean square error."""
        return math.inf if self.squares is None else math.sqrt(self.squares.mean())

    def improves_on(self, other: "Score") -> bool:
        """Return whether its error is lower than a cheaper `other`'s by the margin."""
        return self.error < _MARGIN * other.error

    def significantly_improves_on(self, other: "Score") -> bool:
        """Return whether that gain also exceeds its standard error."""
        if self.squares is None or other.squares is None:
            return self.squares is not None
        lead = other.squares - self.squares
        return self.improves_on(other) and lead.mean() > lead.std() / math.sqrt(len(lead))

    def is_far_ahead_of(self, other: "Score") -> bool:
        """Return whether it is far ahead, in its own box, of an `other` fit of the whole."""
        squares = math.inf if other.squares is None else other.squares[self.sample.scored]
        return self.error < _DECISIVE * math.sqrt(np.mean(squares))


class Scorer(NamedTuple):
    """Tries candidates until `monitor` has expired."""

    candidates: SearchSpace
    max_rank: int | None
    monitor: Monitor
    rng: np.random.Generator

    def score(self, sample: Subsample, candidate: RingSettings) -> Score:
        """Walk the path at these settings, and score its best point."""
        entries = sample.entries
        try:
            affordable = self.candidates.affordable(candidate)
            layout = self.candidates.layout(candidate, entries.shape)
        except ValueError:
            return Score(candidate, sample)  # It clashes with an option that the caller gave.
        if self.monitor.expired() or not affordable:
            return Score(candidate, sample)
        shard = _shard(sample)
        path = RegularisationPath(self._solver(shard, layout, candidate), _LEAST_GAIN)
        try:
            path.walk()
        except Stop:
            pass  # Out of time: the best point so far stands.
        lambda_ = path.go_to_best()
        return Score(candidate, sample, _ring(path.state), shard.held_out_residuals**2, lambda_)

    def error_towards(self, sample: Subsample, candidate: RingSettings, goal: float) -> float:
        """Follow the path until its error is below `goal`, or falls too slowly to get there.

        The shrinkage by lambda can be undone, so the error is that of the best multiple of the fit.
        """
        try:
            layout = self.candidates.layout(candidate)
        except ValueError:
            return math.inf  # It clashes with an option that the caller gave.
        if not self.candidates.affordable(candidate):
            return math.inf
        solver = self._solver(shard := _shard(sample), layout, candidate)
        state, truth, lambda_ = solver.state, shard.held_out_residuals.copy(), solver.lambda_
        error = first = state.held_out_error()
        with suppress(Stop):
            for _ in range(_MOST_STAGES):
                if error <= goal:
                    break
                solver.stage(lambda_ := lambda_ * LAMBDA_RATIO)
                fitted = truth - shard.held_out_residuals
                explained = max(float(truth @ fitted), 0.0) ** 2 / (fitted @ fitted + 1e-300)
                before, error = error, math.sqrt(max(float(first**2 - explained / len(truth)), 0.0))
                fit = math.sqrt(2 * state.objective() / (state.shards.count - state.held_out))
                underfits = fit > _UNDERFITTED * state.held_out_error() and not solver.active.capped
                on_course = error * (error / before) ** _STAGES_AHEAD < goal
                if not (underfits or on_course or error < _FALLING_FAST * before):
                    break
        return error

    def at_lambda(self, sample: Subsample, candidate: RingSettings, lambda_: float) -> Ring | None:
        """Return the fit at `lambda_`, with no look at the held-out entries. None if time is up."""
        shard = _shard(sample)
        solver = self._solver(shard, self.candidates.layout(candidate), candidate)
        stages = (
            math.ceil(math.log(lambda_ / solver.lambda_, LAMBDA_RATIO)) if lambda_ < math.inf else 0
        )
        try:
            for stage in reversed(range(max(stages, lambda_ < math.inf))):
                solver.stage(lambda_ / LAMBDA_RATIO**stage)
        except Stop:
            return None
        return _ring(solver.state)

    def _solver(self, shard: Shard, layout: Layout, candidate: RingSettings) -> BlockFrankWolfe:
        state = Iterate(Shards([shard]), layout, SmoothnessPrior(candidate.smoothing))
        state.hold_out(True)
        return BlockFrankWolfe(
            state, self.max_rank or state.affordable_rank(), self.monitor, self.rng
        )


def _shard(sample: Subsample) -> Shard:
    entries = sample.entries
    return Shard(entries.idx, entries.target, sample.held_out, weights=entries.weights)


def _ring(state: Iterate) -> Ring:
    side = state.operators[0].sides[0]
    return Ring(
        side.layout, side.prior, [op.sides for op in state.operators], state.exact_factors()
    )
