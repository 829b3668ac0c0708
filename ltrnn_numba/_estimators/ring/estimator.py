"""The ring term as an estimator. Its first fold chooses its settings and its penalty."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._entries.entries import Entries
from ..._model.methods import RING
from ..._solvers.report import Report
from ..._task.grid import lattice_steps
from ..._task.task import Task
from ..._task.window import shortest_low_rank_sides
from ..._terms.ring import Ring
from ..._terms.table import Table
from ..._types import Floats, Shape
from ..estimator import Estimator, Fitted, Prediction, seconds
from ..random_effects import levels_of
from .chances import Squashing, learn_squashing
from .choice import RingChoice
from .sizes import Resizing, learn_resizing
from .variogram import guess_smoothing

# Levels have to lower the held-out error by this factor.
_MARGIN = 0.99


class CutShort(KeyboardInterrupt):
    """Ctrl-C in a fit of the ring term. Its `run` has the term so far."""

    def __init__(self, run: "Run") -> None:
        self.run = run


@dataclass(frozen=True)
class RingTerm(Estimator):
    """The paper's model: least squares within a ball of the latent tensor-ring nuclear norm.

    It may lie over random effects, `levels`; have its atoms `resized` on held-out entries; and, on
    a grid of two values, be `squashed` into chances. None leaves each of those open.
    """

    name, iterative, choices = RING, True, 3
    has_variants = False  # A model has one ring term.

    levels: bool | None = None
    resized: bool | None = None
    squashed: bool | None = None

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`. On a lattice, its smoothing would suit the coarser, held-out one."""
        return [] if task.room and max(lattice_steps(task.known)) > 1 else [cls()]

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`. A fit at a known penalty needs no search."""
        smoothed = task.size if len(task.ordered) > 1 else 0
        work = seconds(30_000, 5000 * len(task.entries) + 2000 * smoothed + 30_000 * _keys(task))
        return work if start is None else 0.4 * work * (1 + start.state.relearns)

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`."""
        return shortest_low_rank_sides(task)

    def pilot(self, task: Task, share: float, residuals: Floats) -> Floats | None:
        """See `Estimator`. A sparse list has no window, so there it takes the start of the path."""
        sparse = task.listed and 6 * _keys(task) > len(task.entries)
        if task.room and (not sparse or (task.ordered and task.request.smooth is not None)):
            return super().pilot(task, share, residuals)
        choice = RingChoice(task.entries, task.request, task.started, task.deadline)
        choice.hold_out_instead(task.held_out)
        left = _left_by(levels_of(task.entries, task.held_out), task.entries)
        before, after = (np.linalg.norm(x.target[task.held_out]) for x in (task.entries, left))
        goal = _MARGIN * math.sqrt(np.mean(residuals**2))
        promising = choice.may_reach(left if after < _MARGIN * before else task.entries, goal)
        return None if promising else np.zeros(len(residuals))

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`. The state is a `Run`."""
        run = Run(self, task) if start is None else start.state
        if not task.held_out.size:
            ring, levels = run.finish(), run.levels
        elif start is None:
            ring, levels = run.unseen(), run.levels
        else:
            ring, levels = run.again(task)
        if ring is None:
            return Fitted(self, prediction=Prediction(np.full(len(task.held_out), math.nan), tuple))
        prediction = Prediction.of(task, ring, *levels)
        if start is None and task.held_out.size and task.room and self.squashed is not False:
            run.squashing = learn_squashing(task, prediction.held_out)
        if run.squashing is not None:
            terms = prediction.terms()
            prediction = Prediction.of(task, *terms, run.squashing.change(task, terms))
        chosen = RingTerm(bool(levels), bool(run.resizing), bool(run.squashing))
        return Fitted(chosen, None, prediction, run)


def _keys(task: Task) -> int:
    """Return about how many rows the factors of a list have. In a sparse one they cost most."""
    return sum(min(task.size // size, len(task.entries)) for size in task.shape if task.listed)


def _left_by(levels: tuple[Table, ...], entries: Entries) -> Entries:
    return replace(entries, target=entries.target - sum(own.at(entries.idx) for own in levels))


class Run:
    """A fit that pauses, once its first fold has chosen a price, until it is asked to `finish`.

    Attributes
    ----------
    task : Task
    levels : tuple of Table
        What lies under the term.
    resizing : Resizing or None
    squashing : Squashing or None
    result : (Ring, Report) or None
        What the solver gave in the end.
    """

    def __init__(self, estimator: RingTerm, task: Task, search: bool = True) -> None:
        self._estimator, self.task = estimator, task
        self._choice = RingChoice(task.entries, task.request, task.started, task.deadline)
        self._choice.hold_out_instead(task.held_out)
        self.levels: tuple[Table, ...] = ()
        self.resizing: Resizing | None = None
        self.squashing: Squashing | None = None
        self.result: tuple[Ring, Report] | None = None
        if estimator.levels or (estimator.levels is None and self._levels_help()):
            self.levels = levels_of(task.entries, self._choice.held_out)
        self._left = _left_by(self.levels, task.entries) if self.levels else task.entries
        if search:
            self._choice.search(self._left, task.lattice.misleading)
        # With beta given, the fit itself holds nothing out.
        self._trial = (
            self._choice.trial(self._left) if task.request.beta and task.held_out.size else None
        )
        self._fit = self._choice.start(self._left)

    @property
    def relearns(self) -> bool:
        """Whether another fold takes two fits, of which the first shows the covariances."""
        return self._choice.settings.source is not None

    def _levels_help(self) -> bool:
        task, choice = self.task, self._choice
        if choice.held is None or not choice.held_out.size:
            return False
        guess = guess_smoothing(task.entries, choice.held.neighbours, task.lattice.misleading)
        if task.request.smooth is not None and guess[1]:
            return False  # Smoothing does their job better.
        left = _left_by(levels_of(task.entries, choice.held_out), task.entries)
        before, after = (
            np.linalg.norm(own.target[choice.held_out]) for own in (task.entries, left)
        )
        if not after < _MARGIN * before:
            return False
        without, under = (choice.trial(own) for own in (task.entries, left))
        return without.fit is None or under.fit is None or under.pays(without)

    def unseen(self) -> Ring | None:
        """Return the best fit that has not seen the first fold, if there was time for one."""
        task, ring = self.task, self._trial.fit if self._trial else self._fit.choose_price()
        if self._fit.stopped == "interrupted":
            self.finish()
        if ring is None or self._trial or self._estimator.resized is False:
            return ring
        held = task.entries.idx[task.held_out], self._left.target[task.held_out]
        self.resizing = learn_resizing(ring, *held, task.held_gaps)
        return self.resizing(ring) if self.resizing else ring

    def again(self, task: Task) -> tuple[Ring | None, tuple[Table, ...]]:
        """Return the fit on another fold at the same price, if there was time, and its levels."""
        levels = levels_of(task.entries, task.held_out) if self.levels else ()
        price = self._trial.price if self._trial else self._fit.price
        ring = self._choice.repeat(_left_by(levels, task.entries), task.held_out, price)
        return self.resizing(ring) if ring and self.resizing else ring, levels

    def finish(self) -> Ring:
        """Return the fit of all the entries."""
        if self.result is None:
            entries, target = self.task.entries, None
            self._fit.choose_price()
            if self.levels:
                self.levels = levels_of(entries, np.empty(0, np.int64))
                target = _left_by(self.levels, entries).target
            self.result = self._fit.finish(target)
        if self.result[1].status == "interrupted":
            raise CutShort(self)
        return self.resizing(self.result[0]) if self.resizing else self.result[0]
