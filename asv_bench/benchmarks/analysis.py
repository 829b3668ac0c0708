"""Whether analyses of the draws are right: pooled regressions, totals, and each column's error."""

import functools
import warnings

import numpy as np
from scipy import ndimage

from ltrnn_numba import complete, solve

from . import corpus_sets, data, survey_designs
from .data import QUICK, NoDataError
from .gaps import rmse
from .harness import Figures, timed

DRAWS = 20
_TABLES, _TABLES_FOR_PEERS = (2, 1) if QUICK else (200, 40)
_RESAMPLES = 1 if QUICK else 60


def our_draws(table, seed):
    """Return the draws, their seconds, and those of the fit."""
    (_, model), fitting = timed(complete, table, return_model=True)
    if model.held_out_error is None:
        raise NoDataError("the fit had no time to hold cells out")
    return *timed(model.sample, table, DRAWS, seed), fitting


def mice_draws(table, seed):
    """Return the draws of statsmodels' MICE. One column with gaps needs no burn-in."""
    import pandas as pd
    from statsmodels.imputation.mice import MICEData

    numbers = table.select_dtypes("number")
    for name, column in table.select_dtypes("category").items():
        indicators = pd.get_dummies(column, name, drop_first=True, dtype=float)
        numbers = numbers.join(indicators.mask(column.isna()))
    np.random.seed(seed)  # noqa: NPY002
    chain = MICEData(numbers)
    chain.update_all(5 * (numbers.isna().any().sum() > 1))
    return [chain.next_sample().copy() for _ in range(2 if QUICK else DRAWS)]


def iterative_draws(table, seed):
    """Return the draws of scikit-learn. One column with gaps needs one round."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    options = {"sample_posterior": True, "max_iter": 1, "skip_complete": True}
    imputers = (IterativeImputer(random_state=DRAWS * seed + k, **options) for k in range(DRAWS))
    return [x.set_output(transform="pandas").fit_transform(table) for x in imputers]


def pooling(studies, draw):
    """Return each slope's errors, standard errors and half-widths, (3, tables, slopes)."""
    results, seconds = [], []
    for seed, study in enumerate(studies):
        draws, *times = draw(study.table, seed)
        slopes, *widths = survey_designs.pooled(draws, study.logistic)
        results.append([slopes - study.coefficients, *widths])
        seconds.append(times)
    return np.transpose(results, (1, 0, 2)), np.median(seconds, axis=0)


def coverage(results):
    return np.mean(np.abs(results[0]) <= results[2], axis=0)


class PooledSlopes(Figures):
    """95% intervals by Rubin's rules. "First" is the slope of the column that lacks 40%."""

    timeout = 3600
    params = [
        survey_designs.SIMULATED,
        [
            *("first covers", "least covers", "most covers"),
            *("first's bias in standard errors", "largest bias"),
            *("first's width over MICE's", "largest width over MICE's", "MICE's first covers"),
            *("time over the fit's", "time over MICE's"),
        ],
    ]

    def setup_cache(self):
        def measure(design):
            corpus_sets.load("datasets/iris")  # It says so if the extra is missing.
            studies = [survey_designs.simulated(design, seed) for seed in range(_TABLES)]
            ours, (drawing, fitting) = pooling(studies, our_draws)
            peer = functools.partial(timed, mice_draws)
            mice, (mice_time,) = pooling(studies[:_TABLES_FOR_PEERS], peer)
            covers, biases = coverage(ours), np.abs(ours[0].mean(axis=0)) / ours[1].mean(axis=0)
            widths = ours[2, :_TABLES_FOR_PEERS].mean(axis=0) / mice[2].mean(axis=0)
            return (
                *(covers[0], covers.min(), covers.max(), biases[0], biases.max()),
                *(
                    widths[0],
                    widths.max(),
                    coverage(mice)[0],
                    drawing / fitting,
                    drawing / mice_time,
                ),
            )

        return self.collect(measure)


class PooledSlopesOfRealTables(Figures):
    """The same on rows drawn from real tables. Coverage is the mean over the three slopes."""

    timeout = 3600
    params = [
        survey_designs.REAL,
        [
            *("covers", "MICE covers", "IterativeImputer covers"),
            *("width over MICE's", "time over the fit's", "time over MICE's"),
        ],
    ]

    def setup_cache(self):
        def measure(name):
            studies = [survey_designs.resampled(name, seed) for seed in range(_RESAMPLES)]
            ours, (drawing, fitting) = pooling(studies, our_draws)
            (mice, (mice_time,)), (iterative, _) = (
                pooling(studies, functools.partial(timed, peer))
                for peer in (mice_draws, iterative_draws)
            )
            width = np.mean(ours[2].mean(axis=0) / mice[2].mean(axis=0))
            covers = (coverage(results).mean() for results in (ours, mice, iterative))
            return *covers, width, drawing / fitting, drawing / mice_time

        return self.collect(measure)


def regions(case, test):
    """Return a number for each scored cell's day and column, or for its cloud. Others get 0."""
    if case in ("gas", "aqi36"):
        days = np.arange(len(test))[:, None] // 24
        return test * (1 + days * test.shape[1] + np.arange(test.shape[1]))
    in_a_map = np.zeros((3,) * test.ndim, bool)
    in_a_map[(1,) * (test.ndim - 2)] = ndimage.generate_binary_structure(2, 1)
    return ndimage.label(test, in_a_map)[0]


def energy_score(draws, truth):
    """Return Gneiting and Raftery's score of `draws`, (n, m). Lower is better."""
    apart = np.linalg.norm(draws - np.roll(draws, 1, axis=0), axis=1).mean()
    return np.linalg.norm(draws - truth, axis=1).mean() - apart / 2


def totals(case, model, given, truth, test):
    """Return the coverage of the regions' totals, that of independent draws, and the two scores."""
    numbers, rng = regions(case, test)[test], np.random.default_rng(0)
    draws = np.array([x[test] for seed in range(5) for x in model.sample(given, DRAWS, seed)])
    units = np.broadcast_to(np.nanstd(truth, axis=0 if case == "gas" else None), truth.shape)[test]
    draws, truth = draws / units, truth[test] / units
    groups = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    groups = [cells for cells in groups if len(cells) >= 4]
    covers, scores = [], []
    for values in (draws, rng.permuted(draws, axis=0)):
        ranks = np.array([np.mean(values[:, x].sum(axis=1) < truth[x].sum()) for x in groups])
        covers.append(np.mean(np.abs(ranks - 0.5) < 0.455))
        scores.append(np.mean([energy_score(values[:, x], truth[x]) for x in groups]))
    return *covers, scores[0] / scores[1], len(groups)


class Totals(Figures):
    """90% intervals, from 100 draws, of the sum over a day or a cloud of four cells or more."""

    timeout = 1200
    params = [
        ["gas", "aqi36", "modis", "sst"],
        [
            *("covers", "independent draws cover", "energy score over theirs", "regions"),
            "time of 20 draws over the fit's",
        ],
    ]

    def setup_cache(self):
        def measure(case):
            given, truth, test, _ = data.real_gaps(case)
            if QUICK:
                raise NoDataError("a quick fit holds too little out")
            (_, model), fitting = timed(complete, given, return_model=True)
            figures = totals(case, model, given, truth, test)
            return *figures, timed(model.sample, given, DRAWS)[1] / fitting

        return self.collect(measure)


def error_ratios(case):
    """Return the true RMSE over that in `errors`, for each column with 100 scored cells.

    Beside each is the ratio of the true RMSEs of two random halves of those cells.
    """
    import pandas as pd

    given = pd.DataFrame(case.given.reshape(len(case.given), -1))
    scored, rng = case.scored.reshape(given.shape), np.random.default_rng(0)
    if scored.sum(axis=0).max() < 100:
        return
    (filled, model), _ = timed(complete, given, keys=(), return_model=True)
    errors = filled.to_numpy() - case.truth.reshape(given.shape)
    for k, error in enumerate(model.errors.values()):
        if len(true := rng.permutation(errors[scored[:, k], k])) >= 100:
            yield rmse(true) / error.rmse, rmse(true[::2]) / rmse(true[1::2])


class ColumnErrors(Figures):
    """The true error over `errors[name].rmse`, in the corpus's series and tables."""

    timeout = 1800
    params = [
        ["first half", "second half"],
        ["columns", "within 1.5", "halves within 1.5", "median"],
    ]

    def setup_cache(self):
        def measure(half):
            cases = corpus_sets.cases(1 + (half == "second half"))
            tables = [x for x in cases if x.kind in ("series", "in time", "table")]
            ratios = np.array(
                [x for case in tables[: 6 if QUICK else None] for x in error_ratios(case)]
            )
            ratios = ratios.reshape(-1, 2)
            within = np.mean(np.abs(np.log(ratios)) < np.log(1.5), axis=0)
            return len(ratios), *within, np.median(ratios[:, 0])

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # A quick run has no ratios.
            return self.collect(measure)


def solar_table(seed):
    """Return hours of sunshine, which is 0 at night, beside two other columns; and their gaps."""
    import pandas as pd

    rng, hours = np.random.default_rng(seed), np.arange(24 * 40)
    clouds = np.abs(np.convolve(rng.normal(size=len(hours)), np.ones(12) / 6, "same"))
    sun = 800 * np.sin(2 * np.pi * (hours - 6) / 24).clip(0).round(6) * (1 - clouds).clip(0.1)
    columns = [sun, 10 + sun / 100 + rng.normal(size=len(sun)), rng.normal(70 - sun / 50, 5)]
    index = pd.date_range("2024", periods=len(hours), freq="h")
    table = pd.DataFrame(np.transpose(columns), index, ["sun", "warmth", "humidity"])
    return table, np.repeat(rng.random((len(hours) // 6, 3)) < 0.2, 6, axis=0)


def cell_coverage(case, seed):
    if case == "kinship":
        given, idx, truth, _ = data.suite_list(case)
        low, high = timed(solve, *given, seed=seed)[0].interval(idx)
        return np.mean((low <= truth) & (truth <= high))
    if case == "0 at night":
        truth, gaps = solar_table(seed)
        given, scored = truth.mask(gaps), gaps & [True, False, False]
    else:
        rng, step = np.random.default_rng(seed), int(case[-1])
        truth = ndimage.gaussian_filter(rng.normal(size=(64, 64)), 4)
        truth += 0.02 * truth.std() * rng.normal(size=truth.shape)
        scored = (np.indices(truth.shape) % step).any(axis=0)
        given = np.where(scored, np.nan, truth)
    (_, model), _ = timed(complete, given, return_model=True, seed=seed)
    low, high = model.fill_interval(given)
    return np.asarray((low <= truth) & (truth <= high))[scored].mean()


class CellIntervals(Figures):
    """90% intervals of single cells where values tie or gaps cannot be copied; four seeds."""

    timeout = 1200
    params = [
        ["kinship", "0 at night", *(f"a lattice of step {step}" for step in (2, 3, 4))],
        ["least covers", "most covers"],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK:
                raise NoDataError("a quick fit holds too little out")
            covers = [cell_coverage(case, seed) for seed in range(4)]
            return min(covers), max(covers)

        return self.collect(measure)
