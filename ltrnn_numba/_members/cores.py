"""A Bayesian ring of small cores over levels, with CP as its diagonal case.

An unfolding of a very sparse tensor has more unknowns than entries. These have a few per slice.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from .._entries.entries import Entries, Outline
from .._model.model import parts_of
from .._model.rescaled import Rescaled, unwrapped
from .._sampling.ensemble import FINAL_SWEEPS, TRIAL_SWEEPS, Ensemble
from .._sampling.slices import Slices, Sweeper
from .._solvers.monitor import Ticker
from .._task.request import Request
from .._task.task import Task
from .._task.units import are_counts
from .._task.window import in_box
from .._terms import cores as terms
from .._terms.cores import Form
from .._terms.protocol import Term
from .._types import Floats, Ints
from .member import Fit, Member

# Each rank fills whole vectors. The prior shrinks what the data does not support.
_FORMS = ((14, True), (4, False), (30, True), (6, False), (62, True))
# Seconds of a sweep: per axis, and per entry and axis or per row at a width of 16.
_WORK_PER_AXIS, _WORK_PER_ENTRY, _WORK_PER_ROW = 2e-4, 1.5e-8, 4e-7
_WORK_PER_PRODUCT, _WORK_PER_LATENT = 1.5e-8, {"real": 0.0, "binary": 2e-8, "count": 6e-8}
# A trial gets as many chains as fit in this work.
_FOR_CHAINS, _MOST_CHAINS = 1.5, 4
# Of the time that is left, a trial may take this share.
_TRIAL_SHARE = 0.4
# Beyond this, a count's noise is nothing beside single precision.
_LARGEST_COUNT = 1e9
# A pilot gets so many entries, and at least so many for each slice of its box.
_PILOT_ENTRIES, _PILOT_PER_SLICE = 15_000, 64


def sweep_work(form: Form, entries: Outline) -> float:
    """Estimate the seconds of one core that a sweep takes."""
    order, count, size = len(entries.shape), len(entries), form.width / 16
    each = _WORK_PER_ENTRY * size**1.5 + _WORK_PER_LATENT[form.link]
    each += 0.0 if form.diagonal else _WORK_PER_PRODUCT * (order - 2)
    rows = sum(min(own, count) for own in entries.shape)
    return order * (_WORK_PER_AXIS * size + each * count) + _WORK_PER_ROW * size**2 * rows


def guesses(entries: Outline, link: str, levels: bool) -> Iterator[tuple[int, bool, int]]:
    """Yield the rank of each form that is worth a try, whether it is diagonal, and its chains.

    The rank 0 has `levels` alone.
    """
    shape = sorted(entries.shape)
    if len(shape) < 2 or shape[-2] < 2:
        return
    for rank, diagonal in _FORMS + ((0, True),) * levels:
        # With two axes a ring is a diagonal one. A rank of one per longest fibre fits anything.
        needless = rank > _FORMS[0][0] and rank >= 2 * math.prod(shape[:-1])
        if (diagonal or len(shape) > 2) and not needless:
            work = TRIAL_SWEEPS * sweep_work(Form(rank, diagonal, link), entries)
            yield rank, diagonal, int(np.clip(_FOR_CHAINS // work, 1, _MOST_CHAINS if rank else 1))


def pilot_box(entries: Entries, centre: Ints) -> Ints:
    """Return the positions of the entries in a box around `centre` that can show cores to fit."""
    sides, density = np.array(entries.shape), len(entries) / math.prod(entries.shape)
    while density * math.prod(sides.tolist()) > max(_PILOT_ENTRIES, _PILOT_PER_SLICE * sides.sum()):
        sides[sides.argmax()] = sides.max() * 9 // 10
    corner = np.clip(centre - sides // 2, 0, np.subtract(entries.shape, sides))
    return in_box(entries.idx, corner, tuple(sides.tolist()))


def _is_a_matrix(task: Task) -> bool:
    return sum(size > 1 for size in task.shape) <= 2


def _is_a_full_table(task: Task) -> bool:
    """Say whether this is a well-filled table or map, on which `Factors` do what cores would."""
    return _is_a_matrix(task) and not task.sparse and (bool(task.ordered) or task.mixed is not None)


def _earlier(request: Request, form: Form) -> terms.Cores | None:
    """Return the term of this `form` in the warm start, if there is one."""
    own = map(unwrapped, parts_of(request.warm_start).terms if request.warm_start else ())
    return next((x for x in own if isinstance(x, terms.Cores) and x.form == form), None)


@dataclass(frozen=True)
class Cores(Member):
    """So many `chains` of cores of this `rank`, `diagonal` or not, with normal noise."""

    iterative, remote = True, True

    rank: int
    diagonal: bool
    chains: int

    def __post_init__(self) -> None:
        self.form.check()
        if type(self.chains) is not int or self.chains < 1:
            raise ValueError("its cores have no chain")

    @property
    def form(self) -> Form:
        """That of its term."""
        return Form(self.rank, self.diagonal)

    @property
    def ladder(self) -> object:
        """See `Member`."""
        return self.form._replace(rank=min(self.rank, 1))

    @classmethod
    def propose(cls, task: Task) -> Iterable["Cores"]:
        """See `Member`."""
        if _is_a_full_table(task) or link_of(task, task.skewed) == "binary":
            return ()
        levels = task.store is not None  # `Levels` need the entries here.
        return (cls(*own) for own in guesses(task.outline, "real", levels))

    def cost(self, task: Task, start: Fit | None = None) -> float:
        """See `Member`."""
        sweeps = FINAL_SWEEPS if start else TRIAL_SWEEPS
        work = self.chains * sweeps * sweep_work(self.form, task.outline)
        return work if len(task.entries.shape) > 1 else math.inf

    def fit(self, task: Task, start: Fit | None = None) -> Fit:
        """See `Member`. The state is the `Ensemble`."""
        entries, held = task.entries, task.held_out
        slices = self._sweeper(task)
        # Another fold starts afresh, since the first one's chains have seen its entries.
        ensemble = self._ensemble(task, slices.keys) if held.size or start is None else start.state
        idx, truth = entries.idx[held], entries.target[held]

        def error(term: terms.Cores) -> float:
            return float(np.linalg.norm(self._in_scale(task, term).at(idx) - truth))

        share = _TRIAL_SHARE if held.size else 1.0
        ticker = Ticker(task.request.progress, "sampling", task.started, task.deadline, share)
        with closing(ticker):
            term = (
                ensemble.trial(slices, error, ticker)
                if held.size
                else ensemble.final(slices, ticker)
            )
        if term is None:
            return Fit(np.empty(0), start.terms if start else tuple)
        return Fit.of(task, self._in_scale(task, term))._replace(state=ensemble)

    def needs_pilot(self, task: Task) -> bool:
        """See `Member`. On a well-filled matrix or along an order, the grid's fills mostly win."""
        return not task.sparse and (bool(task.ordered) or _is_a_matrix(task))

    def sample(self, task: Task, share: float) -> Floats | None:
        """See `Member`. One chain runs on a box, whose size follows from what cores need."""
        entries, held = task.entries, task.held_out
        inside = pilot_box(entries, entries.idx[held[len(held) // 2]])
        scored = np.isin(held, inside)
        box = replace(entries, idx=entries.idx[inside], target=entries.target[inside])
        held_in_box = np.searchsorted(inside, held[scored])
        if len(held_in_box) == len(inside):
            return None
        small = replace(task, entries=box, values=task.values[inside], held_out=held_in_box)
        estimates = np.full(len(held), np.nan)
        estimates[scored] = replace(self, chains=1).fit(small).estimates
        return estimates

    def _ensemble(self, task: Task, keys: tuple[np.ndarray, ...]) -> Ensemble:
        shape, form, request = task.entries.shape, self.form, task.request
        level = math.log(task.values.mean() + 1e-3) if form.link == "count" else 0.0
        ensemble = Ensemble(shape, form, keys, level, self.chains, request.seed)
        if (old := _earlier(request, form)) and old.shape == shape:
            ensemble.adopt(old)
        return ensemble

    def _sweeper(self, task: Task) -> Sweeper:
        entries, held, real = task.entries, task.held_out, self.form.link == "real"
        if task.store is not None:
            return task.store.sweeper(task.scale if real else None, bool(held.size))
        keys = tuple(map(entries.slices_seen, range(len(entries.shape))))
        values = np.delete(entries.target if real else task.values, held)
        return Slices(np.delete(entries.idx, held, axis=0), values, keys)

    def _in_scale(self, task: Task, term: terms.Cores) -> Term:
        return term


def link_of(task: Task, skewed: bool) -> str:
    """Return the likelihood that the values suggest, given whether they are `skewed`."""
    values = task.values if task.store is None else task.store.extremes
    if not are_counts(values) or values.max() > _LARGEST_COUNT:
        return "real"
    return "binary" if values.max() == 1 else "count" if skewed else "real"


@dataclass(frozen=True)
class LinkedCores(Cores):
    """The same for the values as they were given: "binary" by a probit, "count" by a Poisson."""

    varied = False

    link: str

    @property
    def form(self) -> Form:
        """See `Cores`."""
        return Form(self.rank, self.diagonal, self.link)

    @classmethod
    def propose(cls, task: Task) -> Iterable[Cores]:
        """See `Member`."""
        if _is_a_full_table(task) or (link := link_of(task, task.skewed)) == "real":
            return ()
        return (cls(*own, link) for own in guesses(task.outline, link, levels=True))

    def cost(self, task: Task, start: Fit | None = None) -> float:
        """See `Member`. Settings may name a link that other values break."""
        if self not in task.estimates:
            able = link_of(task, True) in ("binary", self.link)
            task.estimates[self] = 0.0 if able else math.inf
        return task.estimates[self] + super().cost(task, start)

    def _in_scale(self, task: Task, term: terms.Cores) -> Term:
        return Rescaled(term, replace(task.scale, bounds=None))
