"""How a candidate is scored: by its misses on held-out entries, beside a rival's."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._covariance.roots import Prior
from ..._entries.shard import Shard
from ..._entries.shards import Shards
from ..._layout import Layout
from ..._solvers.block import RATIO, BlockSolver
from ..._solvers.monitor import Monitor, Stop
from ..._solvers.path import Path
from ..._solvers.state import State
from ..._terms.ring import Ring
from ..._types import Floats
from .candidates import RingSettings, SearchSpace
from .crop import Sample

# A trial ends when a stage of its path gains less than this. The order of rivals is clear by then.
_FLAT = 0.03
# A costlier choice has to lower the error by this factor.
_MARGIN = 0.99
# A lead like this on a crop holds on the whole, which is then spared a trial.
_BEYOND_DOUBT = 0.85
# A path slows down, so what is left of it gains less than so many stages like the last.
_STAGES_AHEAD = 4


class Score(NamedTuple):
    """How `candidate` did on `sample`: its fit, and the squared miss of each held-out entry.

    Both are None if it could not be tried. `price` is that of the fit.
    """

    candidate: RingSettings
    sample: Sample
    fit: Ring | None = None
    squares: Floats | None = None
    price: float = math.inf

    @property
    def error(self) -> float:
        """The root mean square error."""
        return math.inf if self.squares is None else math.sqrt(self.squares.mean())

    def pays(self, rival: "Score") -> bool:
        """Say whether the lead over a cheaper `rival`, on the same sample, is worth the cost."""
        return self.error < _MARGIN * rival.error

    def beats(self, rival: "Score") -> bool:
        """Say whether that lead is also more than chance."""
        if self.squares is None or rival.squares is None:
            return self.squares is not None
        lead = rival.squares - self.squares
        return self.pays(rival) and lead.mean() > lead.std() / math.sqrt(len(lead))

    def outclasses(self, rival: "Score") -> bool:
        """Say whether it is far ahead of a `rival` on the whole, within its own sample's region."""
        squares = math.inf if rival.squares is None else rival.squares[self.sample.scored]
        return self.error < _BEYOND_DOUBT * math.sqrt(np.mean(squares))


class Scorer(NamedTuple):
    """Tries candidates until `monitor` has expired."""

    candidates: SearchSpace
    max_rank: int | None
    monitor: Monitor
    rng: np.random.Generator

    def score(self, sample: Sample, candidate: RingSettings) -> Score:
        """Walk the path at these settings, and score its best point."""
        entries = sample.entries
        try:
            affordable = self.candidates.affordable(candidate)
            layout = self.candidates.layout(candidate, entries.shape)
        except ValueError:
            return Score(candidate, sample)  # It clashes with an option that the caller gave.
        if self.monitor.expired() or not affordable:
            return Score(candidate, sample)
        shard = Shard(entries.idx, entries.target, sample.held_out)
        path = Path(self._solver(shard, layout, candidate), _FLAT)
        try:
            path.walk()
        except Stop:
            pass  # Out of time: the best point so far stands.
        price = path.go_to_best()
        return Score(candidate, sample, _ring(path.state), shard.misses**2, price)

    def may_reach(self, sample: Sample, candidate: RingSettings, goal: float) -> bool:
        """Walk the path until its error is below `goal`, or its pace shows that it will not be.

        The price shrinks the atoms, which can be undone. So the error is that of the best multiple.
        """
        shard = Shard(sample.entries.idx, sample.entries.target, sample.held_out)
        solver = self._solver(shard, self.candidates.layout(candidate), candidate)
        truth, error = shard.misses.copy(), solver.state.held_out_error()
        price, first = solver.price, error
        with suppress(Stop):
            while error > goal:
                solver.stage(price := price * RATIO)
                fitted = truth - shard.misses
                explained = (
                    max(float(truth @ fitted), 0.0) ** 2 / (fitted @ fitted + 1e-300) / len(truth)
                )
                before, error = error, math.sqrt(max(float(first**2 - explained), 0.0))
                if not error * (error / before) ** _STAGES_AHEAD < goal:
                    return False
        return error <= goal

    def at_price(self, sample: Sample, candidate: RingSettings, price: float) -> Ring | None:
        """Return the fit at `price`, with no look at the held-out entries. None if time is up."""
        shard = Shard(sample.entries.idx, sample.entries.target, sample.held_out)
        solver = self._solver(shard, self.candidates.layout(candidate), candidate)
        stages = math.ceil(math.log(price / solver.price, RATIO)) if price < math.inf else 0
        try:
            for stage in reversed(range(max(stages, price < math.inf))):
                solver.stage(price / RATIO**stage)
        except Stop:
            return None
        return _ring(solver.state)

    def _solver(self, shard: Shard, layout: Layout, candidate: RingSettings) -> BlockSolver:
        state = State(Shards([shard]), layout, Prior(candidate.smoothing))
        state.hold_out(True)
        return BlockSolver(state, self.max_rank or state.affordable_rank(), self.monitor, self.rng)


def _ring(state: State) -> Ring:
    side = state.operators[0].sides[0]
    return Ring(side.layout, side.prior, [op.sides for op in state.operators], state.factors)
