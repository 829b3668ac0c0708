"""Error against time at 90% missing, beside compiled CP. Errors are RMSE over the deviation."""

import math
import time

import numpy as np

from ltrnn_numba import baselines, complete, datasets, solve
from ltrnn_numba._base.blas import single_threaded_blas
from ltrnn_numba._cp import Cp
from ltrnn_numba._ring.entries import entries_of, standardised

from . import data, specialists, tensors
from .data import QUICK, RING_SHAPES, NoDataError
from .harness import Figures, timed
from .specialists import library

LIMITS = (0.5, 1, 2, 5)
# A block holds one column besides the rank, in multiples of 16.
RANKS = (15,) if QUICK else (31, 63, 95, 127, 191)
RIDGES = (1.0,) if QUICK else (0.1, 0.3, 1.0, 3.0)
LIST_RANKS, LIST_RIDGES = (RANKS, RIDGES) if QUICK else ((3, 7, 15, 31), (0.003, 0.03, 0.3, 1.0))
LONGEST = 0.05 if QUICK else max(LIMITS)


class Race:
    """One data set. Every clock runs from the array with gaps to the whole fill.

    A case of `tensors` goes to `solve`, as a list of entries, and any other to `complete`.
    """

    def __init__(self, name):
        self.is_list = name in tensors.CASES
        if self.is_list:
            truth, holed, scored = tensors.sampled(name)
            self.observed, self.spread = ~np.isnan(holed), np.nanstd(truth)
            self.array = np.where(self.observed, holed, np.nan_to_num(truth))
        else:
            self.array = data.load(name)[0]
            self.observed, self.spread = (
                datasets.random_mask(self.array.shape, 0.9),
                self.array.std(),
            )
            scored = ~self.observed
        self.hidden = np.flatnonzero(scored)[:: 1 if QUICK else 7]

    def error(self, filled):
        residuals = filled.ravel()[self.hidden] - self.array.ravel()[self.hidden]
        return float(np.sqrt(np.mean(residuals**2)) / self.spread)

    def ours(self, limit):
        """Return the seconds and the error of `solve` or `complete`."""
        if self.is_list:
            model, seconds = timed(solve, *data.entries(self.array, self.observed), max_time=limit)
            filled, more = timed(model.to_dense)
            return seconds + more, self.error(filled)
        filled, seconds = timed(complete, self.array, self.observed, max_time=limit)
        return seconds, self.error(filled)

    def cp(self, rank, ridge, longest=LONGEST):
        """Return (seconds, error) for runs of `cp_als` that stop ever later, from one run."""
        with single_threaded_blas():
            started, points, due = time.perf_counter(), [], 0.0
            entries = standardised(entries_of(self.array, self.observed), True)
            factors = Cp(entries, rank, ridge, 0)

            def finish():
                cells = factors.dense() * entries.unit + entries.offset
                return np.where(self.observed, self.array, cells)

            while due < longest:
                factors.sweep()
                if (paused := time.perf_counter()) - started > due:
                    filled, seconds = timed(finish)
                    points.append((paused - started + seconds, self.error(filled)))
                    due = 1.1 * (paused - started)
                    started += time.perf_counter() - paused
        return points

    def cp_at_every_rank(self, longest=LONGEST):
        """Return those points at each rank, and the two ridges that the true values favour."""
        timed(baselines.cp_als, self.array, self.observed, max_iter=1)
        ranks, ridges = (LIST_RANKS, LIST_RIDGES) if self.is_list else (RANKS, RIDGES)
        errors = {
            ridge: self.cp(ranks[len(ranks) // 2], ridge, longest / 3)[-1][1] for ridge in ridges
        }
        ridges = sorted(errors, key=errors.get)[:2]
        return sorted(
            point for rank in ranks for ridge in ridges for point in self.cp(rank, ridge, longest)
        )

    def smurff(self, rank, samples):
        """Return the seconds and the error of smurff's Bayesian CP, which fills only a sample."""
        smurff, shape, values = library("smurff"), self.array.shape, self.array[self.observed]
        scored = self.hidden[:: 1 + len(self.hidden) // 20_000]

        def tensor(cells):
            standardised = (self.array.ravel()[cells] - values.mean()) / values.std()
            columns = [along.astype(np.int32) for along in np.unravel_index(cells, shape)]
            return smurff.SparseTensor((standardised, columns), list(shape))

        def run():
            options = {"burnin": samples, "nsamples": samples, "num_threads": 2, "verbose": 0}
            session = smurff.TrainSession(["normal"] * len(shape), rank, seed=1, **options)
            session.addTrainAndTest(
                tensor(np.flatnonzero(self.observed)),
                tensor(scored),
                smurff.AdaptiveNoise(1.0, 1000.0),
            )
            session.init()
            while session.step():
                pass
            return session.getRmseAvg()

        error, seconds = timed(run)
        return seconds, error * values.std() / self.spread


def best_by(points, seconds):
    """Return the least error among the `points` that took no longer than `seconds`."""
    return min((error for elapsed, error in points if elapsed <= seconds), default=math.inf)


class AgainstCp(Figures):
    """`complete(max_time=t)` beside CP's best setting in that time, or in ours if we overran.

    CP's best error is its least within five seconds, and it gets there once it is within 1%.
    We get there with the shortest of a ladder of limits that is as good as that best.
    """

    params = [
        list(RING_SHAPES),
        [
            *(f"{t} s: {heading}" for t in LIMITS for heading in ("ours", "our seconds", "CP")),
            *("CP's best", "CP to its best (s)", "ours to CP's best (s)", "times sooner"),
        ],
    ]

    def setup_cache(self):
        def measure(name):
            race, figures = Race(name), []
            points = race.cp_at_every_rank()
            for limit in LIMITS:
                seconds, error = race.ours(limit)
                figures += error, seconds, best_by(points, max(limit, seconds))
            best = best_by(points, math.inf if QUICK else LONGEST)
            theirs = min(seconds for seconds, error in points if error <= 1.01 * best)
            runs = (race.ours(0.03 * 1.3**k) for k in range(1 if QUICK else 20))
            ours = next((seconds for seconds, error in runs if error <= best), math.inf)
            return *figures, best, theirs, ours, theirs / ours

        return self.collect(measure)


GAP_PEERS = {
    "gas": "iterative_imputer",
    "aqi36": "iterative_imputer",
    "modis": "biharmonic",
    "sst": "dineof",
}


class GapRace:
    """A case of real gaps beside its peer. Both are scored on the cells that the peer fills.

    Attributes
    ----------
    peer : list
        The seconds and the error of each of the peer's settings.
    """

    def __init__(self, case):
        self._given, self._truth, self._scored, self._score = data.real_gaps(case)
        fills, runs = getattr(specialists, GAP_PEERS[case])(self._given), []
        while (run := timed(next, fills, None))[0] is not None:
            runs.append(run)
        self._filled = np.logical_and.reduce([fill == fill for fill, _ in runs])
        self.peer = [(seconds, self._error(fill)) for fill, seconds in runs]

    def _error(self, fill):
        if self._filled[self._scored].all():
            return self._score(fill)
        return float(np.sqrt(np.mean((fill - self._truth)[self._scored & self._filled] ** 2)))

    def ours(self, limit):
        """Return the seconds and the error of `complete`."""
        filled, seconds = timed(complete, self._given, max_time=limit)
        return seconds, self._error(filled)


class AtPeersTime(Figures):
    """`max_time` is the time of the peer's quickest setting, and the peer has its least error."""

    params = [[*GAP_PEERS], ["peer's seconds", "peer's error", "our seconds", "our error"]]

    def setup_cache(self):
        def measure(case):
            if QUICK and GAP_PEERS[case] == "dineof":
                raise NoDataError("the quick case has too few maps for pyDINEOF")
            race = GapRace(case)
            seconds, error = np.min(race.peer, axis=0)
            return seconds, error, *race.ours(seconds)

        return self.collect(measure)
