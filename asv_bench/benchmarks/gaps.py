"""Real gaps: outages, clouds, whole days, mixed units and ratings. Lower scores are better."""

import numpy as np

from ltrnn_numba import complete, solve

from . import data, specialists
from .data import GAP_CASES, QUICK
from .harness import Figures, timed


def ratings():
    """Return the arguments of `solve` for MovieLens, and the cells and values to score."""
    idx, vals, test = (x[: 3000 if QUICK else None] for x in data.gap_cases()["ratings"]())
    return (idx[~test], vals[~test], idx.max(axis=0) + 1), idx[test], vals[test]


def rmse(errors):
    return float(np.sqrt(np.mean(errors**2)))


class RealGaps(Figures):
    """With no options, beside the ring term alone."""

    params = [[*GAP_CASES, "movielens"], ["score", "seconds", "ring alone", "its seconds"]]

    def setup_cache(self):
        def run(case, terms):
            if case == "movielens":
                given, idx, vals = ratings()
                model, seconds = timed(solve, *given, terms=terms)
                return rmse(model.predict(idx) - vals), seconds
            given, _, _, score = data.real_gaps(case)
            filled, seconds = timed(complete, given, terms=terms)
            return score(filled), seconds

        return self.collect(lambda case: (*run(case, "auto"), *run(case, None)))


class ShortOfTime(Figures):
    """The score and the seconds under each `max_time`."""

    params = [
        ["gas", "modis", "aqi36", "sst", "taxi days 40%", "metro black-out"],
        [f"{limit} s: {measure}" for limit in (0.5, 1, 2, 5) for measure in ("score", "seconds")],
    ]

    def setup_cache(self):
        def measure(case):
            given, _, _, score = data.real_gaps(case)
            for limit in (0.5, 1, 2, 5):
                filled, seconds = timed(complete, given, max_time=limit / (50 if QUICK else 1))
                yield from (score(filled), seconds)

        return self.collect(measure)


class Specialists(Figures):
    """Each peer at the best of a few settings, judged on the truth, and that setting's time.

    Cells that a peer leaves empty are not scored.
    """

    params = [
        [
            *(
                f"{case}: iterative_imputer"
                for case in GAP_CASES
                if case[:3] in ("gas", "aqi", "met")
            ),
            *("gas: imputer", "aqi36: imputer"),
            *("gas: saits", "aqi36: saits", "modis: kriging", "sst: dineof"),
        ],
        ["score", "seconds", "share filled"],
    ]

    def setup_cache(self):
        def measure(case):
            name, peer = case.split(": ")
            given, truth, test, score = data.real_gaps(name)
            fills, runs = getattr(specialists, peer)(given), []
            while (run := timed(next, fills, None))[0] is not None:
                filled, seconds = run
                share = np.mean(~np.isnan(filled[test]))
                figures = (
                    score(filled)
                    if share == 1
                    else rmse((filled - truth)[test & (filled == filled)])
                )
                runs.append((figures, seconds, share))
            return min(runs)

        return self.collect(measure)
