"""Choose the price, and so beta, by walking down the path until held-out entries object."""

import math

from .._entries.shard import Shard
from .._factors.pairs import Pair, block
from .block import RATIO, STEPS, BlockSolver
from .refine import Penalty
from .report import PathPoint
from .stages import Stage, Stages

# A stage that gains less than this is not worth the next, which costs more.
_FLAT = 0.01
# With the rank settled no atoms come in, so the price may fall faster than `RATIO`.
_FAST_RATIO = 0.2
# Two such steps up reach the price at which the first atom comes in.
_BACKWARD_RATIO, _BACKWARD_STEPS = 1.7, 2
# As a share of the values' spread. Below it the bases are right, and need no detour.
_NEARLY_EXACT = 1e-4
# At a low price entries that come back are memorised. At these multiples they shape the bases.
_DETOUR = (8, 2)
# With so many entries each stage is dear, so a path is cut short if it looks free of noise: nothing
# outside the bases is worth this share of the price.
_MANY_ENTRIES, _CLEAN = 200_000, 0.7
# The price then falls by this factor, and atoms come in while each lowers the error by the next.
_LEAP, _LEAP_GAIN, _MOST_LEAPS = 1e-6, 0.5, 2
# As a share of the values' spread, this error then counts as recovery.
_RECOVERED = 5e-5


class Path:
    """Walks `solver`, whose state holds entries out, and keeps the factors of the best stage.

    Attributes
    ----------
    exact : bool
        Whether it ended early, on a fit that recovers the held-out entries.
    """

    def __init__(self, solver: BlockSolver, flat: float = _FLAT) -> None:
        self.solver, self.state = solver, solver.state
        shards = self.state.shards
        error = math.sqrt(shards.sum(Shard.best_missed) / self.state.held_out)
        self._stages = Stages(math.sqrt(shards.squares / shards.count), error, flat)
        self._factors = self.state.empty()
        self._leaps, self.exact = _MOST_LEAPS * (shards.count >= _MANY_ENTRIES), False

    @property
    def error(self) -> float:
        """The held-out error of the best stage."""
        return self._stages.best.error

    def points(self, unit: float) -> tuple[PathPoint, ...]:
        """Return the radius and held-out error of each stage, in the caller's units."""
        return tuple(PathPoint(s.norm * unit, s.error * unit) for s in self._stages.tried)

    def walk(self) -> None:
        """Lower the price stage by stage, until the held-out error rises or levels off."""
        solver, state, stages = self.solver, self.state, self._stages
        # A warm start has seen the held-out entries. Backing up the path makes it forget them.
        price = solver.price / RATIO if state.rank() else solver.price * RATIO
        while True:
            solver.monitor.check()
            try:
                solver.stage(price, careful=stages.recovering())
            finally:  # A stage that a limit cuts short counts too.
                self._score(price)
            fit = math.sqrt(2 * state.objective() / (state.shards.count - state.held_out))
            if stages.finished(fit, solver.active.capped):
                break
            if self._leaps and solver.top < _CLEAN * price and self._leap(price):
                return
            settled = solver.top <= solver.price and stages.falling_with_the_price()
            price *= _FAST_RATIO if settled else RATIO
        if stages.began_too_low():
            self._back_up()

    def _leap(self, price: float) -> bool:
        """Drop the price to next to nothing, and say whether that recovers the held-out entries.

        If it does not, go back to where it was.
        """
        solver, state, enough = self.solver, self.state, _RECOVERED * self._stages.spread
        start, error = state.snapshot(), state.held_out_error()
        self._leaps -= 1
        try:
            while not self.exact:
                solver.settle(price * _LEAP, lambda: state.held_out_error() <= enough)
                before, error = error, state.held_out_error()
                self.exact = error <= enough
                if not self.exact and not (error < _LEAP_GAIN * before and solver.admit()):
                    break
        finally:
            if self.exact:
                self._score(price * _LEAP)
            else:
                state.restore(start)
                solver.jump(price)
        return self.exact

    def _back_up(self) -> None:
        if self._stages.best.norm:
            self.state.restore([Pair(*map(block, pair)) for pair in self._factors])
        for _ in range(_BACKWARD_STEPS):
            price = self._stages.tried[0].price * _BACKWARD_RATIO
            self.solver.jump(price)
            self.solver.round(Penalty(price), 2 * STEPS)
            self._score(price)

    def go_to_best(self) -> float:
        """Move the state to the best stage, and return its price, or infinity for none."""
        if not self._stages.ended_on_the_best():
            self.state.restore(self._factors)
        self._factors = []
        # Below the value of noise's atoms hundreds come in. Among many entries none of them helps.
        floor = self._stages.noise_price() * (self.state.shards.count >= _MANY_ENTRIES)
        return max(self._stages.best_price(), floor)

    def rejoin(self, price: float) -> None:
        """Take back the held-out entries, and leave the solver ready to refit near `price`."""
        solver, state = self.solver, self.state
        state.hold_out(False)
        if price == math.inf or self.exact:
            return
        still_falling = self._stages.ended_on_the_best()
        final = price * RATIO if still_falling else price
        if state.smooth:
            detour = [final]  # Its looser tolerance would not wait for the new entries.
        elif still_falling and self.error > _NEARLY_EXACT * self._stages.spread:
            detour = [multiple * price for multiple in _DETOUR]
        else:
            detour = []
        for stop in detour:
            solver.jump(stop)
            solver.round(Penalty(stop))
        if not state.smooth:
            solver.jump(final)

    def _score(self, price: float) -> None:
        state = self.state
        stage = Stage(price, state.norm(), state.held_out_error(), state.rank(), self.solver.top)
        excess, square = state.shards.sum(Shard.excess_moments) / state.held_out
        self._stages.add(stage, excess, math.sqrt(max(square - excess**2, 0.0) / state.held_out))
        if self._stages.best is stage:
            state.shards.each(Shard.keep_as_best)
            self._factors.clear()  # Before the copy, to keep the peak down.
            self._factors = state.snapshot()
