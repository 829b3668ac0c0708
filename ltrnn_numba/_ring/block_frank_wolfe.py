"""Block Frank-Wolfe on the penalised problem ``min F(X) + lambda * norm(X)``.

It has the solution of the paper's equation 7 at some beta. Each round adds every atom whose
singular value exceeds lambda, and then refines all the factors by conjugate gradients.
"""

import math
from collections.abc import Callable

import numpy as np

from .active_set import ActiveSet
from .augmented_lagrangian import AugmentedLagrangian
from .certificate import duality_gap
from .conjugate_gradients import Penalty, refine
from .iterate import Iterate
from .monitor import Monitor, Stop
from .oracle import Atoms

LAMBDA_RATIO = 0.5
"""Lambda falls by this factor per stage. A faster fall admits atoms that never leave."""
# At `max_rank`, stop once a round lowers the objective by less than this share.
_STALLED = 1e-4
# The next stage continues whatever these leave undone.
_ROUNDS_PER_STAGE = 4
# Conjugate-gradient steps per round: few while the bases change, more once they have settled.
CG_STEPS, _MOST_CG_STEPS = 6, 36
# Lambda is not lowered while a singular value outside the bases is this many times as large.
_MOST_SIGMA_OVER_LAMBDA = 2.6
# Near exact recovery, refine until a step changes the residual by less than this share.
_SETTLED = 0.02
# At a fixed rank, refining has stalled once a step changes the residual by less than this share.
_SLOW = 0.3
# What then remains is signal if its top singular value is this many times that of white noise.
_SIGNAL_TO_NOISE = 1.5
# It is an offset if a constant explains this share of its squares.
_CONSTANT_SHARE = 0.25
# Factors in single precision resolve a gap down to this share of the target's squares.
_SINGLE_GAP = 1e-4
# A smaller lambda is lost in rounding.
_LOWEST_LAMBDA = 1e-15


class BlockFrankWolfe:
    """Moves `state` towards the optimum at a given lambda, or at a given radius beta.

    Attributes
    ----------
    lambda_ : float
        The multiplier of the norm at the current point.
    top_sigma : float
        The largest singular value of the residual outside the bases.
    """

    def __init__(
        self, state: Iterate, max_rank: int, monitor: Monitor, rng: np.random.Generator
    ) -> None:
        self.state, self.monitor, self.rng = state, monitor, rng
        self.active = ActiveSet(state, max_rank, rng)
        self._found: list[Atoms] = []
        self.top_sigma, self._single_suffices = 0.0, True
        state.choose_precision()
        self._search()
        norm = state.norm()
        self.lambda_ = max(self.top_sigma * LAMBDA_RATIO, state.alignment() / norm if norm else 0.0)
        if not self.lambda_:
            self.lambda_ = 1e-12  # Nothing is left to fit, so any positive lambda will do.

    def round(
        self,
        penalty: Penalty,
        steps: int = CG_STEPS,
        radius: float | None = None,
        enough: float = 0.0,
    ) -> float:
        """Add atoms, refine, prune, and search for the next atoms. Return an estimated gap."""
        state, active = self.state, self.active
        self.monitor.check()
        state.choose_precision(self._single_suffices)
        if self._found:
            active.grow(self._found, self.lambda_)
            self._found = []  # Their blocks are as large as the bases.
        lambda_ = refine(state, penalty, steps, self.monitor.expired, enough)
        self.lambda_ = max(lambda_, penalty.lambda_ * LAMBDA_RATIO**2)
        active.prune(self.lambda_)
        if radius is not None and state.norm() > radius:
            state.project(radius)
        self._search(thorough=steps > CG_STEPS and not enough)
        norm = state.norm()
        gap = (norm if radius is None else radius) * max(
            self.top_sigma, self.lambda_
        ) - state.alignment()
        self.monitor.record(state, gap, norm, state.rank())
        return gap

    def stage(self, lambda_: float, near_recovery: bool = False) -> None:
        """Take rounds at `lambda_` until no atom outside the bases is far above it.

        In `near_recovery`, the error that refinement leaves looks like new atoms. So the residual
        is refined further before any is admitted.
        """
        for _ in range(_ROUNDS_PER_STAGE):
            self.round(Penalty(lambda_))
            if near_recovery and self.top_sigma > lambda_:
                self.jump(lambda_)
                self.round(Penalty(lambda_), _MOST_CG_STEPS, enough=_SETTLED)
            if self._may_lower_lambda():
                break

    def settle(self, lambda_: float, done: Callable[[], bool]) -> None:
        """Refine the current atoms at `lambda_`, until `done` or until progress stalls."""
        state, monitor = self.state, self.monitor
        monitor.check()
        state.choose_precision(self._single_suffices)
        self.jump(lambda_)
        refine(state, Penalty(lambda_), _MOST_CG_STEPS, lambda: done() or monitor.expired(), _SLOW)
        monitor.record(state, state.objective(), state.norm(), state.rank())

    def admit(self) -> bool:
        """Add the best new atom if it is clearly above the noise, and return whether it was."""
        # The mean that centring removed is often all that is left, and a few large residuals would
        # hide it.
        if constant := self.active.constant(_CONSTANT_SHARE):
            self.active.grow(constant, self.lambda_)
            return True
        self._search()
        objective = self.state.objective()
        noise = min(op.noise_level(objective) for op in self.state.operators)
        if is_signal := self.top_sigma > _SIGNAL_TO_NOISE * noise:
            self.active.grow(self._found, self.lambda_, 1)
        return is_signal

    def descend(self, stages: int) -> None:
        """Follow the regularisation path for this many `stages`."""
        for _ in range(stages):
            self.stage(self.lambda_ * LAMBDA_RATIO)

    def _may_lower_lambda(self) -> bool:
        """Return whether the bases hold nearly all the atoms that this lambda calls for."""
        return self.active.capped or self.top_sigma < _MOST_SIGMA_OVER_LAMBDA * self.lambda_

    def jump(self, lambda_: float) -> None:
        """Set lambda, and discard the atoms that the last search found."""
        self.lambda_, self._found = lambda_, []

    def converge(self, tolerance: float, radius: float | None = None) -> float:
        """Iterate until the duality gap is within `tolerance`, and return it.

        With a `radius`, lambda is adjusted until the norm equals it. Without one, lambda is fixed,
        and the gap is that at the resulting norm.
        """
        state, steps, before = self.state, CG_STEPS, math.inf
        lagrangian = None if radius is None else AugmentedLagrangian(radius)
        while True:
            augmented = lagrangian and lagrangian.penalty(
                self.lambda_, state.norm(), self.active.stiffness
            )
            if lagrangian and not augmented:
                falls = self._may_lower_lambda() and self.lambda_ > _LOWEST_LAMBDA
                estimate = self.round(
                    Penalty(self.lambda_ * (LAMBDA_RATIO if falls else 1)), CG_STEPS, radius
                )
            else:
                estimate = self.round(augmented or Penalty(self.lambda_), steps, radius)
                # Each round restarts the conjugate gradients, so the last ones are long.
                steps = min(steps + CG_STEPS, _MOST_CG_STEPS)
            if lagrangian and augmented:
                lagrangian.learn(augmented, self.lambda_)

            objective = state.objective()
            self._single_suffices &= estimate > _SINGLE_GAP * state.shards.squares
            if estimate <= tolerance or objective <= 1e-12 * tolerance:
                gap = duality_gap(state, radius or state.norm(), self.rng, tolerance)
                if gap <= tolerance:
                    return gap
            if self.active.capped and abs(before - objective) <= _STALLED * (objective + tolerance):
                raise Stop("max_rank")
            before = objective

    def _search(self, thorough: bool = False) -> None:
        self._found = self.active.search(thorough)
        self.top_sigma = max(float(atoms.sigma.max(initial=0.0)) for atoms in self._found)
