"""How well the race chooses on other people's data: a corpus of real sets, and the suite."""

import itertools
import json
import math
import runpy
import tempfile

import numpy as np
from scipy.stats import gmean

from ltrnn_numba import complete

from . import corpus_sets, data, release
from .data import QUICK
from .harness import Figures, timed

SUITE = """
    airgap nh4 electricity_blackout eeg mocap_gait flux_tharandt wind_direction gapminder jura
    letter ndvi dem_voids barbara ostia kinetic
"""
_IN_TIME = ("series", "in time")


def straight_lines(given):
    """Interpolate along the first axis. A fibre with no value gets the mean."""

    def line(fibre):
        at = np.flatnonzero(~np.isnan(fibre))
        return np.interp(range(len(fibre)), at, fibre[at]) if len(at) else np.full(len(fibre), mean)

    mean = np.nanmean(given)
    return np.apply_along_axis(line, 0, given)


def members_alone(given):
    """Yield the fill of each member that can run, in each scale, with no weights."""
    # An earlier release imports this file too, and has none of these.
    from ltrnn_numba._api.complete import options_for
    from ltrnn_numba._base.blas import single_threaded_blas
    from ltrnn_numba._entries.entries import entries_of
    from ltrnn_numba._members.library import LIBRARY
    from ltrnn_numba._model.scale import Warp
    from ltrnn_numba._selection.bench import Bench, Clock, Entrant
    from ltrnn_numba._selection.holdout import hold_out
    from ltrnn_numba._selection.trials import Trials
    from ltrnn_numba._task.problem import Problem
    from ltrnn_numba._task.request import Context

    problem = Problem(entries_of(given, ~np.isnan(given)), options_for({}), Context())
    task, clock = problem.task, Clock(0.0, math.inf)
    members = [own for kind in LIBRARY for own in kind.propose(task) if own.cost(task) < math.inf]
    entrants = [Entrant(own) for own in members]
    entrants += [Entrant(own, Warp.ROOT) for own in members if task.skewed and not own.simple]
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


def _summary(ratios, lines):
    return np.median(ratios), np.mean(ratios < 1.1), np.mean(lines <= 1.02)


class Corpus(Figures):
    """Errors over our best member's, over the last release's, and over those of straight lines.

    The best member is picked with the truth. Lines count on series and on tables in time.
    """

    params = [
        ["first half", "second half"],
        [
            *(
                f"{whose}: {figure}"
                for whose in ("ours", "release")
                for figure in ("median over best member", "share under 1.1", "share within line")
            ),
            *("geometric mean over release", "worst over release"),
        ],
    ]

    def setup_cache(self):
        def measure(name):
            cases = _cases(half := 1 + self.params[0].index(name))
            ours = theirs = np.array(errors(half))
            if not QUICK:  # Compiling the release is not quick.
                with tempfile.TemporaryDirectory() as folder:
                    release.unpack(folder)
                    code = f"from benchmarks import corpus; print(corpus.errors({half}))"
                    theirs = np.array(json.loads(release.output(code, folder)))
            best = np.array([min(map(case.error, members_alone(case.given))) for case in cases])
            lines = np.array([case.error(straight_lines(case.given)) for case in cases])
            in_time = [case.kind in _IN_TIME for case in cases]
            for own in (ours, theirs):
                yield from _summary(own / best, (own / lines)[in_time])
            yield from (gmean(ours / theirs), max(ours / theirs))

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
    """The arrays of ``data/suite.py``, with four seeds. The first two figures are for seed 0."""

    params = [
        SUITE.split(),
        ["over anchor", "covered at 0.9", "largest over smallest", "worst over straight lines"],
    ]

    def setup_cache(self):
        def measure(name):
            suite = runpy.run_path(str(data.script("suite.py")))
            case = (suite["ARRAYS"] | suite["REGRESSIONS"])[name]
            truth, hidden = case.build()
            if QUICK and truth.size > 2000:
                raise data.NoDataError("it is not quick")
            given, test = np.where(hidden, np.nan, truth), hidden & ~np.isnan(truth)
            (first, model), _ = timed(complete, given, return_model=True)
            fills = [first, *(timed(complete, given, seed=seed)[0] for seed in (1, 2, 3))]
            *scores, line = (case.score(x, truth, test) for x in (*fills, straight_lines(given)))
            low, high = model.interval(np.argwhere(test))
            covered = np.mean((low <= truth[test]) & (truth[test] <= high))
            return scores[0] / case.anchor, covered, max(scores) / min(scores), max(scores) / line

        return self.collect(measure)
