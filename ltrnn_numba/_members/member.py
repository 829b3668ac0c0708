"""What the race asks of a method. A member knows nothing of folds, weights or other members."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._model.methods import method_name
from .._task.grid import Grid
from .._task.task import Task
from .._terms.protocol import Term
from .._types import Floats

# Two fills of a grid, side by side, hold this much per cell.
_BYTES_PER_CELL = 500


class Fit(NamedTuple):
    """A member's answer.

    Attributes
    ----------
    estimates : ndarray, (h,)
        Its values at the task's held-out entries.
    terms : callable
        Returns the terms whose sum it is. Most trials are never asked for them.
    state : object
        What the member needs to go on from here.
    conclusive : bool
        Whether it has checked its own assumptions on the held-out entries, and they hold.
    settled : Member or None
        The member with the settings that it chose for itself, if it left any open.
    lift : Term or None
        What the race added to a fit of logarithms. It is among the terms.
    """

    estimates: Floats
    terms: Callable[[], tuple[Term, ...]]
    state: Any = None
    conclusive: bool = False
    settled: "Member | None" = None
    lift: Term | None = None

    @classmethod
    def of(cls, task: Task, *terms: Term) -> "Fit":
        """Return the fit that is the sum of `terms`."""
        idx = task.entries.idx[task.held_out]
        return cls(sum((term.at(idx) for term in terms), np.zeros(len(idx))), lambda: terms)

    def dense(self) -> Floats:
        """Return every cell, as a new array."""
        first, *others = self.terms()
        return sum((term.dense() for term in others), first.dense())


class Member(ABC):
    """A method with its settings: a frozen dataclass of numbers and tuples.

    Attributes
    ----------
    simple : bool
        Whether anyone would try it by hand. A summary compares the model with the best of these.
    iterative : bool
        Whether it runs on all the cores, and stops by itself at the task's deadline.
    varied : bool
        Whether, if it leads, it is also tried in the other scale and along edges.
    local : bool
        Whether it fills a part of the grid from that part alone, and so has a `sample`.
    remote : bool
        Whether it can fit entries that are in a store.
    basis : type or None
        A cheaper kind that draws on the same links. It runs only if that one is not far behind.
    challenges : type or None
        A favourite whose own checks miss what it finds. It is sampled even if that one wins.
    """

    simple: ClassVar[bool] = False
    iterative: ClassVar[bool] = False
    varied: ClassVar[bool] = True
    local: ClassVar[bool] = False
    remote: ClassVar[bool] = False
    basis: ClassVar[type | None] = None
    challenges: ClassVar[type | None] = None

    @classmethod
    @abstractmethod
    def propose(cls, task: Task) -> Iterable["Member"]:
        """Return the settings worth trying, the best guess first. None only if it cannot run."""

    @classmethod
    def favourite(cls, task: Task) -> "Member | None":
        """Return settings that should run before all others, if these gaps are its own ground."""
        return None

    @property
    def name(self) -> str:
        """The usual name of its method."""
        return method_name(type(self).__name__.lower(), vars(self))

    @property
    def ladder(self) -> object:
        """What it shares with guesses that differ from it only in size, if its kind has such.

        Those are proposed from the smallest up, and each has to earn the next.
        """
        return None

    @abstractmethod
    def cost(self, task: Task, start: Fit | None = None) -> float:
        """Estimate the seconds of one core that `fit` takes. Infinity if it cannot run."""

    @abstractmethod
    def fit(self, task: Task, start: Fit | None = None) -> Fit:
        """Fit the entries that are not held out. `start` is its own fit on the first fold."""

    def sample(self, task: Task, share: float) -> Floats | None:
        """Estimate the held-out entries of about this `share` of the cells, with NaN at the others.

        None if that would save little.
        """
        return None

    def needs_pilot(self, task: Task) -> bool:
        """Say whether it is unlikely to help, and must first near the blend in a `sample`."""
        return False

    def may_reach(self, task: Task, error: float) -> bool | None:
        """Say, from its first steps, whether it may reach this held-out `error`. None if unsure."""
        return None


class GridFill(Member):
    """A member that takes a dense grid with gaps, and returns it full."""

    @abstractmethod
    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""

    @abstractmethod
    def work(self, grid: Grid) -> float:
        """Estimate the seconds of one core that a call takes."""

    def cost(self, task: Task, start: Fit | None = None) -> float:
        """See `Member`."""
        if self not in task.estimates:
            task.estimates[self] = (
                self.work(task.grid) if task.room >= _BYTES_PER_CELL else math.inf
            )
        return task.estimates[self]

    def fit(self, task: Task, start: Fit | None = None) -> Fit:
        """See `Member`."""
        return Fit.of(task, task.table(self(task.grid)))
