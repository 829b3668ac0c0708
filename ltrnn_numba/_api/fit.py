"""One fit at fixed settings: from entries to a model."""

import math
from collections.abc import Callable

import numpy as np

from .._core.bases import zeros
from .._core.entries import Entries
from .._core.fitted import Fitted
from .._core.layout import Layout
from .._core.model import Model
from .._core.operator import Pair
from .._core.report import Report
from .._core.smoother import Prior
from .._solvers.block import BlockSolver
from .._solvers.certificate import duality_gap
from .._solvers.monitor import Monitor, Stop
from .._solvers.paper import PaperSolver
from .._solvers.path import Path
from .._solvers.state import State
from .._types import Ints
from .options import Options

# With nothing held out, the price falls this far: the fit all but passes through the entries.
_UNCHECKED_STAGES = 10
# A chosen beta is itself an estimate, and one atom per iteration converges slowly.
_LOOSER, _PAPER_TOL = 100.0, 2e-3
# Smoothing magnifies the gap: the smoothest part of the residual has a gain in the thousands.
_LOOSER_SMOOTH = 500.0


Inspector = Callable[[Fitted, Ints], None]
"""Is shown the best fit that has not seen the held-out entries, and their positions."""


class Fit:
    """A run of one method, which can give its model at any moment."""

    def __init__(
        self, entries: Entries, layout: Layout, prior: Prior, options: Options, monitor: Monitor
    ) -> None:
        self._layout, self._prior, self._options, self._monitor = layout, prior, options, monitor
        self._offset, self._unit = entries.offset, entries.unit
        self._rng = np.random.default_rng(options.seed)
        self._state = State.of(entries, layout, prior)
        self._max_rank = options.max_rank or self._state.affordable_rank()
        self._radius = options.beta and min(max(options.beta / entries.unit, 1e-100), 1e100)
        self._path: Path | None = None
        # A large offset must not loosen the tolerance.
        target = entries.target
        self._scale = len(target) * max(target.var(), 1e-6 * np.mean(target**2)) / 2
        if options.warm_start is not None:
            self._adopt(options.warm_start._fitted)

    def run(self, held_out: Ints, inspect: Inspector | None = None) -> Model:
        """Solve the problem, choosing beta on the entries `held_out` if none was given."""
        try:
            return self._model("converged", self._converge(held_out, inspect))
        except Stop as stop:
            return self.model_so_far(stop.status)

    def model_so_far(self, status: str) -> Model:
        """Return the model at the current point, for a run that ends with `status`."""
        state = self._state
        if self._path is not None and state.held_out.size and status != "interrupted":
            self._path.go_to_best()
        state.hold_out(state.held_out[:0])
        state.project(self._radius or math.inf)
        if status == "interrupted":
            return self._model(status, math.inf)
        return self._model(status, duality_gap(state, self._radius or state.norm(), self._rng))

    def _converge(self, held_out: Ints, inspect: Inspector | None) -> float:
        state, options = self._state, self._options
        parts = state, self._max_rank, self._monitor, self._rng
        paper = options.method == "paper"
        if not state.target.any():
            state.restore(state.empty())
            return 0.0
        if self._radius is None:
            state.hold_out(held_out)
            solver = BlockSolver(*parts)
            if not self._choose_price(solver, inspect):
                return 0.0
            gap = solver.converge(self._tolerance(_LOOSER_SMOOTH if state.smooth else _LOOSER))
            if not paper or not state.norm():
                return gap
            self._radius = state.norm()
            state.restore(state.empty())
        state.project(self._radius)
        tolerance = self._tolerance(_LOOSER, _PAPER_TOL) if paper else self._tolerance(1.0)
        gap = duality_gap(state, self._radius, self._rng, tolerance) if state.rank() else math.inf
        if gap <= tolerance:
            return gap  # The warm start is there already.
        method = PaperSolver if paper else BlockSolver
        return method(*parts).converge(tolerance, self._radius)

    def _choose_price(self, solver: BlockSolver, inspect: Inspector | None) -> bool:
        """Leave `solver` at the price to refit at. Return False if no fit beats the offset."""
        state = self._state
        if not state.held_out.size:
            solver.descend(_UNCHECKED_STAGES)
            return True
        self._path = Path(solver)
        self._path.walk()
        price = self._path.go_to_best()
        if inspect is not None:
            inspect(self._fitted(), state.held_out)
        self._path.rejoin(price)
        return price < math.inf

    def _tolerance(self, looser: float, least: float = 0.0) -> float:
        """Return the gap to reach. Small problems are cheap, so by default they go further."""
        default = max(least, looser * min(max(1e-9 * len(self._state.target), 1e-6), 1e-4))
        return self._scale * (default if self._options.tol is None else self._options.tol)

    def _adopt(self, old: Fitted) -> None:
        """Start from the factors of `old`, as far as they reach and `max_rank` allows."""
        root, factors = math.sqrt(old.unit) / math.sqrt(self._unit), []
        for op, sides, pair in zip(self._state.operators, old.sides, old.factors, strict=True):
            by_modes = {side.modes: (side, f) for side, f in zip(sides, pair, strict=True)}
            new = Pair(*(zeros(side.size, pair.tall.shape[1]) for side in op.sides))
            for side, out in zip(op.sides, new, strict=True):
                theirs, factor = by_modes[side.modes]
                side.adopt(theirs, factor * root, out)
            factors.append(new)
        self._state.factors = factors
        self._state.project(math.inf)
        self._state.truncate(self._max_rank)
        if not self._state.objective() < 2 * self._state.target @ self._state.target:
            self._state.restore(self._state.empty())  # It was fitted to something else.

    def _fitted(self) -> Fitted:
        sides, factors = [op.sides for op in self._state.operators], self._state.factors
        return Fitted(self._layout, self._prior, sides, factors, self._offset, self._unit)

    def _model(self, status: str, gap: float) -> Model:
        state, unit, path = self._state, self._unit, self._path
        state.project(math.inf)
        report = Report(
            method=self._options.method,
            center=bool(self._options.center),
            beta=self._options.beta or (self._radius or state.norm()) * unit,
            objective=state.objective() * unit * unit,
            gap=float(gap) * unit * unit,
            status=status,
            history=tuple(self._monitor.history),
            path=path.points(unit) if path else (),
            held_out_error=path.error * unit if path else None,
        )
        return Model(self._fitted(), report)
