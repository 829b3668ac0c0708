"""Fills keep the rules that every known row of their table keeps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import Imputer, complete, load
from ltrnn_numba._base.timeline import Timeline
from ltrnn_numba._data.rules import Constraints, implied_values

from ..problems import wander

UNBOUNDED = np.array([[-np.inf] * 5, [np.inf] * 5])


def accounts(rng, rows=120):
    """Return two parts, their total, a cap above the first part, and something else."""
    parts = rng.integers(10, 200, (rows, 2)) * 1.0
    cap = parts[:, 0] + rng.exponential(20, rows)
    return np.column_stack([parts, parts.sum(axis=1), cap, 1e9 * rng.normal(size=rows)])


@given(st.integers(0, 1000))
def test_rows_are_moved_onto_their_rules_and_no_further_from_the_truth(seed):
    truth = accounts(rng := np.random.default_rng(seed))
    gaps = rng.random(truth.shape) < 0.15
    rules = Constraints.of(np.where(gaps, np.nan, truth), np.ones(5, bool))
    rough = truth + gaps * truth.std(axis=0) * rng.normal(size=truth.shape)
    kept = rules.enforce(rough, gaps, UNBOUNDED, ())
    assert_array_equal(kept[~gaps], truth[~gaps])
    assert_array_equal(kept[:, 4], rough[:, 4])
    assert_allclose(kept[:, 0] + kept[:, 1], kept[:, 2], atol=1e-3)
    assert (kept[:, 0] <= kept[:, 3] + 1e-3).all()
    before, after = (np.linalg.norm((x - truth) / rules.spread, axis=1) for x in (rough, kept))
    assert (after <= before + 1e-9).all()


@given(st.integers(0, 1000), st.integers(2, 200))
def test_unrelated_columns_show_no_rule(seed, rows):
    rng = np.random.default_rng(seed)
    columns = (
        rng.normal(size=rows),
        rng.poisson(3, rows),
        rng.integers(2, size=rows),
        wander(rows, 0.9, seed),
    )
    table = np.where(rng.random((rows, 4)) < 0.2, np.nan, np.column_stack(columns))
    assert not len(Constraints.of(table, np.ones(4, bool)).coefficients)
    groups, days = [np.arange(rows) // 3], 86400.0 * np.arange(rows)
    assert_array_equal(implied_values(table, groups, days, Timeline.along((rows,), 0)), table)


@pytest.mark.slow
def test_whole_parts_add_up_in_the_frame_its_model_and_the_imputer(tmp_path):
    truth = pd.DataFrame(accounts(rng := np.random.default_rng(0)), columns=[*"abscx"])
    table = truth.mask(rng.random(truth.shape) < [0.3, 0.3, 0.1, 0.2, 0])
    filled, model = complete(table.astype(dict.fromkeys("abs", "Int64")), return_model=True)
    imputed = Imputer().set_output(transform="pandas").fit_transform(table)
    for result in (filled.astype(float), imputed):
        assert_allclose(result["a"] + result["b"], result["s"], atol=1e-6)
        assert (result["a"] <= result["c"] + 1e-6).all()
    model.save(tmp_path / "model.npz")
    gaps, again = table.isna().to_numpy(), load(tmp_path / "model.npz")
    assert_allclose(again.predict(np.argwhere(gaps)), filled.to_numpy(float)[gaps])
    assert "a rule that holds in every observed row" in repr(again)


@pytest.mark.slow
def test_values_that_follow_from_a_label_a_date_or_their_neighbours():
    rng, days = np.random.default_rng(0), pd.date_range("2023-12-01", periods=150, tz="Asia/Tokyo")
    pool = rng.integers(12, size=150)
    columns = {
        "crew": [f"c{k}" for k in pool],
        "wage": rng.normal(30, 5, 12).round(2)[pool],
        "weekday": days.weekday + 1.0,
        "month": days.month * 1.0,
        "valve": np.repeat([0.2, 0.9, 0.35, 0.2, 0.7, 0.1], 25),
        "flow": wander(150, 0.9),
    }
    truth = pd.DataFrame(columns, days)
    gaps = np.isin(np.arange(150) % 25, [7, 8, 9, 15]) | (np.arange(150) == 31)
    table = truth.mask(gaps[:, None] & (np.arange(6) > 0))
    pd.testing.assert_frame_equal(complete(table).iloc[:, :5], truth.iloc[:, :5], check_exact=True)


def test_the_row_of_an_event_is_no_step():
    hours = np.sort([*range(40), 10.85, 20.2, 20.5])
    truth = pd.Series(np.sin(hours / 4), pd.Timestamp("2024") + pd.to_timedelta(hours, "h"))
    assert_allclose(complete(truth.where(hours % 1 == 0)), truth, atol=0.01)
