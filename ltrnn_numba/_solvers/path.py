"""Choose the price, and so beta, by walking down the path until held-out entries object."""

import math
from typing import NamedTuple

import numpy as np

from .._core.bases import block
from .._core.operator import Pair
from .._core.report import PathPoint
from .._types import Floats
from .block import RATIO, STEPS, BlockSolver
from .refine import Penalty

# Errors below this share of the values' spread count as exact recovery.
_EXACT, _NEARLY_EXACT = 2e-6, 1e-4
_FAST_RATIO, _BACKWARD_RATIO = 0.2, 1.7
_MOST_STAGES = 60


class _Stage(NamedTuple):
    price: float
    norm: float
    error: float


class Path:
    """The stages walked so far, and the factors of the best one.

    The path has levelled off when a stage lowers the error by less than the share `flat`.
    """

    def __init__(self, solver: BlockSolver, flat: float = 0.01) -> None:
        self.solver, self.state, self._flat = solver, solver.state, flat
        self._stages: list[_Stage] = []
        self._spread = float(np.sqrt(np.mean(self.state.target**2)))
        # The empty model is a candidate too: the offset alone.
        self._factors = self.state.empty()
        self._misses: Floats = self.state.target[self.state.held_out] ** 2
        self._best = _Stage(math.inf, 0.0, float(np.sqrt(self._misses.mean())))
        self._doubts = 0

    @property
    def error(self) -> float:
        """The held-out error of the best stage."""
        return self._best.error

    def points(self, unit: float) -> tuple[PathPoint, ...]:
        """Return the radius and held-out error of each stage, in the caller's units."""
        return tuple(PathPoint(stage.norm * unit, stage.error * unit) for stage in self._stages)

    def walk(self) -> None:
        """Lower the price stage by stage, until the held-out error rises or levels off."""
        solver = self.solver
        # A warm start has seen the held-out entries. Backing up the path makes it forget them.
        price = solver.price / RATIO if self.state.rank() else solver.price * RATIO
        while True:
            solver.monitor.check()
            try:
                solver.stage(price, careful=self._recovering())
            finally:  # A stage that a limit cuts short counts too.
                self._score(_Stage(price, self.state.norm(), self.state.held_out_error()))
            if self._finished():
                break
            price *= _FAST_RATIO if self._only_shrinkage_is_left() else RATIO
        if len(self._stages) > 1 and self._best.price >= self._stages[0].price:
            self._back_up()

    def _back_up(self) -> None:
        """Try prices above the first, which was already too low: the signal is weak."""
        if self._best.norm:
            self.state.restore([Pair(*map(block, pair)) for pair in self._factors])
        for _ in range(2):
            price = self._stages[0].price * _BACKWARD_RATIO
            self.solver.jump(price)
            self.solver.round(Penalty(price), 2 * STEPS)
            self._score(_Stage(price, self.state.norm(), self.state.held_out_error()))

    def _ended_on_its_best(self) -> bool:
        """Say whether no stage came after the best one."""
        return bool(self._stages) and self._best is self._stages[-1]

    def go_to_best(self) -> float:
        """Move the state to the best stage, and return its price, or infinity for none."""
        if not self._ended_on_its_best():
            self.state.restore(self._factors)
        self._factors = []
        at = self._stages.index(self._best) if self._best in self._stages else 0
        if not 0 < at < len(self._stages) - 1:
            return self._best.price
        prices, _, errors = np.array(self._stages[at - 1 : at + 2]).T
        curve, slope, _ = np.polyfit(np.log(prices / self._best.price), errors, 2)
        shift = np.clip(-slope / (2 * curve), -0.35, 0.35) if curve > 0 else 0.0
        return self._best.price * math.exp(shift)

    def rejoin(self, price: float) -> None:
        """Take back the held-out entries, and leave the solver ready to refit near `price`."""
        solver, state = self.solver, self.state
        state.hold_out(state.held_out[:0])
        if price == math.inf:
            return
        still_falling = self._ended_on_its_best()
        final = price * RATIO if still_falling else price
        if state.smooth:
            detour = [final]  # Its looser tolerance would not wait for the new entries.
        elif still_falling and self.error > _NEARLY_EXACT * self._spread:
            # At a low price the new entries would be memorised. Higher up they shape the bases.
            detour = [8 * price, 2 * price]
        else:
            detour = []
        for stop in detour:
            solver.jump(stop)
            solver.round(Penalty(stop))
        if not state.smooth:
            solver.jump(final)

    def _score(self, stage: _Stage) -> None:
        self._stages = sorted([*self._stages, stage], reverse=True)
        misses = self.state.held_out_residual**2
        excess = misses - self._misses
        noise = excess.std() / math.sqrt(len(excess))
        if excess.mean() < 0:
            self._best, self._misses, self._doubts = stage, misses, 0
            self._factors.clear()  # Before the copy, to keep the peak down.
            self._factors = self.state.snapshot()
        elif excess.mean() > noise:
            clear = excess.mean() > 3 * noise and stage.error > 1.02 * self._best.error
            self._doubts += 2 if clear else 1

    def _finished(self) -> bool:
        stages, state = self._stages, self.state
        error = stages[-1].error
        fit = math.sqrt(2 * state.objective() / (len(state.target) - len(state.held_out)))
        if error <= _EXACT * self._spread or fit <= 1e-2 * _EXACT * self._spread:
            return True
        # Early atoms can be spurious, so a rise says little until much has been explained.
        if self._doubts >= 2 and (self._best.norm > 0 or len(stages) > 2):
            return True
        if len(stages) < 3:
            return False
        gains = [1 - stages[k].error / stages[k - 1].error for k in (-2, -1)]
        if max(gains) < 0.4 * self._flat and (fit < 0.5 * error or self.solver.active.capped):
            return True
        return (gains[-1] < self._flat and fit < 0.3 * error) or len(stages) >= _MOST_STAGES

    def _recovering(self) -> bool:
        """Say whether the error is small and still falling fast, as on noise-free data."""
        errors = [stage.error for stage in self._stages[-2:]]
        return len(errors) == 2 and errors[1] < min(0.1 * self._spread, 0.65 * errors[0])

    def _only_shrinkage_is_left(self) -> bool:
        """Say whether the error falls with the price at a settled rank, as on noise-free data."""
        if len(self._stages) < 2 or self.solver.top > self.solver.price:
            return False
        before, now = self._stages[-2:]
        return now.error / before.error < 1.25 * now.price / before.price
