"""`weights` in every container, and through the estimators."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import complete, datasets, solve
from ltrnn_numba._estimators.random_effects import fit_effects

from ..problems import entries, field, low_rank, outages, planted_cores, rms, sensors

TENSOR, OBSERVED = low_rank()
HOLED, COUNT = np.where(OBSERVED, TENSOR, np.nan), int(OBSERVED.sum())


@pytest.mark.parametrize("bad", [-1.0, 0.0, np.nan, np.inf])
def test_the_first_bad_weight_is_named(bad):
    weights = np.ones(COUNT)
    weights[[7, 30]] = bad
    with pytest.raises(
        ValueError, match=f"weights must be positive and finite, but row 7 is {bad}"
    ):
        solve(*entries(TENSOR, OBSERVED), weights=weights)
    by_cell = np.full(TENSOR.shape, bad)
    by_cell[OBSERVED] = weights
    with pytest.raises(ValueError, match=f"weights must be positive .* is {bad}") as caught:
        complete(HOLED, weights=by_cell)
    assert str(np.argwhere(OBSERVED)[7].tolist()) in str(caught.value)


@pytest.mark.parametrize(
    "weights", [np.ones(5), np.ones((COUNT, 2)), ["a"] * COUNT, np.full(COUNT, 1j)]
)
def test_weights_of_the_wrong_shape_or_type_are_refused(weights):
    with pytest.raises((ValueError, TypeError), match=r"^weights"):
        solve(*entries(TENSOR, OBSERVED), weights=weights)
    with pytest.raises((ValueError, TypeError), match=r"^weights"):
        complete(HOLED, weights=weights)


def test_containers_match_their_weights_by_label():
    table, options = sensors(60, 3), {"terms": None, "smooth": None, "reshape": None, "beta": 9}
    weights = np.random.default_rng(0).lognormal(size=table.shape)
    table[gaps := outages(table.shape, 2)] = weights[gaps] = np.nan
    expected = complete(table, weights=weights, **options)
    assert_array_equal(expected[~gaps], table[~gaps])
    assert rms(expected - complete(table, **options)) > 1e-3
    frame, precisions = (pd.DataFrame(x, columns=[*"abc"]) for x in (table, weights))
    assert_allclose(complete(frame, weights=precisions.iloc[::-1, ::-1], **options), expected)
    dims = "row", "column"
    dataset = xr.Dataset({"v": (dims, table), "w": (dims[::-1], weights.T)})
    assert_allclose(complete(dataset.v, weights=dataset.w, **options), expected)
    filled = complete(dataset, weights="w", **options)
    assert_allclose(filled.v, expected)
    assert filled.w.identical(dataset.w)
    by_row = pd.Series(np.arange(1.0, 61))
    assert_allclose(
        complete(frame, weights=by_row, **options),
        complete(table, weights=by_row.to_numpy(), **options),
    )


def test_an_effect_follows_its_precise_entries():
    idx = np.argwhere(np.ones((20, 30)))
    truth, wrong = idx[:, 0] - 0.5 * idx[:, 1], np.random.default_rng(0).random(600) < 0.3
    tables = fit_effects(idx, truth + 50 * wrong, (20, 30), (0, 1), np.where(wrong, 1e-9, 1))
    assert_allclose(sum(table.at(idx) for table in tables), truth, atol=1e-3)


def with_uneven_noise(truth, least, most):
    rng = np.random.default_rng(3)
    deviations = rng.choice([least, most], truth.shape, p=[0.7, 0.3])
    return truth + deviations * rng.normal(size=truth.shape), deviations


@pytest.mark.slow
@pytest.mark.parametrize("case", ["table", "map", "cube"])
def test_weights_do_about_as_well_as_dropping_the_noisy_values(case):
    truth = {"table": sensors(700, 5), "map": field((70, 80), 3), "cube": field((60, 60, 40), 2)}[
        case
    ]
    gaps = outages(truth.shape, 6) if case == "table" else datasets.random_mask(truth.shape, 0.6)
    noisy, deviations = with_uneven_noise(truth, 0.02, 1.0)
    holed = np.where(gaps, np.nan, noisy)
    weighted, plain, dropped = (
        rms((filled - truth)[gaps])
        for filled in (
            complete(holed, weights=deviations**-2),
            complete(holed, outliers="trust"),
            complete(holed, deviations < 1),
        )
    )
    assert weighted < min(0.6 * plain, 1.25 * dropped)


@pytest.mark.slow
def test_sampled_cores_follow_the_weights():
    shape = 60, 50, 40
    idx, truth, _ = planted_cores(shape, 2, 7000, 0)
    noisy, deviations = with_uneven_noise(truth[1000:], 0.02, 1.0)
    model = solve(idx[1000:], noisy, shape, weights=deviations**-2, terms="auto")
    assert rms(model.predict(idx[:1000]) - truth[:1000]) < 0.03
