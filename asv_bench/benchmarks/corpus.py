"""How well the race chooses on other people's data: a corpus of real sets, and the suite."""

import functools
import itertools
import math

import numpy as np
from scipy.stats import gmean

from ltrnn_numba import complete
from ltrnn_numba._api.complete import options_for
from ltrnn_numba._base.blas import single_threaded_blas
from ltrnn_numba._data.scale import Transform
from ltrnn_numba._estimators.library import ESTIMATORS
from ltrnn_numba._ring.entries import entries_of
from ltrnn_numba._selection.candidate import Candidate
from ltrnn_numba._selection.clock import Clock
from ltrnn_numba._selection.evaluation import Split
from ltrnn_numba._selection.holdout import hold_out
from ltrnn_numba._selection.validation import Validation
from ltrnn_numba._task.problem import Problem
from ltrnn_numba._task.request import Context

from . import corpus_sets, data
from .data import QUICK, SUITE
from .everyday import PEERS
from .harness import Figures, timed


def estimators_alone(given):
    """Yield the fill of each estimator that can run, under each transform, with no weights."""
    problem = Problem(entries_of(given, ~np.isnan(given)), options_for({}), Context())
    task, final = problem.task, Split(problem, None)
    estimators = [x for kind in ESTIMATORS for x in kind.candidates(task)]
    estimators += [y for x in estimators for y in x.successors(task)]
    candidates = [
        Candidate(estimator, transform)
        for estimator in estimators
        for transform in (Transform.NONE, *problem.transforms * estimator.has_variants)
        if estimator.cost(task) < math.inf
    ]
    validation = Validation(problem, Clock(0.0, math.inf), next(hold_out(problem)))
    with single_threaded_blas():
        validation.enter(x for x in candidates if x.estimator.iterative or x.transform)
        validation.evaluator.evaluate(candidates, [final], final, validation.first.evaluations)
    for candidate in final.evaluations:
        scale = problem.scaled(candidate.transform)[0]
        yield scale.restore(final.prediction(candidate).dense(), None)


def _cases(half):
    return list(itertools.islice(corpus_sets.cases(half), 2 if QUICK else None))


def errors(half, **options):
    """Return the error of `complete` on each case of a `half`."""
    return [case.error(timed(complete, case.given, **options)[0]) for case in _cases(half)]


def without(name, given):
    """Return the fill by a race that lacks the estimator of this `name`."""
    everyone = ESTIMATORS[:]
    ESTIMATORS[:] = [kind for kind in everyone if kind.__name__ != name]
    try:
        return timed(complete, given)[0]
    finally:
        ESTIMATORS[:] = everyone


class Corpus(Figures):
    """The chooser's regret: errors over that of our best estimator, picked with the truth."""

    params = [["first half", "second half"], ["median", "share under 1.1"]]

    def setup_cache(self):
        def measure(name):
            half = 1 + self.params[0].index(name)
            best = [min(map(case.error, estimators_alone(case.given))) for case in _cases(half)]
            ratios = np.divide(errors(half), best)
            return np.median(ratios), np.mean(ratios < 1.1)

        return self.collect(measure)


class AgainstPeers(Figures):
    """Errors on the second half over that of the best peer and setting, picked with the truth.

    The last figures are the geometric means over each peer's best, where it applies.
    """

    params = [
        ["all", *dict.fromkeys(corpus_sets.KINDS.values())],
        ["cases", "geometric mean", "share under 1", "share under 1.15", "worst", *PEERS],
    ]

    def setup_cache(self):
        @functools.cache
        def ratios():
            def least(fills, case):
                return min(map(case.error, fills(case.given, case.kind)), default=math.nan)

            peers = [[timed(least, peer, case)[0] for peer in PEERS.values()] for case in _cases(2)]
            return np.array(errors(2))[:, None] / peers

        def measure(kind):
            selected = ratios()[[kind in ("all", case.kind) for case in _cases(2)]]
            if not len(selected):
                raise data.NoDataError("it is not quick")
            best = np.nanmax(selected, axis=1)
            each = (gmean(x[x == x]) if (x == x).any() else math.nan for x in selected.T)
            return (
                len(selected),
                gmean(best),
                np.mean(best < 1),
                np.mean(best < 1.15),
                max(best),
                *each,
            )

        return self.collect(measure)


class WhatEstimatorsAdd(Figures):
    """The error without an estimator over that with it, where it has a tenth of the weight."""

    params = [
        [kind.__name__ for kind in ESTIMATORS if not kind.simple],
        [
            f"{x}: {y}"
            for x in ("second half", "suite")
            for y in ("cases", "geometric mean", "most")
        ],
    ]

    def setup_cache(self):
        @functools.cache
        def runs(group):
            cases = [(case.given, case.error) for case in _cases(2)]
            if group == "suite":
                cases = [data.suite_array(name)[::3] for name in SUITE[: 1 if QUICK else None]]
            return [
                (*arguments, *timed(complete, arguments[0], return_model=True)[0])
                for arguments in cases
            ]

        def weight(name, model):
            estimators = model.settings["terms"].get("estimators", [])
            return sum(x["weight"] for x in estimators if x["class"] == name)

        def measure(name):
            for group in ("second half", "suite"):
                ratios = [
                    score(without(name, given)) / score(filled)
                    for given, score, filled, model in runs(group)
                    if weight(name, model) >= 0.1
                ]
                yield from (len(ratios), gmean(ratios or [1]), max(ratios, default=1))

        return self.collect(measure)


class InferredKinds(Figures):
    """Errors on the corpus with ``kinds="auto"`` over those with ``kinds=None``."""

    params = [
        ["first half", "second half"],
        ["cases", "changed by 1%", "5% better", "5% worse", "best", "worst"],
    ]

    def setup_cache(self):
        def measure(name):
            half = 1 + self.params[0].index(name)
            ratios = np.divide(errors(half), errors(half, kinds=None))
            counted = np.abs(ratios - 1) > 0.01, ratios < 0.95, ratios > 1.05
            return len(ratios), *map(np.sum, counted), ratios.min(), ratios.max()

        return self.collect(measure)


class Suite(Figures):
    """The arrays of ``data/suite.py``, with four seeds. The first three figures are for seed 0."""

    params = [SUITE, ["over anchor", "seconds", "covered at 0.9", "largest over smallest"]]

    def setup_cache(self):
        def measure(name):
            given, truth, test, score = data.suite_array(name)
            first, seconds = timed(complete, given)
            others = (timed(complete, given, seed=seed)[0] for seed in (1, 2, 3))
            scores = [*map(score, (first, *others))]
            model = timed(complete, given, return_model=True)[0][1]
            low, high = model.interval(np.argwhere(test))
            covered = np.mean((low <= truth[test]) & (truth[test] <= high))
            return scores[0], seconds, covered, max(scores) / min(scores)

        return self.collect(measure)
