"""The ring term as a member. Its first fold chooses its settings and its price."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._entries.entries import Entries
from ..._solvers.report import Report
from ..._task.task import Task
from ..._terms.ring import Ring
from ..._terms.table import Table
from ..levels import levels_of
from ..member import Fit, Member
from .chances import Squashing, learn_squashing
from .choice import RingChoice
from .sizes import Resizing, learn_resizing
from .variogram import guess_smoothing

# The seconds of a search and a path. A fit at a known price takes this share of them.
_WORK, _WORK_PER_ENTRY, _WORK_PER_CELL, _AGAIN = 0.3, 1e-5, 4e-6, 0.4
# In a sparse list most of the work is on the rows of the factors, of which there is one per key.
_WORK_PER_KEY = 6e-5
# Levels have to lower the held-out error by this factor.
_MARGIN = 0.99


class CutShort(KeyboardInterrupt):
    """Ctrl-C in a fit of the ring term. Its `run` has the term so far."""

    def __init__(self, run: "Run") -> None:
        self.run = run


@dataclass(frozen=True)
class RingTerm(Member):
    """The ring term, over `levels` or not, with its atoms `resized` or not. None leaves it open.

    On a grid of two values, it may be `squashed` into chances.
    """

    iterative = True
    varied = False  # A model has one ring term.

    levels: bool | None = None
    resized: bool | None = None
    squashed: bool | None = None

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [cls()]

    def cost(self, task: Task, start: Fit | None = None) -> float:
        """See `Member`."""
        cells = task.size if len(task.ordered) > 1 else 0
        work = _WORK + _WORK_PER_ENTRY * len(task.entries) + _WORK_PER_CELL * cells
        work += _work_on_keys(task)
        return work if start is None else _AGAIN * work * (1 + start.state.relearns)

    def may_reach(self, task: Task, error: float) -> bool | None:
        """See `Member`. On a grid it just runs, if its factors are small or it may be smoothed."""
        small = _work_on_keys(task) < _WORK_PER_ENTRY * len(task.entries)
        if task.room and (small or (task.ordered and task.request.smooth is not None)):
            return None
        choice = RingChoice(task.entries, task.request, task.started, task.deadline)
        choice.hold_out_instead(task.held_out)
        left = _left_by(levels_of(task.entries, task.held_out), task.entries)
        before, after = (np.linalg.norm(x.target[task.held_out]) for x in (task.entries, left))
        return choice.may_reach(left if after < _MARGIN * before else task.entries, error)

    def fit(self, task: Task, start: Fit | None = None) -> Fit:
        """See `Member`. The state is a `Run`."""
        run = Run(self, task) if start is None else start.state
        if not task.held_out.size:
            ring, levels = run.finish(), run.levels
        elif start is None:
            ring, levels = run.unseen(), run.levels
        else:
            ring, levels = run.again(task)
        if ring is None:
            return Fit(np.full(len(task.held_out), math.nan), tuple)
        fit, asked = Fit.of(task, ring, *levels), self.squashed
        if start is None and task.held_out.size and task.room:
            if asked is None or asked:
                run.squashing = learn_squashing(task, fit.estimates)
        if run.squashing is not None:
            fit = Fit.of(task, *fit.terms(), run.squashing.change(task, fit.terms()))
        settled = RingTerm(bool(levels), bool(run.resizing), bool(run.squashing))
        return fit._replace(state=run, settled=settled)


def _work_on_keys(task: Task) -> float:
    sides = (task.size // size for size in task.shape if task.listed)
    return _WORK_PER_KEY * sum(min(own, len(task.entries)) for own in sides)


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

    def __init__(self, member: RingTerm, task: Task, search: bool = True) -> None:
        self._member, self.task = member, task
        self._choice = RingChoice(task.entries, task.request, task.started, task.deadline)
        self._choice.hold_out_instead(task.held_out)
        self.levels: tuple[Table, ...] = ()
        self.resizing: Resizing | None = None
        self.squashing: Squashing | None = None
        self.result: tuple[Ring, Report] | None = None
        if member.levels or (member.levels is None and self._levels_help()):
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
        if ring is None or self._trial or self._member.resized is False:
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
