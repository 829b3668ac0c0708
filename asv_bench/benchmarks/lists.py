"""`solve(..., terms="auto")` on sparse lists of entries: the suite's, and made-up ones."""

import math
import time
import timeit
import warnings

import numpy as np
import pandas as pd

from ltrnn_numba import metrics, solve
from ltrnn_numba._kernels.threads import at_most_threads

from . import data
from .data import AS_IN_THE_SUITE, LISTS, QUICK
from .gaps import rmse
from .harness import Figures, timed
from .scale import traced
from .specialists import library

_SCORED = 20_000
# smurff keeps every sample's prediction.
_SAMPLES = 1500


def planted_cores(shape, count, mean, seed=0):
    """Return entries of a ring of normal cores of rank 3 with noise of 0.1, and others without."""
    rng = np.random.default_rng(seed)
    flat = rng.choice(math.prod(shape), count + _SCORED, replace=False)
    idx, product = np.column_stack(np.unravel_index(flat, shape)), np.eye(3)
    for size, along in zip(shape, idx.T, strict=True):
        product = product @ rng.normal(mean, 1, (size, 3, 3))[along]
    truth = np.trace(product, axis1=1, axis2=2)
    truth = (truth - truth.mean()) / truth.std()
    return (
        (idx[:count], truth[:count] + rng.normal(0, 0.1, count), shape),
        idx[count:],
        truth[count:],
    )


def made_up_ratings(shape, count):
    """Return entries, and others to score on, in random order."""
    idx, vals = data.ratings_part(shape, count + count // 20, 0, 1)
    return (idx[:count], vals[:count], shape), idx[count:], vals[count:]


def warm_up():
    """Load the sampler's kernels."""
    timed(solve, *planted_cores((200, 100, 30), 300, 0.5)[0], terms="auto", max_time=0.5)


class Lists(Figures):
    """The lists of ``data/suite.py``. The spread is across three seeds, and the rest for seed 0."""

    params = [
        LISTS,
        [
            *("over anchor", "seconds", "largest over smallest", "over the ring term alone"),
            *("true over held-out error", "warned of that", "covered at 0.9"),
        ],
    ]

    def setup_cache(self):
        def measure(name):
            given, idx, truth, score = data.suite_list(name)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                started = time.perf_counter()
                model = solve(*given, **AS_IN_THE_SUITE)
                seconds = time.perf_counter() - started
            others = [
                timed(solve, *given, **AS_IN_THE_SUITE, seed=k)[0] for k in (1, 2)[QUICK * 2 :]
            ]
            scores = [score(fit.predict(idx)) for fit in (model, *others)]
            plain = score(timed(solve, *given, terms=None, duplicates="mean")[0].predict(idx))
            low, high = model.interval(idx)
            return (
                *(scores[0], seconds, max(scores) / min(scores), scores[0] / plain),
                rmse(model.predict(idx) - truth) / model.held_out_error,
                any("held_out_error" in str(warning.message) for warning in caught),
                np.mean((low <= truth) & (truth <= high)),
            )

        warm_up()
        return self.collect(measure)


class PlantedCores(Figures):
    """500 x 200 x 50 x 50 from 50,000 entries, by the mean of the cores' numbers. Three seeds."""

    params = [["1.0", "0.5", "0.3", "0.2", "0.0"], ["least RSE", "worst RSE", "seconds"]]

    def setup_cache(self):
        def run(mean, seed):
            size = ((50, 30, 20, 20), 500) if QUICK else ((500, 200, 50, 50), 50_000)
            given, idx, truth = planted_cores(*size, mean, seed)
            model, seconds = timed(solve, *given, terms="auto")
            return metrics.rse(truth, model.predict(idx)), seconds

        def measure(mean):
            if QUICK and mean != "0.5":
                raise data.NoDataError("it is not quick")
            errors, times = zip(
                *(run(float(mean), k) for k in range(1 if QUICK else 3)), strict=True
            )
            return min(errors), max(errors), np.median(times)

        warm_up()
        return self.collect(measure)


def smurff_run(given, idx, score, rank, burn_in, longest):
    """Return the seconds and the score of smurff's Bayesian CP after ever more samples."""
    smurff, (cells, vals, shape), started = library("smurff"), given, time.perf_counter()
    binary, points = {*np.unique(vals)} == {0, 1}, []
    mean, spread = (0, 1) if binary else (vals.mean(), vals.std())
    cells, places = np.unique(cells, axis=0, return_inverse=True)
    vals = np.bincount(places, vals) / np.bincount(places)
    wanted, back = np.unique(idx, axis=0, return_inverse=True)

    def tensor(cells, values):
        return smurff.SparseTensor((values, [x.astype(np.int32) for x in cells.T]), list(shape))

    options = {"burnin": burn_in, "nsamples": _SAMPLES, "num_threads": 2, "verbose": 0}
    session = smurff.TrainSession(["normal"] * len(shape), rank, seed=1, **options)
    noise = smurff.ProbitNoise(0.5) if binary else smurff.AdaptiveNoise(1.0, 1000.0)
    session.addTrainAndTest(
        tensor(cells, (vals - mean) / spread), tensor(wanted, 0.0 * wanted[:, 0]), noise
    )
    session.init()
    for step in range(burn_in + _SAMPLES):
        session.step()
        seconds = (paused := time.perf_counter()) - started
        if step > burn_in and seconds > 1.25 * (points[-1][0] if points else 0):
            found = sorted((tuple(x.coords), x.pred_avg) for x in session.getTestPredictions())
            values = mean + spread * np.array([setting for _, setting in found])[back]
            points.append(
                (seconds, score(values if binary else values.clip(vals.min(), vals.max())))
            )
            started += time.perf_counter() - paused
        if seconds > longest:
            break
    return points


class AgainstSmurff(Figures):
    """The time to within 1% of smurff's best score, over three ranks and two burn-ins.

    We get there with the shortest of a ladder of limits that is as good.
    """

    params = [
        ["alog", "dblp_binary", "movielens_time", "beijing_air3"],
        ["smurff's best", "smurff (s)", "ours (s)", "times sooner"],
    ]

    def setup_cache(self):
        def measure(name):
            if QUICK:
                raise data.NoDataError("it is not quick")
            given, idx, _, score = data.suite_list(name)
            longest = 3 + len(given[1]) / 16_000
            settings = ((rank, burn_in) for rank in (8, 16, 32) for burn_in in (20, 100))
            points = [
                x for setting in settings for x in smurff_run(given, idx, score, *setting, longest)
            ]
            best = min(error for _, error in points)
            theirs = min(seconds for seconds, error in points if error <= 1.01 * best)

            def ours(limit):
                return solve(*given, **AS_IN_THE_SUITE, max_time=limit).predict(idx)

            runs = (timed(ours, 0.1 * 1.4**k) for k in range(18))
            seconds = next(
                (elapsed for values, elapsed in runs if score(values) <= 1.01 * best), math.inf
            )
            return best, theirs, seconds, theirs / seconds

        warm_up()
        return self.collect(measure)


class ListScaling(Figures):
    """The whole call on 100,000 made-up entries, and on ten times as many in ten times the rows."""

    params = [
        ["ratings", "cores"],
        [
            "seconds",
            "then",
            "time, ratio",
            "memory, ratio",
            "two threads over one",
        ],
    ]

    def setup_cache(self):
        def given(name, times):
            count = times * (100 if QUICK else 100_000)
            if name == "ratings":
                return made_up_ratings((times * 2000, 5000), count)[0]
            return planted_cores((times * 1000, 500, 100), count, 0.5)[0]

        def measure(name):
            if QUICK and name != "ratings":
                raise data.NoDataError("it is not quick")
            small, large = given(name, 1), given(name, 10)
            first, then = (timed(solve, *problem, terms="auto")[1] for problem in (small, large))
            peaks = [traced(*problem, terms="auto")[1] for problem in (small, large)]
            with at_most_threads(1):
                alone = timed(solve, *large, terms="auto")[1]
            return first, then, then / first, peaks[1] / peaks[0], alone / then

        warm_up()
        return self.collect(measure)


class Recommending(Figures):
    """300,000 made-up ratings of 10,000 items, by label. A twentieth of the users are then new."""

    params = [
        ["ratings"],
        [
            *("top (ms)", "with all ratings excluded (ms)", "for an unknown user (ms)"),
            *("fresh fit (s)", "warm start's share of that", "its error over a fresh fit's"),
        ],
    ]

    def setup_cache(self):
        def framed(idx):
            return pd.DataFrame({"user": [f"u{k}" for k in idx[:, 0]], "item": idx[:, 1]})

        def measure(_):
            size = ((60, 40), 600) if QUICK else ((3000, 10_000), 300_000)
            (idx, vals, shape), cells, truth = made_up_ratings(*size)
            frame, early = framed(idx), idx[:, 0] < 0.95 * shape[0]
            old = timed(solve, frame[early], vals[early], terms="auto")[0]
            fresh, seconds = timed(solve, frame, vals, terms="auto")
            warm, sooner = timed(solve, frame, vals, warm_start=old)
            errors = [rmse(fit.predict(framed(cells)) - truth) for fit in (warm, fresh)]
            calls = (
                lambda: fresh.top({"user": "u7"}),
                lambda: fresh.top({"user": "u7"}, exclude=frame),
                lambda: fresh.top({"user": "new"}),
            )
            times = (1000 * np.median(timeit.repeat(call, number=1, repeat=21)) for call in calls)
            return *times, seconds, sooner / seconds, errors[0] / errors[1]

        warm_up()
        return self.collect(measure)
