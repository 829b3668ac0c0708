"""The ring term as an estimator. Its first fold chooses its settings and its penalty."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._model.methods import RING
from ..._model.terms.tabulated import Tabulated
from ..._ring.entries import Entries
from ..._ring.report import Report
from ..._ring.term import Ring
from ..._task.grid import lattice_steps
from ..._task.task import Task
from ..._task.window import shortest_low_rank_sides, window
from ..._types import Floats, Shape
from ..estimator import GAP_SD, Estimator, Fitted, Prediction, seconds
from ..random_effects import effects_of
from .atom_rescaling import AtomRescaling, fit_atom_rescaling
from .choice import RingChoice
from .initial_smoothing import guess_smoothing
from .platt_scaling import PlattScaling, fit_platt_scaling

# Additive effects must lower the held-out error by this factor.
_MARGIN = 0.99
# The search for settings and the rescaling of atoms may lower a pilot's error by this factor.
_SEARCH_GAIN = 1.1


class RingInterrupted(KeyboardInterrupt):
    """Ctrl-C in a fit of the ring term. Its `run` has the term so far."""

    def __init__(self, run: "RingRun") -> None:
        self.run = run


@dataclass(frozen=True)
class RingTerm(Estimator):
    """The paper's model: least squares within a ball of the latent tensor-ring nuclear norm.

    With `levels` it fits the residuals of additive random effects. With `resized` its atoms are
    rescaled on held-out entries. With `squashed`, on a grid of two values, it is Platt-scaled. None
    leaves the choice to the first fold.
    """

    name, choices = RING, 3
    iterative = always_tried = always_piloted = True
    has_variants = False  # A model has one ring term.

    levels: bool | None = None
    resized: bool | None = None
    squashed: bool | None = None

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`. On a lattice, its smoothing would suit the coarser, held-out one."""
        return [] if task.bytes_per_cell and max(lattice_steps(task.known)) > 1 else [cls()]

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`. A fit at a known penalty needs no search."""
        smoothed = task.size if len(task.ordered) > 1 else 0
        work = seconds(30_000, 5000 * len(task.entries) + 2000 * smoothed + 30_000 * _keys(task))
        return work if start is None else 0.4 * work * (1 + start.state.relearns)

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`."""
        return shortest_low_rank_sides(task)

    def pilot(self, task: Task, share: float, residuals: Floats) -> Floats | None:
        """See `Estimator`. It follows the start of the path, first on a window if there is one.

        Return None if that is likely to beat the `residuals`, and else no prediction at all.
        """
        if (
            task.bytes_per_cell
            and np.isin(task.values, (task.values.min(), task.values.max())).all()
        ):
            return None  # Only Platt scaling shows how well it tells two values apart.
        samples = [(task, residuals)]
        if task.bytes_per_cell and (
            box := window(task, self.shortest_sides(task), share, residuals)
        ):
            # A window has few gaps, so the term may be behind there by chance.
            margin = math.exp(GAP_SD / math.sqrt(len(np.unique(box.task.held_gaps))))
            samples.insert(0, (box.task, margin * residuals[box.scored]))
        smoothings = (False, True) if task.ordered else (False,)
        promising = all(any(_may_beat(*x, smoothed) for smoothed in smoothings) for x in samples)
        return None if promising else np.full(len(residuals), np.nan)

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`. The state is a `RingRun`."""
        run = RingRun(self, task) if start is None else start.state
        if not task.held_out.size:
            ring, levels = run.finish(), run.levels
        elif start is None:
            ring, levels = run.held_out_fit(), run.levels
        else:
            ring, levels = run.on_another_fold(task)
        if ring is None:
            return Fitted(self, prediction=Prediction(np.full(len(task.held_out), math.nan), tuple))
        prediction = Prediction.of(task, ring, *levels)
        if (
            start is None
            and task.held_out.size
            and task.bytes_per_cell
            and self.squashed is not False
        ):
            run.platt_scaling = fit_platt_scaling(task, prediction.held_out)
        if run.platt_scaling is not None:
            terms = prediction.terms()
            prediction = Prediction.of(task, *terms, run.platt_scaling.change(task, terms))
        chosen = RingTerm(bool(levels), bool(run.rescaling), bool(run.platt_scaling))
        return Fitted(chosen, None, prediction, run)


def _keys(task: Task) -> int:
    """Estimate the rows of a list's factors, which are most of the cost if it is sparse."""
    return sum(min(task.size // size, len(task.entries)) for size in task.shape if task.listed)


def _less_effects(levels: tuple[Tabulated, ...], entries: Entries) -> Entries:
    return replace(entries, target=entries.target - sum(term.at(entries.idx) for term in levels))


def _may_beat(task: Task, residuals: Floats, smoothed: bool) -> bool:
    """Return whether the path is likely to beat these held-out `residuals`."""
    entries, goal = task.entries, _SEARCH_GAIN * math.sqrt(np.mean(residuals**2))
    choice = RingChoice(entries, task.request, task.started, task.deadline)
    choice.hold_out_instead(task.held_out)
    if smoothed:
        return choice.may_reach_smoothed(entries, goal, task.lattice.misleading)
    left = _less_effects(effects_of(entries, task.held_out), entries)
    before, after = (np.linalg.norm(x.target[task.held_out]) for x in (entries, left))
    entries = left if after < _MARGIN * before else entries
    # The effects may reach the goal by themselves, so the term has to improve on them.
    alone = math.sqrt(np.mean(entries.target[task.held_out] ** 2))
    return choice.may_reach(entries, min(goal, _MARGIN * alone))


class RingRun:
    """A fit that pauses once its first fold has chosen lambda, until it is asked to `finish`.

    Attributes
    ----------
    task : Task
    levels : tuple of Tabulated
        The additive effects, whose residuals the term fits.
    rescaling : AtomRescaling or None
    platt_scaling : PlattScaling or None
    result : (Ring, Report) or None
        What the solver gave in the end.
    """

    def __init__(self, estimator: RingTerm, task: Task, search: bool = True) -> None:
        self._estimator, self.task = estimator, task
        self._choice = RingChoice(task.entries, task.request, task.started, task.deadline)
        self._choice.hold_out_instead(task.held_out)
        self.levels: tuple[Tabulated, ...] = ()
        self.rescaling: AtomRescaling | None = None
        self.platt_scaling: PlattScaling | None = None
        self.result: tuple[Ring, Report] | None = None
        if estimator.levels or (estimator.levels is None and self._effects_help()):
            self.levels = effects_of(task.entries, self._choice.held_out)
        self._residual_entries = (
            _less_effects(self.levels, task.entries) if self.levels else task.entries
        )
        if search:
            self._choice.search(self._residual_entries, task.lattice.misleading)
        # With beta given, the fit itself holds nothing out.
        self._trial = (
            self._choice.trial(self._residual_entries)
            if task.request.beta and task.held_out.size
            else None
        )
        self._fit = self._choice.start(self._residual_entries)

    @property
    def relearns(self) -> bool:
        """Whether another fold needs two fits, of which the first estimates the covariances."""
        return self._choice.settings.source is not None

    def _effects_help(self) -> bool:
        task, choice = self.task, self._choice
        if choice.held is None or not choice.held_out.size:
            return False
        guess = guess_smoothing(task.entries, choice.held.neighbours, task.lattice.misleading)
        if task.request.smooth is not None and guess[1]:
            return False  # Smoothing does their job better.
        left = _less_effects(effects_of(task.entries, choice.held_out), task.entries)
        before, after = (
            np.linalg.norm(entries.target[choice.held_out]) for entries in (task.entries, left)
        )
        if not after < _MARGIN * before:
            return False
        without, under = (choice.trial(entries) for entries in (task.entries, left))
        return without.fit is None or under.fit is None or under.improves_on(without)

    def held_out_fit(self) -> Ring | None:
        """Return the best fit that has not seen the first fold, if there was time for one."""
        task, ring = self.task, self._trial.fit if self._trial else self._fit.choose_lambda()
        if self._fit.stopped == "interrupted":
            self.finish()
        if ring is None or self._trial or self._estimator.resized is False:
            return ring
        held = task.entries.idx[task.held_out], self._residual_entries.target[task.held_out]
        self.rescaling = fit_atom_rescaling(ring, *held, task.held_gaps)
        return self.rescaling(ring) if self.rescaling else ring

    def on_another_fold(self, task: Task) -> tuple[Ring | None, tuple[Tabulated, ...]]:
        """Return the fit on another fold at the same lambda, or None, and its effects."""
        levels = effects_of(task.entries, task.held_out) if self.levels else ()
        lambda_ = self._trial.lambda_ if self._trial else self._fit.lambda_
        ring = self._choice.repeat(_less_effects(levels, task.entries), task.held_out, lambda_)
        return self.rescaling(ring) if ring and self.rescaling else ring, levels

    def finish(self) -> Ring:
        """Return the fit of all the entries."""
        if self.result is None:
            entries, target = self.task.entries, None
            self._fit.choose_lambda()
            if self.levels:
                self.levels = effects_of(entries, np.empty(0, np.int64))
                target = _less_effects(self.levels, entries).target
            self.result = self._fit.finish(target)
        if self.result[1].status == "interrupted":
            raise RingInterrupted(self)
        return self.rescaling(self.result[0]) if self.rescaling else self.result[0]
