"""In tables of any shape and in any units, every fill stays within its own column's range."""

import numpy as np
import pandas as pd
import pytest

from ltrnn_numba import Imputer, complete
from ltrnn_numba._estimators.library import GaussianMixture

pytestmark = pytest.mark.filterwarnings("ignore:some slices", "ignore:there is no value")


def random_table(seed):
    """Return a frame with 2 to 40 rows, in which every column has a value."""
    rng = np.random.default_rng(seed)
    rows, width = int(rng.choice([2, 3, 4, 6, 9, 15, 40])), int(rng.choice([1, 2, 3, 5, 12, 30]))
    shared, columns = rng.normal(size=rows), {}
    for k in range(width):
        noise, unit = rng.normal(size=rows), 10.0 ** rng.integers(-6, 16)
        values = [
            unit * (rng.choice([0, 5, 1000]) + noise),
            unit * (3 + shared + rng.choice([0, 0.1]) * noise),
            unit * np.exp(2 * noise),
            unit * np.ones(rows),
            rng.poisson(2, rows) * 1.0,
            (noise > 0) * 1.0,
        ][rng.integers(6)]
        gaps = rng.random(rows) < rng.choice([0, 0.2, 0.7])
        gaps[rng.integers(rows)] = False
        columns[f"q{k}"] = np.where(gaps, np.nan, values)
    times = pd.date_range("2024-01-01", periods=rows) if rng.random() < 0.5 else None
    return pd.DataFrame(columns, times)


def assert_near_their_columns(table, filled):
    low, high = table.min(), table.max()
    slack = 5 * (high - low) + 1e-9 * table.abs().max()
    assert ((filled >= low - slack) & (filled <= high + slack)).all(axis=None)
    assert filled.where(table.notna()).equals(table)
    assert filled.loc[:, (low >= 0) & (table.count() >= 10)].ge(0).all(axis=None)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(k, marks=pytest.mark.slow) for k in range(12, 48))]
)
def test_no_fill_is_far_outside_its_column(seed):
    table = random_table(seed)
    assert_near_their_columns(table, complete(table))
    assert_near_their_columns(table, Imputer().set_output(transform="pandas").fit_transform(table))


def test_a_short_bare_table_keeps_its_units_too():
    rng = np.random.default_rng(0)
    truth = 10.0 ** rng.integers(-3, 7, 20) * rng.uniform(4, 6, (7, 20))
    ratios = complete(np.where(rng.random(truth.shape) < 0.15, np.nan, truth)) / truth
    assert ratios.min() > 0.5 and ratios.max() < 2


@pytest.mark.parametrize("failure", ["raises", "gives NaN"])
def test_a_method_that_fails_is_left_out(failure, monkeypatch):
    rng, calls = np.random.default_rng(0), []
    truth = rng.normal(size=(60, 1)) * [1, 2, 3] + 0.05 * rng.normal(size=(60, 3))
    holed = np.where(np.arange(180).reshape(60, 3) % 11 == 0, np.nan, truth)

    def failing(self, parameters, grid, working=GaussianMixture.fill):
        calls.append(self)
        if np.isnan(grid.values).sum() > np.isnan(holed).sum():  # Only the final fit fails.
            return working(self, parameters, grid)
        if failure == "raises":
            raise np.linalg.LinAlgError
        return grid.values

    monkeypatch.setattr(GaussianMixture, "fill", failing)
    assert np.abs(complete(holed) - truth).max() < 1 and calls
