"""Whether `held_out_error` and `interval` tell the truth."""

import numpy as np

from ltrnn_numba import complete, datasets, solve

from . import data
from .data import GAP_CASES, RING_SHAPES
from .gaps import ratings, rmse
from .harness import Figures, timed


def fitted(case):
    """Return a model with no options, its seconds, the cells to score, and their true values."""
    if case == "movielens":
        given, idx, vals = ratings()
        return *timed(solve, *given, terms="auto"), idx, vals
    if case in GAP_CASES:
        given, truth, test, _ = data.real_gaps(case)
    else:
        truth, observed = (
            data.metro(int(case[-3:-1]) / 100) if "metro" in case else (data.load(case)[0], None)
        )
        observed = datasets.random_mask(truth.shape, 0.9) if observed is None else observed
        given, test = (
            np.where(observed, truth, np.nan),
            ~observed & ((truth != 0) | ("metro" not in case)),
        )
    (_, model), seconds = timed(complete, given, return_model=True)
    return model, seconds, np.argwhere(test), truth[test]


def interval_score(low, high, truth, level):
    """Return the width, plus a penalty for each value outside: Gneiting and Raftery's score."""
    outside = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return np.mean(high - low + 2 / (1 - level) * outside)


class Intervals(Figures):
    """The constant width is the best there is: it is chosen on the true values."""

    params = [
        [*GAP_CASES, "movielens", *RING_SHAPES, *(f"metro at random {p}%" for p in (30, 70, 90))],
        [
            *("held-out error", "true RMSE", "covers at 0.5", "at 0.9", "at 0.99"),
            *("score over a constant width's", "time over the fit's"),
        ],
    ]

    def setup_cache(self):
        def measure(case):
            model, whole, idx, truth = fitted(case)
            values = model.predict(idx)
            runs = [timed(model.interval, idx, level) for level in (0.5, 0.9, 0.99)]
            covered = [np.mean((low <= truth) & (truth <= high)) for (low, high), _ in runs]
            reach = np.quantile(np.abs(values - truth), 0.9)
            ours, constant = (
                interval_score(*limits, truth, 0.9)
                for limits in (runs[1][0], (values - reach, values + reach))
            )
            errors = model.held_out_error, rmse(values - truth)
            return *errors, *covered, ours / constant, runs[1][1] / whole

        return self.collect(measure)
