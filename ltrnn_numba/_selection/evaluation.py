"""Fit candidates without the entries of some folds, and predict those entries."""

import functools
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.scale import Transform
from .._estimators.estimator import FarBehindError, Fitted, Prediction
from .._estimators.library import REFINEMENTS
from .._kernels.threads import side_by_side
from .._model.terms.tabulated import Tabulated
from .._robust.shrinkage import shrunk_values
from .._task.problem import Problem
from .._task.task import Task
from .._types import Floats
from .candidate import Candidate
from .clock import Clock
from .holdout import Fold

# On a smaller grid, threads spend their time waiting for the interpreter.
_CELLS_FOR_THREADS = 20_000
# An iterative estimator has a first answer after this share of its work.
_FIRST_ANSWER = 0.1
# If the first fold held out under this share of the entries, its refinement is resumed at the end.
_FEW_HELD_OUT = 0.08


class Evaluation(NamedTuple):
    """A candidate's fit, its prediction, and any `bias` that corrects for logarithms."""

    fitted: Fitted
    prediction: Prediction | None = None
    bias: Floats | None = None


Evaluations = Mapping[Candidate, Evaluation]


def _with_weights_on_grid(task: Task) -> Task:
    if task.entries.weights is None or not task.bytes_per_cell:
        return task
    return replace(task, shrunk=shrunk_values(task))


class Split:
    """The entries of a `problem`, with those of a `fold` held out. With None, none are."""

    def __init__(self, problem: Problem, fold: Fold | None) -> None:
        self.problem, task = problem, problem.task
        task = replace(task, held_out=fold.entries, held_gaps=fold.gaps) if fold else task
        self.task = _with_weights_on_grid(task)
        self._tasks = {Transform.NONE: self.task}
        self.evaluations: dict[Candidate, Evaluation] = {}

    def scaled(self, transform: Transform) -> Task:
        """Return the task with its values under a `transform`."""
        if transform not in self._tasks:
            scale, entries = self.problem.scaled(transform)
            task = replace(self.task, entries=entries, scale=scale, shrunk=None)
            self._tasks[transform] = _with_weights_on_grid(task)
        return self._tasks[transform]

    def prediction(self, candidate: Candidate) -> Prediction:
        """Return that of a `candidate` which has been evaluated."""
        prediction = self.evaluations[candidate].prediction
        assert prediction is not None
        return prediction

    def residuals(self, candidate: Candidate, predictions: Floats | None = None) -> Floats:
        """Return the errors of its own or other `predictions`, in the problem's error scales."""
        problem, held = self.problem, self.task.held_out
        values = np.array(
            self.prediction(candidate).held_out if predictions is None else predictions
        )
        values = problem.scaled(candidate.transform)[0].restore(values, problem.entries.idx[held])
        return (values - problem.entries.target[held]) / problem.error_scales[held]


class Evaluator:
    """Runs candidates side by side, against the `clock`. Costs are those on the `first` split.

    Attributes
    ----------
    to_beat : ndarray or None
        The residuals of the best blend on that split, if there is a race.
    """

    def __init__(self, first: Split, clock: Clock) -> None:
        self._first, self._clock = first, clock
        self.to_beat: Floats | None = None
        self._costs: dict[object, float] = {}

    def cost(self, candidate: Candidate, folds: int = 1) -> float:
        """Estimate the nominal seconds of a `candidate` on this many cross-fitted `folds`.

        For a refinement, they are those that it adds.
        """
        (estimator, _, refinement), task = candidate, self._first.task
        if refinement:
            return folds * REFINEMENTS[refinement].cost(task)
        earlier = self._first.evaluations.get(candidate) if estimator.iterative else None
        if (key := (estimator, earlier is None)) not in self._costs:
            self._costs[key] = estimator.cost(task, earlier and earlier.fitted)
        return self._costs[key] * (1 + estimator.prediction_share * (folds - 1))

    def in_time(self, task: Task) -> Task:
        """Return `task` with the deadline at which an iterative estimator has to stop."""
        clock = self._clock
        return replace(task, started=clock.started, deadline=clock.end - clock.reserve)

    def has_time_for(self, candidate: Candidate, folds: int = 1) -> bool:
        """Return whether it would finish before the time that is reserved for the final fits."""
        early = candidate.estimator.iterative and not candidate.refinement
        return self._clock.allows(self.cost(candidate, folds) * (_FIRST_ANSWER if early else 1))

    def pilot(self, candidate: Candidate, cost: float, to_beat: Floats) -> Floats | None:
        """Return the predictions of a pilot of about this `cost`, as `Estimator.pilot` does."""
        task = self._first.scaled(candidate.transform)
        task = self.in_time(task) if candidate.estimator.iterative else task
        share = cost / self.cost(candidate)
        try:
            if candidate.refinement:
                fill = self._first.prediction(candidate.unrefined).dense()
                return REFINEMENTS[candidate.refinement].pilot(task, fill, share, to_beat)
            return candidate.estimator.pilot(task, share, to_beat)
        except (np.linalg.LinAlgError, ArithmeticError):
            return np.full(len(to_beat), np.nan)

    def evaluate(
        self,
        candidates: Iterable[Candidate],
        splits: Sequence[Split],
        training: Split,
        starts: Evaluations,
        timed: bool = True,
    ) -> None:
        """Add the evaluations of `candidates` to the `splits`; if `timed`, those there is time for.

        Inductive estimators learn once, on a `training` split that holds out what any of the others
        does. One that fails, or predicts what is not finite, is left out.
        """
        fresh = [candidate for candidate in candidates if candidate not in splits[0].evaluations]
        bases = dict.fromkeys(candidate.unrefined for candidate in fresh)
        todo = sorted((x for x in bases if x not in splits[0].evaluations), key=self.cost)
        for split in (training, *splits):  # Threads must not race to build these.
            for candidate in todo:
                split.scaled(candidate.transform)

        def run(candidate: Candidate) -> None:
            try:
                self._evaluate(candidate, splits, training, starts.get(candidate), timed)
            except (np.linalg.LinAlgError, ArithmeticError, FarBehindError):
                splits[-1].evaluations.pop(candidate, None)

        serial = [x for x in todo if x.estimator.iterative or not self.cost(x)]
        parallel = [x for x in todo if x not in serial]
        side_by_side(run, parallel, self._first.task.size >= _CELLS_FOR_THREADS)
        for candidate in (*serial, *(x for x in fresh if x.refinement)):
            if not candidate.refinement or candidate.unrefined in splits[-1].evaluations:
                run(candidate)

    def _error_ratio(self, candidate: Candidate, predictions: Floats) -> float:
        residuals = self._first.residuals(candidate, predictions)
        assert self.to_beat is not None
        return float(np.linalg.norm(residuals) / (np.linalg.norm(self.to_beat) + 1e-300))

    def _evaluate(
        self,
        candidate: Candidate,
        splits: Sequence[Split],
        training: Split,
        start: Evaluation | None,
        timed: bool,
    ) -> None:
        (estimator, transform, refinement), began = candidate, time.perf_counter()
        final, cost = not training.task.held_out.size, self.cost(candidate, len(splits))
        iterative = estimator.iterative and not refinement
        # The final fit of an iterative estimator resumes its first fit, and keeps to the deadline
        # itself.
        if (
            timed
            and cost
            and not (final and iterative)
            and not self.has_time_for(candidate, len(splits))
        ):
            return
        earlier, bias = (start.fitted, start.bias) if start else (None, None)
        few_held_out = len(self._first.task.held_out) < _FEW_HELD_OUT * len(training.task.entries)
        resumed = start.prediction if start and final and few_held_out else None
        if estimator.inductive and not refinement:
            # The first fold's parameters have seen what others hold out, and are no better a start
            # for the final fit than none. Those of a warm start come with no prediction.
            warm = start is not None and start.prediction is None
            fitted = estimator.fit(training.scaled(transform), earlier if warm else None)

        def predict(split: Split) -> tuple[Fitted, Prediction]:
            task = self.in_time(split.scaled(transform)) if iterative else split.scaled(transform)
            if iterative and timed and split is self._first and self.to_beat is not None:
                task = replace(task, error_ratio=functools.partial(self._error_ratio, candidate))
            if refinement:
                fit = split.evaluations[candidate.unrefined].fitted
                fill = split.prediction(candidate.unrefined).dense()
                prediction = REFINEMENTS[refinement].refine(task, fill, resumed)
            else:
                fit = fitted if estimator.inductive else estimator.fit(task, earlier)
                prediction = fit.predict(task)
            self._clock.ran_out |= iterative and time.perf_counter() > task.deadline
            if whole := final and task.bytes_per_cell and not iterative:
                # The blend needs these terms too, so they are built once.
                prediction = Prediction.of(task, *prediction.terms())
            if not np.isfinite(prediction.dense() if whole else prediction.held_out).all():
                raise ArithmeticError
            return fit, prediction

        threaded = estimator.inductive and training.task.size >= _CELLS_FOR_THREADS
        results = side_by_side(predict, splits, threaded)
        for split, (fit, prediction) in zip(splits, results, strict=True):
            if refinement:
                bias = split.evaluations[candidate.unrefined].bias
            elif transform == Transform.LOG:
                task = split.scaled(transform)
                bias = _bias_of_logarithms(task, prediction) if bias is None else bias
                prediction = with_bias(task, prediction, bias)
            split.evaluations[candidate] = Evaluation(fit, prediction, bias)
        if cost and not iterative:
            self._clock.note(cost, time.perf_counter() - began)


def _bias_of_logarithms(task: Task, prediction: Prediction) -> Floats:
    """Return the shift of each slice's logarithms that makes its held-out total right.

    The shift is at most half the residual variance, which is right for lognormal errors.
    """
    slices, idx = task.scale.slices, task.entries.idx[task.held_out]
    assert slices is not None
    spreads = np.where(slices.power == 0, slices.spread, 0.0)
    at = idx[:, task.scale.axis] if len(spreads) > 1 else np.zeros(len(idx), np.int64)
    truth, estimates = (
        x * spreads[at] for x in (task.entries.target[task.held_out], prediction.held_out)
    )
    terms = np.exp(truth), np.exp(estimates.clip(max=50)), (truth - estimates) ** 2 / 2, None
    true, predicted, most, count = (np.bincount(at, x, len(spreads)) + 1e-300 for x in terms)
    return (np.log(true) - np.log(predicted)).clip(0, most / count) / (spreads + (spreads == 0))


def with_bias(task: Task, prediction: Prediction, bias: Floats) -> Prediction:
    """Return `prediction` plus the `bias` of each slice of the task's scale."""
    shape = task.entries.shape
    term = Tabulated(
        shape, bias.reshape([-1 if k == task.scale.axis else 1 for k in range(len(shape))])
    )
    held_out = prediction.held_out + term.at(task.entries.idx[task.held_out])
    return Prediction(held_out, lambda: (*prediction.terms(), term))
