"""Fit entrants to one task, side by side and against the clock."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.threads import side_by_side
from .._members.curvature import edges_cost, sharpened
from .._members.member import Fit, Member
from .._model.scale import Warp
from .._task.problem import Problem
from .._task.task import Task
from .._terms.table import Table
from .._types import Floats, Ints

# On a smaller grid, threads spend their time waiting for the interpreter.
_FEWEST_CELLS = 20_000
# An iterative member has a first answer after this share of its work.
_FIRST_ANSWER = 0.1


class Entrant(NamedTuple):
    """A `member`, on the values with a `warp`, and then perhaps along `edges`."""

    member: Member
    warp: Warp = Warp.NONE
    edges: bool = False

    @property
    def base(self) -> "Entrant":
        """The same, without edges."""
        return self._replace(edges=False)

    @property
    def kind(self) -> type[Member]:
        """The member's class."""
        return type(self.member)

    @property
    def first_answer(self) -> float:
        """The share of its work after which it has an answer."""
        return _FIRST_ANSWER if self.member.iterative and not self.edges else 1.0

    def cost(self, task: Task, start: Fit | None = None) -> float:
        """Estimate the seconds of one core that it adds to its base."""
        return edges_cost(task) if self.edges else self.member.cost(task, start)


class Clock:
    """The one judge of `max_time`, for a call that `started` then and has to `end`.

    Attributes
    ----------
    reserve : float
        The seconds that are kept for the final fits.
    cut : bool
        Whether anything was left undone for want of time.
    """

    def __init__(self, started: float, end: float) -> None:
        self.started, self.end, self.reserve, self.cut = started, end, 0.0, False
        self._seconds, self._work = 0.03, 0.05  # The estimates err on the long side.

    def seconds(self, work: float) -> float:
        """Return how long `work` takes on this machine, as the fits so far show."""
        return work * self._seconds / self._work

    def note(self, work: float, seconds: float) -> None:
        """Learn that `work` took so many `seconds`."""
        self._work, self._seconds = self._work + work, self._seconds + seconds

    def allows(self, work: float) -> bool:
        """Say whether `work` would end in time."""
        late = time.perf_counter() + self.seconds(work) + self.reserve > self.end
        self.cut |= late
        return not late


class Bench:
    """A `task`, whose entries are those of `problem` at `positions`, and the `fits` made of it."""

    def __init__(self, problem: Problem, task: Task, clock: Clock, positions: Ints | None = None):
        self.task, self._problem, self._clock, self._positions = task, problem, clock, positions
        self._tasks = {Warp.NONE: task}
        self.fits: dict[Entrant, Fit] = {}

    def scaled(self, warp: Warp) -> Task:
        """Return the task in a scale."""
        if warp not in self._tasks:
            scale, whole = self._problem.scaled(warp)
            own = whole.target if self._positions is None else whole.target[self._positions]
            entries = replace(self.task.entries, target=own)
            self._tasks[warp] = replace(self.task, entries=entries, scale=scale)
        return self._tasks[warp]

    def fit(
        self, entrants: Iterable[Entrant], starts: Mapping[Entrant, Fit], timed: bool = True
    ) -> None:
        """Add the fits of `entrants`. If they are `timed`, only those that there is time for."""
        fresh = [own for own in entrants if own not in self.fits]
        bases = [own for own in dict.fromkeys(e.base for e in fresh) if own not in self.fits]
        self._tasks = {
            warp: self.scaled(warp) for warp in {Warp.NONE, *(own.warp for own in fresh)}
        }

        def one(entrant: Entrant) -> None:
            self._fit(entrant, starts.get(entrant), timed)

        dear = [own for own in bases if not own.member.iterative and own.cost(self.task)]
        if len(dear) > 1 and self.task.size >= _FEWEST_CELLS:
            side_by_side(one, dear)
            bases = [own for own in bases if own not in dear]
        for entrant in (*bases, *(own for own in fresh if own.edges)):
            if entrant.base in self.fits or not entrant.edges:
                one(entrant)

    def _fit(self, entrant: Entrant, start: Fit | None, timed: bool) -> None:
        task, clock, began = self._tasks[entrant.warp], self._clock, time.perf_counter()
        work = entrant.cost(self.task, start)
        iterative = entrant.member.iterative and not entrant.edges
        # The final fit of an iterative member goes on from its trial, and minds the time itself.
        timed &= bool(task.held_out.size or (work and not iterative))
        if timed and not clock.allows(work * entrant.first_answer):
            return
        if iterative:
            task = replace(task, started=clock.started, deadline=clock.end - clock.reserve)
        try:
            if entrant.edges:
                fit = sharpened(task, self.fits[entrant.base].dense())
            else:
                fit = entrant.member.fit(task, start)
        except (np.linalg.LinAlgError, ArithmeticError):
            return  # It is left out, like a method whose fill is not finite.
        clock.cut |= iterative and time.perf_counter() > task.deadline
        if work and not iterative:
            clock.note(work, time.perf_counter() - began)
        final = task.room and not task.held_out.size and not iterative
        if np.isfinite(fit.dense() if final else fit.estimates).all():
            lifts = entrant.warp == Warp.LOG and not entrant.edges and self._positions is None
            self.fits[entrant] = self._lifted(fit, start) if lifts else fit

    def _lifted(self, fit: Fit, start: Fit | None) -> Fit:
        """Undo the bias of logarithms, whose mean is below that of the values, on the first fold.

        Each slice rises until its total is right, but no further than normal misses would need.
        """
        task, scale = self._tasks[Warp.LOG], self._problem.scaled(Warp.LOG)[0]
        idx, shape, lift = task.entries.idx[task.held_out], task.entries.shape, start and start.lift
        if lift is None and scale.slices is not None:
            spread = np.where(scale.slices.power == 0, scale.slices.spread, 0.0)
            at = idx[:, scale.axis] if len(spread) > 1 else np.zeros(len(idx), np.int64)
            truth, ours = (
                x * spread[at] for x in (task.entries.target[task.held_out], fit.estimates)
            )
            sums = (np.exp(truth), np.exp(ours.clip(max=50)), (truth - ours) ** 2 / 2, None)
            true, fitted, most, count = (np.bincount(at, x, len(spread)) + 1e-300 for x in sums)
            rise = (np.log(true) - np.log(fitted)).clip(0, most / count) / (spread + (spread == 0))
            lift = Table(
                shape, rise.reshape([-1 if k == scale.axis else 1 for k in range(len(shape))])
            )
        assert lift is not None
        return fit._replace(
            estimates=fit.estimates + lift.at(idx), terms=lambda: (*fit.terms(), lift), lift=lift
        )

    def misses(self, entrant: Entrant) -> Floats:
        """Return the errors of `entrant` at the held-out entries, in the problem's yardsticks."""
        return self._misses(entrant, self.fits[entrant].estimates)

    def sampled(self, entrant: Entrant, share: float) -> Floats | None:
        """Return its `misses` in a sample of this `share`, with NaN elsewhere, if it has one."""
        estimates = entrant.member.sample(self.scaled(entrant.warp), share)
        return None if estimates is None else self._misses(entrant, estimates)

    def _misses(self, entrant: Entrant, estimates: Floats) -> Floats:
        problem, held = self._problem, self.task.held_out
        held = held if self._positions is None else self._positions[held]
        idx = problem.entries.idx[held]
        values = problem.scaled(entrant.warp)[0].restore(np.array(estimates), idx)
        return (values - problem.entries.target[held]) / problem.yardsticks[held]
