"""Real gaps: outages, clouds, whole days, mixed units and ratings. Lower scores are better."""

import math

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
        [f"{limit} s: {own}" for limit in (0.5, 1, 2, 5) for own in ("score", "seconds")],
    ]

    def setup_cache(self):
        def measure(case):
            given, _, _, score = data.real_gaps(case)
            for limit in (0.5, 1, 2, 5):
                filled, seconds = timed(complete, given, max_time=limit / (50 if QUICK else 1))
                yield from (score(filled), seconds)

        return self.collect(measure)


def without(terms, part):
    """Return `terms` less one part, with its weight shared out; None if that cannot be."""
    fills = [fill for fill in terms["fills"] if fill["kind"] not in part.split()]
    ring = 0.0 if part == "ring" else terms["ring"]
    total = ring + sum(fill["weight"] for fill in fills)
    if part == "root":
        plain = [fill | {"root": False} for fill in fills]
        return terms | {"root": False, "fills": plain} if terms["root"] or plain != fills else None
    if not total or (fills, ring) == (terms["fills"], terms["ring"]):
        return None
    fills = [fill | {"weight": fill["weight"] / total} for fill in fills]
    return terms | {"fills": fills, "ring": ring / total}


class WhatTermsAdd(Figures):
    """The score without each part of the chosen model; NaN if it is not there, or is all."""

    params = [GAP_CASES, ["ring", "field", "series", "factors", "means line nearest", "root"]]

    def setup_cache(self):
        def measure(case):
            given, _, _, score = data.real_gaps(case)
            settings = timed(complete, given, return_model=True)[0][1].settings
            for part in self.params[1]:
                terms = settings["terms"] and without(settings["terms"], part)
                options = settings | {"terms": terms}
                yield score(timed(complete, given, **options)[0]) if terms else math.nan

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
                own = (
                    score(filled)
                    if share == 1
                    else rmse((filled - truth)[test & (filled == filled)])
                )
                runs.append((own, seconds, share))
            return min(runs)

        return self.collect(measure)
