"""A Bayesian tensor ring with additive effects, and CP as its diagonal case.

An unfolding of a very sparse tensor has more unknowns than entries. Cores have only a few per
slice.
"""

import math
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..._model.tensor import parts_of
from ..._model.terms import cores as terms
from ..._model.terms.cores import CoreSpec
from ..._model.terms.protocol import Term
from ..._model.terms.rescaled import Rescaled, unwrapped
from ..._ring.entries import Entries, EntryCounts
from ..._ring.monitor import ProgressTicker
from ..._task.request import Request
from ..._task.task import Task
from ..._task.units import are_counts
from ..._task.window import in_box
from ..._types import Floats, Ints
from ..estimator import Estimator, Fitted, Prediction, seconds
from ..random_effects import RandomEffects
from .chains import FINAL_SWEEPS, TRIAL_SWEEPS, Chains
from .sweeper import LocalSweeper, Sweeper

# The ranks of CP and of a ring. Each fills whole SIMD vectors, and the prior shrinks unused
# components.
_RANKS = {True: (14, 30, 62), False: (4, 6)}
# A trial gets as many chains as fit in this nominal cost.
_FOR_CHAINS, _MOST_CHAINS = 1.6, 4
# Chains go on improving slowly, so the final fit spends this much on further sweeps.
_FOR_EXTRA_SWEEPS, _MOST_EXTRA_SWEEPS = 0.2, 200
# Of the time that is left, a trial may take this share.
_TRIAL_SHARE = 0.4
# Beyond this, Poisson noise is below the rounding of single precision.
_LARGEST_COUNT = 1e9
# A pilot gets this many entries, and this many per slice of its box if the whole has them.
_PILOT_ENTRIES, _PILOT_PER_SLICE = 15_000, 64


def _sweep_cost(form: CoreSpec, entries: EntryCounts) -> float:
    order, count, size = len(entries.shape), len(entries), form.width / 16
    each = 7.5 * size**1.5 + {"real": 0, "binary": 10, "count": 30}[form.link]
    each += 0.0 if form.diagonal else 7.5 * (order - 2)
    rows = sum(min(length, count) for length in entries.shape)
    return seconds(2 * order * size**2, 1.3 * (order * each * count + 200 * size**2 * rows))


def can_have_cores(entries: EntryCounts) -> bool:
    """Return whether `entries` have two axes to factorise."""
    return sum(size > 1 for size in entries.shape) > 1


def pilot_box(entries: Entries, centre: Ints) -> Ints:
    """Return the positions of the entries in a box around `centre`, large enough for a pilot."""
    sides, density = np.array(entries.shape), len(entries) / math.prod(entries.shape)
    per_slice = min(_PILOT_PER_SLICE, 0.9 * len(entries) / sum(entries.shape))
    while density * math.prod(sides.tolist()) > max(_PILOT_ENTRIES, per_slice * sides.sum()):
        sides[sides.argmax()] = sides.max() * 9 // 10
    corner = np.clip(centre - sides // 2, 0, np.subtract(entries.shape, sides))
    return in_box(entries.idx, corner, tuple(sides.tolist()))


def _earlier(request: Request, form: CoreSpec) -> terms.Cores | None:
    """Return the term of this `form` in the warm start, if there is one."""
    earlier = map(unwrapped, parts_of(request.warm_start).terms if request.warm_start else ())
    return next((x for x in earlier if isinstance(x, terms.Cores) and x.form == form), None)


@dataclass(frozen=True)
class BayesianCores(Estimator):
    """``x[i, j, ...] = link(a_i + b_j + ... + tr(G_i H_j ...))``, by Gibbs sampling in `chains`.

    The cores have this `rank`, and are `diagonal` for CP. The `link` is "real" for normal noise,
    "binary" for a probit or "count" for a Poisson. The last two fit the values as they were given.
    """

    iterative, always_tried, remote, choices = True, True, True, 3

    rank: int
    diagonal: bool
    chains: int
    link: str = "real"

    def __post_init__(self) -> None:
        self.form.check()
        if type(self.chains) is not int or self.chains < 1:
            raise ValueError("its cores have no chain")

    @property
    def form(self) -> CoreSpec:
        """The specification of its cores."""
        return CoreSpec(self.rank, self.diagonal, self.link)

    @property
    def name(self) -> str:
        """See `Estimator`."""
        name = "Bayesian CP" if self.diagonal else "Bayesian tensor ring"
        likelihood = {"real": "", "binary": " (probit)", "count": " (Poisson)"}[self.link]
        return (name if self.rank else RandomEffects.name) + likelihood

    @property
    def has_variants(self) -> bool:  # type: ignore[override]
        """See `Estimator`."""
        return self.link == "real"

    @classmethod
    def _of(cls, form: CoreSpec, task: Task) -> "BayesianCores":
        # An even number keeps two cores busy.
        chains = 2 * (_FOR_CHAINS // (2 * TRIAL_SWEEPS * _sweep_cost(form, task.counts_of_all)))
        most = _MOST_CHAINS if form.rank else 1
        return cls(form.rank, form.diagonal, int(np.clip(chains, 1, most)), form.link)

    @classmethod
    def candidates(cls, task: Task) -> Iterable["BayesianCores"]:
        """See `Estimator`. On a well-filled table or map, factor analysis does what cores would.

        On a well-filled grid whose gaps run along an order, held-out cells favour them falsely.
        """
        matrix = sum(size > 1 for size in task.shape) <= 2
        table = matrix and (bool(task.ordered) or task.mixed is not None)
        in_runs = bool({*task.runs} & {*task.ordered})
        if ((table or in_runs) and not task.sparse) or not can_have_cores(task.counts_of_all):
            return
        suggested = link_of(task, task.skewed)
        for link in dict.fromkeys([suggested] if suggested == "binary" else ["real", suggested]):
            yield cls._of(CoreSpec(_RANKS[True][0], True, link), task)
            if len(task.counts_of_all.shape) > 2:  # With two axes, a ring is a diagonal one.
                yield cls._of(CoreSpec(_RANKS[False][0], False, link), task)
            if link != "real" or task.store is not None:  # Else `RandomEffects` are the same.
                yield cls._of(CoreSpec(0, True, link), task)

    def successors(self, task: Task) -> Iterable[Estimator]:
        """Return the next rank, unless it is twice the highest that the tensor can have."""
        most = 2 * math.prod(sorted(task.counts_of_all.shape)[:-1])
        ranks = [rank for rank in _RANKS[self.diagonal] if 0 < self.rank < rank < most]
        return [self._of(self.form._replace(rank=rank), task) for rank in ranks[:1]]

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        return self.link == "count" and isinstance(other, BayesianCores) and other.link == "real"

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`. It is infinite if the values do not suit the link."""
        suits = self.link == "real" or link_of(task, True) in ("binary", self.link)
        sweeps = self.chains * (FINAL_SWEEPS if start else TRIAL_SWEEPS)
        able = suits and len(task.entries.shape) > 1
        return sweeps * _sweep_cost(self.form, task.counts_of_all) if able else math.inf

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`. The state is the `Chains`."""
        entries, held = task.entries, task.held_out
        slices = self._sweeper(task)
        # Another fold starts afresh, since the first one's chains have seen its entries.
        ensemble = self._ensemble(task, slices.keys) if held.size or start is None else start.state
        idx, truth, roots = entries.idx[held], entries.target[held], entries.error_factors(held)

        def error(term: terms.Cores) -> float:
            return float(np.linalg.norm(roots * (self._in_scale(task, term).at(idx) - truth)))

        share = _TRIAL_SHARE if held.size else 1.0
        ticker = ProgressTicker(
            task.request.progress, "sampling", task.started, task.deadline, share
        )
        with closing(ticker):
            term = (
                ensemble.trial(slices, error, ticker)
                if held.size
                else ensemble.final(slices, ticker, self._extra_sweeps(task))
            )
        if term is None:  # The first fold's cores stand, as when time is up.
            earlier = start.prediction.terms() if start and start.prediction else ()
            return Fitted(self, None, Prediction.of(task, *earlier), ensemble)
        return Fitted(self, None, Prediction.of(task, self._in_scale(task, term)), ensemble)

    def pilot(self, task: Task, share: float, residuals: Floats) -> Floats | None:
        """See `Estimator`. One chain runs on a box. Sparse entries leave no box with enough."""
        if task.sparse:
            return None
        entries, held = task.entries, task.held_out
        inside = pilot_box(entries, entries.idx[held[len(held) // 2]])
        scored = np.isin(held, inside)
        box = entries.take(inside)
        held_in_box = np.searchsorted(inside, held[scored])
        if len(held_in_box) == len(inside):
            return None
        small = replace(task, entries=box, values=task.values[inside], held_out=held_in_box)
        estimates = np.full(len(held), np.nan)
        estimates[scored] = replace(self, chains=1).fit(small).predict(small).held_out
        return estimates

    def _extra_sweeps(self, task: Task) -> int:
        each = self.chains * _sweep_cost(self.form, task.counts_of_all)
        # On a cluster no sweep is cheap, since each waits for the network.
        return min(int(_FOR_EXTRA_SWEEPS / each), _MOST_EXTRA_SWEEPS) if task.store is None else 0

    def _ensemble(self, task: Task, keys: tuple[np.ndarray, ...]) -> Chains:
        shape, form, request = task.entries.shape, self.form, task.request
        level = math.log(task.values.mean() + 1e-3) if form.link == "count" else 0.0
        ensemble = Chains(shape, form, keys, level, self.chains, request.seed)
        if (old := _earlier(request, form)) and old.shape == shape:
            ensemble.adopt(old)
        return ensemble

    def _sweeper(self, task: Task) -> Sweeper:
        entries, held, real = task.entries, task.held_out, self.form.link == "real"
        if task.store is not None:
            return task.store.sweeper(task.scale if real else None, bool(held.size))
        keys = tuple(map(entries.slices_seen, range(len(entries.shape))))
        values = np.delete(entries.target if real else task.values, held)
        weights = None if entries.weights is None else np.delete(entries.weights, held)
        return LocalSweeper(self.form, np.delete(entries.idx, held, axis=0), values, keys, weights)

    def _in_scale(self, task: Task, term: terms.Cores) -> Term:
        unbounded = replace(task.scale, bounds=None, chances=False)
        return term if self.link == "real" else Rescaled(term, unbounded)


def link_of(task: Task, skewed: bool) -> str:
    """Return the likelihood that the values suggest, given whether they are `skewed`."""
    values = task.values if task.store is None else task.store.extremes
    # Weights are precisions of normal noise.
    if task.entries.weights is not None or not are_counts(values) or values.max() > _LARGEST_COUNT:
        return "real"
    return "binary" if values.max() == 1 else "count" if skewed else "real"
