"""Fit the paper's model at fixed settings: choose beta on held-out entries, solve and certify."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .block_frank_wolfe import BlockFrankWolfe
from .certificate import duality_gap
from .covariance import SmoothnessPrior
from .factors import Pair, zeros
from .frank_wolfe import PaperSolver
from .iterate import Iterate
from .monitor import Monitor, Stop
from .path import RegularisationPath
from .report import Report
from .shards import Shards
from .term import Ring
from .unfoldings import Layout

# With nothing held out, lambda falls by this many stages, and the fit nearly interpolates the
# entries.
_UNCHECKED_STAGES = 10
# The default tolerance is this much per entry, within these limits, since small problems are cheap
# to solve well.
_TOL_PER_ENTRY, _TIGHTEST, _LOOSEST = 1e-9, 1e-6, 1e-4
# The tolerance is looser for a chosen beta, which is itself an estimate, and for Algorithm 2, which
# converges slowly.
_LOOSER, _PAPER_TOL = 100.0, 2e-3
# Smoothing magnifies the gap, since S amplifies the smoothest part of the residual by thousands.
_LOOSER_SMOOTH = 500.0
# Nearly constant values count as having this variance, over their mean square.
_LEAST_VARIANCE = 1e-6


@dataclass
class RingOptions:
    """The options of `solve` that bear on one fit."""

    beta: float | None = None
    center: bool | None = None
    method: str = "block"
    max_rank: int | None = None
    tol: float | None = None
    seed: int | None = 0


class RingFit:
    """A run of one method on a target in `unit`, which can give its result at any moment.

    Attributes
    ----------
    lambda_ : float
        The lambda that the held-out entries chose. Infinity if no fit beat the offset.
    stopped : str or None
        The status, once a limit or Ctrl-C has ended the run.
    """

    def __init__(
        self,
        shards: Shards,
        unit: float,
        layout: Layout,
        prior: SmoothnessPrior,
        options: RingOptions,
        monitor: Monitor,
    ) -> None:
        self._layout, self._prior, self._options, self._monitor = layout, prior, options, monitor
        self._unit, self._rng = unit, np.random.default_rng(options.seed)
        self._state = Iterate(shards, layout, prior)
        self._max_rank = options.max_rank or self._state.affordable_rank()
        self._radius = options.beta and min(max(options.beta / unit, 1e-100), 1e100)
        self._path: RegularisationPath | None = None
        self._solver: BlockFrankWolfe | None = None
        self.lambda_ = math.inf
        self.stopped: str | None = None

    def run(self, inspect: Callable[[Ring], object]) -> tuple[Ring, Report]:
        """Solve the problem. `inspect` is called with any fit that `choose_lambda` returns."""
        if (held_out_fit := self._choose_lambda()) is not None:
            with self._noting_a_stop():
                inspect(held_out_fit)
        return self.finish()

    def choose_lambda(self) -> Ring | None:
        """Choose lambda on the reserved entries, unless beta was given.

        Return the best fit that has not seen those entries. `finish` overwrites its factors.
        """
        with closing(self._monitor):
            return self._choose_lambda()

    def finish(self, target: Floats | None = None) -> tuple[Ring, Report]:
        """Fit all the entries, to a new `target` if there is one.

        Ctrl-C gives the term so far, with the status "interrupted".
        """
        state = self._state
        with closing(self._monitor):
            with self._noting_a_stop():
                if target is not None and self.stopped != "interrupted":
                    state.shards.retarget(target)
                    state.rebuild()
                if self.stopped is None:
                    return self._result("converged", self._converge())
            assert self.stopped is not None
            state.hold_out(False)
            state.project(self._radius or math.inf)
            if self.stopped == "interrupted":
                return self._result(self.stopped, math.inf)
            gap = duality_gap(state, self._radius or state.norm(), self._rng)
            return self._result(self.stopped, gap)

    @contextmanager
    def _noting_a_stop(self) -> Iterator[None]:
        try:
            yield
        except Stop as stop:
            self.stopped = stop.status
        except KeyboardInterrupt:
            self.stopped = "interrupted"

    def _choose_lambda(self) -> Ring | None:
        state = self._state
        if self._radius is not None or self._solver is not None or self.stopped:
            return None
        if not state.shards.squares:
            state.restore(state.empty())
            return self._ring() if state.shards.reserved else None
        with self._noting_a_stop():
            state.hold_out(True)
            self._solver = BlockFrankWolfe(state, self._max_rank, self._monitor, self._rng)
            if state.held_out:
                self._path = RegularisationPath(self._solver)
                self._path.walk()
            else:
                self._solver.descend(_UNCHECKED_STAGES)
        if self._path is None or self.stopped == "interrupted":
            return None
        self.lambda_ = self._path.go_to_best()
        return self._ring()

    def _converge(self) -> float:
        state, paper = self._state, self._options.method == "paper"
        if not state.shards.squares:
            state.restore(state.empty())
            return 0.0
        if self._radius is None:
            if self._path is not None:
                self._path.rejoin(self.lambda_)
            if self._solver is None or (self._path is not None and self.lambda_ == math.inf):
                return 0.0
            tolerance = self._tolerance(_LOOSER_SMOOTH if state.smooth else _LOOSER)
            if self._path and self._path.exact:
                state.to_double()
            gap = state.objective()  # The optimum is no less than 0.
            if not (self._path and self._path.exact and gap <= tolerance):
                gap = self._solver.converge(tolerance)
            if not paper or not state.norm():
                return gap
            self._radius = state.norm()
            state.restore(state.empty())
        state.project(self._radius)
        tolerance = self._tolerance(_LOOSER, _PAPER_TOL) if paper else self._tolerance(1.0)
        gap = duality_gap(state, self._radius, self._rng, tolerance) if state.rank() else math.inf
        if gap <= tolerance:
            return gap  # The warm start is there already.
        method = PaperSolver if paper else BlockFrankWolfe
        solver = method(state, self._max_rank, self._monitor, self._rng)
        return solver.converge(tolerance, self._radius)

    def _tolerance(self, looser: float, least: float = 0.0) -> float:
        """Return the gap to reach."""
        shards = self._state.shards
        default = max(least, looser * min(max(_TOL_PER_ENTRY * shards.count, _TIGHTEST), _LOOSEST))
        # A large offset must not loosen the tolerance.
        deviations = shards.squares - shards.total**2 / shards.weight
        scale = max(deviations, _LEAST_VARIANCE * shards.squares) / 2
        return scale * (default if self._options.tol is None else self._options.tol)

    def adopt(self, old: Ring, unit: float) -> None:
        """Start from the term `old`, which is in `unit`, on the rows that both store."""
        root, factors = math.sqrt(unit) / math.sqrt(self._unit), []
        for op, sides, pair in zip(self._state.operators, old.sides, old.factors, strict=True):
            by_modes = {side.modes: (side, f) for side, f in zip(sides, pair, strict=True)}
            new = Pair(*(zeros(side.size, pair.tall.shape[1]) for side in op.sides))
            for side, out in zip(op.sides, new, strict=True):
                old_side, factor = by_modes[side.modes]
                side.adopt(old_side, factor * root, out)
            factors.append(new)
        self._state.factors = factors
        self._state.project(math.inf)
        self._state.truncate(self._max_rank)
        if not self._state.objective() < 2 * self._state.shards.squares:
            self._state.restore(self._state.empty())  # It was fitted to something else.

    def _ring(self) -> Ring:
        sides, factors = [op.sides for op in self._state.operators], self._state.exact_factors()
        return Ring(self._layout, self._prior, sides, factors)

    def _result(self, status: str, gap: float) -> tuple[Ring, Report]:
        state, unit, path = self._state, self._unit, self._path
        state.balance()
        weight = state.shards.weight_unit
        report = Report(
            method=self._options.method,
            center=bool(self._options.center),
            beta=self._options.beta or (self._radius or state.norm()) * unit,
            objective=state.objective() * weight * unit * unit,
            gap=float(gap) * weight * unit * unit,
            status=status,
            history=tuple(self._monitor.history),
            path=path.points(unit) if path else (),
            held_out_error=path.error * unit if path else None,
        )
        return self._ring(), report
