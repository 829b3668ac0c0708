"""How well the race chooses on other people's data: a corpus of real sets, and the suite."""

import functools
import itertools
import math
import runpy

import numpy as np
from scipy.stats import gmean

from ltrnn_numba import complete
from ltrnn_numba._api.complete import options_for
from ltrnn_numba._base.blas import single_threaded_blas
from ltrnn_numba._entries.entries import entries_of
from ltrnn_numba._estimators.library import LIBRARY
from ltrnn_numba._model.scale import Transform
from ltrnn_numba._selection.bench import Bench, Clock, Entrant
from ltrnn_numba._selection.holdout import hold_out
from ltrnn_numba._selection.trials import Trials
from ltrnn_numba._task.problem import Problem
from ltrnn_numba._task.request import Context

from . import corpus_sets, data
from .data import QUICK
from .everyday import PEERS
from .harness import Figures, timed

SUITE = """
    airgap nh4 electricity_blackout eeg mocap_gait flux_tharandt wind_direction gapminder jura
    letter ndvi dem_voids barbara ostia kinetic
"""
MEMBERS = "memory seasons coherence others gaussianrows donors trees stencil texture"


def members_alone(given):
    """Yield the fill of each member that can run, in each scale, with no weights."""
    problem = Problem(entries_of(given, ~np.isnan(given)), options_for({}), Context())
    task, clock = problem.task, Clock(0.0, math.inf)
    members = [own for kind in LIBRARY for own in kind.propose(task) if own.cost(task) < math.inf]
    entrants = [Entrant(own) for own in members]
    entrants += [Entrant(own, Transform.ROOT) for own in members if task.skewed and not own.simple]
    trials, bench = Trials(problem, clock, next(hold_out(problem))), Bench(problem, task, clock)
    with single_threaded_blas():
        trials.enter(own for own in entrants if own.member.iterative)
        bench.fit(entrants, trials.bench.fits)
    for entrant, fit in bench.fits.items():
        yield problem.scaled(entrant.warp)[0].restore(fit.dense(), None)


def _cases(half):
    return list(itertools.islice(corpus_sets.cases(half), 2 if QUICK else None))


def errors(half, **options):
    """Return the error of `complete` on each case of a `half`."""
    return [case.error(timed(complete, case.given, **options)[0]) for case in _cases(half)]


def without(name, given):
    """Return the fill by a race that lacks the member of this `name`."""
    everyone = LIBRARY[:]
    LIBRARY[:] = [kind for kind in everyone if kind.__name__.lower() != name]
    try:
        return timed(complete, given)[0]
    finally:
        LIBRARY[:] = everyone


def suite_case(name):
    """Return an array of the suite with its gaps, its truth, the cells to score, and the score."""
    suite = runpy.run_path(str(data.script("suite.py")))
    case = (suite["ARRAYS"] | suite["REGRESSIONS"])[name]
    truth, hidden = case.build()
    if QUICK and truth.size > 2000:
        raise data.NoDataError("it is not quick")
    truth, test = truth.astype(float), hidden & ~np.isnan(truth)
    given = np.where(hidden, np.nan, truth)
    return given, truth, test, lambda filled: case.score(filled, truth, test) / case.anchor


class Corpus(Figures):
    """The chooser's regret: errors over that of our best member, picked with the truth."""

    params = [["first half", "second half"], ["median", "share under 1.1"]]

    def setup_cache(self):
        def measure(name):
            half = 1 + self.params[0].index(name)
            best = [min(map(case.error, members_alone(case.given))) for case in _cases(half)]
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

            peers = [[timed(least, own, case)[0] for own in PEERS.values()] for case in _cases(2)]
            return np.array(errors(2))[:, None] / peers

        def measure(kind):
            own = ratios()[[kind in ("all", case.kind) for case in _cases(2)]]
            if not len(own):
                raise data.NoDataError("it is not quick")
            best = np.nanmax(own, axis=1)
            each = (gmean(x[x == x]) if (x == x).any() else math.nan for x in own.T)
            return len(own), gmean(best), np.mean(best < 1), np.mean(best < 1.15), max(best), *each

        return self.collect(measure)


class WhatMembersAdd(Figures):
    """The error without a member over that with it, where it has a tenth of the weight or more."""

    params = [
        MEMBERS.split(),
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
                cases = [suite_case(name)[::3] for name in SUITE.split()[: 1 if QUICK else None]]
            return [(*own, *timed(complete, own[0], return_model=True)[0]) for own in cases]

        def weight(name, model):
            fills = model.settings["terms"]["fills"]
            return sum(own["weight"] for own in fills if own["kind"] == name)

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

    params = [SUITE.split(), ["over anchor", "seconds", "covered at 0.9", "largest over smallest"]]

    def setup_cache(self):
        def measure(name):
            given, truth, test, score = suite_case(name)
            first, seconds = timed(complete, given)
            others = (timed(complete, given, seed=seed)[0] for seed in (1, 2, 3))
            scores = [*map(score, (first, *others))]
            model = timed(complete, given, return_model=True)[0][1]
            low, high = model.interval(np.argwhere(test))
            covered = np.mean((low <= truth[test]) & (truth[test] <= high))
            return scores[0], seconds, covered, max(scores) / min(scores)

        return self.collect(measure)
