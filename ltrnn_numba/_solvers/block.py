"""Frank-Wolfe in blocks, on the penalised problem whose price lambda stands in for beta."""

import math
from collections.abc import Callable

import numpy as np

from .active_set import ActiveSet
from .certificate import duality_gap
from .monitor import Monitor, Stop
from .oracle import Atoms
from .refine import Penalty, refine
from .state import State
from .steering import Steering

RATIO = 0.5
"""The price falls by this factor per stage. A faster fall lets in atoms that never leave."""
# Under a binding cap, a round that gains less than this share of the objective is the last.
_STALLED = 1e-4
# A stage seldom needs more. What it leaves undone falls to the next.
_ROUNDS_PER_STAGE = 4
# Conjugate-gradient steps per round: few while the bases change, more once they have settled.
STEPS, _MOST_STEPS = 6, 36
# The price waits while an atom outside the bases is worth this many times more.
_BEHIND = 2.6
# A careful stage refines until a step moves the residual by less than this share.
_SETTLED = 0.02
# At a settled rank, a step that moves the residual by less than this share has met a floor.
_SLOW = 0.3
# The floor is no noise if an atom is this many times larger than noise's.
_STANDS_OUT = 1.5
# It is an offset if a constant explains this share of it.
_MOSTLY = 0.25
# Below this the price is lost in rounding.
_LOWEST_PRICE = 1e-15


class BlockSolver:
    """Moves `state` towards the optimum at a price or at a radius.

    Attributes
    ----------
    price : float
        The marginal price of the norm, lambda, at the current point.
    top : float
        The largest singular value of the residual outside the bases.
    """

    def __init__(
        self, state: State, max_rank: int, monitor: Monitor, rng: np.random.Generator
    ) -> None:
        self.state, self.monitor, self.rng = state, monitor, rng
        self.active = ActiveSet(state, max_rank, rng)
        self._found: list[Atoms] = []
        self.top = 0.0
        self._search()
        norm = state.norm()
        self.price = max(self.top * RATIO, state.alignment() / norm if norm else 0.0)
        if not self.price:
            self.price = 1e-12  # Nothing is left to fit; any price will do.

    def round(
        self,
        penalty: Penalty,
        steps: int = STEPS,
        radius: float | None = None,
        enough: float = 0.0,
    ) -> float:
        """Add atoms, refine, prune and search again. Return an estimate of the gap."""
        state, active = self.state, self.active
        self.monitor.check()
        if self._found:
            active.grow(self._found, self.price)
            self._found = []  # Their blocks are as large as the bases.
        price = refine(state, penalty, steps, self.monitor.expired, enough)
        self.price = max(price, penalty.price * RATIO**2)
        active.prune(self.price)
        if radius is not None and state.norm() > radius:
            state.project(radius)
        self._search(thorough=steps > STEPS and not enough)
        norm = state.norm()
        gap = (norm if radius is None else radius) * max(self.top, self.price) - state.alignment()
        self.monitor.record(state, gap, norm, state.rank())
        return gap

    def stage(self, price: float, careful: bool = False) -> None:
        """Take rounds at `price` until the bases have caught up with it.

        Near exact recovery, what refinement leaves undone looks like new atoms. A `careful`
        stage lets the residual settle before it believes in them.
        """
        for _ in range(_ROUNDS_PER_STAGE):
            self.round(Penalty(price))
            if careful and self.top > price:
                self.jump(price)
                self.round(Penalty(price), _MOST_STEPS, enough=_SETTLED)
            if self._caught_up():
                break

    def settle(self, price: float, done: Callable[[], bool]) -> None:
        """Refine the atoms in use at `price`, until `done` or until that gains little."""
        state, monitor = self.state, self.monitor
        monitor.check()
        self.jump(price)
        refine(state, Penalty(price), _MOST_STEPS, lambda: done() or monitor.expired(), _SLOW)
        monitor.record(state, state.objective(), state.norm(), state.rank())

    def admit(self) -> bool:
        """Add the best atom outside the bases if it stands out from noise, and say whether."""
        # What centring took off is often all that is left, and a few large misses would hide it.
        if constant := self.active.constant(_MOSTLY):
            self.active.grow(constant, self.price)
            return True
        self._search()
        objective = self.state.objective()
        noise = min(op.noise_level(objective) for op in self.state.operators)
        if stands_out := self.top > _STANDS_OUT * noise:
            self.active.grow(self._found, self.price, 1)
        return stands_out

    def descend(self, stages: int) -> None:
        """Walk down the path by so many `stages`."""
        for _ in range(stages):
            self.stage(self.price * RATIO)

    def _caught_up(self) -> bool:
        """Say whether the bases have kept pace with the price, so that it may fall further."""
        return self.active.capped or self.top < _BEHIND * self.price

    def jump(self, price: float) -> None:
        """Go on at `price`, without the atoms that the last search found."""
        self.price, self._found = price, []

    def converge(self, tolerance: float, radius: float | None = None) -> float:
        """Iterate until the gap is within `tolerance`, and return it.

        With a `radius` the price is steered to it. Without one the price stays, and the radius
        is the norm that this leads to.
        """
        state, steps, before = self.state, STEPS, math.inf
        steering = None if radius is None else Steering(radius)
        while True:
            held = steering and steering.penalty(self.price, state.norm(), self.active.stiffness)
            if steering and not held:
                falls = self._caught_up() and self.price > _LOWEST_PRICE
                estimate = self.round(Penalty(self.price * (RATIO if falls else 1)), STEPS, radius)
            else:
                estimate = self.round(held or Penalty(self.price), steps, radius)
                # Each round restarts the conjugate gradients, so the last ones are long.
                steps = min(steps + STEPS, _MOST_STEPS)
            if steering and held:
                steering.learn(held, self.price)

            objective = state.objective()
            if estimate <= tolerance or objective <= 1e-12 * tolerance:
                gap = duality_gap(state, radius or state.norm(), self.rng, tolerance)
                if gap <= tolerance:
                    return gap
            if self.active.capped and abs(before - objective) <= _STALLED * (objective + tolerance):
                raise Stop("max_rank")
            before = objective

    def _search(self, thorough: bool = False) -> None:
        self._found = self.active.search(thorough)
        self.top = max(float(atoms.sigma.max(initial=0.0)) for atoms in self._found)
