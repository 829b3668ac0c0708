"""Choose lambda, and so beta, on held-out entries along the regularisation path."""

import math

from .block_frank_wolfe import CG_STEPS, LAMBDA_RATIO, BlockFrankWolfe
from .conjugate_gradients import Penalty
from .factors import Pair, block
from .report import PathPoint
from .shard import Shard
from .stages import Stage, Stages

# The path ends once a stage lowers the held-out error by less than this share.
_LEAST_GAIN = 0.01
# While no new atom qualifies, lambda may fall faster than by `LAMBDA_RATIO`.
_FAST_RATIO = 0.2
# Two such steps up reach the lambda at which the first atom enters.
_BACKWARD_RATIO, _BACKWARD_STEPS = 1.7, 2
# Below this share of the values' deviation, the bases are right and the refit starts at the final
# lambda.
_NEARLY_EXACT = 1e-4
# At a small lambda the restored entries would be overfitted. The refit first visits these multiples
# of it, where they shape the bases.
_REFIT_MULTIPLES = (8, 2)
# With this many entries, exact recovery is tried early if the data look noiseless: no singular
# value outside the bases is above this share of lambda.
_MANY_ENTRIES, _NOISELESS_SIGMA = 200_000, 0.7
# Lambda then falls by the first factor, and atoms are added while each lowers the error by the
# second.
_JUMP, _JUMP_GAIN, _MOST_JUMPS = 1e-6, 0.5, 2
# A held-out error of this share of the values' deviation counts as exact recovery.
_RECOVERED = 5e-5


class RegularisationPath:
    """Runs `solver` at decreasing lambda with entries held out, and keeps the best factors.

    Attributes
    ----------
    exact : bool
        Whether it ended early, on a fit that recovers the held-out entries.
    """

    def __init__(self, solver: BlockFrankWolfe, least_gain: float = _LEAST_GAIN) -> None:
        self.solver, self.state = solver, solver.state
        shards = self.state.shards
        error = math.sqrt(shards.sum(Shard.best_held_out_squares) / self.state.held_out)
        self._stages = Stages(math.sqrt(shards.squares / shards.count), error, least_gain)
        self._factors = self.state.empty()
        self._jumps_left, self.exact = _MOST_JUMPS * (shards.count >= _MANY_ENTRIES), False

    @property
    def error(self) -> float:
        """The held-out error of the best stage."""
        return self._stages.best.error

    def points(self, unit: float) -> tuple[PathPoint, ...]:
        """Return the radius and held-out error of each stage, in the caller's units."""
        return tuple(PathPoint(s.norm * unit, s.error * unit) for s in self._stages.tried)

    def walk(self) -> None:
        """Lower lambda stage by stage, until the held-out error rises or levels off."""
        solver, state, stages = self.solver, self.state, self._stages
        # A warm start has seen the held-out entries. Starting at a larger lambda removes what it
        # has memorised of them.
        lambda_ = solver.lambda_ / LAMBDA_RATIO if state.rank() else solver.lambda_ * LAMBDA_RATIO
        while True:
            solver.monitor.check()
            try:
                solver.stage(lambda_, near_recovery=stages.recovering())
            finally:  # A stage that a limit cuts short counts too.
                self._score(lambda_)
            fit = math.sqrt(2 * state.objective() / (state.shards.count - state.held_out))
            if stages.finished(fit, solver.active.capped):
                break
            if (
                self._jumps_left
                and solver.top_sigma < _NOISELESS_SIGMA * lambda_
                and self._try_exact_recovery(lambda_)
            ):
                return
            settled = solver.top_sigma <= solver.lambda_ and stages.falling_with_lambda()
            lambda_ *= _FAST_RATIO if settled else LAMBDA_RATIO
        if stages.began_too_low():
            self._try_larger_lambdas()

    def _try_exact_recovery(self, lambda_: float) -> bool:
        """Drop lambda almost to 0, and return whether that recovers the held-out entries.

        If it does not, the earlier factors and lambda are restored.
        """
        solver, state, enough = self.solver, self.state, _RECOVERED * self._stages.spread
        start, error = state.snapshot(), state.held_out_error()
        self._jumps_left -= 1
        try:
            while not self.exact:
                solver.settle(lambda_ * _JUMP, lambda: state.held_out_error() <= enough)
                before, error = error, state.held_out_error()
                self.exact = error <= enough
                if not self.exact and not (error < _JUMP_GAIN * before and solver.admit()):
                    break
        finally:
            if self.exact:
                self._score(lambda_ * _JUMP)
            else:
                state.restore(start)
                solver.jump(lambda_)
        return self.exact

    def _try_larger_lambdas(self) -> None:
        if self._stages.best.norm:
            self.state.restore([Pair(*map(block, pair)) for pair in self._factors])
        for _ in range(_BACKWARD_STEPS):
            lambda_ = self._stages.tried[0].lambda_ * _BACKWARD_RATIO
            self.solver.jump(lambda_)
            self.solver.round(Penalty(lambda_), 2 * CG_STEPS)
            self._score(lambda_)

    def go_to_best(self) -> float:
        """Restore the best stage, and return its lambda; infinity if X = 0 is best."""
        if not self._stages.ended_on_the_best():
            self.state.restore(self._factors)
        self._factors = []
        # Below the singular values of the noise, hundreds of useless atoms would enter.
        floor = self._stages.noise_lambda() * (self.state.shards.count >= _MANY_ENTRIES)
        return max(self._stages.best_lambda(), floor)

    def rejoin(self, lambda_: float) -> None:
        """Restore the held-out entries, and prepare the solver to refit near `lambda_`."""
        solver, state = self.solver, self.state
        state.hold_out(False)
        if lambda_ == math.inf or self.exact:
            return
        still_falling = self._stages.ended_on_the_best()
        final = lambda_ * LAMBDA_RATIO if still_falling else lambda_
        if state.smooth:
            # The looser tolerance of a smoothed fit would be met before the restored entries had
            # any effect.
            schedule = [final]
        elif still_falling and self.error > _NEARLY_EXACT * self._stages.spread:
            schedule = [multiple * lambda_ for multiple in _REFIT_MULTIPLES]
        else:
            schedule = []
        for stop in schedule:
            solver.jump(stop)
            solver.round(Penalty(stop))
        if not state.smooth:
            solver.jump(final)

    def _score(self, lambda_: float) -> None:
        state = self.state
        stage = Stage(
            lambda_, state.norm(), state.held_out_error(), state.rank(), self.solver.top_sigma
        )
        excess, square = state.shards.sum(Shard.excess_moments) / state.held_out
        self._stages.add(stage, excess, math.sqrt(max(square - excess**2, 0.0) / state.held_out))
        if self._stages.best is stage:
            state.shards.each(Shard.keep_as_best)
            self._factors.clear()  # Before the copy, to keep the peak down.
            self._factors = state.snapshot()
