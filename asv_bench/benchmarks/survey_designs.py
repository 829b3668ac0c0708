"""Tables with values missing at random, and the regression that an analyst would fit to each."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit

from . import corpus_sets

SIMULATED = "linear", "logistic", "skewed"
# The first five tables of the corpus's first half that have 200 rows and four columns.
REAL = "AER/CASchools", "DAAG/ais", "DAAG/frogs", "datasets/quakes", "Ecdat/Clothing"
_ROWS, _COLUMNS, _MISSING = 500, 4, 0.4


class Study(NamedTuple):
    """A `table` with gaps, whose first column is the outcome, and the true `coefficients`."""

    table: object
    coefficients: np.ndarray
    logistic: bool = False


def _at_random(cause, share, rng):
    """Return a mask with about this `share` of the rows, more of them where `cause` is high."""
    scores = stats.norm.ppf(stats.rankdata(cause) / (len(cause) + 1))
    return scores + 1.7 * rng.normal(size=len(cause)) > np.hypot(1, 1.7) * stats.norm.isf(share)


def simulated(design, seed):
    """Return a table in which a number lacks 40%, and a binary and a class column 15% each."""
    import pandas as pd

    rng = np.random.default_rng([SIMULATED.index(design), seed])
    age, group = rng.normal(size=_ROWS), rng.choice(3, _ROWS, p=[0.5, 0.3, 0.2])
    smoker = 1.0 * (rng.random(_ROWS) < expit(0.8 * age - 0.4))
    dose = 0.5 * age + 0.4 * smoker + 0.8 * rng.normal(size=_ROWS)
    dose = np.exp(0.7 * dose) if design == "skewed" else dose
    coefficients = np.array([1.0, 0.5, -0.8, 0.5, -0.5])
    mean = np.column_stack([dose, age, smoker, group == 1, group == 2]) @ coefficients
    if design == "logistic":
        outcome = 1.0 * (rng.random(_ROWS) < expit(mean))
    else:
        outcome = mean + 1.2 * rng.normal(size=_ROWS)
    table = pd.DataFrame({"outcome": outcome, "dose": dose, "age": age, "smoker": smoker})
    table["group"] = pd.Categorical.from_codes(group, [*"abc"])
    table.loc[_at_random(outcome + 0.5 * age, _MISSING, rng), "dose"] = np.nan
    table.loc[_at_random(age, 0.15, rng), "smoker"] = np.nan
    table.loc[_at_random(-age, 0.15, rng), "group"] = np.nan
    return Study(table, coefficients, design == "logistic")


def resampled(name, seed):
    """Return rows drawn from a real table. The truth is the regression on all its rows."""
    import pandas as pd

    rng, rows = np.random.default_rng(seed), corpus_sets.load(name)[:, :_COLUMNS]
    population = pd.DataFrame(rows, columns=["outcome", "first", "second", "third"]).dropna()
    picked = rng.integers(len(population), size=min(len(population) // 2, _ROWS))
    table = population.iloc[picked].reset_index(drop=True)
    table.loc[_at_random(table["outcome"], _MISSING, rng), "first"] = np.nan
    return Study(table, regression(population)[0])


def regression(table, logistic=False):
    """Return the slopes of the first column on the others, and their sandwich variances."""
    columns = [
        np.eye(3)[x.cat.codes][:, 1:] if x.dtype == "category" else x.to_numpy(float)
        for _, x in table.items()
    ]
    y, x = columns[0], np.column_stack([np.ones(len(table)), *columns[1:]])
    beta = np.zeros(x.shape[1])
    for _ in range(8 if logistic else 1):
        mean = expit(x @ beta) if logistic else x @ beta
        slopes = mean * (1 - mean) if logistic else np.ones(len(y))
        inverse = np.linalg.inv((x.T * slopes) @ x)
        beta = beta + inverse @ x.T @ (y - mean)
    scores = x.T * (y - (expit(x @ beta) if logistic else x @ beta))
    return beta[1:], np.sum((inverse @ scores) ** 2, axis=1)[1:] * len(y) / (len(y) - len(beta))


def pooled(draws, logistic=False):
    """Return the slopes by Rubin's rules, their standard errors, and the 95% half-widths."""
    slopes, variances = np.transpose([regression(x, logistic) for x in draws], (1, 0, 2))
    within, between = variances.mean(axis=0), (1 + 1 / len(draws)) * slopes.var(axis=0, ddof=1)
    freedom = (len(draws) - 1) * (1 + within / (between + 1e-300)) ** 2
    errors = np.sqrt(within + between)
    return slopes.mean(axis=0), errors, stats.t.ppf(0.975, freedom) * errors
